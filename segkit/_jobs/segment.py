"""The job `segment`: one object against its background."""

import math
from dataclasses import replace
from typing import Unpack

from .._core import memory
from .._core.arrays import non_negative, whole
from .._core.image import ImageData
from .._core.kwargs import check_options, expand_signature
from .._core.lazy_image import LazyImage
from .._core.parallel import as_workers
from .._core.warn import warn
from .._io.inputs import Source
from .._io.prompts.load import open_prompt
from .._io.zarr.zarr_writer import check_target, place_of, stored_mask
from .._pipeline.builder import Stopwatch
from .._pipeline.options import SegmentCall, SegmentOptions
from .._pipeline.pipeline import Pipeline
from .._pipeline.postprocess import ShapeConstraint
from .._pipeline.solve import solve_with_constraints
from .._pipeline.tiled.problem import TiledProblem
from .._results.segmentation import Segmentation

NOTHING_FOUND = "no object was found, so the mask is empty; mark the object with seeds"


@expand_signature
def segment(
    image: Source | ImageData | LazyImage, **options: Unpack[SegmentOptions]
) -> Segmentation:
    """Cut an object out of an image or a volume, and prove how close the cut is to the best one.

    Prompts can be combined. With none, the image's main object is sought.

    Parameters
    ----------
    image : array_like of shape ([P,] M, N[, C]), PIL image or file
        Any real dtype and range. Three channels are RGB and four are RGBA, whose fully
        transparent pixels are background. A file is a path, bytes or a binary file object; the
        path may be that of a folder of DICOM slices. A Zarr or Dask array, or a Zarr or OME-Zarr
        path, is read a tile at a time, and so are such seeds and probabilities.
    box : sequence of int, optional
        ``(min_row, min_col, max_row, max_col)``, half-open, as the ``bbox`` of ``regionprops``.
        A volume's has six numbers. All that is outside it is background.
    box_format : {"rowcol", "xyxy", "xywh"}, optional
        Take the box as ``(x0, y0, x1, y1)``, as detectors give it, or as ``(x, y, width, height)``,
        as OpenCV and COCO do. In a volume, z follows y. Points are always ``(row, col)``.
    seeds : array_like of shape ([P,] M, N), PIL image or file, optional
        0 unmarked, 1 object, 2 background. They are always obeyed. A file may instead hold
        painted strokes: red for object, blue for background.
    points, background_points : array_like of shape (K, 2), optional
        Clicks on the object and on the background, as ``(row, col)``, or ``(plane, row, col)`` in
        a volume. Each is a seed of one pixel. Start with the most central.
    corrections : sequence of (int, array_like), optional
        Later clicks or strokes in the order that they were made, each as a label, 1 or 2, and a
        point or a list of points. They are seeds that change the mask only near themselves: 1 only
        adds to it, and 2 only takes away.
    probability : array_like, torch tensor, PIL image or file, optional
        Another model's belief, from 0 to 1, that each pixel is object. It may be hard, soft or
        noisy, and have batch axes of length 1. One of another size is stretched over the image.
    keep_largest, fill_holes : bool, optional
        Keep only the largest piece, or fill every hole. The offending pixels are fixed and the mask
        is cut again, so the certificate is of that problem. A seed keeps its piece or its hole.
    eps : float, optional
        The energy is within a factor ``1 + eps`` of the least. 0 is exact.
    model : {"colour", "dino", "sam", "sam2"} or Model, optional
        Where the unaries come from. "dino" knows what an object is, and is the one for photographs.
        "sam" and the faster "sam2" are Segment Anything, and need the ``sam`` extra. Those three
        take grey or RGB 2-D images. A model from `fit` may also be given as its .npz file.
    checkpoint : str or path, optional
        Their weights, as a name on the Hugging Face hub or as a folder. By default they are
        downloaded once: ``facebook/dinov2-small`` (84 MB), ``facebook/sam-vit-base`` (375 MB) or
        ``facebook/sam2.1-hiera-tiny`` (148 MB).
    smoothness : float, optional
        Multiplies the edge weights. More gives shorter outlines; less keeps thinner parts.
    region_weight : float, optional
        Multiplies the cost of splitting a superpixel. 0 turns region potentials off.
    superpixels : int or array_like of int, shape ([P,] M, N), optional
        About how many superpixels to make regions of, or a label image of your own.
    keep_specks : bool, optional
        Let tiny pieces and holes keep their unaries. By default those under 0.06% of the image
        and 2% of the largest piece are set to 0, which removes noise, and small true things too.
    whole : bool, optional
        Cut every pixel of a large image, and not only a band. That takes far more time and memory.
    channel_axis : int, None or "auto", optional
        The axis of channels, or None if there is none. By default a last axis of up to 4 is
        colour, and a longer one makes a 3-D array a volume.
    spacing : sequence of float, optional
        The size of a pixel along each axis, in any one unit: (6, 1, 1) for thick slices.
        By default it is what the file says.
    nodata : float, optional
        The value, which may be NaN, of pixels that have no data. They are background, and play no
        part in the contrast. By default it is what the file says, or a masked array's mask.
    has_alpha : bool, optional
        Whether the last channel is alpha, or a band like the others. By default it is what the
        file says, and in an array the fourth of four is alpha.
    series, time_point : int, optional
        Which to read, from 0, of a file that holds several.
    stack : bool, optional
        Read a folder of numbered slices as one volume.
    channels : int, str or sequence of them, optional
        Use only these channels, by their numbers from 0 or by the names that the file gives them.
    window : (float, float), optional
        The values to see as black and as white. Those beyond count as these, but not in a cut-out.
    max_pixels : int, optional
        A file whose header claims more pixels than this is refused.
    out : path or zarr.Array, optional
        Where to write the mask as Zarr, a block at a time. It needs the ``zarr`` extra. A path gets
        OME-Zarr labels if the image is OME-Zarr, and appears only once it is complete.
    workers : int, optional
        How many threads work on a large image. By default, one for each core.
    executor : concurrent.futures.Executor, optional
        Where to run a large image's tiles instead. For a Zarr or Dask image the default is the
        current Dask client, if there is one. The mask does not depend on who does the work.
    progress : bool, optional
        Show progress bars on stderr for a large image.

    Returns
    -------
    result : Segmentation
        The mask, its certificate and its problem. It unpacks as ``mask, ratio``.

    Raises
    ------
    ValueError, TypeError
        If an input is malformed or ambiguous, or prompts contradict each other.
    OSError
        If a file or a checkpoint cannot be opened.
    ImportError
        If a file's format or the model needs an extra that is not installed.
    MemoryError
        If the problem would not fit in memory.

    Warns
    -----
    UserWarning
        If nothing is found, or if the box overhangs the image by more than 5 pixels.

    See Also
    --------
    segkit.potentials : The terms of the energy, to look at or to replace.

    Notes
    -----
    The mask A minimises, to within the ratio, ::

        sum of the unaries that A disobeys
        + sum of the weights of the edges that A cuts
        + sum over regions e of weight[e] * |A & e| * |e - A|

    The ratio says how well that sum was minimised. It does not say whether A is the object that
    you meant: a wrong mask can have a ratio of 1. ``result.confidence`` estimates that.

    Unless `whole` is set, an image of over 2**22 pixels is first cut as a reduced copy, and only a
    band along that outline stays open. The ratio then compares masks that agree with the copy
    beyond the band. ``result.open_share`` says how much was open.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> mask, ratio = segkit.segment(data.coins(), box=(10, 295, 80, 370))
    >>> mask.shape, bool(mask[45, 335]), ratio < 1.01
    ((303, 384), True, True)
    """
    options = check_options(SegmentOptions, options)
    return run_segment(Pipeline(image, options), options)


def run_segment(pipeline: Pipeline, options: SegmentCall) -> Segmentation:
    image, eps, out = pipeline.image, non_negative(options["eps"], "eps"), options["out"]
    is_lazy = isinstance(image, LazyImage)
    workers = as_workers(options["executor"], options["workers"], options["progress"], is_lazy)
    _check_output(pipeline, options)

    prompt, clock = open_prompt(image, options, pipeline.reading), Stopwatch()
    built = pipeline.builder(prompt.box).build(prompt, workers, clock)
    clock.lap("unaries")
    constraint = ShapeConstraint(built.problem, options["keep_largest"], options["fill_holes"])
    problem, solution = solve_with_constraints(built.problem, constraint, eps, workers)
    clock.lap("solve")

    if not solution.mask.any():
        warn(NOTHING_FOUND)
    if out is None:
        mask = solution.mask[whole(image.shape)]
    else:
        mask = stored_mask(out, solution.mask, image.metadata, workers)
    return Segmentation(
        **vars(replace(solution, mask=mask)),
        problem=problem,
        box=prompt.corners,
        seeds=built.seeds,
        times=clock.times,
        _picture=image,
        _sketch=built.preview,
        confidence=built.confidence(solution.mask),
        _open_share=built.problem.open_share if isinstance(built.problem, TiledProblem) else None,
    )


def _check_output(pipeline: Pipeline, options: SegmentCall) -> None:
    """Check that the mask fits in memory or can be written, before any work is done."""
    shape = pipeline.image.shape
    if options["out"] is None:
        memory.require(math.prod(shape), f"a mask of shape {shape}", 'pass out="mask.zarr"')
    else:
        inputs = [pipeline.place, place_of(options["seeds"]), place_of(options["probability"])]
        check_target(options["out"], shape, pipeline.image.metadata, inputs)
