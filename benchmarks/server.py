"""Send photographs to `segkit serve` from eight clients, and compare it with a batch.

Both times include starting up and loading the model. Every answer must have exactly the pixels of
the batch's cut-out. A client that gets a 503 waits as told, and sends the photograph again.
"""

import hashlib
import io
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import common
import httpx
import psutil
from PIL import Image

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from serving import Server

PARTS = 5


def digest(png: bytes) -> str:
    image = Image.open(io.BytesIO(png))
    return f"{image.mode} {image.size} {hashlib.sha256(image.tobytes()).hexdigest()}"


def megabytes(server: Server) -> tuple[float, float]:
    """Return the resident memory of the server's own process, and that of its whole tree."""
    own, others = psutil.Process(server.process.pid).memory_info().rss, 0
    for child in server.children():
        with suppress(psutil.NoSuchProcess):
            others += child.memory_info().rss
    return own / 1e6, (own + others) / 1e6


def serve(photographs: list[Path], flags: list[str], clients: int) -> tuple[list, int, list]:
    """Return the answers, the number of 503s, and samples of the answers so far and the memory."""
    refusals, samples = [], []

    def send(path: Path) -> httpx.Response:
        while True:
            answer = http.post("/api/remove", files={"file": path.read_bytes()})
            if answer.status_code != 503:
                return answer
            refusals.append(path)
            time.sleep(float(answer.headers["Retry-After"]))

    with (
        Server(*flags) as server,
        httpx.Client(base_url=server.url, timeout=None, trust_env=False) as http,
        ThreadPoolExecutor(clients) as threads,
    ):
        futures = [threads.submit(send, path) for path in photographs]
        while waiting := wait(futures, timeout=0.25).not_done:
            samples.append((len(futures) - len(waiting), *megabytes(server)))
    return [future.result() for future in futures], len(refusals), samples


def main() -> int:
    parser = common.arguments(__doc__)
    parser.add_argument("--dataset", default="ecssd")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--clients", type=int, default=8)
    parser.add_argument("--model", default="auto")
    parser.add_argument("--jobs", help="for both (default: as each chooses)")
    given = parser.parse_args()
    flags = ["--model", given.model, *(["--jobs", given.jobs] if given.jobs else [])]
    sources = sorted((given.data / given.dataset / "images").iterdir())[: given.count]
    if len(sources) < given.count:
        parser.error(f"{given.dataset} has only {len(sources)} images; lower --count")

    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch, "photos")).mkdir()
        photographs, output = (
            [Path(shutil.copy(one, folder)) for one in sources],
            Path(scratch, "out"),
        )
        command = [sys.executable, "-m", "segkit", "segment", folder, "-o", output, "--cutout"]
        _, batch_seconds = common.timed(subprocess.run, [*command, "--quiet", *flags], check=True)
        (answers, refusals, samples), seconds = common.timed(
            serve, photographs, flags, given.clients
        )
        right = sum(
            answer.is_success
            and digest(answer.content) == digest((output / f"{path.name}.cutout.png").read_bytes())
            for path, answer in zip(photographs, answers, strict=True)
        )

    count = len(photographs)
    common.header("Right answers", "503s", "Batch, s", "Server, s", "Throughput against the batch")
    times = f"{batch_seconds:.1f}", f"{seconds:.1f}", f"{batch_seconds / seconds:.2f}"
    common.row(f"{right} of {count}", refusals, *times)
    print()
    common.header("Answers so far", "Peak of the server's process, MB", "Peak with workers, MB")
    for part in range(PARTS):
        low, high = count * part // PARTS, count * (part + 1) // PARTS
        if within := [memory for done, *memory in samples if low <= done < high]:
            common.row(
                f"{low} to {high}", *(f"{max(one):.0f}" for one in zip(*within, strict=True))
            )
    return int(right != count)


if __name__ == "__main__":
    sys.exit(main())
