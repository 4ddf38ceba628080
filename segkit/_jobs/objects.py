"""The job `objects`: many separate objects, found by one cut."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._core import memory
from .._core.arrays import non_negative, numeric, whole_number
from .._core.coordinates import as_clicks
from .._core.image import ImageData
from .._core.kwargs import check_options, expand_signature
from .._core.lazy_image import LazyImage
from .._core.sparse_prompt import SparsePrompt
from .._core.warn import warn
from .._io.annotations.boxes import as_boxes
from .._io.annotations.export import Tags
from .._io.inputs import ReadOptions, Source
from .._io.prompts.load import load_map
from .._pipeline.builder import Stopwatch
from .._pipeline.instances.problem import instance_problem
from .._pipeline.instances.proposals import ProposalFinder
from .._pipeline.options import ObjectsCall, ObjectsOptions
from .._pipeline.pipeline import Pipeline
from .._pipeline.postprocess import drop_objects
from .._pipeline.solve import solve_with_constraints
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
    options["whole"] = True
    return run_objects(ProposalFinder(Pipeline(image, options)), options)


def run_objects(finder: ProposalFinder, options: ObjectsCall) -> Objects:
    eps = non_negative(options["eps"], "eps")
    min_size = max(whole_number(options["min_size"], "min_size", 0), 1)
    pipeline, image, clock = finder.pipeline, finder.image, Stopwatch()
    needed = image.pixels[..., 0].size * 70 + 4 * image.pixels.size
    memory.require(needed, f"the objects of an image of shape {image.shape}", "crop it")

    prompt, tags = _read_prompt(options, image, pipeline.reading)
    proposals = finder.find(prompt)
    tags = tags if proposals.ids is None else {"id": [*proposals.ids]}
    problem = instance_problem(finder, proposals, prompt)
    del finder, proposals  # The features are large.
    clock.lap("unaries")

    renumber = not tags and prompt.object_boxes is None and prompt.object_points is None
    drop = partial(
        drop_objects, min_size=min_size, clear_border=options["clear_border"], renumber=renumber
    )
    problem, found = solve_with_constraints(problem, drop, eps)
    clock.lap("solve")
    result = Objects(
        **vars(found),
        problem=problem,
        times=clock.times,
        _picture=image,
        _tags=tags,
        confidence=pipeline.label_confidence(found.labels > 0),
    )
    if prompt.object_boxes is not None:
        _warn_of_empty_boxes(result)
    elif renumber and prompt.probability is None and not result.labels.any():
        warn("no object was found; mark the objects with boxes or points")
    return result


def _read_prompt(
    options: ObjectsCall, image: ImageData, reading: ReadOptions
) -> tuple[SparsePrompt, Tags]:
    """Also return the ids and classes that a file of boxes gives."""
    kinds = [kind for kind in ("boxes", "points", "probability") if options.get(kind) is not None]
    if len(kinds) > 1:
        raise ValueError(f"{' and '.join(kinds)} each say which the objects are; give one of them")
    prompt = SparsePrompt.empty(image.shape)
    if options["boxes"] is not None:
        boxes, tags = as_boxes(options["boxes"], options["box_format"], image)
        return replace(prompt, object_boxes=tuple(boxes)), tags
    if options["points"] is not None:
        return replace(prompt, object_points=_as_points(options["points"], image)), {}
    if options["probability"] is not None:
        values = numeric(load_map(image, options["probability"], reading), "probability")
        return replace(prompt, probability=values), {}
    return prompt, {}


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


def _warn_of_empty_boxes(result: Objects) -> None:
    proposed = [label for label, (_, costs) in enumerate(result.problem.claims) if costs.size]
    if (empty := np.setdiff1d(proposed[1:], result.labels)).size:
        listed = np.array2string(empty, separator=", ", threshold=12)
        warn(f"no object was found in the boxes {listed}, counting from 1")
