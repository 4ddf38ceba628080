"""Click on the deepest mistake until the IoU is 0.9, as a user would, and count the clicks."""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from common import Case, arguments, cases, halves, header, row
from measures import next_click

import segkit

GOAL, MOST_CLICKS, RADIUS, SETBACK = 0.9, 20, 3, 0.1


def ious(case: Case, radius: float, model: str = "colour") -> list[float]:
    """Return the IoU after each click. A click is a dot that stays inside its mistake."""
    segmenter = segkit.Segmenter(case.image, model=model)
    seeds = np.zeros(case.truth.shape, np.uint8)
    rows, columns = np.indices(seeds.shape, sparse=True)
    mask, scores = seeds > 0, [0.0]
    while scores[-1] < GOAL and len(scores) <= MOST_CLICKS:
        label, (down, across), depth = next_click(mask, case.truth)
        seeds[np.hypot(rows - down, columns - across) <= min(radius, depth - 1)] = label
        mask = segmenter.segment(seeds=seeds).mask
        scores.append(case.iou(mask))
    return scores[1:]


def main() -> None:
    data = arguments(__doc__).parse_args().data
    os.environ["OMP_NUM_THREADS"] = "1"
    header("Set, click", "Clicks to 0.9", "Tuning half / other", "First click's IoU", "Setbacks")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for dataset in ("grabcut", "berkeley"):
            for name, radius in (("dot", RADIUS), ("point", 0)):
                runs = list(pool.map(partial(ious, radius=radius), cases(data, dataset, "none")))
                counts = [len(run) for run in runs]
                setbacks = sum(np.count_nonzero(np.diff(run) < -SETBACK) for run in runs)
                first = np.mean([run[0] for run in runs])
                figures = f"{np.mean(counts):.2f}", halves(counts, 2), f"{first:.3f}"
                row(f"{dataset}, {name}", *figures, f"{setbacks / sum(counts):.1%}")


if __name__ == "__main__":
    main()
