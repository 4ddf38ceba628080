"""The job `partition`: every pixel gets one of several labels."""

from typing import Unpack

from .._core.arrays import non_negative
from .._core.blas import single_threaded_blas
from .._core.kwargs import check_options, expand_signature
from .._core.parallel import Workers
from .._io.inputs import ImageInput
from .._io.prompts.load import load_label_prompt
from .._pipeline.builder import Stopwatch
from .._pipeline.options import PartitionCall, PartitionOptions
from .._pipeline.pipeline import Pipeline
from .._pipeline.solve import solve
from .._results.partition import Partition


@expand_signature
def partition(image: ImageInput, **options: Unpack[PartitionOptions]) -> Partition:
    """Give every pixel one of several labels, and prove how close that is to the best labelling.

    Parameters
    ----------
    image : array_like of shape ([P,] M, N[, C]), PIL image or file
        As for `segment`. It is always cut at full resolution, so `whole` has no effect. Pixels that
        are transparent or have no data get the label 0.
    seeds : array_like of int, shape ([P,] M, N), PIL image or file, optional
        0 is unmarked. Labels count from 1, and may have gaps. Give the background a label too. The
        result always follows the seeds. A pixel with a negative seed is left out, and gets the
        label 0. A file may instead hold strokes in a few distinct colours.
    points : array_like of shape (K, 2), or dict of int to array_like, optional
        Seeds of one pixel, as ``(row, col)``. In a list, each point gets a new label, after those
        of `seeds`. A dict gives the points of each label.
    probability : array_like, torch tensor or file, optional
        Another model's map for each of K classes, along the first or the last axis. Class i gets
        the label i + 1. The maps may be binary, soft, noisy or of another size. Seeds correct them.
        You can also give an image of class numbers, such as their argmax.
    inks : dict of colour to int, or list of colours, optional
        The label of each stroke colour, as in ``{"red": 1, "#22b14c": 2}``.
    eps : float, optional
        The search stops when it has proved a ratio of ``1 + eps``, or after 200 steps. So an `eps`
        below 1 is a goal and not a guarantee. The returned ratio is always proven.
    **options : optional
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
    segkit.minimize_labels : The energy, and the solver for your own unaries.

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
    options = check_options(PartitionOptions, options)
    return run_partition(Pipeline(image, options), options)


@single_threaded_blas()
def run_partition(pipeline: Pipeline, options: PartitionCall) -> Partition:
    eps, builder = non_negative(options["eps"], "eps"), pipeline.untiled_builder()
    known = pipeline.settings.model.known_labels
    prompt, colours = load_label_prompt(builder.image, options, pipeline.reading, known)
    clock = Stopwatch()
    builder.prepare(options["progress"])
    clock.lap("image")
    problem = builder.label_problem(prompt)
    clock.lap("unaries")
    found = solve(problem, eps, Workers(options["executor"], progress=options["progress"]))
    clock.lap("solve")
    return Partition(
        **vars(found),
        problem=problem,
        colours=colours,
        times=clock.times,
        _picture=builder.image,
        model=pipeline.model_name,
        confidence=pipeline.label_confidence(found.labels),
    )
