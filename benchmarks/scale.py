"""Time and peak memory on enlarged photographs, each run in a process of its own. Linux only."""

import math
import multiprocessing
import re
import statistics
from pathlib import Path

from common import arguments, cases, grabcut, header, row, timed

import segkit

PHOTOGRAPHS = ["flower", "banana1", "llama"]
MEGAPIXELS = [0.27, 2.7, 24]


def measure(data: Path, name: str, megapixels: float, method: str) -> tuple[float, float, float]:
    """Return the IoU, the seconds, and the whole process's peak in GiB."""
    original = next(case for case in cases(data, "grabcut", "box") if case.name == name)
    case = original.scaled(math.sqrt(megapixels * 1e6 / original.truth.size))
    run = grabcut if method == "grabCut" else lambda *a, **k: segkit.segment(*a, **k).mask
    run(original.image, **original.prompt)
    runs = [timed(run, case.image, **case.prompt) for _ in range(5 if megapixels < 1 else 1)]
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    return case.iou(runs[0][0]), statistics.median(s for _, s in runs), peak / 2**20


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--patience", type=float, default=90, help="seconds to wait for a run")
    options = parser.parse_args()
    header("Photograph", "Megapixels", "segkit", "grabCut", "segkit's time a pixel")
    for name in PHOTOGRAPHS:
        rates = []
        for megapixels in MEGAPIXELS:
            cells = []
            for method in ("segkit", "grabCut"):
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    task = pool.apply_async(measure, (options.data, name, megapixels, method))
                    try:
                        score, seconds, peak = task.get(options.patience)
                        cells.append(f"{score:.3f}, {seconds:.2f} s, {peak:.2f} GiB")
                    except multiprocessing.TimeoutError:
                        seconds = math.nan
                        cells.append(f"over {options.patience:g} s")
                if method == "segkit":
                    rates.append(seconds / megapixels)
            row(name, megapixels, *cells, f"{rates[-1] / rates[0]:.2f}x")


if __name__ == "__main__":
    main()
