"""The terms of the energy that `segkit.segment` minimises, as plain arrays.

Each function takes an image and a prompt as `segment` does. Together they make its problem, so you
can replace any one of them with your own. Give all of them the same prompt and options, because the
prompt affects every term: a small box is analysed at a finer scale, and a large image is first cut
as a reduced copy.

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

from typing import Unpack

import numpy as np

from ._core.arrays import Floats, Ints, States
from ._core.blas import single_threaded_blas
from ._core.kwargs import check_options, expand_signature
from ._core.sparse_prompt import SparsePrompt
from ._io.inputs import Source
from ._io.prompts.load import open_prompt
from ._pipeline.options import EnergyOptions
from ._pipeline.pipeline import Pipeline

__all__ = ["edges", "fixed", "regions", "unaries"]


@expand_signature
@single_threaded_blas()
def unaries(image: Source, **options: Unpack[EnergyOptions]) -> Floats:
    """Compute the model's unary cost for each pixel.

    The unary of pixel p is ``-log(P(object | p) / P(background | p))``. A mask pays its absolute
    value wherever it chooses the less likely label.

    Parameters
    ----------
    image, **options
        As for `segkit.segment`.

    Returns
    -------
    unaries : ndarray of float32, shape ([P,] M, N)
        The cost of object minus the cost of background, so it is negative on the object. It does
        not enforce the box or the seeds; `fixed` does.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> costs = segkit.potentials.unaries(data.coins(), box=(10, 295, 80, 370))
    >>> bool(costs[45, 335] < 0)
    True
    """
    pipeline, prompt = _opened(image, options)
    return pipeline.builder(prompt).unaries(prompt)


@expand_signature
@single_threaded_blas()
def edges(image: Source, **options: Unpack[EnergyOptions]) -> tuple[Floats, ...]:
    """Compute the weight of the edge between each two neighbouring pixels.

    If a mask separates two neighbours whose colours are d apart, it pays
    ``w * (floor + exp(-s * d**2 / mean(d**2)))`` (Boykov and Jolly, ICCV 2001). So an outline is
    cheap where the image has an edge. The factor w grows with the side of the image, so that a mask
    has the same shape at any resolution.

    Parameters
    ----------
    image, **options
        As for `segkit.segment`.

    Returns
    -------
    edges : tuple of ndarray of float32
        One array for each axis, one shorter along it: (M - 1, N) and (M, N - 1) for an image.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> down, across = segkit.potentials.edges(data.coins())
    >>> down.shape, across.shape
    ((302, 384), (303, 383))
    """
    pipeline, prompt = _opened(image, options)
    return tuple(map(np.array, pipeline.builder(prompt).smoothing(prompt).edges))


@expand_signature
@single_threaded_blas()
def regions(image: Source, **options: Unpack[EnergyOptions]) -> tuple[Ints, Floats]:
    """Divide an image into SLIC superpixels, and compute the weight of each.

    A mask A pays ``weights[e] * |A & e| * |e - A|`` for superpixel e. The cost is 0 if e is not
    split, and highest if it is halved. So lone pixels are expensive, and outlines follow regions.

    Parameters
    ----------
    image, **options
        As for `segkit.segment`.

    Returns
    -------
    labels : ndarray of int32, shape ([P,] M, N)
        Each pixel's region, numbered from 0.
    weights : ndarray of float, shape (labels.max() + 1,)
        Each region's weight.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> labels, weights = segkit.potentials.regions(data.coins())
    >>> labels.shape, len(weights) == int(labels.max()) + 1
    ((303, 384), True)
    """
    pipeline, prompt = _opened(image, options)
    _, labels, weights = pipeline.builder(prompt).smoothing(prompt)
    return labels.copy(), weights.copy()


@expand_signature
@single_threaded_blas()
def fixed(image: Source, **options: Unpack[EnergyOptions]) -> States:
    """Return the hard constraints, for the ``fixed=`` of a `segkit.Problem`.

    They are the seeds, all that is outside the box, and the image's transparent pixels. A
    probability fixes nothing.

    Parameters
    ----------
    image, **options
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
    pipeline, prompt = _opened(image, options)
    return prompt.read(pipeline.image.read()).fixed.astype(np.uint8)


def _opened(image: Source, options: EnergyOptions) -> tuple[Pipeline, SparsePrompt]:
    pipeline = Pipeline(image, check_options(EnergyOptions, options))
    return pipeline, open_prompt(pipeline.image, options, pipeline.reading)
