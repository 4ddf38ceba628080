"""Time segment on pictures around the sizes at which it starts to cut only a band."""

import math
import statistics

import numpy as np
from common import arguments, cases, header, resized, row, timed
from measures import iou
from PIL import Image, ImageOps

import segkit

# Each photograph is enlarged, and then gets Gaussian noise with this sigma.
PHOTOGRAPHS = {"flower": 0, "person1": 0, "banana1": 0, "llama": 8, "sheep": 8}
MEGAPIXELS = [1.5, 2.7, 4, 6]
REPEATS = 3


def times(data, model: str) -> None:
    originals = {case.name: case for case in cases(data, "grabcut", "box")}
    header(f"Photograph, {model}", "Noise", *(f"{size} MP" for size in MEGAPIXELS), "Worst / 6 MP")
    for name, noise in PHOTOGRAPHS.items():
        small = originals[name]
        sized = [small.scaled(math.sqrt(size * 1e6 / small.truth.size)) for size in MEGAPIXELS]
        sized = [case.noisy(noise) if noise else case for case in sized]
        runs = [
            [timed(segkit.segment, case.image, model=model, **case.prompt)[1] for case in sized]
            for _ in range(REPEATS)
        ]
        *below, above = medians = [*map(statistics.median, zip(*runs, strict=True))]
        row(name, noise, *(f"{one:.2f} s" for one in medians), f"{max(below) / above:.2f}")


def thin_parts(data, model: str) -> None:
    header(f"Photograph, {model}", "By band", "Whole")
    for path in sorted((data / "large" / "images").iterdir()):
        image = np.array(ImageOps.exif_transpose(Image.open(path)))
        truth = np.array(Image.open(data / "large" / "truth" / f"{path.stem}.png"))
        if truth.size > 2**22:
            size = truth.shape[1] // 32, truth.shape[0] // 32
            coarse = resized(truth / np.float32(255), size, "BOX")
            given = {"probability": coarse, "model": model}
            runs = [timed(segkit.segment, image, whole=on, **given) for on in (0, 1)]
            row(path.stem, *(f"{iou(one.mask, truth):.3f} in {time:.1f} s" for one, time in runs))


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--thin", action="store_true", help="compare the band with whole=True")
    parser.add_argument("--models", nargs="+", default=["colour", "dino"])
    options = parser.parse_args()
    for model in options.models:
        (thin_parts if options.thin else times)(options.data, model)
        print()
