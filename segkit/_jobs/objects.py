"""The job `objects`: many separate objects, found by one cut."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from .._core import memory
from .._core.arrays import non_negative, numeric, whole_number
from .._core.blas import single_threaded_blas
from .._core.coordinates import as_clicks
from .._core.image import ImageData
from .._core.kwargs import check_options, expand_signature
from .._core.lazy_image import LazyImage
from .._core.parallel import as_workers, limited_threads
from .._core.sparse_prompt import SparsePrompt
from .._core.warn import warn
from .._io.annotations.boxes import as_boxes
from .._io.annotations.export import Row, Tags
from .._io.annotations.region import open_region
from .._io.inputs import ImageInput, ReadOptions
from .._io.prompts.load import load_map
from .._io.zarr.zarr_writer import check_label_type, check_target, path_of, stored_values
from .._models.auto import preferred_for_objects
from .._models.cells.model import Cells, expected_matched
from .._models.cells.params import UNFAMILIAR
from .._models.protocol import Model
from .._pipeline.builder import Stopwatch
from .._pipeline.instances.proposals import Hints, ProposalFinder
from .._pipeline.instances.selection import Coverage, Selection, parts_of
from .._pipeline.instances.unaries import with_crowds_behind
from .._pipeline.options import ObjectsCall, ObjectsOptions
from .._pipeline.pipeline import Pipeline
from .._pipeline.postprocess import solve_for_objects
from .._pipeline.streaming.objects import TiledObjectProblem
from .._pipeline.streaming.params import BYTES_PER_PIXEL
from .._results.objects import Objects
from .objects_by_tile import objects_by_tile

_PROMPTS = "boxes", "points", "probability"
_ADVICE = (
    'crop it, or run it by tile: that needs a Zarr or Dask image, model="cells" or a fitted model, '
    "and no prompt"
)


@expand_signature
def objects(image: ImageInput, **options: Unpack[ObjectsOptions]) -> Objects:
    """Find many separate objects in an image or a volume, with one certificate for them all.

    Give one kind of prompt, or none. By default, a small network finds the cells, grains or
    particles of a 2-D image. In a volume, the colour model finds what is brighter or darker than
    its surroundings. Boxes on a colour photograph go to the model "dino".

    Parameters
    ----------
    image : array_like of shape ([P,] M, N[, C]), PIL image or file
        As for `segment`. It is always cut at full resolution. With "cells" or a fitted model and no
        prompt, a Zarr or Dask image of more than 2**22 pixels is run by tile, unless `whole` is
        set. So is any image of more than 2**26 pixels.
    boxes : array_like of shape (K, 4) or (K, 6), or path, optional
        A box for each object, as for `segment`. The first box gets the label 1, and so on. A path
        names an annotation file, as for `from_labels`, or a CSV file. Its classes, ids, scores and
        attributes are kept. Its masks give only their boxes; `from_labels` keeps them.
    box_format : {"rowcol", "xyxy", "xywh"}, optional
        The order of the numbers in a box, unless the file states it.
    points : array_like of shape (K, 2) or (K, 3), optional
        A point in each object, as ``(row, col)``. The first point gets the label 1, and so on.
    probability : array_like, torch tensor, PIL image or file, optional
        Another model's foreground map, or its label image. The objects of a label image are
        numbered from 1 in the same order, and their old numbers are kept as ids.
    keep_others : bool, optional
        With boxes or points, also keep the objects that they do not mark. These get the later
        labels. Use it to correct a count.
    diameter : float, optional
        The width of a typical object in pixels, for ``model="cells"``. By default it is estimated.
    dark : bool, optional
        Whether the objects are darker than the background, for ``model="colour"``. By default
        that is decided from the image.
    min_size : int, optional
        Remove objects that have fewer pixels than this.
    clear_border : bool, optional
        Remove objects that touch the border of the image. With either option, those pixels are
        fixed as background and the image is cut again. Objects from boxes, points or a label image
        keep their labels. Other objects are numbered again, without gaps.
    region : array_like, PIL image or file, optional
        Count only the objects whose centroid is in this mask or label image, or in the outlines of
        an annotation file. They are kept whole, and the others are removed as above. The table's
        column ``region`` has the number of the part that holds each centroid.
    eps : float, optional
        As for `partition`.
    out : path or zarr.Array, optional
        Write the labels here as Zarr, as `segment` does. ``result.labels`` is then a Dask array.
    **options : optional
        As for `segment`. They include `workers`, `executor` and `progress`, for the tiles.

    Returns
    -------
    result : Objects
        The labels, their certificate and their table. It unpacks as ``labels, ratio``.

    Raises
    ------
    ValueError, TypeError, OSError, ImportError, MemoryError
        As for `segment`, and if several kinds of prompt are given.

    Warns
    -----
    UserWarning
        If no object is found or left, if one covers most of the image, if the image is unlike those
        that the network knows, if a box or a point has no object, or if a file of boxes has an
        invalid row or has masks.

    Notes
    -----
    The energy is that of `minimize_labels`, with 0 as the label of the background. An object's
    unaries are infinite outside its own neighbourhood. So the certificate compares only labellings
    of these objects in these places. It does not prove that the count is right.

    By tile, each object belongs to one tile, and the energy is the sum of the tiles' energies.
    A tile's objects may not take the pixels of those that earlier tiles have found.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> result = segkit.objects(data.coins())
    >>> len(result), result.ratio < 1.01
    (24, True)
    """
    options = check_options(ObjectsOptions, options)
    return run_objects(Pipeline(image, options, partial(preferred_for_objects, options)), options)


@single_threaded_blas()
def run_objects(
    pipeline: Pipeline,
    options: ObjectsCall,
    finder_for: Callable[[Pipeline], ProposalFinder] = ProposalFinder,
) -> Objects:
    image, out, hints = pipeline.image, options["out"], _hints_of(options, pipeline.settings.model)
    options = {**options, "eps": non_negative(options["eps"], "eps"), "diameter": hints.diameter}
    min_size = max(whole_number(options["min_size"], "min_size", 0), 1)
    selection, is_lazy = Selection(min_size, options["clear_border"]), isinstance(image, LazyImage)
    workers = as_workers(options["executor"], options["workers"], options["progress"], is_lazy)
    if out is not None:
        inputs = [pipeline.path, path_of(options["probability"]), path_of(options["region"])]
        check_target(out, image.shape, image.metadata, inputs)
        check_label_type(out)
    is_prompted = any(options.get(kind) is not None for kind in _PROMPTS)
    if not (streams := pipeline.can_stream and not is_prompted):
        needed = math.prod(image.shape) * BYTES_PER_PIXEL
        memory.require(needed, f"the objects of an image of shape {image.shape}", _ADVICE)
    region = open_region(image, options["region"], pipeline.reading)

    result: Objects
    with limited_threads(options["workers"] and workers.count):
        if streams:
            result = objects_by_tile(pipeline, options, selection, region, workers)
            has_proposals = cast(TiledObjectProblem, result.problem).has_proposals
        else:
            selection = selection._replace(region=region.read() if region else None)
            result, has_proposals = _objects_at_once(finder_for(pipeline), options, selection)
    if region is not None and not result.summary["region_area"]:
        warn("the region is empty, so no object counts; check that it is for this image")
    elif not is_prompted:
        filters = {"min_size": min_size > 1, "clear_border": selection.clear_border}
        used = [name for name, is_on in (filters | {"region": region}).items() if is_on]
        _warn_of_doubts(result, pipeline.settings.model, used if has_proposals else [])
    if out is not None and not streams:
        return replace(result, labels=stored_values(out, result.labels, image.metadata, workers))
    return result


def _objects_at_once(
    finder: ProposalFinder, options: ObjectsCall, selection: Selection
) -> tuple[Objects, bool]:
    """Also say whether the model proposed any object."""
    pipeline, image, clock, eps = finder.pipeline, finder.image, Stopwatch(), options["eps"]
    prompt, tags, header = _read_prompt(options, image, pipeline.reading)
    hints = _hints_of(options, pipeline.settings.model)
    proposals = finder.find(prompt, hints)
    tags = tags if proposals.ids is None else {"id": [*proposals.ids]}
    tags = _padded(tags, len(proposals.unaries), header.get("others", {}))
    if any(is_crowd := [bool(one and one.get("iscrowd")) for one in tags.get("fields", ())]):
        unaries = with_crowds_behind(proposals.unaries, is_crowd, image.shape)
        proposals = proposals._replace(unaries=unaries)
    problem = finder.problem(proposals, prompt)
    confidence, diameter = proposals.confidence, proposals.diameter
    has_proposals = any((costs < 0).any() for _, costs in proposals.unaries)
    del finder, proposals  # The features are large.
    clock.lap("unaries")

    renumber = not tags and prompt.object_boxes is None and prompt.object_points is None
    problem, found, kept = solve_for_objects(problem, selection, renumber, eps)
    clock.lap("solve")
    if selection.region is not None:
        tags = tags | {"region": parts_of(found.labels, len(kept), selection.region).tolist()}
    if confidence is None:
        overall = pipeline.label_confidence(found.labels > 0)
    else:
        tags = tags | {"confidence": confidence[kept].round(3).tolist()}
        overall = expected_matched(confidence) if len(kept) else None
    result = Objects(
        **vars(found),
        problem=problem,
        times=clock.times,
        _picture=image,
        _tags=tags,
        _header=header,
        model=pipeline.model_name,
        confidence=overall,
        diameter=diameter,
        _coverage=Coverage.of(found.labels, image.absent, selection.region),
    )
    _warn_of_empty_prompts(result, prompt)
    return result, has_proposals


def _warn_of_doubts(result: Objects, model: Model, filters: list[str]) -> None:
    """Judge a count that had no prompt. `filters` names the options that may have lowered it."""
    sizes, is_cells, confidence = result._sizes(), isinstance(model, Cells), result.confidence
    if not sizes.size and filters:
        warn(f"every object was removed by {' or '.join(filters)}, so the count is 0")
    elif not sizes.size:
        others = ', or try diameter, channels or model="colour"' * is_cells
        warn(f"no object was found; mark the objects with boxes or points{others}")
    elif is_cells and 2 * sizes.max() > math.prod(result.problem.shape):
        warn(
            "one object covers more than half of the image, and may be a dish or a well; to count "
            "the objects in it, give their diameter"
        )
    elif is_cells and confidence is not None and confidence < UNFAMILIAR:
        warn(
            f"the image is unlike those that the model knows (confidence {confidence:.2f}), so "
            "check the count; give diameter, or teach it this kind of image with fit"
        )


def _hints_of(options: ObjectsCall, model: Model) -> Hints:
    diameter, dark = options["diameter"], options["dark"]
    if isinstance(diameter, bool):
        raise TypeError(f"diameter must be a number of pixels, not {diameter}")
    if diameter is not None and (diameter := non_negative(diameter, "diameter")) < 1:
        raise ValueError(f"diameter is in pixels, and must be at least 1, not {diameter}")
    if not isinstance(dark, bool | np.bool_ | None):
        raise TypeError(f"dark must be True, False or None, not {dark!r}")
    if options["keep_others"] and options["boxes"] is None and options["points"] is None:
        raise ValueError("keep_others adds to boxes or points; give those, or leave it out")
    if diameter is not None and dark is not None:
        raise ValueError('diameter is for model="cells" and dark for "colour"; give one of them')
    if diameter is not None and not isinstance(model, Cells):
        raise ValueError('diameter is for model="cells" on a 2-D image; use that, or leave it out')
    if dark is not None and model.knows_objects:
        raise ValueError('dark is for model="colour"; use that, or leave it out')
    return Hints(diameter, dark, options["keep_others"])


def _padded(tags: Tags, count: int, own: Row) -> Tags:
    """Tag the objects that `keep_others` adds. A batch gives them their `own` class's number."""
    default = {"class": "object", "image_id": next(iter(tags.get("image_id", ())), None)} | own
    columns = {name: list[Any]() for name in own} | tags
    return {name: one + [default.get(name)] * (count - len(one)) for name, one in columns.items()}


def _read_prompt(
    options: ObjectsCall, image: ImageData, reading: ReadOptions
) -> tuple[SparsePrompt, Tags, Row]:
    """Also return the tags and the header that a file of boxes gives."""
    kinds = [kind for kind in _PROMPTS if options.get(kind) is not None]
    if len(kinds) > 1:
        raise ValueError(f"{' and '.join(kinds)} each say which the objects are; give one of them")
    prompt = SparsePrompt.empty(image.shape)
    if options["boxes"] is not None:
        boxes, tags, header = as_boxes(options["boxes"], options["box_format"], image)
        return replace(prompt, object_boxes=tuple(boxes)), tags, header
    if options["points"] is not None:
        return replace(prompt, object_points=_as_points(options["points"], image)), {}, {}
    if options["probability"] is not None:
        values = numeric(load_map(image, options["probability"], reading), "probability")
        return replace(prompt, probability=values), {}, {}
    return prompt, {}, {}


def _as_points(given: ArrayLike, image: ImageData) -> tuple[tuple[int, ...], ...]:
    points = tuple(map(tuple, as_clicks(given, image.shape, "points").tolist()))
    absent = image.absent
    for point, count in Counter(points).items():
        if count > 1:
            raise ValueError(f"points has {point} twice; give each object a point of its own")
        if absent is not None and absent[point]:
            raise ValueError(
                f"the point {point} is where the image is transparent or has no data; remove it"
            )
    return points


def _warn_of_empty_prompts(result: Objects, prompt: SparsePrompt) -> None:
    if not (count := len(prompt.object_boxes or prompt.object_points or ())):
        return
    labels = result.labels
    sizes = np.bincount(labels[labels > 0], minlength=count + 1)[1 : count + 1]
    if prompt.object_boxes is None:
        # A point is fixed to its label, so it always keeps its own pixel.
        is_empty, where, effect = sizes == 1, "at the points", "; each gets only its own pixel"
    else:
        is_proposed = [costs.size > 0 for _, costs in result.problem.claims[1 : count + 1]]
        is_empty, where, effect = (sizes == 0) & is_proposed, "in the boxes", ""
    if is_empty.any():
        listed = np.array2string(np.flatnonzero(is_empty) + 1, separator=", ", threshold=12)
        warn(f"no object was found {where} {listed}, counting from 1{effect}")
