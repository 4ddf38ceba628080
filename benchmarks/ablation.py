"""Measure the effect of each energy term on masks, and their robustness to noise and resizing."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from common import ROWS, Case, arguments, cases, header, row
from measures import boundary_iou, specks

import segkit


def scores(case: Case) -> list[list[float]]:
    def measured(case: Case, **options: float) -> list[float]:
        mask = segkit.segment(case.image, **case.prompt, **options).mask
        return [specks(mask), boundary_iou(mask, case.truth), case.iou(mask)]

    return [
        measured(case),
        measured(case, region_weight=0),
        measured(case, keep_specks=True),
        measured(case, keep_specks=True, region_weight=0),
        measured(case, smoothness=0),
        measured(case, smoothness=0, region_weight=0),
        *map(measured, (case.noisy(), case.scaled(0.5), case.scaled(2))),
    ]


def main() -> None:
    data = arguments(__doc__).parse_args().data
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        means = {
            f"{dataset}, {kind}": np.mean([*pool.map(scores, cases(data, dataset, kind))], axis=0)
            for dataset, kind in ROWS
        }
    print("Each cell is specks a mask / boundary IoU / IoU.\n")
    terms = ["Default", "No regions", "No speck removal", "Neither"]
    terms += ["No edges", "No edges or regions"]
    header("Set, prompt", *terms)
    for name, table in means.items():
        row(name, *("{:.1f} / {:.3f} / {:.3f}".format(*cell) for cell in table[:6]))
    print()
    header("Set, prompt", "IoU", "Noisy", "Half size", "Twice the size")
    for name, table in means.items():
        row(name, *(f"{iou:.3f}" for iou in table[[0, 6, 7, 8], 2]))


if __name__ == "__main__":
    main()
