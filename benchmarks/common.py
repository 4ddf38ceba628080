"""The data sets, the baseline methods and the table output that the benchmarks share."""

import argparse
import csv
import os
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import measures
import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.morphology import skeletonize
from skimage.segmentation import random_walker

ROWS = [
    ("grabcut", "box"),
    ("berkeley", "box"),
    ("grabcut", "seeds"),
    ("gulshan", "seeds"),
    ("coopcut", "seeds"),
    ("ecssd", "none"),
    ("berkeley", "coarse"),
    ("berkeley", "hard"),
]

# No constant of the colour model was fitted to these. Their prompts are made from the truth.
UNTUNED = [(dataset, kind) for dataset in ("duts", "people") for kind in ("box", "seeds")]

# A call that names no model measures the colour model.
os.environ["SEGKIT_MODEL"] = "colour"
warnings.filterwarnings("ignore", "no object was found")


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    default = os.environ.get("SEGKIT_DATA")
    parser.add_argument(
        "data",
        type=Path,
        nargs="?" if default else None,
        default=default,
        help="the data folder, laid out as docs/benchmarks.md says (default: $SEGKIT_DATA)",
    )
    return parser


@dataclass(frozen=True)
class Case:
    name: str
    image: np.ndarray
    truth: np.ndarray
    prompt: dict[str, Any]

    def iou(self, mask: np.ndarray) -> float:
        return measures.iou(mask, self.truth)

    def noisy(self, sigma: float = 25) -> "Case":
        """Add Gaussian noise to each channel, in 8-bit levels."""
        noise = np.random.default_rng(0).normal(0, sigma, self.image.shape)
        return replace(self, image=(self.image + noise).clip(0, 255).astype(np.uint8))

    def scaled(self, factor: float) -> "Case":
        size = round(factor * self.truth.shape[1]), round(factor * self.truth.shape[0])
        prompt = {
            kind: [round(factor * corner) for corner in value]
            if kind == "box"
            else resized(value, size, "NEAREST" if kind == "seeds" else "BILINEAR")
            for kind, value in self.prompt.items()
        }
        image, truth = resized(self.image, size, "BICUBIC"), resized(self.truth, size, "NEAREST")
        return Case(self.name, image, truth, prompt)


def resized(array: np.ndarray, size: tuple[int, int], method: str) -> np.ndarray:
    return np.array(Image.fromarray(array).resize(size, Image.Resampling[method]))


def cases(data: Path, dataset: str, kind: str) -> Iterator[Case]:
    folder, boxes = data / dataset, {}
    if (folder / "boxes.csv").exists():
        _, *rows = csv.reader((folder / "boxes.csv").read_text().splitlines())
        boxes = {name: [*map(int, corners)] for name, *corners in rows}
    for path in sorted((folder / "images").iterdir()):
        truth = np.array(Image.open(folder / "truth" / f"{path.stem}.png"))
        height, width = truth.shape
        prompt: dict[str, Any] = {}
        if kind == "box" and not boxes:
            where = np.argwhere(truth == 255)
            corners = np.clip([where.min(axis=0) - 10, where.max(axis=0) + 11], 0, truth.shape)
            prompt[kind] = corners.ravel().tolist()
        elif kind == "box":
            if path.stem not in boxes:
                continue
            prompt[kind] = boxes[path.stem]
        elif kind == "seeds" and not (folder / "seeds").exists():
            prompt[kind] = strokes_for(truth)
        elif kind == "seeds":
            prompt[kind] = np.array(Image.open(folder / "seeds" / f"{path.stem}.png"))
        elif kind in ("coarse", "hard"):
            small = resized(truth.astype(np.float32) / 255, (width // 32, height // 32), "BOX")
            soft = resized(small, (width, height), "BILINEAR").clip(0, 1)
            prompt["probability"] = soft if kind == "coarse" else np.float32(soft > 0.5)
        yield Case(path.stem, np.array(Image.open(path).convert("RGB")), truth, prompt)


def strokes_for(truth: np.ndarray) -> np.ndarray:
    """Draw one short stroke along the object's skeleton, and three in the background."""
    seeds, side = np.zeros(truth.shape, np.uint8), truth.size**0.5
    for label, part, count in ((1, truth == 255, 1), (2, truth == 0, 3)):
        depth = ndimage.distance_transform_edt(np.pad(part, 1))[1:-1, 1:-1]
        skeleton = np.argwhere(skeletonize(part) & (depth > depth.max() / 4))
        for _ in range(count):
            if len(skeleton):
                distances = np.linalg.norm(
                    skeleton - skeleton[depth[tuple(skeleton.T)].argmax()], axis=1
                )
                seeds[tuple(skeleton[distances < side / 6].T)] = label
                skeleton = skeleton[distances > side / 3]
    return ndimage.maximum_filter(seeds, 3)


def grabcut(image: np.ndarray, box: Any = None, seeds: np.ndarray | None = None) -> np.ndarray:
    """Run five iterations. With no prompt, the box is 5% inside the image border."""
    import cv2

    cv2.setRNGSeed(0)
    if seeds is not None:
        start = np.array([cv2.GC_PR_BGD, cv2.GC_FGD, cv2.GC_BGD], np.uint8)[seeds]
        labels, *_ = cv2.grabCut(image, start, None, None, None, 5, cv2.GC_INIT_WITH_MASK)
    else:
        height, width = image.shape[:2]
        inset = height // 20, width // 20, height - height // 20, width - width // 20
        top, left, bottom, right = box or inset
        if (bottom - top, right - left) == (height, width):  # It needs some background.
            top, left = 1, 1
        rectangle = left, top, right - left, bottom - top
        labels, *_ = cv2.grabCut(image, None, rectangle, None, None, 5, cv2.GC_INIT_WITH_RECT)
    return (labels == cv2.GC_FGD) | (labels == cv2.GC_PR_FGD)


def walker(image: np.ndarray, seeds: np.ndarray, **options: Any) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return random_walker(image, seeds.astype(int), **options) == 1


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - start


def halves(values: list[float], digits: int = 3) -> str:
    """Format the means of the even cases, which the defaults were tuned on, and of the odd."""
    return " / ".join(f"{np.mean(values[start::2]):.{digits}f}" for start in (0, 1))


def header(*titles: str) -> None:
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
