"""Multi-label accuracy against random_walker and DenseCRF, and cost as the labels increase."""

import itertools
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import arguments, header, resized, row, timed
from measures import dice
from PIL import Image
from scipy import ndimage
from skimage.segmentation import random_walker

import segkit

# What --search found: random_walker's beta, and DenseCRF's settings as in maps.py.
BETA = 10_000
CRF = (0.1, 20, 6, 6)

Case = tuple[np.ndarray, np.ndarray, np.ndarray]


def graz(data: Path) -> Iterator[Case]:
    """Yield each case's image, seeds and truth."""
    for path in sorted((data / "graz" / "seeds").iterdir()):
        (photograph,) = (data / "graz" / "images").glob(path.stem.rpartition("_")[0] + ".*")
        truth = Image.open(data / "graz" / "truth" / path.name)
        image = Image.open(photograph).convert("RGB")
        yield np.array(image), np.array(Image.open(path)), np.array(truth)


def coarse_maps(truth: np.ndarray) -> np.ndarray:
    """Shrink each label's mask 32 times, and enlarge it again."""
    size = truth.shape[::-1]
    small = [
        resized(np.float32(truth == label), (size[0] // 32, size[1] // 32), "BOX")
        for label in range(1, truth.max() + 1)
    ]
    return np.array([resized(one, size, "BILINEAR") for one in small]).clip(0, 1)


def walker(image: np.ndarray, seeds: np.ndarray, beta: float, mode: str = "bf") -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return random_walker(image, seeds.astype(int), beta, mode, channel_axis=-1)


def dense_crf(image: np.ndarray, maps: np.ndarray, settings: tuple[float, ...]) -> np.ndarray:
    from pydensecrf.densecrf import DenseCRF2D

    floor, reach, width, weight = settings
    crf = DenseCRF2D(*image.shape[1::-1], len(maps))
    crf.setUnaryEnergy(-np.log(maps.clip(floor, 1 - floor)).reshape(len(maps), -1))
    crf.addPairwiseGaussian(sxy=3, compat=3)
    crf.addPairwiseBilateral(sxy=reach, srgb=width, rgbim=image, compat=weight)
    return np.argmax(crf.inference(5), axis=0).reshape(image.shape[:2]) + 1


def search(cases: list[Case]) -> None:
    search_walker(cases[::17])
    search_crf(cases[::8])


def search_walker(cases: list[Case]) -> None:
    for beta, mode in [
        *itertools.product((130, 1000, 3000, 10_000, 30_000), ["bf"]),
        (BETA, "cg_j"),
    ]:
        runs = [(*timed(walker, image, seeds, beta, mode), truth) for image, seeds, truth in cases]
        row("random_walker", beta, mode, *np.mean([(dice(x, t), s) for x, s, t in runs], axis=0))


def search_crf(cases: list[Case]) -> None:
    maps = [coarse_maps(truth) for _, _, truth in cases]
    scores = {
        settings: np.mean(
            [dice(dense_crf(c[0], m, settings), c[2]) for c, m in zip(cases, maps, strict=True)]
        )
        for settings in itertools.product((1e-4, 1e-3, 0.01, 0.1), (10, 20), (6, 13), (6, 12))
    }
    row("DenseCRF", max(scores, key=scores.get), max(scores.values()))


def compare(cases: list[Case]) -> None:
    runs: dict[str, list[tuple[float, float, float]]] = {}
    for image, seeds, truth in cases:
        maps = coarse_maps(truth)
        for name, (result, seconds) in {
            "Seeds | segkit": timed(segkit.partition, image, seeds=seeds),
            "Seeds | random_walker": timed(walker, image, seeds, BETA),
            "Coarse maps | segkit": timed(segkit.partition, image, probability=maps),
            "Coarse maps | DenseCRF": timed(dense_crf, image, maps, CRF),
            "Coarse maps | argmax": timed(lambda maps=maps: maps.argmax(axis=0) + 1),
        }.items():
            labels, ratio = result if isinstance(result, segkit.Partition) else (result, 0)
            runs.setdefault(name, []).append((dice(labels, truth), seconds, ratio))
    header("Prompt", "Method", "Mean Dice", "Time", "Worst ratio")
    for name, figures in runs.items():
        scores, times, ratios = np.transpose(figures)
        worst = f"{ratios.max():.4f}" if ratios.any() else ""
        row(name, f"{scores.mean():.3f}", f"{times.mean():.2f} s", worst)


def cells(count: int, side: int = 512) -> Case:
    """Draw 49 noisy cells on a grid, and seed the background and `count` - 1 of them."""
    rng = np.random.default_rng(0)
    rows, columns = np.indices((side, side))
    image, truth = np.full((side, side), 40.0), np.ones((side, side), int)
    seeds = np.zeros_like(truth)
    seeds[:: side // 7] = 1
    for label, place in enumerate(itertools.product(range(7), repeat=2), start=2):
        down, across = (side * (np.add(place, rng.uniform(0.4, 0.6, 2))) / 7).astype(int)
        cell = np.hypot(rows - down, columns - across) < side * rng.uniform(0.03, 0.045)
        image[cell] = rng.uniform(120, 200)
        truth[cell] = seeds[down, across] = label if label <= count else 1
    return ndimage.gaussian_filter(image, 1) + rng.normal(0, 8, image.shape), seeds, truth


def growth() -> None:
    header("Labels", "Mean Dice", "Time", "Peak of arrays")
    for count in (5, 50):
        image, seeds, truth = cells(count)
        seconds = min(timed(segkit.partition, image, seeds=seeds)[1] for _ in range(3))
        tracemalloc.start()
        labels = segkit.partition(image, seeds=seeds).labels
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(count, f"{dice(labels, truth):.3f}", f"{seconds:.2f} s", f"{peak / 2**20:.0f} MiB")


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--search", action="store_true", help="tune the baselines on a few cases")
    options = parser.parse_args()
    if options.search:
        search(list(graz(options.data)))
    else:
        compare(list(graz(options.data)))
        print()
        growth()
