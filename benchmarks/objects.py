"""Counting on seven kinds against Otsu and watershed, and its cost by image size. Linux only."""

import os
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import arguments, header, row, timed
from measures import matched
from PIL import Image
from safetensors.numpy import load_file
from scale import peak
from scipy import ndimage
from skimage import feature, filters, measure, segmentation

import segkit
from segkit._models.cells.model import Cells
from segkit._models.cells.network import WEIGHTS, network_of
from segkit._models.cells.targets import typical_diameter
from segkit._models.runtime import Network

KINDS = "nuclei", "tissue", "unstained", "bacteria", "particles", "phase", "gravel"
warnings.filterwarnings("ignore", "the image is unlike")


def otsu_and_watershed(image: np.ndarray) -> np.ndarray:
    grey = filters.gaussian(image[..., :3].mean(axis=-1) if image.ndim == 3 else 1.0 * image, 1)
    mask = grey > filters.threshold_otsu(grey)
    mask = ndimage.binary_fill_holes(~mask if mask.mean() > 0.5 else mask)
    depth, markers = ndimage.distance_transform_edt(mask), np.zeros(mask.shape, int)
    peaks = feature.peak_local_max(filters.gaussian(depth, 1), 7, exclude_border=False)
    markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    return segmentation.watershed(-depth, markers, mask=mask)


class OtherWeights(Cells):
    def __init__(self, path: Path) -> None:
        self._network = network_of(load_file(path))

    @property
    def network(self) -> Network:
        return self._network


def examples(data: Path, kind: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    folder = data / "nuclei" if kind == "nuclei" else data / "cells" / "test" / kind
    for path in sorted((folder / "images").iterdir()):
        yield (
            np.array(Image.open(path)),
            np.array(Image.open(folder / "truth" / f"{path.stem}.png")),
        )


def boxed_iou(image: np.ndarray, truth: np.ndarray, model: Cells) -> float:
    """Give each true box, plus 2 pixels, and return the objects' mean IoU."""
    regions = measure.regionprops(truth)
    boxes = np.add([one.bbox for one in regions], (-2, -2, 2, 2))
    labels, overlaps = segkit.objects(image, boxes=boxes, model=model).labels, []
    areas = np.bincount(labels.ravel(), minlength=len(regions) + 1)
    for label, one in enumerate(regions, start=1):
        shared = np.count_nonzero(labels[one.slice][one.image] == label)
        overlaps.append(shared / (areas[label] + one.area - shared))
    return float(np.mean(overlaps))


def accuracy(data: Path, model: Cells) -> None:
    names = "Matched", "Expected", "Told the size", "Before the cut", "colour", "Otsu and watershed"
    header("Kind", *names, "IoU from boxes")
    ratios = []
    for kind in KINDS:
        scores = []
        for image, truth in examples(data, kind):
            found = segkit.objects(image, model=model)
            told = segkit.objects(image, model=model, diameter=typical_diameter(truth))
            others = told.labels, cheapest_labels(found), segkit.objects(image).labels
            rest = [matched(one, truth) for one in (*others, otsu_and_watershed(image))]
            own = matched(found.labels, truth), found.confidence or 0
            scores.append([*own, *rest, boxed_iou(image, truth, model)])
            ratios.append(found.ratio)
        row(f"{kind} ({len(scores)})", *(f"{one:.3f}" for one in np.mean(scores, axis=0)))
    print(f"The worst ratio is {max(ratios):.4f}.")


def cheapest_labels(result: segkit.Objects) -> np.ndarray:
    labels, lowest = np.zeros_like(result.labels), np.full(result.labels.shape, np.inf)
    for label, (window, costs) in enumerate(result.problem.claims):
        labels[window][costs < lowest[window]] = label
        lowest[window] = np.minimum(lowest[window], costs)
    return labels


def count_discs(side: int, count: int) -> tuple[int, float, float, float]:
    """Count noisy discs. Return the count, our time and peak memory, and the baseline's time."""
    rng, across = np.random.default_rng(0), int(np.ceil(count**0.5))
    image = rng.normal(30, 6, (side, side)).astype(np.float32)
    radii = np.hypot(*np.ogrid[-18:19, -18:19])
    for place in np.transpose(np.divmod(np.arange(count), across)):
        top, left = (place * side / across + rng.uniform(0, side / across - 38, 2)).astype(int)
        image[top : top + 37, left : left + 37] += 120 * (radii < rng.uniform(10, 17))
    image = image.clip(0, 255).astype(np.uint8)
    segkit.objects(image[:200, :200], model="auto")
    otsu_and_watershed(image[:200, :200])
    # The two take turns, so that drift in the machine's speed affects both equally.
    ours, theirs, memory = [], [], 0.0
    for _ in range(max(5000 // count, 2)):
        ours.append(timed(lambda: len(segkit.objects(image, model="auto"))))
        memory = memory or peak(os.getpid())
        theirs.append(timed(otsu_and_watershed, image)[1])
    return ours[0][0], np.median([seconds for _, seconds in ours]), memory, np.median(theirs)


def growth() -> None:
    header("Side", "Discs", "Found", "Time", "Peak", "Otsu and watershed", "Ratio")
    for side, count in ((1000, 500), (3162, 5000)):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            found, seconds, memory, peer = fresh.submit(count_discs, side, count).result()
        costs = f"{seconds:.2f} s", f"{memory:.2f} GiB", f"{peer:.2f} s"
        row(side, count, found, *costs, f"{seconds / peer:.1f}")


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--weights", type=Path, default=WEIGHTS, help="those of another training")
    parser.add_argument("--only", choices=["accuracy", "growth"])
    options = parser.parse_args()
    if options.only != "growth":
        accuracy(options.data, OtherWeights(options.weights))
    if options.only != "accuracy":
        growth()
