"""Compare segkit.fit with a random forest on scikit-image's filters, given a few examples."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import Case, arguments, cases, header, row, strokes_for, timed
from skimage.feature import multiscale_basic_features
from sklearn.ensemble import RandomForestClassifier

import segkit

KINDS = ["kinds/horses", "kinds/bloodcells", "carvana", "kinds/membranes", "kinds/polyps", "acdc"]
# The count of examples, and whether they have only strokes.
SETTINGS = {"3": (3, False), "1": (1, False), "10": (10, False), "strokes": (3, True)}
# The forest uses images reduced to at most this side, and this many pixels of each example.
FOREST_SIDE, FOREST_PIXELS = 512, 10_000


def load_kind(data: Path, name: str) -> list[Case]:
    if name != "acdc":
        return list(cases(data, name, "none"))
    files = map(np.load, sorted((data / name).glob("*.npz")))
    return [Case(name, f["image"], 255 * f["truth"], {"seeds": f["seeds"]}) for f in files]


def forest(examples: list[Case], labels: list[np.ndarray], rest: list[Case]) -> float:
    def reduced(values: np.ndarray) -> np.ndarray:
        step = -(-max(values.shape) // FOREST_SIDE)
        return values[::step, ::step]

    def features_of(case: Case) -> np.ndarray:
        axis = -1 if case.image.ndim > case.truth.ndim else None
        features = multiscale_basic_features(reduced(case.image), channel_axis=axis)
        return features.reshape(-1, features.shape[-1])

    rng, rows, targets = np.random.default_rng(0), [], []
    for case, known in zip(examples, map(reduced, labels), strict=True):
        chosen = rng.choice(np.flatnonzero(known), FOREST_PIXELS)
        rows, targets = [*rows, features_of(case)[chosen]], [*targets, known.ravel()[chosen]]
    trees = RandomForestClassifier(50, max_depth=10, max_samples=0.3, n_jobs=-1, random_state=0)
    trees.fit(np.vstack(rows), np.concatenate(targets))
    small = [replace(case, truth=reduced(case.truth)) for case in rest]
    predictions = (trees.predict(features_of(case)) == 1 for case in rest)
    return np.mean(
        [c.iou(a.reshape(c.truth.shape)) for c, a in zip(small, predictions, strict=True)]
    )


def compare(name: str, every: list[Case], setting: str, most: int, with_peer: bool) -> None:
    count, are_strokes = SETTINGS[setting]
    examples, rest = every[:count], every[count:]
    if not (rest := rest[:: max(-(-len(rest) // most), 1)]):
        return
    reading = {"spacing": (6, 1, 1)} if name == "acdc" else {}
    labels = [np.where(case.truth == 255, 1, 2) for case in examples]
    if are_strokes:
        labels = [one.prompt["seeds"] if one.prompt else strokes_for(one.truth) for one in examples]
    images = [case.image for case in examples]
    model, fitting = timed(segkit.fit, images, seeds=labels, **reading)
    runs = [timed(segkit.segment, case.image, model=model, **reading) for case in rest]
    score = np.mean([case.iou(result.mask) for case, (result, _) in zip(rest, runs, strict=True)])
    times = "", ""
    if not reading and setting == "3":
        dino_time = np.mean(
            [timed(segkit.segment, case.image, model="dino")[1] for case in rest[:2]]
        )
        times = (
            f"{fitting / dino_time:.0f}x",
            f"{np.mean([run[1] for run in runs[:2]]) / dino_time:.1f}x",
        )
    peer = f"{forest(examples, labels, rest):.3f}" if with_peer else ""
    row(f"{name} ({len(rest)})", setting, f"{score:.3f}", f"{model.expected_iou:.2f}", peer, *times)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--kinds", nargs="+", default=KINDS)
    parser.add_argument("--examples", nargs="+", choices=SETTINGS, default=[*SETTINGS])
    parser.add_argument("--most", type=int, default=99, metavar="N", help="score N images a kind")
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "on examples that were left out")
    header("Kind", "Examples", "segkit", "Expected", "Forest", "Fit / dino", "Apply / dino")
    for name in options.kinds:
        every = load_kind(options.data, name)
        for setting in options.examples:
            compare(name, every, setting, options.most, not options.no_peer)


if __name__ == "__main__":
    main()
