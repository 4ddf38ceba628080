"""Link a real colony and simulated nuclei, beside plain overlap. It needs traccuracy."""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import arguments, header, row, timed
from scale import peak
from skimage.metrics import contingency_table

import segkit

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import films

EXAMPLES = [30, 45]


def by_overlap(frames: np.ndarray) -> tuple[np.ndarray, dict[int, int]]:
    """Give each object the parent that it overlaps most. A parent of several has divided."""
    labels, parents = [frames[0]], {}
    unused = frames[0].max() + 1
    for frame in frames[1:]:
        overlaps = contingency_table(labels[-1], frame).tocsr().toarray()
        overlaps[0] = 0
        sources, table = overlaps.argmax(axis=0), np.zeros(frame.max() + 1, int)
        for label in np.unique(frame[frame > 0]):
            table[label] = source = sources[label]
            if not source or np.count_nonzero(sources[1:] == source) > 1:
                table[label], parents[unused], unused = unused, source, unused + 1
        labels.append(table[frame])
    return np.array(labels), parents


def report(name: str, result: segkit.Track, truth: tuple, checks: bool = False) -> None:
    ours = films.link_scores(result.labels, result.parents, *truth)
    anew = films.numbered_anew(np.asarray(result.labels, np.int32))
    theirs = []
    if checks:
        with tempfile.TemporaryDirectory() as folder:
            result.save(Path(folder, "01_RES"))
            films.write_truth(Path(folder, "TRA"), *truth)
            theirs = films.ctc_scores(Path(folder, "01_RES"), Path(folder, "TRA"))
    scores = ours, films.link_scores(*by_overlap(anew), *truth), theirs
    row(name, *(" / ".join(f"{one:.3f}" for one in pair) for pair in scores))


def from_labels(truth: np.ndarray, **options: object) -> segkit.Track:
    return segkit.track(truth, objects=films.numbered_anew(truth), **options)


def accuracy(data: Path) -> None:
    header("Film", "F1 of links / of divisions", "Plain overlap", "By traccuracy")
    truth = labels, parents = films.read_film(folder := data / "cells" / "film")
    report("Colony, true labels", from_labels(labels), truth, checks=True)
    report(
        "Colony, true labels of every second frame",
        from_labels(labels[::2]),
        (labels[::2], parents),
    )
    result = segkit.track(folder / "images", objects=True, model="cells")
    report("Colony, from the images", result, truth, checks=True)
    examples = [sorted((folder / "images").iterdir())[n] for n in EXAMPLES]
    model = segkit.fit(examples, [*labels[EXAMPLES]], instances=True)
    result = segkit.track(folder / "images", objects=True, model=model)
    report("The same with a model fitted to two frames", result, truth, checks=True)

    volume = {"shape": (80, 96, 96), "radius": 5, "speed": 1.5, "count": 50, "frames": 20}
    kinds = {"Nuclei": {}, "Fast nuclei": {"speed": 6}, "Crowded nuclei": {"count": 120}}
    for name, options in (kinds | {"Nuclei in a volume": volume}).items():
        frames = [*films.nuclei_film(100, division=0.03, **options)]
        truth = np.array([one for one, _ in frames]), frames[-1][1]
        report(f"{name}, true labels", from_labels(truth[0]), truth)
        if not options:
            result = segkit.track(films.photographed(truth[0]), objects=True, model="cells")
            report(f"{name}, from dim images", result, truth)


def scale(data: Path) -> None:
    """Each size runs in its own process."""
    header("Objects", "Frames", "Time a frame", "That / `regionprops` of the centroids", "Peak")
    for count, frames in ((500, 50), (2000, 200)):
        code = f"import linking; linking.link({count}, {frames})"
        subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parent)


def link(count: int, frames: int) -> None:
    """Link an array of labels that is in memory. It runs through twenty frames to and fro."""
    from skimage.measure import regionprops_table

    side = round(1024 * (count / 2000) ** 0.5)
    film = films.nuclei_film(0, 20, count, (side, side), speed=1.5, division=0.002, radius=5)
    labels = films.numbered_anew(np.array([one for one, _ in film])).astype(np.uint16)
    labels = labels[np.abs((np.arange(frames) + 19) % 38 - 19)]
    _, peer = timed(lambda: [regionprops_table(one, properties=["centroid"]) for one in labels[:5]])
    _, seconds = timed(segkit.track, labels, objects=labels)
    times = f"{seconds / frames:.2f} s", f"{seconds / frames / (peer / 5):.1f}"
    row(len(np.unique(labels[0])) - 1, frames, *times, f"{peak(os.getpid()):.2f} GiB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = {table.__name__: table for table in (accuracy, scale)}
    parser = arguments(__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=[*tables])
    options = parser.parse_args()
    for name in options.tables:
        tables[name](options.data)
