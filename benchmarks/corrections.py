"""Draw right strokes along each car's underside, and report how much they change the IoU."""

import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from common import Case, arguments, cases, header, row
from scipy import ndimage

import segkit

# A stroke's length as a fraction of the car's, then its width and its gap to the outline in pixels.
STROKES = [(0, 5, 3), (0.15, 15, 2), (0.5, 5, 2), (0.5, 25, 6), (0.9, 9, 4), (0.9, 9, 15)]
LABELS = {"background": 2, "object": 1}
# A stroke should not lower the IoU by more than this.
TOLERANCE = 0.003


def strokes_under(truth: np.ndarray, label: int) -> Iterator[np.ndarray]:
    """Yield the pixels of each of `STROKES`: outside the car for label 2, and inside it for 1."""
    car = truth > 127
    distance = ndimage.distance_transform_edt(car == (label == 1))
    rows, columns = np.indices(car.shape, sparse=True)
    left, right = np.flatnonzero(car.any(axis=0))[[0, -1]]
    bottom = (car * rows).max(axis=0)
    for length, width, gap in STROKES:
        along = abs(columns - (left + right) / 2) <= max(length * (right - left), width) / 2
        is_under = abs(rows - bottom) <= 2 * (gap + width)
        yield np.argwhere(along & is_under & (distance > gap) & (distance <= gap + width))


def changes(case: Case) -> list[float]:
    segmenter = segkit.Segmenter(case.image, model="dino")
    before = case.iou(segmenter.segment().mask)
    return [
        case.iou(segmenter.segment(corrections=[(label, stroke)]).mask) - before
        for label in LABELS.values()
        for stroke in strokes_under(case.truth, label)
    ]


def main() -> None:
    data = arguments(__doc__).parse_args().data
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        table = np.array([*pool.map(changes, cases(data, "carvana", "none"))])
    header("Stroke", "Length", "Width", "Gap", "Mean change", "Worst change", "Harmed cars")
    kinds = [(name, *stroke) for name in LABELS for stroke in STROKES]
    for (name, length, *sizes), column in zip(kinds, table.T, strict=True):
        figures = f"{column.mean():+.4f}", f"{column.min():+.4f}", (column < -TOLERANCE).sum()
        row(name, f"{length:.0%}" if length else "click", *sizes, *figures)
    print(f"The worst of {table.size} strokes changes the IoU by {table.min():+.4f}.")


if __name__ == "__main__":
    main()
