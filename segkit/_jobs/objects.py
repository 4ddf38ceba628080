"""Each object gives unaries near itself. One cut parts them all, and proves its answer."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._core import memory
from .._core.arrays import Ints, non_negative, whole_number
from .._core.coordinates import as_clicks
from .._core.image import ImageData
from .._core.kwargs import check_options, expand_signature, pick_options
from .._core.lazy_image import LazyImage
from .._core.warn import warn
from .._io.annotations.boxes import as_boxes
from .._io.annotations.export import Tags
from .._io.inputs import Source
from .._io.prompts.load import load_map
from .._models.protocol import overrides
from .._pipeline.builder import EnergyBuilder, Stopwatch
from .._pipeline.instances.proposals import ProposalFinder
from .._pipeline.instances.solve import cut_objects, pairs_of
from .._pipeline.instances.unaries import without_specks
from .._pipeline.options import ObjectsOptions, PipelineOptions
from .._pipeline.pipeline import Pipeline
from .._results.objects import Objects


@expand_signature
def objects(image: Source | ImageData | LazyImage, **options: Unpack[ObjectsOptions]) -> Objects:
    """Find many separate objects in an image or a volume, with one certificate for them all.

    Give one kind of prompt, or none. With none, the default model finds all that is brighter or
    darker than its surroundings, and parts objects that touch.

    Parameters
    ----------
    image : array_like of shape ([P,] M, N[, C]), PIL image or file
        As for `segment`. It is cut whole at any size.
    boxes : array_like of shape (K, 4) or (K, 6), or path, optional
        A box for each object, as for `segment`. Label i belongs to the i-th, counting from 1.
        A path is that of a COCO, YOLO or CSV file, whose classes and ids are kept.
    box_format : {"rowcol", "xyxy", "xywh"}, optional
        The order of a box's numbers, unless a file names it.
    points : array_like of shape (K, 2) or (K, 3), optional
        A point in each object, as ``(row, col)``. Label i belongs to the i-th.
    probability : array_like, torch tensor, PIL image or file, optional
        A network's foreground map, or its label image, whose numbers are kept in order as ids.
    min_size : int, optional
        Drop objects of fewer pixels than this.
    clear_border : bool, optional
        Drop objects that touch the frame. Both options fix those pixels as background and cut
        again. Objects that were prompted keep their labels, and others are numbered anew.
    eps : float, optional
        As for `partition`.
    **options : optional
        As for `segment`.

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
        If no object is found, if a box holds none, or if a row of a file of boxes is bad.

    Notes
    -----
    The energy is that of `minimize_labels`, with 0 as one of the labels. An object's unaries are
    infinite outside its own neighbourhood, so the certificate compares labellings of these objects
    in these places. It does not prove that their count is right.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> result = segkit.objects(data.coins())
    >>> len(result), result.ratio < 1.01
    (24, True)
    """
    options = check_options(ObjectsOptions, options)
    eps, least = (
        non_negative(options["eps"], "eps"),
        whole_number(options["min_size"], "min_size", 0),
    )
    given = {
        "boxes": options["boxes"],
        "points": options["points"],
        "probability": options["probability"],
    }
    if len(kinds := [kind for kind, prompt in given.items() if prompt is not None]) > 1:
        raise ValueError(f"{' and '.join(kinds)} each say which the objects are; give one of them")
    pipeline = Pipeline(image, pick_options(PipelineOptions, {**options, "whole": True}))
    loaded, clock = pipeline.image.read(), Stopwatch()
    needed = loaded.pixels[..., 0].size * 70 + 4 * loaded.pixels.size
    memory.require(needed, f"the objects of an image of shape {loaded.shape}", "crop it")

    sources, points, tags = ProposalFinder(pipeline), None, Tags()
    if options["boxes"] is not None:
        boxes, tags = as_boxes(options["boxes"], options["box_format"], loaded)
        claims = sources.in_boxes(boxes)
    elif options["points"] is not None:
        claims = sources.at_points(points := _as_points(options["points"], loaded))
    elif options["probability"] is not None:
        claims = sources.from_map(load_map(loaded, options["probability"], pipeline.reading))
        tags = {} if claims.ids is None else {"id": [*claims.ids]}
    else:
        claims = sources.unprompted()
    each = claims.each if options["keep_specks"] else [*map(without_specks, claims.each)]
    pairs = pairs_of(sources, claims.radius, pipeline.settings)
    del sources
    clock.lap("unaries")

    keeps_numbers = bool(tags) or kinds in (["boxes"], ["points"])
    barred = np.zeros(loaded.shape, bool) if loaded.absent is None else loaded.absent
    wishes = keeps_numbers, max(least, 1), options["clear_border"], eps
    problem, found = cut_objects(each, pairs, barred, points, *wishes)
    clock.lap("solve")
    confidence = None
    if overrides(pipeline.settings.model, "label_confidence"):
        stages = pipeline.around(None)
        assert isinstance(stages, EnergyBuilder)
        confidence = stages.agreement(found.labels > 0)
    result = Objects(
        **vars(found),
        problem=problem,
        times=clock.times,
        _picture=loaded,
        _tags=tags,
        confidence=confidence,
    )
    _warn_of_absent(result, kinds)
    return result


def _as_points(given: ArrayLike, image: ImageData) -> Ints:
    points, seen = as_clicks(given, image.shape, "points"), set()
    absent = image.absent
    for place in map(tuple, points.tolist()):
        if place in seen:
            raise ValueError(f"points has {place} twice; give each object a point of its own")
        if absent is not None and absent[place]:
            raise ValueError(
                f"the point {place} is where the image is transparent or has no data; remove it"
            )
        seen.add(place)
    return points


def _warn_of_absent(result: Objects, kinds: list[str]) -> None:
    claimed = [label for label, (_, costs) in enumerate(result.problem.claims) if costs.size]
    if kinds == ["boxes"] and (empty := np.setdiff1d(claimed[1:], result.labels)).size:
        listed = np.array2string(empty, separator=", ", threshold=12)
        warn(f"no object was found in the boxes {listed}, counting from 1")
    elif not kinds and not result.labels.any():
        warn("no object was found; mark the objects with boxes or points")
