"""Read -> unaries, edges and regions -> minimize -> result."""

import math
import os
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ._core import memory, notices
from ._core.arrays import Slices, frozen, non_negative, whole
from ._core.lazy_picture import LazyPicture
from ._core.lazy_prompt import LazyPrompt
from ._core.parallel import Workers, as_workers
from ._core.picture import ChannelAxis, Picture
from ._core.prompt import Prompt
from ._io.formats import MAX_PIXELS
from ._io.inputs import Source, load_prompt, load_tiled_prompt, open_picture
from ._io.zarr_writer import check_target, place_of, stored_mask
from ._large.problem import TiledProblem
from ._large.solve import solve
from ._large.stages import TiledStages, is_large
from ._options import as_options
from ._results.segmentation import Segmentation
from ._solver.minimize import minimize
from ._solver.problem import Problem
from ._stages import Stages, focus_of

NOTHING_FOUND = "no object was found, so the mask is empty; mark the object with seeds"


def segment(
    image: Source | Picture | LazyPicture,
    *,
    box: Sequence[float] | None = None,
    seeds: Source | None = None,
    points: ArrayLike | None = None,
    background_points: ArrayLike | None = None,
    probability: Source | None = None,
    eps: float = 1.0,
    model: str = "colour",
    checkpoint: os.PathLike[str] | str | None = None,
    smoothness: float = 1.0,
    region_weight: float = 1.0,
    superpixels: int | ArrayLike | None = None,
    channel_axis: ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    nodata: float | None = None,
    has_alpha: bool | None = None,
    series: int | None = None,
    time_point: int | None = None,
    max_pixels: int = MAX_PIXELS,
    out: Any = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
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
    seeds : array_like of shape ([P,] M, N), PIL image or file, optional
        0 unmarked, 1 object, 2 background. They are always obeyed. A file may instead hold
        painted strokes: red for object, blue for background.
    points, background_points : array_like of shape (K, 2), optional
        Clicks on the object and on the background, as ``(row, col)``, or ``(plane, row, col)`` in
        a volume. Each is a seed of one pixel.
    probability : array_like, torch tensor, PIL image or file, optional
        Another model's belief, from 0 to 1, that each pixel is object. It may be hard, soft or
        noisy, and have batch axes of length 1. One of another size is stretched over the image.
    eps : float, optional
        The energy is within a factor ``1 + eps`` of the least. 0 is exact.
    model : {"colour", "sam"}, optional
        Where the unaries come from. "sam" is Segment Anything, which is slower and far better
        on photographs. It needs the ``sam`` extra and a grey or RGB 2-D image.
    checkpoint : str or path, optional
        SAM's weights, as a name on the Hugging Face hub or as a folder. The default,
        ``facebook/sam-vit-base`` (Apache-2.0), is downloaded once and takes 375 MB.
    smoothness : float, optional
        Multiplies the edge weights. More gives shorter outlines; less keeps thinner parts.
    region_weight : float, optional
        Multiplies the cost of splitting a superpixel. 0 turns region potentials off.
    superpixels : int or array_like of int, shape ([P,] M, N), optional
        About how many superpixels to make regions of, or a label image of your own.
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
        If nothing is found, and the mask is empty.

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
    you meant: a wrong mask can have a ratio of 1.

    An image of over 2**22 pixels is first cut as a reduced copy. Its own unaries then hold the
    outline within a few cells of that one, and the certificate is that of this whole energy.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> mask, ratio = segkit.segment(data.coins(), box=(10, 295, 80, 370))
    >>> mask.shape, bool(mask[45, 335]), ratio < 1.01
    ((303, 384), True, True)
    """
    return Segmenter(
        image,
        model=model,
        checkpoint=checkpoint,
        smoothness=smoothness,
        region_weight=region_weight,
        superpixels=superpixels,
        channel_axis=channel_axis,
        spacing=spacing,
        nodata=nodata,
        has_alpha=has_alpha,
        series=series,
        time_point=time_point,
        max_pixels=max_pixels,
    ).segment(
        box=box,
        seeds=seeds,
        points=points,
        background_points=background_points,
        probability=probability,
        eps=eps,
        out=out,
        workers=workers,
        executor=executor,
        progress=progress,
    )


def _cut(stages: Stages, prompt: Prompt, eps: float, workers: Workers) -> Segmentation:
    start = time.perf_counter()
    stages.prepare(workers.progress)
    prepared = time.perf_counter()
    problem = Problem.from_grid(
        stages.unaries(prompt), stages.edges(), *stages.regions(), fixed=prompt.fixed
    )
    posed = time.perf_counter()
    solution = minimize(problem, eps=eps, executor=workers.executor, progress=workers.progress)

    if not solution.mask.any():
        notices.warn(NOTHING_FOUND)
    return Segmentation(
        **vars(solution),
        problem=problem,
        box=prompt.corners,
        seeds=prompt.seeds,
        times=_times(start, prepared, posed),
        _picture=stages.picture,
    )


def _cut_by_tile(
    stages: TiledStages, prompt: LazyPrompt, eps: float, workers: Workers
) -> Segmentation:
    """Do as `_cut`, but the result's mask is a `TiledMask`."""
    picture, start = stages.picture, time.perf_counter()
    stages.prepare(workers)
    prepared = time.perf_counter()
    guide, weights, sketch = stages.guide(prompt, workers)
    posed = time.perf_counter()
    solution, mask, is_found = solve(picture, prompt, guide, weights, eps, workers)

    if not is_found:
        notices.warn(NOTHING_FOUND)
    is_lazy = isinstance(picture, LazyPicture)
    seeds = None if is_lazy else prompt.marks()
    fields: dict[str, Any] = vars(solution) | {"mask": mask}
    return Segmentation(
        **fields,
        problem=TiledProblem(picture, replace(prompt, probability=None), guide, weights),
        box=prompt.corners,
        seeds=None if seeds is None else frozen(seeds),
        times=_times(start, prepared, posed),
        _picture=picture,
        _sketch=sketch if is_lazy else None,
    )


def _times(start: float, prepared: float, posed: float) -> dict[str, float]:
    solved = time.perf_counter()
    return {"image": prepared - start, "unaries": posed - prepared, "solve": solved - posed}


class Segmenter:
    """Segment one image many times, computing its superpixels, edges and SAM's embedding once.

    A box that is a small part of the image is analysed at a finer scale, so changing such a box
    computes them again for its surroundings. The results are the same as those of `segment`.

    Parameters
    ----------
    image : array_like of shape ([P,] M, N[, C]), PIL image or file
        As for `segment`. It is copied, unless it is a large Zarr or Dask image.
    model, checkpoint, smoothness, region_weight, superpixels : optional
        As for `segment`.
    channel_axis, spacing, max_pixels : optional
        As for `segment`.
    nodata, has_alpha, series, time_point : optional
        As for `segkit.segment`.

    Raises
    ------
    ValueError, TypeError, OSError
        As for `segment`.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> segmenter = segkit.Segmenter(data.coins())
    >>> segmenter
    Segmenter(shape=(303, 384))
    """

    def __init__(
        self,
        image: Source | Picture | LazyPicture,
        *,
        model: str = "colour",
        checkpoint: os.PathLike[str] | str | None = None,
        smoothness: float = 1.0,
        region_weight: float = 1.0,
        superpixels: int | ArrayLike | None = None,
        channel_axis: ChannelAxis = "auto",
        spacing: Sequence[float] | None = None,
        nodata: float | None = None,
        has_alpha: bool | None = None,
        series: int | None = None,
        time_point: int | None = None,
        max_pixels: int = MAX_PIXELS,
    ) -> None:
        picture = open_picture(
            image, channel_axis, spacing, max_pixels, nodata, has_alpha, series, time_point
        )
        self._options = as_options(
            picture.shape, smoothness, region_weight, superpixels, model, checkpoint
        )
        self._is_large = is_large(picture.shape, self._options)
        self._picture = picture if self._is_large else picture.read()
        self._place, self._max_pixels = place_of(image), max_pixels
        # Those of the whole picture, and those around the latest small box.
        self._stages: dict[bool, Any] = {}

    def segment(
        self,
        *,
        box: Sequence[float] | None = None,
        seeds: Source | None = None,
        points: ArrayLike | None = None,
        background_points: ArrayLike | None = None,
        probability: Source | None = None,
        eps: float = 1.0,
        out: Any = None,
        workers: int | None = None,
        executor: Executor | None = None,
        progress: bool = False,
    ) -> Segmentation:
        """Segment the image with a prompt. No prompt is remembered from an earlier call.

        Parameters
        ----------
        box, seeds, points, background_points, probability, eps : optional
            As for `segkit.segment`.
        out, workers, executor, progress : optional
            As for `segkit.segment`.

        Returns
        -------
        result : Segmentation

        Raises
        ------
        ValueError, TypeError, OSError, MemoryError
            As for `segkit.segment`.

        Examples
        --------
        >>> import numpy as np, segkit
        >>> from skimage import data
        >>> segmenter = segkit.Segmenter(data.coins())
        >>> seeds = np.zeros((303, 384), int)
        >>> seeds[45, 320:350] = 1
        >>> first = segmenter.segment(seeds=seeds)
        >>> seeds[52, 260:290] = 2
        >>> bool(segmenter.segment(seeds=seeds).mask[52, 275])
        False
        """
        picture, eps = self._picture, non_negative(eps, "eps")
        team = as_workers(executor, workers, progress, isinstance(picture, LazyPicture))
        if out is not None:
            check_target(out, picture.shape, [self._place, place_of(seeds), place_of(probability)])
        else:
            advice = 'pass out="mask.zarr"'
            memory.require(math.prod(picture.shape), f"a mask of shape {picture.shape}", advice)

        given = box, seeds, points, background_points, probability, self._max_pixels
        if self._is_large:
            tiled = load_tiled_prompt(picture, *given)
            result = _cut_by_tile(self._stages_for(tiled.box), tiled, eps, team)
        else:
            prompt = load_prompt(picture.read(), *given)
            result = _cut(self._stages_for(prompt.box), prompt, eps, team)
        if out is not None:
            return replace(result, mask=stored_mask(out, result.mask, picture.metadata, team))
        return replace(result, mask=result.mask[whole(picture.shape)]) if self._is_large else result

    def _stages_for(self, box: Slices | None) -> Any:
        picture, focus = self._picture, focus_of(box, self._picture.shape)
        is_whole = focus == whole(picture.shape)
        if is_whole not in self._stages or self._stages[is_whole].focus != focus:
            self._stages[is_whole] = (
                TiledStages(picture, focus, self._options)
                if self._is_large
                else Stages(picture.read(), focus, self._options)
            )
        return self._stages[is_whole]

    def __repr__(self) -> str:
        return f"Segmenter(shape={self._picture.shape})"
