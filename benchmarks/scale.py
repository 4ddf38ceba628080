"""Time and peak memory on enlarged photographs, against grabCut and whole=True. Linux only."""

import math
import pickle
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
from common import Case, arguments, cases, grabcut, header, row, timed

PHOTOGRAPHS = ["flower", "banana1", "llama"]
MEGAPIXELS = [0.27, 2.7, 24]


def peak(pid: int) -> float:
    """Return a process's peak memory in GiB."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 2**20


def watch(peaks: dict[int, float]) -> None:
    """Record the peak memory of child processes, which may have exited by the end."""
    while True:
        for child in psutil.Process().children(recursive=True):
            with suppress(OSError, IndexError):
                peaks[child.pid] = peak(child.pid)
        time.sleep(0.2)


def measure(case_file: str, source: str) -> None:
    """Print the IoU, the seconds, and the sum of the peaks of this process and its children."""
    run = grabcut
    if source != "grabCut":
        import segkit

        def run(*given, **prompt):
            return segkit.segment(*given, **prompt, whole=source == "whole").mask

    with open(case_file, "rb") as file:
        original, case = pickle.load(file)
    run(original.image, **original.prompt)
    peaks: dict[int, float] = {}
    threading.Thread(target=watch, args=(peaks,), daemon=True).start()
    repeats = 9 if case.truth.size < 1e6 and source != "grabCut" else 1
    runs = [timed(run, case.image, **case.prompt) for _ in range(repeats)]
    memory = peak(psutil.Process().pid) + sum(peaks.values())
    print(case.iou(runs[0][0]), statistics.median(seconds for _, seconds in runs), memory)


def in_a_process(case_file: Path, source: str, patience: float) -> str:
    command = [sys.executable, "-c", "import scale, sys; scale.measure(*sys.argv[1:])"]
    try:
        printed = subprocess.check_output(
            [*command, case_file, source], cwd=Path(__file__).parent, timeout=patience
        )
    except subprocess.TimeoutExpired:
        return f"over {patience:g} s"
    score, seconds, memory = map(float, printed.split())
    return f"{score:.3f}, {seconds:.2f} s, {memory:.2f} GiB"


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--patience", type=float, default=45, help="seconds to wait for a run")
    options = parser.parse_args()
    originals = {case.name: case for case in cases(options.data, "grabcut", "box")}
    header("Photograph", "Megapixels", "segkit", "grabCut", "whole=True", "Band", "Excess energy")
    with tempfile.TemporaryDirectory() as folder:
        case_file = Path(folder, "case.pickle")
        for name in PHOTOGRAPHS:
            for megapixels in MEGAPIXELS:
                original = originals[name]
                case = original.scaled(math.sqrt(megapixels * 1e6 / original.truth.size))
                case_file.write_bytes(pickle.dumps((original, case)))
                # grabCut takes minutes on a large image, and a small one is cut whole anyway.
                is_large = case.truth.size > 2**22
                sources = "segkit", "whole" if is_large else "grabCut"
                ours, other = (in_a_process(case_file, one, options.patience) for one in sources)
                cells = ("", other, *band_overhead(case)) if is_large else (other, "", "", "")
                row(name, megapixels, ours, *cells)


def band_overhead(case: Case) -> tuple[str, str]:
    """Return the band's size, and how much its mask exceeds the whole image's minimum energy."""
    import segkit

    banded, whole = (segkit.segment(case.image, **case.prompt, whole=on) for on in (False, True))
    return f"{banded.open_share:.1%}", f"{whole.problem.energy(banded.mask) / whole.energy - 1:.1%}"


if __name__ == "__main__":
    main()
