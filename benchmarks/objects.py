"""Instance accuracy on nuclei against Otsu and watershed, and cost by image size. Linux only."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import arguments, halves, header, row, timed
from measures import matched
from PIL import Image
from scale import peak
from scipy import ndimage
from skimage import feature, filters, measure, segmentation

import segkit


def otsu_and_watershed(image: np.ndarray) -> np.ndarray:
    grey = filters.gaussian(image[..., :3].mean(axis=-1) if image.ndim == 3 else 1.0 * image, 1)
    mask = grey > filters.threshold_otsu(grey)
    mask = ndimage.binary_fill_holes(~mask if mask.mean() > 0.5 else mask)
    depth, markers = ndimage.distance_transform_edt(mask), np.zeros(mask.shape, int)
    peaks = feature.peak_local_max(filters.gaussian(depth, 1), 7, exclude_border=False)
    markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    return segmentation.watershed(-depth, markers, mask=mask)


def nuclei(data: Path) -> None:
    ours, theirs, overlaps, ratios = [], [], [], []
    for path in sorted((data / "nuclei" / "images").iterdir()):
        image = np.array(Image.open(path))
        truth = np.array(Image.open(data / "nuclei" / "truth" / f"{path.stem}.png"))
        found, seconds = timed(segkit.objects, image)
        ours.append((matched(found.labels, truth), seconds))
        labels, seconds = timed(otsu_and_watershed, image)
        theirs.append((matched(labels, truth), seconds))
        regions = measure.regionprops(truth)
        boxed = segkit.objects(image, boxes=np.add([one.bbox for one in regions], (-2, -2, 2, 2)))
        areas = np.bincount(boxed.labels.ravel(), minlength=len(regions) + 1)
        for label, one in enumerate(regions, start=1):
            shared = np.count_nonzero(boxed.labels[one.slice][one.image] == label)
            overlaps.append(shared / (areas[label] + one.area - shared))
        ratios += [found.ratio, boxed.ratio]
    header("No prompt", "Matched", "Even / odd cases", "Worst", "Time")
    for name, table in (("segkit", ours), ("Otsu and watershed", theirs)):
        scores, times = np.transpose(table)
        row(
            name,
            f"{scores.mean():.3f}",
            halves(scores),
            f"{scores.min():.2f}",
            f"{times.mean():.2f} s",
        )
    print(f"From boxes, mean IoU is {np.mean(overlaps):.3f}. The worst ratio is {max(ratios):.4f}.")


def count_discs(side: int, count: int) -> tuple[int, float, float, float]:
    """Count noisy discs. Return the count, our time and peak memory, and the baseline's time."""
    rng, across = np.random.default_rng(0), int(np.ceil(count**0.5))
    image = rng.normal(30, 6, (side, side)).astype(np.float32)
    radii = np.hypot(*np.ogrid[-18:19, -18:19])
    for place in np.transpose(np.divmod(np.arange(count), across)):
        top, left = (place * side / across + rng.uniform(0, side / across - 38, 2)).astype(int)
        image[top : top + 37, left : left + 37] += 120 * (radii < rng.uniform(10, 17))
    image = image.clip(0, 255).astype(np.uint8)
    segkit.objects(image[:200, :200])
    # Do equal work at each size, so that drift in the machine's speed affects both equally.
    runs = [timed(lambda: len(segkit.objects(image))) for _ in range(5000 // count)]
    found, seconds = runs[0][0], np.mean([seconds for _, seconds in runs])
    memory = peak(os.getpid())
    return found, seconds, memory, timed(otsu_and_watershed, image)[1]


def growth() -> None:
    header("Side", "Discs", "Found", "Time", "Peak", "Otsu and watershed")
    for side, count in ((1295, 500), (4096, 5000)):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            found, seconds, memory, peer = fresh.submit(count_discs, side, count).result()
        row(side, count, found, f"{seconds:.2f} s", f"{memory:.2f} GiB", f"{peer:.2f} s")


if __name__ == "__main__":
    nuclei(arguments(__doc__).parse_args().data)
    growth()
