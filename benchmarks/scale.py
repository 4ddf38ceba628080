"""Time and peak memory on enlarged photographs, beside grabCut and an older commit. Linux only."""

import io
import math
import pickle
import re
import statistics
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
from common import arguments, cases, grabcut, header, row, timed

PHOTOGRAPHS = ["flower", "banana1", "llama"]
MEGAPIXELS = [0.27, 2.7, 24]
ROOT = Path(__file__).parents[1]


def peak(pid: int) -> float:
    """Return a process's peak memory in GiB."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 2**20


def watch(peaks: dict[int, float]) -> None:
    """Note the peaks of child processes, which may be gone by the end."""
    while True:
        for child in psutil.Process().children(recursive=True):
            with suppress(OSError, IndexError):
                peaks[child.pid] = peak(child.pid)
        time.sleep(0.2)


def measure(case_file: str, source: str) -> None:
    """Print the IoU, the seconds, and the sum of the peaks of this process and its children."""
    run = grabcut
    if source != "grabCut":
        sys.path.insert(0, source)
        import segkit

        run = lambda *given, **prompt: segkit.segment(*given, **prompt).mask  # noqa: E731
    with open(case_file, "rb") as file:
        original, case = pickle.load(file)
    run(original.image, **original.prompt)
    peaks: dict[int, float] = {}
    threading.Thread(target=watch, args=(peaks,), daemon=True).start()
    repeats = 9 if case.truth.size < 1e6 and source != "grabCut" else 1
    runs = [timed(run, case.image, **case.prompt) for _ in range(repeats)]
    memory = peak(psutil.Process().pid) + sum(peaks.values())
    print(case.iou(runs[0][0]), statistics.median(seconds for _, seconds in runs), memory)


def in_a_process(case_file: Path, source: str, patience: float) -> tuple[float, str]:
    command = [sys.executable, "-c", "import scale, sys; scale.measure(*sys.argv[1:])"]
    try:
        printed = subprocess.check_output(
            [*command, case_file, source], cwd=Path(__file__).parent, timeout=patience
        )
    except subprocess.TimeoutExpired:
        return math.nan, f"over {patience:g} s"
    score, seconds, memory = map(float, printed.split())
    return seconds, f"{score:.3f}, {seconds:.2f} s, {memory:.2f} GiB"


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--patience", type=float, default=45, help="seconds to wait for a run")
    parser.add_argument("--commit", default="a39de60", help="the one to compare with")
    parser.add_argument("--no-grabcut", action="store_true")
    options = parser.parse_args()
    originals = {case.name: case for case in cases(options.data, "grabcut", "box")}
    peers = [] if options.no_grabcut else ["grabCut"]
    header("Photograph", "Megapixels", "segkit", options.commit, *peers, "Speed-up on that commit")
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", options.commit, "segkit"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        case_file = Path(folder, "case.pickle")
        for name in PHOTOGRAPHS:
            for megapixels in MEGAPIXELS:
                original = originals[name]
                case = original.scaled(math.sqrt(megapixels * 1e6 / original.truth.size))
                case_file.write_bytes(pickle.dumps((original, case)))
                sources = str(ROOT), folder, *peers
                runs = [in_a_process(case_file, source, options.patience) for source in sources]
                (now, then, *_), cells = zip(*runs, strict=True)
                row(name, megapixels, *cells, f"{then / now:.2f}x")


if __name__ == "__main__":
    main()
