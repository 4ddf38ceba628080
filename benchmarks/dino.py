"""Compare the default model with the colour model: accuracy and confidence, or speed."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
from common import Case, arguments, cases, grabcut, halves, header, row, timed
from labels import graz
from measures import boundary_iou, dice, next_click, specks
from quality import require_obeyed
from scale import peak

import segkit

MODELS = "auto", "colour"
ROWS = [
    *((name, "none") for name in ("ecssd", "duts", "people", "carvana")),
    *((name, "box") for name in ("grabcut", "berkeley")),
    *((name, "seeds") for name in ("grabcut", "gulshan", "coopcut")),
    ("berkeley", "coarse"),
]
# A mask is bad below this IoU.
BAD = 0.7


def scores(case: Case, model: str) -> list[float]:
    result = segkit.segment(case.image, model=model, **case.prompt)
    require_obeyed(case, mask := result.mask)
    return [case.iou(mask), boundary_iou(mask, case.truth), specks(mask), result.confidence or 0]


def dice_of(case: tuple[np.ndarray, ...], model: str) -> float:
    return dice(segkit.partition(case[0], seeds=case[1], model=model).labels, case[2])


def masks(data: Path, pool: ProcessPoolExecutor) -> None:
    header("Set, prompt", "dino", "Even / odd cases", "Colour")
    by_prompt = {"no prompt": [], "a box or seeds": []}
    for dataset, kind in ROWS:
        ours, colour = (
            np.array([*pool.map(partial(scores, model=model), cases(data, dataset, kind))])
            for model in MODELS
        )
        cells = ["{:.3f} / {:.3f} / {:.1f}".format(*table.mean(axis=0)) for table in (ours, colour)]
        row(f"{dataset}, {kind} ({len(ours)})", cells[0], halves(ours[:, 0]), cells[1])
        if dataset in ("ecssd", "duts") or kind in ("box", "seeds"):
            by_prompt["no prompt" if kind == "none" else "a box or seeds"] += [*ours]
    for name, table in by_prompt.items():
        is_bad = np.array([iou < BAD for iou, *_ in sorted(table, key=lambda case: case[-1])])
        caught = is_bad[: len(is_bad) // 4].sum()
        print(
            f"With {name}, the least confident quarter holds {caught} of {is_bad.sum()} bad masks."
        )

    for model in MODELS:
        print(
            f"Graz, {model}: {np.mean([*pool.map(partial(dice_of, model=model), graz(data))]):.3f}"
        )


def speed(data: Path) -> None:
    people = list(cases(data, "people", "none"))[::3]
    segkit.segment(people[0].image, model="dino")  # Load the weights.
    runs = (partial(segkit.segment, model="dino"), grabcut)
    ours, theirs = np.mean([[timed(run, case.image)[1] for run in runs] for case in people], axis=0)
    print(f"On people: {ours:.2f} s, and grabCut {theirs:.2f} s. That is {theirs / ours:.1f}x.")

    times = np.array([*map(three_clicks, list(cases(data, "berkeley", "none"))[::4])])
    first, further = times[:, 0].mean(), times[:, 1:].mean()
    print(f"A first click takes {first:.2f} s, and a later {further:.2f} s: {further / first:.2f}.")

    with tempfile.TemporaryDirectory() as folder:
        images = data / "people" / "images"
        command = [sys.executable, "-m", "segkit", "segment", images, "-o", folder]
        start, peaks, spent = time.perf_counter(), {}, {}
        batch = psutil.Popen(
            [*command, "--model", "dino", "--cutout", "--quiet"], stdout=subprocess.DEVNULL
        )
        while batch.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                for process in (batch, *batch.children(recursive=True)):
                    peaks[process.pid] = peak(process.pid)
                    spent[process.pid] = sum(process.cpu_times()[:2])
            time.sleep(0.1)
    seconds = time.perf_counter() - start
    print(
        f"A batch of people takes {seconds:.0f} s on {sum(spent.values()) / seconds:.2f} cores,",
        end=" ",
    )
    print(f"and at most {max(peaks.values()):.2f} GiB in a process.")


def three_clicks(case: Case) -> list[float]:
    segmenter, seeds = segkit.Segmenter(case.image, model="dino"), np.zeros_like(case.truth)
    mask, times = seeds > 0, []
    for _ in range(3):
        label, place, _ = next_click(mask, case.truth)
        seeds[place] = label
        result, seconds = timed(segmenter.segment, seeds=seeds)
        mask, times = result.mask, [*times, seconds]
    return times


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--speed", action="store_true", help="time it against grabCut")
    options = parser.parse_args()
    if options.speed:
        speed(options.data)
    else:
        os.environ["OMP_NUM_THREADS"] = "1"
        with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
            masks(options.data, workers)
