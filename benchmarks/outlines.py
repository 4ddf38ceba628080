"""Measure the outlines and alpha of unprompted cut-outs at full size, and what each term adds."""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import arguments, header, row
from measures import alpha_error, boundary_f, iou, roughness, specks
from PIL import Image

import segkit

# Each set's folder of true alphas, and its images. The plants in large/ have no main object.
SETS = {"carvana": ("truth", "*"), "matting": ("alpha", "*"), "large": ("truth", "[bp]a[gv]*")}
TERMS = {
    "No regions": {"region_weight": 0},
    "No edges": {"smoothness": 0},
    "Neither": {"smoothness": 0, "region_weight": 0},
}


def scores(path: Path, options: dict[str, float]) -> list[float]:
    dataset = path.parents[1]
    truth = Image.open(dataset / SETS[dataset.name][0] / f"{path.stem}.png").convert("L")
    alpha = np.array(truth) / 255
    result = segkit.segment(path, model="dino", **options)
    mask, true = result.mask, alpha > 0.5
    outline = boundary_f(mask, true), roughness(mask), alpha_error(result.alpha, alpha)
    return [iou(mask, 255 * true), *outline, specks(mask)]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--terms", action="store_true", help="turn off the edges and the regions")
    options = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"
    header("Set", "Energy", "IoU", "Boundary F", "Roughness", "Alpha error", "Specks")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, (_, pattern) in SETS.items():
            paths = sorted((options.data / name / "images").glob(pattern))
            paths = paths[::3] if options.terms and name == "carvana" else paths
            for energy, changes in ({"Default": {}} | (TERMS if options.terms else {})).items():
                *means, count = np.mean([*pool.map(partial(scores, options=changes), paths)], 0)
                cells = (f"{mean:.3f}" for mean in means)
                row(f"{name} ({len(paths)})", energy, *cells, f"{count:.1f}")


if __name__ == "__main__":
    main()
