"""Read -> unaries for each label, edges and regions -> minimize_labels -> result."""

import os
import time
from collections.abc import Sequence
from concurrent.futures import Executor

from numpy.typing import ArrayLike

from ._core.arrays import non_negative, whole
from ._core.picture import ChannelAxis, Picture
from ._io.formats import MAX_PIXELS
from ._io.inputs import Source, load_label_prompt, load_picture
from ._options import as_options
from ._results.partition import Partition
from ._solver.labels.minimize import minimize_labels
from ._solver.labels.problem import LabelProblem
from ._stages import Stages


def partition(
    image: Source | Picture,
    *,
    seeds: Source | None = None,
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
) -> Partition:
    """Divide an image or a volume among several labels, and prove how close that is to the best.

    Parameters
    ----------
    image : array_like of shape ([P,] M, N[, C]), PIL image or file
        As for `segment`. Pixels that are transparent or have no data get the label 0.
    seeds : array_like of int, shape ([P,] M, N), PIL image or file, optional
        0 is unmarked, and labels count from 1, with gaps if you like. Mark the background too.
        Seeds are always obeyed. A negative one leaves its pixel out, with the label 0. A file may
        instead hold strokes in a few distinct colours.
    probability : array_like, torch tensor or file, optional
        Another model's map for each of K classes, along the first or the last axis. Class i is
        label i + 1. The maps may be hard, soft, noisy or of another size. Seeds correct them.
    eps : float, optional
        The search goes on until it has proved a ratio of ``1 + eps``, or has made 200 steps. Unlike
        in `segment`, an `eps` below 1 is a goal and not a promise. The ratio is always proven.
    model, checkpoint, smoothness, region_weight, superpixels, executor, progress : optional
        As for `segment`.
    channel_axis, spacing, nodata, has_alpha, series, time_point, max_pixels : optional
        As for `segment`.

    Returns
    -------
    result : Partition
        The labels, their certificate and their problem. It unpacks as ``labels, ratio``.

    Raises
    ------
    ValueError, TypeError, OSError, ImportError, MemoryError
        As for `segment`, and if there are fewer than two labels.

    Warns
    -----
    UserWarning
        If the proven ratio is above ``1 + eps``.

    See Also
    --------
    segkit.minimize_labels : The solver and its method, for unaries of your own.

    Notes
    -----
    The labels minimise, to within the ratio, ::

        sum over pixels of the unary of their label
        + sum of the weights of the edges whose labels differ
        + sum over regions e of weight[e] * (the pairs in e whose labels differ)

    Examples
    --------
    >>> import numpy as np, segkit
    >>> from skimage import data
    >>> seeds = np.zeros((303, 384), int)
    >>> seeds[90], seeds[45, 320:350], seeds[52, 260:290] = 1, 5, 7
    >>> labels, ratio = segkit.partition(data.coins(), seeds=seeds)
    >>> labels[40, [240, 275, 335]].tolist(), ratio < 1.01
    ([1, 7, 5], True)
    """
    eps = non_negative(eps, "eps")
    picture = load_picture(
        image, channel_axis, spacing, max_pixels, nodata, has_alpha, series, time_point
    )
    prompt, colours = load_label_prompt(picture, seeds, probability, max_pixels)
    options = as_options(picture.shape, smoothness, region_weight, superpixels, model, checkpoint)

    start = time.perf_counter()
    stages = Stages(picture, whole(picture.shape), options)
    stages.prepare(progress)
    prepared = time.perf_counter()
    problem = LabelProblem.from_grid(
        stages.label_unaries(prompt),
        stages.edges(),
        *stages.regions(),
        fixed=prompt.fixed,
        classes=prompt.classes,
    )
    posed = time.perf_counter()
    labelling = minimize_labels(problem, eps=eps, executor=executor, progress=progress)
    solved = time.perf_counter()

    times = {"image": prepared - start, "unaries": posed - prepared, "solve": solved - posed}
    return Partition(
        **vars(labelling), problem=problem, colours=colours, times=times, _picture=picture
    )
