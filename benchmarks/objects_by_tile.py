"""Objects by tile: time and memory of the command, and agreement with the whole. Linux only."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr
from common import arguments, header, row
from measures import matched
from PIL import Image

import segkit

# Each block of the synthetic image has 13 by 13 discs, which are about 48 pixels wide.
BLOCK, ACROSS = 1000, 13
OPTIONS = "--model", "cells", "--jobs", "1"


def discs(seed: int) -> np.ndarray:
    rng, cell = np.random.default_rng(seed), BLOCK // ACROSS
    image = 30 + 6 * rng.standard_normal((BLOCK, BLOCK), np.float32)
    radii = np.hypot(*np.ogrid[-28:29, -28:29])
    for place in np.ndindex(ACROSS, ACROSS):
        top, left = np.multiply(place, cell) + rng.integers(0, cell - 57, 2)
        image[top : top + 57, left : left + 57] += 120 * (radii < rng.uniform(20, 28))
    return image.clip(0, 255).astype(np.uint8)


def growth(sides: list[int], output: str) -> None:
    header("Megapixels", "Discs", "Found", "CPU time", "For a megapixel", "Peak")
    for side in sides:
        with tempfile.TemporaryDirectory() as folder:
            shape, chunks = (side * BLOCK,) * 2, (BLOCK, BLOCK)
            store = zarr.create_array(f"{folder}/in.zarr", shape=shape, chunks=chunks, dtype="u1")
            for seed, place in enumerate(np.ndindex(side, side)):
                store.blocks[place] = discs(seed)
            command = [sys.executable, "-m", "segkit", "objects", "in.zarr", "-o", output]
            process = subprocess.Popen([*command, *OPTIONS], cwd=folder, stdout=subprocess.PIPE)
            with process:
                printed, (*_, usage) = process.stdout.read().decode(), os.wait4(process.pid, 0)
        seconds, found = usage.ru_utime + usage.ru_stime, printed.partition(" objects")[0].split()
        cost = (
            f"{seconds:.0f} s",
            f"{seconds / side**2:.2f} s",
            f"{usage.ru_maxrss / 2**20:.2f} GiB",
        )
        row(side**2, (side * ACROSS) ** 2, found[-1], *cost)


def agreement(data: Path) -> None:
    """Mirror one image of each kind to 2,100 pixels square, so that seams cross real objects."""
    header("Kind", "Diameter: whole, by tile", "Count: whole, by tile", "Change", "Matched")
    for folder in [data / "nuclei", *sorted((data / "cells" / "test").iterdir())]:
        image = np.array(Image.open(min((folder / "images").iterdir())))[:2100, :2100]
        margins = [(0, 2100 - length) for length in image.shape[:2]] + [(0, 0)] * (image.ndim - 2)
        image = np.pad(image, margins, "symmetric")
        whole, tiled = (
            segkit.objects(one, model="cells", workers=1) for one in (image, zarr.array(image))
        )
        row(
            folder.name,
            f"{whole.diameter:.1f}, {tiled.diameter:.1f}",
            f"{len(whole)}, {len(tiled)}",
            f"{len(tiled) / len(whole) - 1:+.1%}",
            f"{matched(tiled.labels, whole.labels):.3f}",
        )


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--sides", type=int, nargs="*", default=[4, 6, 16], help="in 1,000 pixels")
    parser.add_argument("--output", default="out.zarr", help="such as table.csv, or a folder")
    options = parser.parse_args()
    growth(options.sides, options.output)
    agreement(options.data)
