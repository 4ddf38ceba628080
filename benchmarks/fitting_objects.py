"""Fit a model to two images with numbered objects, and score it on the others of their kind."""

import time
import warnings
from pathlib import Path

import numpy as np
from common import arguments, header, row
from measures import matched
from PIL import Image

import segkit

# Each row's folder in cells/, and the indices of its examples.
ROWS = ["film:15,35", "film:30,45", "film:20,40", "test/phase:0,1"]
# A frame of the film is scored only if it is at least this far from each example.
GAP = 5


def compare(data: Path, name: str, step: int) -> None:
    kind, listed = name.split(":")
    chosen, folder = [*map(int, listed.split(","))], data / "cells" / kind
    images = sorted((folder / "images").iterdir())
    truths = [np.array(Image.open(folder / "truth" / f"{one.stem}.png"), int) for one in images]
    gap, step = (GAP, step) if kind == "film" else (1, 1)
    rest = [n for n in range(len(images)) if np.abs(np.subtract(chosen, n)).min() >= gap][::step]

    def score(model: object) -> str:
        scores = [matched(segkit.objects(images[n], model=model).labels, truths[n]) for n in rest]
        return f"{np.mean(scores):.3f}"

    start = time.process_time()
    model = segkit.fit([images[n] for n in chosen], [truths[n] for n in chosen], instances=True)
    seconds = f"{time.process_time() - start:.0f}"
    scores = score("cells"), score(model), f"{model.expected_matched:.2f}"
    row(f"{kind} ({len(rest)})", listed.replace(",", " and "), *scores, seconds)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--rows", nargs="+", default=ROWS, metavar="FOLDER:I,J")
    parser.add_argument("--step", type=int, default=1, metavar="N", help="score every Nth frame")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    header("Kind", "Examples", "cells", "Fitted", "Expected", "CPU seconds to fit")
    for name in options.rows:
        compare(options.data, name, options.step)


if __name__ == "__main__":
    main()
