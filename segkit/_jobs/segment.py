"""The job `segment`: one object against its background."""

import math
from dataclasses import replace
from typing import Unpack

from .._core import memory
from .._core.arrays import non_negative, whole
from .._core.blas import single_threaded_blas
from .._core.kwargs import check_options, expand_signature
from .._core.lazy_image import LazyImage
from .._core.parallel import as_workers, limited_threads
from .._core.sparse_prompt import SparsePrompt
from .._core.warn import warn
from .._io.inputs import ImageInput
from .._io.prompts.load import open_prompt
from .._io.zarr.zarr_writer import check_target, path_of, stored_values
from .._models.cells.model import Cells
from .._pipeline.builder import Stopwatch
from .._pipeline.options import SegmentCall, SegmentOptions
from .._pipeline.pipeline import Pipeline
from .._pipeline.postprocess import solve_for_shape
from .._pipeline.streaming.masks import segment_by_tile
from .._pipeline.tiled.problem import TiledProblem
from .._results.segmentation import Segmentation

NOTHING_FOUND = "no object was found, so the mask is empty; mark the object with seeds"


@expand_signature
def segment(image: ImageInput, **options: Unpack[SegmentOptions]) -> Segmentation:
    """Cut an object out of an image or a volume, and prove how close the cut is to the best one.

    You can combine the prompts. Without a prompt, it looks for the main object of the image.

    Parameters
    ----------
    image : array_like of shape ([P,] M, N[, C]), PIL image or file
        Any real dtype and range. Three channels are RGB and four are RGBA. Fully transparent
        pixels are background. A file is a path, bytes or a binary file object. A path may also name
        a folder of DICOM slices. Zarr, OME-Zarr and Dask data is read one tile at a time, and so
        are seeds and probabilities of those kinds.
    box : sequence of int, optional
        ``(min_row, min_col, max_row, max_col)``, like the ``bbox`` of ``regionprops``: the maximum
        is not included. For a volume, give six numbers. Everything outside the box is background.
    box_format : {"rowcol", "xyxy", "xywh"}, optional
        "xyxy" reads the box as ``(x0, y0, x1, y1)``, as detectors give it. "xywh" reads it as
        ``(x, y, width, height)``, as in OpenCV and COCO. In a volume, z follows y. Points are
        always ``(row, col)``.
    seeds : array_like of shape ([P,] M, N), PIL image or file, optional
        0 is unmarked, 1 is object and 2 is background. The mask always follows the seeds. A file
        may instead hold painted strokes: red for the object and blue for the background.
    points, background_points : array_like of shape (K, 2), optional
        Clicks on the object and on the background, as ``(row, col)``, or ``(plane, row, col)`` in
        a volume. Each is a seed of one pixel. Put the most central click first.
    corrections : sequence of (int, array_like), optional
        Later clicks or strokes, in the order that they were made. Each is a label, 1 or 2, with a
        point or a list of points. A correction changes the mask only near the click. Label 1 only
        adds pixels, and label 2 only removes them.
    probability : array_like, torch tensor, PIL image or file, optional
        Another model's probability, from 0 to 1, that each pixel is object. It may be binary, soft
        or noisy, and may have batch axes of length 1. A map of another size is resized.
    keep_largest, fill_holes : bool, optional
        Keep only the largest connected component, or fill every hole. Those pixels are fixed and
        the image is cut again, so the certificate is for that constrained problem. A component or a
        hole that contains a seed is kept.
    eps : float, optional
        The energy is at most ``1 + eps`` times the minimum. With 0 the cut is exact.
    model : {"auto", "colour", "cells", "dino", "sam", "sam2"}, path or Model, optional
        The source of the unary costs. "auto" uses "dino" for a colour photograph, and "colour" for
        any other image, or if the weights cannot be downloaded. The environment variable
        ``SEGKIT_MODEL`` changes this default. "sam" and the faster "sam2" are Segment Anything, and
        need the ``sam`` extra. They and "dino" take only grey or RGB 2-D images. You can also give
        a model from `fit`, its .npz file, or a network's .onnx file.
    checkpoint : str or path, optional
        The model's weights, as a name on the Hugging Face hub or as a folder. By default they are
        downloaded once: ``facebook/dinov2-small`` (88 MB), ``facebook/sam-vit-base`` (375 MB) or
        ``facebook/sam2.1-hiera-tiny`` (156 MB). "dino" also gets the last of these for the
        outlines of large objects, unless the environment has ``SEGKIT_SAM=0``.
    preprocessing : str or dict, optional
        For an .onnx file: the preset "u2net", "isnet" or "birefnet", or a dict with keys such as
        "mean" and "std". By default, the preset is taken from the file's name.
    device : str, optional
        Where ONNX Runtime runs "dino" or an .onnx file: "cpu", or another of its execution
        providers, such as "cuda" or "coreml".
    smoothness : float, optional
        Multiplies the edge weights. More gives shorter outlines. Less keeps thinner parts.
    region_weight : float, optional
        Multiplies the cost of splitting a superpixel. 0 turns the region potentials off.
    superpixels : int or array_like of int, shape ([P,] M, N), optional
        The approximate number of superpixels, or your own label image of regions.
    keep_specks : bool, optional
        Keep very small components and holes, which are otherwise treated as noise. Very small
        means under 0.06% of the image and under 2% of the largest component.
    whole : bool, optional
        Cut every pixel of a large image, and not only a band along the outline. That takes far
        more time and memory.
    channel_axis : int, None or "auto", optional
        The axis of the channels, or None if there is none. By default, a last axis of length 4 or
        less holds channels, and any other 3-D array is a volume.
    spacing : sequence of float, optional
        The size of a pixel along each axis, in any one unit, such as (6, 1, 1) for thick slices.
        By default it is read from the file.
    nodata : float, optional
        The value of pixels that have no data. It may be NaN. Those pixels are background, and do
        not affect the contrast. By default it is read from the file, or from a masked array.
    has_alpha : bool, optional
        Whether the last channel is alpha. By default it is read from the file. In an array, the
        last of four channels is alpha.
    series, time_point : int, optional
        Which series or time point to read, from 0, if the file holds several.
    stack : bool, optional
        Read a folder of numbered slices as one volume.
    channels : int, str or sequence of them, optional
        Use only these channels. Give their numbers from 0, or their names in the file.
    window : (float, float), optional
        The values that count as black and as white. Values beyond them are clipped for the cut. A
        cut-out keeps the original values.
    max_pixels : int, optional
        A file is refused if its header states more pixels than this.
    out : path or zarr.Array, optional
        Write the mask here as Zarr, one block at a time. This needs the ``zarr`` extra. If the
        image is OME-Zarr, a path gets OME-Zarr labels. The path appears only when it is complete.
    workers : int, optional
        The number of threads for the network and for a large image. By default, one for each core.
    executor : concurrent.futures.Executor, optional
        Run the tiles of a large image here instead. For a Zarr or Dask image, the default is the
        current Dask client, if there is one. The mask is the same with any workers.
    progress : bool, optional
        Show progress bars on stderr for a large image.

    Returns
    -------
    result : Segmentation
        The mask, its certificate and its problem. It unpacks as ``mask, ratio``.

    Raises
    ------
    ValueError, TypeError
        If an input is malformed or ambiguous, or if prompts contradict each other.
    OSError
        If a file or a checkpoint cannot be opened.
    ImportError
        If a file format or the model needs an extra that is not installed.
    MemoryError
        If the problem would not fit in memory.

    Warns
    -----
    UserWarning
        If nothing is found, or if the box extends more than 5 pixels beyond the image. Also, once
        in a process, if "auto" cannot get the weights of "dino".

    See Also
    --------
    segkit.potentials : The terms of the energy, to inspect or to replace.

    Notes
    -----
    The mask A minimises this energy, to within the ratio::

        sum of |unary| over the pixels that get their less likely label
        + sum of the weights of the edges that A cuts
        + sum over regions e of weight[e] * |A & e| * |e - A|

    The ratio says how well the energy was minimised. It does not say whether A is the object that
    you meant: a wrong mask can have a ratio of 1. ``result.confidence`` estimates that.

    An image of more than 2**22 pixels is first cut as a reduced copy, unless `whole` is set. With
    "colour" or "dino", so are most photographs of more than 2**21 pixels. Only a band along that
    outline is then cut at full resolution. The ratio compares only masks that agree with the copy
    outside the band. ``result.open_share`` is the band's share of the pixels. A fitted model has no
    band. It cuts each tile of a large Zarr or Dask image alone, so no edge crosses a seam.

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


@single_threaded_blas()
def run_segment(pipeline: Pipeline, options: SegmentCall) -> Segmentation:
    image, eps, out = pipeline.image, non_negative(options["eps"], "eps"), options["out"]
    is_lazy = isinstance(image, LazyImage)
    workers = as_workers(options["executor"], options["workers"], options["progress"], is_lazy)
    _check_output(pipeline, options)

    prompt, clock = open_prompt(image, options, pipeline.reading), Stopwatch()
    with limited_threads(options["workers"] and workers.count):
        if _streams(pipeline, prompt, options):
            built, solution = segment_by_tile(pipeline, prompt, eps, workers, clock)
            problem = built.problem
        else:
            built = pipeline.builder(prompt).build(prompt, workers, clock)
            clock.lap("unaries")
            problem, solution = solve_for_shape(built.problem, options, eps, workers)
    clock.lap("solve")

    if not solution.mask.any():
        warn(NOTHING_FOUND)
    if out is None:
        mask = solution.mask[whole(image.shape)]
    else:
        mask = stored_values(out, solution.mask, image.metadata, workers)
    return Segmentation(
        **vars(replace(solution, mask=mask)),
        problem=problem,
        box=prompt.corners,
        seeds=built.seeds,
        times=clock.times,
        _picture=image,
        _sketch=built.preview,
        model=pipeline.model_name,
        confidence=built.confidence(solution.mask),
        _open_share=built.problem.open_share if isinstance(built.problem, TiledProblem) else None,
    )


def _streams(pipeline: Pipeline, prompt: SparsePrompt, options: SegmentCall) -> bool:
    """Say whether each tile can be cut alone. A seed tells the cells network to drop all others."""
    is_seeded = prompt.seeds is not None or bool(prompt.states.size)
    return pipeline.can_stream and not (
        prompt.probability is not None
        or (prompt.turns is not None and prompt.turns.any())
        or options["keep_largest"]
        or options["fill_holes"]
        or (is_seeded and isinstance(pipeline.settings.model, Cells))
    )


def _check_output(pipeline: Pipeline, options: SegmentCall) -> None:
    """Check that the mask fits in memory or can be written, before any work is done."""
    shape = pipeline.image.shape
    if options["out"] is None:
        memory.require(math.prod(shape), f"a mask of shape {shape}", 'pass out="mask.zarr"')
    else:
        inputs = [pipeline.path, path_of(options["seeds"]), path_of(options["probability"])]
        check_target(options["out"], shape, pipeline.image.metadata, inputs)
