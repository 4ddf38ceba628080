"""How much a video's alpha changes beyond the truth's own, beside another checkout of segkit."""

import io
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import av
import cv2
import numpy as np
import tifffile
from common import arguments, header, row
from measures import boundary_f
from PIL import Image, ImageOps
from video import mean_iou, read

Clip = tuple[str, np.ndarray, np.ndarray]
TRACK = """
import sys, numpy, segkit
frames, mask = numpy.load("clip.npz").values()
result = segkit.track(frames, mask, model="dino")
result.save(sys.argv[1] + ".tif")
result.save(sys.argv[1] + ".mkv", cutout=True)
"""


def davis(data: Path) -> Iterator[Clip]:
    for folder in sorted((data / "video").iterdir()):
        yield folder.name, read(folder / "images"), np.float32(read(folder / "truth") > 0)


def fur(data: Path) -> Iterator[Clip]:
    for number, path in [*enumerate(sorted((data / "matting" / "images").iterdir()))][::3]:
        image = Image.open(path).convert("RGB")
        alpha = Image.open(next((data / "matting" / "alpha").glob(f"{path.stem}.*"))).convert("L")
        size = 640, round(640 * image.height / image.width)
        image = image.resize(size, Image.Resampling.LANCZOS)
        yield f"fur-{number}", *swaying(image, alpha.resize(size, Image.Resampling.BOX), 16, number)


def cars(data: Path) -> Iterator[Clip]:
    for number, path in [*enumerate(sorted((data / "carvana" / "images").iterdir()))][3::6]:
        truth = Image.open(data / "carvana" / "truth" / f"{path.stem}.png").convert("L")
        yield f"car-{number}", *swaying(Image.open(path).convert("RGB"), truth, 8, number)


def swaying(image: Image.Image, alpha: Image.Image, count: int, seed: int) -> tuple:
    """Film a photograph and its true alpha, as a camera in the hand would."""
    frames, truths, rng = [], [], np.random.default_rng(seed)
    rim, reach = image.width // 40, image.width / 640
    for step in range(count):
        pose = {"angle": 0.6 * np.sin(step / 3), "resample": Image.Resampling.BICUBIC}
        pose["translate"] = 5 * reach * np.sin(step / 4), 3 * reach * np.cos(step / 3)
        pixels, truth = (ImageOps.crop(one.rotate(**pose), rim) for one in (image, alpha))
        noisy = Image.fromarray(rng.normal(np.array(pixels), 3).clip(0, 255).astype(np.uint8))
        noisy.save(jpeg := io.BytesIO(), "JPEG", quality=85)
        frames.append(np.array(Image.open(jpeg)))
        truths.append(np.array(truth, np.float32) / 255)
    return np.array(frames), np.array(truths)


def tracked(checkout: Path, stem: Path, frames: np.ndarray, truth: np.ndarray) -> tuple:
    """Return the labels and the alpha. Files from an earlier run are used again."""
    if not Path(f"{stem}.mkv").exists():
        stem.parent.mkdir(parents=True, exist_ok=True)
        np.savez(stem.parent / "clip.npz", frames, truth[0] > 0.5)
        settings = {"env": os.environ | {"PYTHONPATH": str(checkout)}, "cwd": stem.parent}
        subprocess.run([sys.executable, "-c", TRACK, stem.name], check=True, **settings)
    with av.open(f"{stem}.mkv") as file:
        alpha = [one.to_ndarray(format="rgba")[..., 3] for one in file.decode(video=0)]
    return tifffile.imread(f"{stem}.tif"), np.float32(alpha) / 255


def sources_of(frames: np.ndarray) -> list[np.ndarray]:
    """Find where each pixel was in the frame before, by a flow that segkit does not use."""
    flow = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    greys = [cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) for frame in frames]
    places = np.dstack(np.indices(greys[0].shape, np.float32)[::-1])
    return [places + flow.calc(new, old, None) for old, new in pairwise(greys)]


def changes(alpha: np.ndarray, sources: list[np.ndarray]) -> np.ndarray:
    """Return the change at each pixel, and the change along the flow."""
    pairs = zip(alpha, sources, strict=False)
    warped = [cv2.remap(*one, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE) for one in pairs]
    return np.abs([alpha[1:] - alpha[:-1], alpha[1:] - warped])


def main(data: Path, other: Path, folder: Path) -> None:
    checkouts = {"this": Path(__file__).resolve().parents[1], "other": other.resolve()}
    titles = "IoU", "Boundary F", "Excess change", "Along the flow", "Alpha error"
    header("Clips", "Checkout", *titles)
    for clips in (davis, fur, cars):
        scores = {name: [] for name in checkouts}
        for clip, frames, truth in clips(data):
            true = changes(truth, sources := sources_of(frames))
            for name, checkout in checkouts.items():
                labels, alpha = tracked(checkout, folder / name / clip, frames, truth)
                excess = (changes(alpha, sources) - true).clip(0).sum(axis=(1, 2, 3))
                errors = np.append(excess, np.abs(alpha - truth)[1:].sum()) / truth[1:].sum()
                masks = labels > 0, truth > 0.5
                outline = np.mean([*map(boundary_f, *masks)][1:])
                scores[name].append([mean_iou(*masks), outline, *errors])
        for name, rows in scores.items():
            iou, outline, *errors = np.mean(rows, axis=0)
            row(clips.__name__, name, f"{iou:.3f}", f"{outline:.3f}", *(f"{x:.2%}" for x in errors))


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--other", type=Path, required=True, help="the other checkout's folder")
    parser.add_argument("--keep", type=Path, help="keep the cut-outs here, and use those it has")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(options.data, options.other, options.keep or Path(scratch))
