"""Count the simulated clicks to reach an IoU of 0.9. Each is on the deepest wrong pixel."""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from common import Case, arguments, cases, halves, header, row
from measures import next_click

import segkit

GOAL, MAX_CLICKS, RADIUS, SETBACK = 0.9, 20, 3, 0.1


def ious(case: Case, model: str = "colour") -> list[list[float]]:
    """Return the IoU after each click, when their order is given and when it is not."""
    segmenter = segkit.Segmenter(case.image, model=model)
    rows, columns = np.indices(case.truth.shape, sparse=True)
    runs = []
    for in_order in (True, False):
        seeds, later = np.zeros(case.truth.shape, np.uint8), []
        mask, scores = seeds > 0, [0.0]
        while scores[-1] < GOAL and len(scores) <= MAX_CLICKS:
            label, (down, across), depth = next_click(mask, case.truth)
            # A click is a small disc that stays inside the wrong region.
            dot = np.hypot(rows - down, columns - across) <= min(RADIUS, depth - 1)
            if in_order and seeds.any():
                later.append((label, np.argwhere(dot)))
            else:
                seeds[dot] = label
            mask = segmenter.segment(seeds=seeds, corrections=later).mask
            scores.append(case.iou(mask))
        runs.append(scores[1:])
    return runs


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--models", nargs="+", default=["colour"])
    options = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"
    columns = "Clicks to 0.9", "Even / odd cases", "Setbacks"
    header("Model", "First click's IoU", *columns, "With no order", "Setbacks")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for model in options.models:
            runs = pool.map(partial(ious, model=model), cases(options.data, "berkeley", "none"))
            ordered, unordered = zip(*runs, strict=True)
            first = f"{np.mean([run[0] for run in ordered]):.3f}"
            row(model, first, *summary(ordered), *summary(unordered)[::2])


def summary(runs: tuple[list[float], ...]) -> tuple[str, str, str]:
    counts = [len(run) for run in runs]
    setbacks = sum(np.count_nonzero(np.diff(run) < -SETBACK) for run in runs)
    return f"{np.mean(counts):.2f}", halves(counts, 2), f"{setbacks / sum(counts):.1%}"


if __name__ == "__main__":
    main()
