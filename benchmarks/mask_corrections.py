"""Damage true masks, click once in the error, and report how much of it the editor repairs."""

import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from common import arguments, cases, header, row
from scipy import ndimage
from skimage import draw, measure

from segkit._app.editing.requests import CorrectRequest
from segkit._app.editing.solver import Solver, SolverInput
from segkit._core.image import as_image
from segkit._core.sparse_prompt import SparsePrompt
from segkit._io.annotations.raster import cropped

# Each set's models, and how many of its images are used.
SETS = {
    "berkeley": (("dino", "colour"), 8),
    "grabcut": (("dino", "colour"), 6),
    "carvana": (("dino", "colour"), 2),
    "nuclei": (("cells", "colour"), 8),
}
DAMAGES = "missing part", "surplus part", "polygon"


def objects(data: Path, dataset: str, first: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield every second image, with one object's mask and the pixels whose label is known."""
    for case in islice(cases(data, dataset, "none"), first, first + 2 * SETS[dataset][1], 2):
        if dataset == "nuclei":
            areas = np.bincount(case.truth.ravel())[1:]
            median = np.argsort(areas)[len(areas) // 2] + 1
            yield case.image, case.truth == median, np.ones(case.truth.shape, bool)
        else:
            yield case.image, case.truth == 255, case.truth != 128


def damaged(truth: np.ndarray, damage: str, rng: np.random.Generator) -> np.ndarray:
    """Remove or add a disc around a point of the outline, or keep only a few of its vertices."""
    outline, side = max(measure.find_contours(np.pad(truth, 1)), key=len) - 1, truth.sum() ** 0.5
    if damage == "polygon":
        return draw.polygon2mask(truth.shape, measure.approximate_polygon(outline, side / 6))
    disc = np.zeros_like(truth)
    disc[draw.disk(rng.choice(outline), side * rng.uniform(0.2, 0.45), shape=truth.shape)] = True
    return truth & ~disc if damage == "missing part" else truth | disc


def click_in(error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a dot at the deepest point of the error, and the connected error around it."""
    depths = ndimage.distance_transform_edt(np.pad(error, 1))[1:-1, 1:-1]
    point, dot = np.unravel_index(depths.argmax(), error.shape), np.zeros_like(error)
    dot[draw.disk(point, min(depths.max() / 2, 3), shape=error.shape)] = True
    components, _ = ndimage.label(error)
    return dot, components == components[point]


def trials(data: Path, dataset: str, model: str, first: int) -> Iterator[tuple]:
    """Yield the damage, three shares of the clicked error's area, and the CPU seconds."""
    rng = np.random.default_rng(0)
    for image, truth, is_known in objects(data, dataset, first):
        solver = Solver(SolverInput(as_image(image), options={"model": model}))
        for damage in DAMAGES:
            start = damaged(truth, damage, rng)
            errors = (part & is_known for part in (truth & ~start, start & ~truth))
            error = max(errors, key=np.count_nonzero)
            if not (start.any() and error.any()):
                continue
            dot, error = click_in(error)
            seeds = dot * np.uint8(1 if truth[dot].all() else 2)
            prompt = SparsePrompt.from_seeds(seeds, None, dot.view(np.uint8))
            request = CorrectRequest(cropped((0, 0), start), prompt, cropped((0, 0), dot & ~dot))
            before = time.process_time()
            changed = request.run(solver).labels != start
            seconds = time.process_time() - before
            parts = dot, changed & error, changed & (start == truth) & is_known
            yield damage, *(part.sum() / error.sum() for part in parts), seconds


def main() -> None:
    data = arguments(__doc__).parse_args().data
    header("Set", "Model", "Click alone", *map(str.capitalize, DAMAGES), "Improved", "CPU time")
    for dataset, (models, _) in SETS.items():
        for model in models:
            # The method was chosen on the even images.
            damages, *columns = map(np.array, zip(*trials(data, dataset, model, 1), strict=True))
            alone, repaired, harmed, seconds = columns
            kinds = (damages == damage for damage in DAMAGES)
            shares = (f"{repaired[k].mean():.0%} / {harmed[k].mean():.0%}" for k in kinds)
            improved = f"{(repaired - harmed > alone).sum()} of {len(alone)}"
            row(
                dataset,
                model,
                f"{alone.mean():.0%}",
                *shares,
                improved,
                f"{np.median(seconds):.2f} s",
            )


if __name__ == "__main__":
    main()
