"""Alpha error and time of segkit's matte, against PyMatting's closed form on the same mask."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import arguments, header, resized, row, timed
from PIL import Image
from scipy import ndimage

import segkit

# Pixels. The error is measured this near to partial alpha, and the trimap's band is this wide.
NEAR, BAND = 5, 10


def photographs(data: Path) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield an image, its true alpha, and a coarse probability made from that."""
    for path in sorted((data / "matting" / "images").iterdir()):
        truth = np.array(Image.open(data / "matting" / "alpha" / f"{path.stem}.png").convert("L"))
        truth, (height, width) = truth / np.float32(255), truth.shape
        small = resized(truth, (width // 32, height // 32), "BOX")
        coarse = resized(small, (width, height), "BILINEAR").clip(0, 1)
        yield np.array(Image.open(path).convert("RGB")), truth, coarse


def scored(truth: np.ndarray) -> np.ndarray:
    return ndimage.distance_transform_edt((truth == 0) | (truth == 1)) <= NEAR


def closed_form(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
    from pymatting import estimate_alpha_cf, estimate_foreground_ml

    depth = ndimage.distance_transform_edt(mask) + ndimage.distance_transform_edt(~mask)
    alpha = estimate_alpha_cf(image / 255, np.where(depth > BAND, mask, 0.5))
    estimate_foreground_ml(image / 255, alpha)
    return alpha


def main() -> None:
    every = list(photographs(arguments(__doc__).parse_args().data))
    closed_form(every[0][0], every[0][1] > 0.5)  # Numba compiles on the first call.
    runs = defaultdict(list)
    for image, truth, coarse in every:
        result, seconds = timed(segkit.segment, image, probability=coarse)
        _, soft_seconds = timed(result.cutout)
        for name, (alpha, time) in {
            "The mask (`segment`)": (result.mask, seconds),
            "segkit's cut-out": (result.alpha, soft_seconds),
            "PyMatting": timed(closed_form, image, result.mask),
        }.items():
            runs[name].append((np.abs(alpha - truth)[scored(truth)].mean(), time))
    header("Method", "Alpha error", "Time")
    for name, figures in runs.items():
        error, seconds = np.mean(figures, axis=0)
        row(name, f"{error:.3f}", f"{seconds:.3f} s")

    print()
    header("Photograph at 24 megapixels", "segment", "cutout", "Share")
    for number, (image, _, coarse) in list(enumerate(every))[::5]:
        large = resized(image, (6000, 4000), "BICUBIC")
        result, seconds = timed(
            segkit.segment, large, probability=resized(coarse, (600, 400), "BOX")
        )
        _, more = timed(result.cutout)
        row(number + 1, f"{seconds:.1f} s", f"{more:.1f} s", f"{more / seconds:.2f}")


if __name__ == "__main__":
    main()
