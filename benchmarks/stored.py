"""Segment a 400-megapixel image and a 512³ volume in Zarr, locally and on Dask. Linux only."""

import math
import multiprocessing
import pickle
import re
import subprocess
import sys
import tempfile
import threading
import time
import zlib
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import zarr
from common import arguments, cases, header, row, timed
from distributed import Client
from PIL import Image

import segkit
from segkit._core.arrays import windows


def photograph(data: Path, folder: Path, megapixels: float) -> dict:
    """Enlarge the llama and its truth. Noise makes the chunks as slow to decode as real ones."""
    case = next(case for case in cases(data, "grabcut", "box") if case.name == "llama")
    factor = math.sqrt(megapixels * 1e6 / case.truth.size)
    shape = tuple(int(factor * side) for side in case.truth.shape)
    image = zarr.create_array(
        folder / "image", shape=(*shape, 3), chunks=(1024, 1024, 3), dtype="u1"
    )
    truth = zarr.create_array(folder / "truth", shape=shape, chunks=(1024, 1024), dtype="u1")
    rng = np.random.default_rng(0)
    for rows, columns in windows(shape, (2048, 2048)):
        size = columns.stop - columns.start, rows.stop - rows.start
        box = tuple(np.divide([columns.start, rows.start, columns.stop, rows.stop], factor))
        part = np.array(Image.fromarray(case.image).resize(size, Image.Resampling.BICUBIC, box))
        image[rows, columns] = part.clip(0, 248) + rng.integers(0, 8, part.shape, np.uint8)
        part = Image.fromarray(case.truth).resize(size, Image.Resampling.NEAREST, box)
        truth[rows, columns] = np.array(part)
    return {"box": [factor * corner for corner in case.prompt["box"]]}


def volume(folder: Path, side: int) -> dict:
    """Draw a lobed shape, with noise whose sigma is a fifth of its contrast."""
    layout = {"shape": (side,) * 3, "chunks": (64,) * 3}
    image = zarr.create_array(folder / "image", dtype="u2", **layout)
    truth = zarr.create_array(folder / "truth", dtype="u1", **layout)
    rng = np.random.default_rng(0)
    for window in windows((side,) * 3, (128,) * 3):
        z, y, x = (np.float32(axis / side - 0.5) for axis in np.ogrid[window])
        radius = 0.33 + 0.07 * np.sin(14 * x) * np.sin(11 * y + 1) * np.cos(9 * z)
        body = x**2 + y**2 + z**2 < radius**2
        image[window] = 2000 + 1000 * body + 200 * rng.standard_normal(body.shape, np.float32)
        truth[window] = body * np.uint8(255)
    return {"box": [0.06 * side] * 3 + [0.94 * side] * 3}


@contextmanager
def cluster(workers: int, folder: Path) -> Iterator[tuple[Client, list[subprocess.Popen]]]:
    """Start `dask scheduler` and its workers as a user would."""
    file = folder / f"scheduler-{time.monotonic_ns()}.json"
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", str(file)]
    commands = [["scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0"]]
    commands += workers * [["worker", "--nthreads", "1", "--no-nanny"]]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *words, *shared], stderr=subprocess.DEVNULL)
        for words in commands
    ]
    try:
        with Client(scheduler_file=str(file)) as client:
            client.wait_for_workers(workers)
            client.run(lambda: bool(__import__("segkit").segment and __import__("zarr")))
            yield client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def peak(pid: int | str) -> float:
    """Return a process's peak memory in GiB, or 0 if it has died."""
    found = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[0]) / 2**20 if found else 0


def measure(folder: Path, prompt: dict, route: str, workers: int) -> tuple:
    """Return the time, the time by stage, the peak memory, the IoU and a checksum of the result."""
    segment, files = segkit.segment, {"image": folder / "image", "out": folder / "mask.zarr"}
    __import__("dask.array")
    if route == "Local":
        (result, seconds), others = timed(segment, **files, **prompt, workers=workers), 0
    else:
        with cluster(workers, folder) as (_, processes):
            if route == "Dask, one killed":
                threading.Timer(2, processes[-1].kill).start()
            result, seconds = timed(segment, **files, **prompt)
            others = max(peak(process.pid) for process in processes)
    peaks = f"{peak('self'):.2f} GiB", f"{others:.2f} GiB" if others else ""

    mask, truth = zarr.open(files["out"], mode="r"), zarr.open(folder / "truth", mode="r")
    both = either = 0
    checksum = zlib.crc32(repr(result.energy).encode())
    for window in windows(mask.shape, mask.chunks):
        found, known = mask[window], truth[window]
        both += np.count_nonzero(found & (known == 255))
        either += np.count_nonzero((found & (known == 0)) | (known == 255))
        checksum = zlib.crc32(found.tobytes(), checksum)
    stages = [*result.times.values(), seconds - sum(result.times.values())]
    shares = " + ".join(f"{part:.1f}" for part in stages)
    return seconds, shares, *peaks, f"{both / either:.3f}", f"{checksum:08x}"


class MeasuringExecutor(Executor):
    """Runs each task immediately, and records its time and the bytes sent and returned."""

    def __init__(self) -> None:
        self.tasks: dict[str, list] = defaultdict(list)

    def submit(self, task: partial) -> Future:
        result, seconds = timed(task)
        sizes = [len(pickle.dumps(value)) / 1024 for value in (task, result)]
        listed = len(result.rest.pixels) if hasattr(result, "rest") else 0
        self.tasks[task.func.__name__].append((seconds, *sizes, listed))
        future: Future = Future()
        future.set_result(result)
        return future


def tasks(name: str, folder: Path, prompt: dict) -> Iterator[tuple]:
    executor = MeasuringExecutor()
    segkit.segment(folder / "image", **prompt, out=folder / "mask.zarr", executor=executor)
    for kind, title in zip(executor.tasks, ("read a block", "cut a tile"), strict=True):
        seconds, sent, returned, listed = np.mean(executor.tasks[kind], axis=0)
        sizes = f"{sent:.0f} KiB", f"{returned:.0f} KiB", f"{listed:.0f}" if listed else ""
        yield name, title, len(executor.tasks[kind]), f"{seconds:.3f} s", *sizes


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--megapixels", type=float, default=400)
    parser.add_argument("--side", type=int, default=512, help="of the volume")
    options = parser.parse_args()
    makers = {
        f"{options.megapixels:g} MP": lambda to: photograph(options.data, to, options.megapixels),
        f"{options.side}³": lambda to: volume(to, options.side),
    }
    runs = [("Local", 1), ("Local", 2), ("Dask", 1), ("Dask", 2), ("Dask, one killed", 2)]
    titles = "Time", "Read + reduced cut + tiles + write", "Caller's peak", "Others' peak"
    header("Input", "Route", "Workers", *titles, "IoU", "Checksum", "Speed-up")
    measured = []
    for name, make in makers.items():
        with tempfile.TemporaryDirectory() as folder:
            prompt, alone = make(Path(folder)), math.nan
            for route, workers in runs:
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                    seconds, *rest = fresh.submit(
                        measure, Path(folder), prompt, route, workers
                    ).result()
                alone = seconds if workers == 1 else alone
                row(name, route, workers, f"{seconds:.1f} s", *rest, f"{alone / seconds:.2f}x")
            measured += tasks(name, Path(folder), prompt)
    print()
    header("Input", "Task", "Count", "Time each", "Sent", "Returned", "Undecided pixels from each")
    for cells in measured:
        row(*cells)


if __name__ == "__main__":
    main()
