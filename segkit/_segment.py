"""Read -> unaries, edges and regions -> minimize -> result."""

import os
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor

from numpy.typing import ArrayLike

from ._core.arrays import non_negative
from ._core.picture import ChannelAxis, Picture
from ._core.prompt import Prompt
from ._io.formats import MAX_PIXELS
from ._io.inputs import Source, load_picture, load_prompt
from ._potentials.options import as_options
from ._potentials.stages import Stages, focus_of
from ._result import Segmentation, segmentation_of
from ._solver.minimize import minimize
from ._solver.problem import Problem

NOTHING_FOUND = "no object was found, so the mask is empty; mark the object with seeds"


def segment(
    image: Source | Picture,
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
        path may be that of a folder of DICOM slices.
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
    executor : concurrent.futures.Executor, optional
        Where to run the tiles of a large image, as in `minimize`.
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

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> mask, ratio = segkit.segment(data.coins(), box=(10, 295, 80, 370))
    >>> mask.shape, bool(mask[45, 335]), ratio < 1.01
    ((303, 384), True, True)
    """
    picture = load_picture(
        image, channel_axis, spacing, max_pixels, nodata, has_alpha, series, time_point
    )
    prompt = load_prompt(picture, box, seeds, points, background_points, probability, max_pixels)
    options = as_options(picture.shape, smoothness, region_weight, superpixels, model, checkpoint)
    return _cut(Stages(picture, focus_of(prompt), options), prompt, eps, executor, progress)


def _cut(
    stages: Stages, prompt: Prompt, eps: float, executor: Executor | None, progress: bool
) -> Segmentation:
    eps = non_negative(eps, "eps")
    start = time.perf_counter()
    stages.prepare(progress)
    prepared = time.perf_counter()
    problem = Problem.from_grid(
        stages.unaries(prompt), stages.edges(), *stages.regions(), fixed=prompt.fixed
    )
    posed = time.perf_counter()
    solution = minimize(problem, eps=eps, executor=executor, progress=progress)
    solved = time.perf_counter()

    if not solution.mask.any():
        warnings.warn(NOTHING_FOUND, stacklevel=3)
    times = {"image": prepared - start, "unaries": posed - prepared, "solve": solved - posed}
    return segmentation_of(solution, problem, stages.picture, prompt, times)


class Segmenter:
    """Segment one image many times, computing its superpixels, edges and SAM's embedding once.

    A box that is a small part of the image is analysed at a finer scale, so changing such a box
    computes them again for its surroundings. The results are the same as those of `segment`.

    Parameters
    ----------
    image : array_like of shape ([P,] M, N[, C]), PIL image or file
        As for `segment`. It is copied.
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
        image: Source | Picture,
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
        self._picture = load_picture(
            image, channel_axis, spacing, max_pixels, nodata, has_alpha, series, time_point
        )
        self._options = as_options(
            self._picture.shape, smoothness, region_weight, superpixels, model, checkpoint
        )
        self._max_pixels = max_pixels
        # Those of the whole picture, and those around the latest small box.
        self._stages: dict[bool, Stages] = {}

    def segment(
        self,
        *,
        box: Sequence[float] | None = None,
        seeds: Source | None = None,
        points: ArrayLike | None = None,
        background_points: ArrayLike | None = None,
        probability: Source | None = None,
        eps: float = 1.0,
        executor: Executor | None = None,
        progress: bool = False,
    ) -> Segmentation:
        """Segment the image with a prompt. No prompt is remembered from an earlier call.

        Parameters
        ----------
        box, seeds, points, background_points, probability, eps, executor, progress : optional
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
        prompt = load_prompt(
            self._picture, box, seeds, points, background_points, probability, self._max_pixels
        )
        focus = focus_of(prompt)
        is_whole = prompt.fixed[focus].shape == self._picture.shape
        if is_whole not in self._stages or self._stages[is_whole].focus != focus:
            self._stages[is_whole] = Stages(self._picture, focus, self._options)
        return _cut(self._stages[is_whole], prompt, eps, executor, progress)

    def __repr__(self) -> str:
        return f"Segmenter(shape={self._picture.shape})"
