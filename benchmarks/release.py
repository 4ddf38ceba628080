"""Time model="dino" beside another checkout of segkit, such as the last release."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from common import arguments, header, row, timed

ROUNDS = 3
# It prints the seconds for each line that it reads, so that the two checkouts can take turns.
WORKER = """
import sys, time, pathlib, segkit
for line in sys.stdin:
    path, start = pathlib.Path(line.strip()), time.perf_counter()
    if path.is_dir():
        frames = sorted((path / "images").iterdir())[:6]
        segkit.track(frames, path / "truth" / "00000.png", model="dino")
    else:
        segkit.segment(path, model="dino").cutout()
    print(time.perf_counter() - start, flush=True)
"""


def seconds_for(worker: subprocess.Popen, path: Path) -> float:
    print(path.resolve(), file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def report(name: str, pairs: list[list[float]]) -> None:
    ours, theirs = map(statistics.mean, zip(*pairs, strict=True))
    row(name, f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.2f}x")


def main(data: Path, other: Path, folder: str) -> None:
    checkouts = Path(__file__).resolve().parents[1], other.resolve()
    settings = [{"env": os.environ | {"PYTHONPATH": str(one)}, "cwd": folder} for one in checkouts]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [subprocess.Popen([sys.executable, "-c", WORKER], **one, **pipes) for one in settings]
    images = {name: sorted((data / name / "images").iterdir()) for name in ("ecssd", "carvana")}
    tasks = {
        "The cut-out of a small photograph": images["ecssd"][::8],
        "The cut-out of 2.5 megapixels": images["carvana"][::4],
        "Tracking six frames": [data / "video" / name for name in ("car-shadow", "camel", "goat")],
    }
    for worker in workers:
        seconds_for(worker, first := images["ecssd"][0].resolve())

    header("Task", "This checkout", "The other", "Speed")
    for name, paths in tasks.items():
        report(name, [[seconds_for(worker, path) for worker in workers] for path in paths])
    for worker in workers:
        worker.communicate()
    command = [sys.executable, "-m", "segkit", "segment", first, "--model", "dino", "--quiet"]
    starts = [
        [timed(subprocess.check_call, command, **one)[1] for one in settings] for _ in range(ROUNDS)
    ]
    report("The command, from its start to one mask", starts)


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--other", type=Path, required=True, help="the other checkout's folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(options.data, options.other, scratch)
