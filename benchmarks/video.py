"""segkit.track from the first frame's true labels: accuracy, time beside its peers, and memory."""

import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import arguments, grabcut, header, row, timed
from PIL import Image
from scale import peak

import segkit
from segkit._render.overlays import label_overlay

# Frames on which the peers are timed.
TIMED = slice(5, None, 15)


def read(folder: Path) -> np.ndarray:
    return np.array([Image.open(path) for path in sorted(folder.iterdir())])


def mean_iou(ours: np.ndarray, true: np.ndarray) -> float:
    """Leave out the first frame. One that rightly has none of the object scores 1."""
    both, either = ((join(ours, true)[1:]).sum(axis=(1, 2)) for join in (np.minimum, np.maximum))
    return float(np.mean(np.where(either, both / either.clip(1), 1)))


def sequences(data: Path, model: str, sheets: Path | None) -> None:
    header("Sequence", "IoU", "Worst ratio", "A frame", "That / dino", "That / grabCut")
    rows = []
    for folder in sorted((data / "video").iterdir()):
        frames, truth = read(folder / "images"), read(folder / "truth") > 0
        result, seconds = timed(segkit.track, frames, truth[0], model=model)
        peers = []
        for image, mask in zip(frames[TIMED], truth[TIMED], strict=True):
            where = np.argwhere(mask)
            box = np.clip([where.min(axis=0) - 10, where.max(axis=0) + 11], 0, mask.shape).ravel()
            peers.append(
                [timed(segkit.segment, image, model="dino"), timed(grabcut, image, [*box])]
            )
        times = (
            seconds / (len(frames) - 1),
            *np.mean([[t for _, t in one] for one in peers], axis=0),
        )
        rows.append([mean_iou(result.labels > 0, truth), result.ratio.max(), *times])
        report(folder.name, *rows[-1])
        look(frames, result, sheets and sheets / f"{folder.name}.png")
    score, _, *times = np.mean(rows, axis=0)
    report("All", score, np.max(rows, axis=0)[1], *times)


def report(name: str, score: float, ratio: float, ours: float, dino: float, peer: float) -> None:
    row(
        name,
        f"{score:.3f}",
        f"{ratio:.4f}",
        f"{ours:.2f} s",
        f"{ours / dino:.2f}",
        f"{ours / peer:.2f}",
    )


def look(frames: np.ndarray, result: segkit.Track, path: Path | None) -> None:
    """Draw the second, the middle and the last frame."""
    if path is not None:
        shown = [(frames[n], result.labels[n]) for n in (1, len(frames) // 2, -1)]
        views = [label_overlay(*one, result.colours, are_objects=True) for one in shown]
        Image.fromarray(np.hstack(views)).save(path)


def clips(data: Path, model: str, sheets: Path | None) -> None:
    import av

    header("Clip", "Each object's IoU", "Mean", "Worst ratio")
    for path in sorted((data / "clips").glob("*.mp4")):
        truth = read(path.with_suffix(""))
        result = segkit.track(path, truth[0], model=model)
        each = [mean_iou(result.labels == label, truth == label) for label in result.colours]
        figures = ", ".join(f"{one:.2f}" for one in each), f"{np.mean(each):.3f}"
        row(path.stem, *figures, f"{result.ratio.max():.4f}")
        with av.open(str(path)) as file:
            frames = np.array([frame.to_ndarray(format="rgb24") for frame in file.decode(video=0)])
        look(frames, result, sheets and sheets / f"{path.stem}.png")


def memory(data: Path, model: str, sheets: Path | None) -> None:
    """Stream frames that run to and fro into a stack and a video, each count in its own process."""
    header("Frames", "Peak")
    for count in (8, 80):
        code = f"import video; video.stream({str(data.resolve())!r}, {model!r}, {count})"
        subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parent)


def stream(data: str, model: str, count: int) -> None:
    folder = Path(data, "video", "goat")
    images, truths = (sorted((folder / part).iterdir())[:8] for part in ("images", "truth"))
    frames = itertools.islice(itertools.cycle(images + images[-2:0:-1]), count)
    with tempfile.TemporaryDirectory() as out:
        segkit.track(frames, truths[0], model=model, out=[f"{out}/a.tif", f"{out}/a.mp4"])
    row(count, f"{peak(os.getpid()):.2f} GiB")


if __name__ == "__main__":
    tables = {table.__name__: table for table in (sequences, clips, memory)}
    parser = arguments(__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=[*tables])
    parser.add_argument("--model", default="dino")
    parser.add_argument("--sheets", type=Path, metavar="FOLDER", help="draw three frames of each")
    options = parser.parse_args()
    for name in options.tables:
        tables[name](options.data, options.model, options.sheets)
