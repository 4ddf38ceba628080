"""The terms of the energy that `segkit.segment` minimises, as plain arrays.

Each function takes an image and a prompt as `segment` does. Together they make its problem, so any
one of them can be replaced with your own. Give all of them the same prompt: a small box is
analysed at a finer scale, which changes the edges and regions too.

Examples
--------
>>> import segkit
>>> from segkit.potentials import edges, fixed, regions, unaries
>>> from skimage import data
>>> image, box = data.coins(), (10, 295, 80, 370)
>>> problem = segkit.Problem.from_grid(
...     unaries(image, box=box),
...     edges(image, box=box),
...     *regions(image, box=box),
...     fixed=fixed(image, box=box),
... )
>>> bool((segkit.minimize(problem).mask == segkit.segment(image, box=box).mask).all())
True
"""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._core.arrays import Floats, Ints, States
from ._core.parallel import Workers, cores
from ._core.picture import ChannelAxis, Picture
from ._io.formats import MAX_PIXELS
from ._io.inputs import Source, load_picture, load_prompt, load_tiled_prompt
from ._large.problem import TiledProblem
from ._large.stages import TiledStages, is_large
from ._options import Options, as_options
from ._stages import Stages, focus_of

__all__ = ["edges", "fixed", "regions", "unaries"]


def unaries(
    image: Source,
    *,
    box: Sequence[float] | None = None,
    seeds: Source | None = None,
    points: ArrayLike | None = None,
    background_points: ArrayLike | None = None,
    probability: Source | None = None,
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
) -> Floats:
    """Price each pixel's label, from its colour and its place.

    The unary of pixel p is ``-log(P(object | p) / P(background | p))``. A mask pays its absolute
    value wherever it chooses the less likely label.

    Parameters
    ----------
    image : array_like of shape ([P,] M, N[, C]), PIL image or file
        As for `segkit.segment`.
    box, seeds, points, background_points, probability, channel_axis, spacing, max_pixels : optional
        As for `segkit.segment`.
    model, checkpoint, nodata, has_alpha, series, time_point : optional
        As for `segkit.segment`.
    smoothness, region_weight, superpixels : optional
        As for `segkit.segment`. They matter only above 2**22 pixels, where the unaries hold the
        outline near that of a reduced copy, which is cut with these options.

    Returns
    -------
    unaries : ndarray of float32, shape ([P,] M, N)
        The cost of object minus the cost of background, so it is negative on the object. It does
        not enforce the box or the seeds; `fixed` does.

    Notes
    -----
    Colour histograms and a cut of the superpixels alternate, as colour models and a cut of the
    pixels do in GrabCut [1]_. A pixel's log odds are those of its colour under the histograms of
    its neighbourhood, plus a multiple of its depth inside that rough cut.

    References
    ----------
    .. [1] C. Rother, V. Kolmogorov and A. Blake, "GrabCut: Interactive Foreground Extraction using
           Iterated Graph Cuts", SIGGRAPH 2004.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> costs = segkit.potentials.unaries(data.coins(), box=(10, 295, 80, 370))
    >>> bool(costs[45, 335] < 0)
    True
    """
    picture = load_picture(
        image, channel_axis, spacing, max_pixels, nodata, has_alpha, series, time_point
    )
    options = as_options(picture.shape, smoothness, region_weight, superpixels, model, checkpoint)
    given = box, seeds, points, background_points, probability, max_pixels
    if is_large(picture.shape, options):
        return _by_tile(picture, options, given).unary.copy()
    prompt = load_prompt(picture, *given)
    return Stages(picture, focus_of(prompt.box, picture.shape), options).unaries(prompt)


def edges(
    image: Source,
    *,
    box: Sequence[float] | None = None,
    seeds: Source | None = None,
    points: ArrayLike | None = None,
    background_points: ArrayLike | None = None,
    probability: Source | None = None,
    smoothness: float = 1.0,
    channel_axis: ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    nodata: float | None = None,
    has_alpha: bool | None = None,
    series: int | None = None,
    time_point: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> tuple[Floats, ...]:
    """Price the outline between each two neighbouring pixels.

    Neighbours whose colours are d apart pay ``w * (floor + exp(-s * d**2 / mean(d**2)))`` if a
    mask parts them [1]_. So an outline is cheap where the picture has an edge. w grows with the
    picture's side, so that a mask has the same shape at any resolution.

    Parameters
    ----------
    image : array_like of shape ([P,] M, N[, C]), PIL image or file
        As for `segkit.segment`.
    box, seeds, points, background_points, probability : optional
        As for `segkit.segment`. Of the prompt, only a small box changes the result.
    smoothness, channel_axis, spacing, max_pixels : optional
        As for `segkit.segment`.
    nodata, has_alpha, series, time_point : optional
        As for `segkit.segment`.

    Returns
    -------
    edges : tuple of ndarray of float32
        One array for each axis, one shorter along it: (M - 1, N) and (M, N - 1) for an image.

    References
    ----------
    .. [1] Y. Boykov and M.-P. Jolly, "Interactive Graph Cuts for Optimal Boundary and Region
           Segmentation of Objects in N-D Images", ICCV 2001.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> down, across = segkit.potentials.edges(data.coins())
    >>> down.shape, across.shape
    ((302, 384), (303, 383))
    """
    picture = load_picture(
        image, channel_axis, spacing, max_pixels, nodata, has_alpha, series, time_point
    )
    options = as_options(picture.shape, smoothness)
    given = box, seeds, points, background_points, probability, max_pixels
    if is_large(picture.shape, options):
        return tuple(weights.copy() for weights in _by_tile(picture, options, given).edges)
    return Stages(
        picture, focus_of(load_prompt(picture, *given).box, picture.shape), options
    ).edges()


def regions(
    image: Source,
    *,
    box: Sequence[float] | None = None,
    seeds: Source | None = None,
    points: ArrayLike | None = None,
    background_points: ArrayLike | None = None,
    probability: Source | None = None,
    region_weight: float = 1.0,
    superpixels: int | ArrayLike | None = None,
    channel_axis: ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    nodata: float | None = None,
    has_alpha: bool | None = None,
    series: int | None = None,
    time_point: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> tuple[Ints, Floats]:
    """Divide an image into SLIC superpixels [1]_, and price the splitting of each.

    A mask A pays ``weights[e] * |A & e| * |e - A|`` for superpixel e [2]_. That is nothing if it
    keeps e whole, and most if it halves e. So a stray pixel is dear, and outlines follow regions.

    Parameters
    ----------
    image : array_like of shape ([P,] M, N[, C]), PIL image or file
        As for `segkit.segment`.
    box, seeds, points, background_points, probability, channel_axis, spacing, max_pixels : optional
        As for `segkit.segment`. Of the prompt, only a small box changes the result.
    nodata, has_alpha, series, time_point : optional
        As for `segkit.segment`.
    region_weight, superpixels : optional
        As for `segkit.segment`.

    Returns
    -------
    labels : ndarray of int32, shape ([P,] M, N)
        Each pixel's region, numbered from 0.
    weights : ndarray of float, shape (labels.max() + 1,)
        Each region's weight.

    References
    ----------
    .. [1] R. Achanta et al., "SLIC Superpixels Compared to State-of-the-Art Superpixel Methods",
           IEEE TPAMI 34(11), 2012.
    .. [2] N. Veldt, A. R. Benson and J. Kleinberg, "Approximate Decomposable Submodular Function
           Minimization for Cardinality-Based Components", NeurIPS 2021.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> labels, weights = segkit.potentials.regions(data.coins())
    >>> labels.shape, len(weights) == int(labels.max()) + 1
    ((303, 384), True)
    """
    picture = load_picture(
        image, channel_axis, spacing, max_pixels, nodata, has_alpha, series, time_point
    )
    options = as_options(picture.shape, region_weight=region_weight, superpixels=superpixels)
    given = box, seeds, points, background_points, probability, max_pixels
    if is_large(picture.shape, options):
        problem = _by_tile(picture, options, given)
        return np.array(problem.regions), problem.region_weight.copy()
    return Stages(
        picture, focus_of(load_prompt(picture, *given).box, picture.shape), options
    ).regions()


def fixed(
    image: Source,
    *,
    box: Sequence[float] | None = None,
    seeds: Source | None = None,
    points: ArrayLike | None = None,
    background_points: ArrayLike | None = None,
    probability: Source | None = None,
    channel_axis: ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    nodata: float | None = None,
    has_alpha: bool | None = None,
    series: int | None = None,
    time_point: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> States:
    """Gather the labels that are not open to choice, for the ``fixed=`` of a `segkit.Problem`.

    They are the seeds, all that is outside the box, and the image's transparent pixels.

    Parameters
    ----------
    image : array_like of shape ([P,] M, N[, C]), PIL image or file
        As for `segkit.segment`.
    box, seeds, points, background_points, probability, channel_axis, spacing, max_pixels : optional
        As for `segkit.segment`. A probability fixes nothing.
    nodata, has_alpha, series, time_point : optional
        As for `segkit.segment`.

    Returns
    -------
    fixed : ndarray of uint8, shape ([P,] M, N)
        0 free, 1 object, 2 background.

    Examples
    --------
    >>> import segkit
    >>> segkit.potentials.fixed([[5, 9, 9, 5]], box=(0, 1, 1, 4), seeds=[[0, 1, 0, 0]])
    array([[2, 1, 0, 0]], dtype=uint8)
    """
    picture = load_picture(
        image, channel_axis, spacing, max_pixels, nodata, has_alpha, series, time_point
    )
    return load_prompt(
        picture, box, seeds, points, background_points, probability, max_pixels
    ).fixed


def _by_tile(picture: Picture, options: Options, given: tuple[Any, ...]) -> TiledProblem:
    prompt = load_tiled_prompt(picture, *given)
    stages = TiledStages(picture, focus_of(prompt.box, picture.shape), options)
    guide, weights, _ = stages.guide(prompt, Workers(count=cores()))
    return TiledProblem(picture, prompt, guide, weights)
