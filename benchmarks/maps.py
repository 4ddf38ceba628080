"""Refine other models' masks with segkit and with DenseCRF, which gets its best settings."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from common import Case, arguments, cases, header, row, timed
from pydensecrf.densecrf import DenseCRF2D
from scipy import ndimage
from sklearn.ensemble import RandomForestClassifier

import segkit

# The minimum probability, and the bilateral kernel's spatial sigma, colour sigma and weight.
GRID = [(0.01, 0.1, 0.3), (5, 10, 20, 40, 80), (3, 6, 13, 25), (3, 6, 12, 24)]
# What --search found.
BEST = {
    ("berkeley", "coarse"): (0.3, 20, 6, 6),
    ("berkeley", "hard"): (0.3, 20, 6, 12),
    ("grabcut", "noisy"): (0.01, 10, 25, 6),
    ("gulshan", "noisy"): (0.01, 10, 3, 24),
}


def forest(image: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Predict each pixel from its colour, sharp and blurred, after training on the seeds."""
    layers = [ndimage.gaussian_filter(image.astype(np.float32), (s, s, 0)) for s in (0, 2)]
    features = np.dstack(layers)
    model = RandomForestClassifier(20, max_depth=10, max_samples=0.5, random_state=0)
    model.fit(features[seeds > 0], seeds[seeds > 0] == 1)
    return model.predict_proba(features.reshape(seeds.size, -1))[:, 1].reshape(seeds.shape)


def dense_crf(case: Case, settings: tuple[float, ...]) -> np.ndarray:
    """Run five rounds of mean field (Kraehenbuehl and Koltun, NIPS 2011)."""
    floor, sigma, width, weight = settings
    probability = case.prompt["probability"].clip(floor, 1 - floor).astype(np.float32).ravel()
    crf = DenseCRF2D(*case.truth.shape[::-1], 2)
    crf.setUnaryEnergy(-np.log([1 - probability, probability]))
    crf.addPairwiseGaussian(sxy=3, compat=3)
    crf.addPairwiseBilateral(sxy=sigma, srgb=width, rgbim=case.image, compat=weight)
    return np.argmax(crf.inference(5), axis=0).reshape(case.truth.shape) == 1


def best_settings(sample: list[Case], start: tuple[float, ...]) -> tuple[float, ...]:
    """Change one setting at a time, for as long as that raises the mean IoU."""
    scores: dict[tuple[float, ...], float] = {}
    best, before = start, None
    while best != before:
        before = best
        for place, values in enumerate(GRID):
            for value in values:
                trial = (*best[:place], value, *best[place + 1 :])
                if trial not in scores:
                    scores[trial] = np.mean([case.iou(dense_crf(case, trial)) for case in sample])
            best = max(scores, key=scores.get)
    return best


def maps(data: Path, dataset: str, kind: str) -> list[Case]:
    if kind != "noisy":
        return list(cases(data, dataset, kind))
    return [
        replace(case, prompt={"probability": forest(case.image, case.prompt["seeds"])})
        for case in cases(data, dataset, "seeds")
    ]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--search", action="store_true", help="tune DenseCRF again, which is slow")
    options = parser.parse_args()
    header("Set, map", "As given", "segkit", "DenseCRF", "Its settings", "Speed-up")
    for (dataset, kind), settings in BEST.items():
        every = maps(options.data, dataset, kind)
        if options.search:
            settings = best_settings(every[:: len(every) // 12], settings)
        given, ours, theirs = [], [], []
        for case in every:
            given.append(case.iou(case.prompt["probability"] > 0.5))
            result, seconds = timed(segkit.segment, case.image, **case.prompt)
            ours.append((case.iou(result.mask), seconds))
            mask, seconds = timed(dense_crf, case, settings)
            theirs.append((case.iou(mask), seconds))
        ours, theirs = np.mean(ours, axis=0), np.mean(theirs, axis=0)
        scores = ["{:.3f} in {:.2f} s".format(*means) for means in (ours, theirs)]
        speed_up = f"{theirs[1] / ours[1]:.1f}x"
        row(f"{dataset}, {kind}", f"{np.mean(given):.3f}", *scores, settings, speed_up)


if __name__ == "__main__":
    main()
