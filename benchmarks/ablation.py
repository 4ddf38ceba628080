"""Mean IoU with and without region potentials, with added noise, and at other sizes."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from common import ROWS, Case, arguments, cases, header, row

import segkit

# The standard deviation of the Gaussian noise, in 8-bit levels.
NOISE = 25


def scores(case: Case) -> list[float]:
    noise = np.random.default_rng(0).normal(0, NOISE, case.image.shape)
    noisy = (case.image + noise).clip(0, 255).astype(np.uint8)
    masks = [
        segkit.segment(image, **case.prompt, smoothness=smoothness, region_weight=weight).mask
        for image in (case.image, noisy)
        for smoothness in (1, 0)
        for weight in (1, 0)
    ]
    scaled = [case.scaled(0.5), case.scaled(2)]
    return [
        *map(case.iou, masks),
        *(c.iou(segkit.segment(c.image, **c.prompt).mask) for c in scaled),
    ]


def main() -> None:
    data = arguments(__doc__).parse_args().data
    os.environ["OMP_NUM_THREADS"] = "1"
    print("Each pair is with regions / without.\n")
    pairs = ["Default", "No edges", "Noisy", "Noisy, no edges"]
    header("Set, prompt", *pairs, "Half size", "Twice the size")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for dataset, kind in ROWS:
            means = np.mean([*pool.map(scores, cases(data, dataset, kind))], axis=0)
            ablated = ["{:.3f} / {:.3f}".format(*pair) for pair in means[:8].reshape(4, 2)]
            row(f"{dataset}, {kind}", *ablated, *(f"{mean:.3f}" for mean in means[8:]))


if __name__ == "__main__":
    main()
