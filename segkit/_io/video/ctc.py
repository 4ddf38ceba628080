"""Write tracks as the Cell Tracking Challenge wants them: res_track.txt, and a TIFF a frame."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.image import NO_METADATA
from ..write import encode, write
from .frame_files import FrameFiles

TRACK_FILE = "res_track.txt"
_LAST_LABEL = 65535


def mask_files(folder: Path, count: int = 0) -> FrameFiles:
    return FrameFiles(folder, None, ".tif", "mask", max(len(str(count - 1)), 3))


def write_ctc(folder: Path, labels: Any, parents: Mapping[int, int]) -> None:
    """Frames count from 0. The format has no gaps, so after one a track continues as a child."""
    present = [np.flatnonzero(np.bincount(labels[n].ravel())[1:]) + 1 for n in range(len(labels))]
    # The first frame, the last frame and the parent of each row, and the latest row of each label.
    rows, latest, numbers = dict[int, list[int]](), dict[int, int](), []
    unused = max(one.max(initial=0) for one in present) + 1
    for frame, own in enumerate(present):
        for label in own.tolist():
            if (row := latest.get(label)) is None:
                rows[row := label] = [frame, frame, latest.get(parents.get(label, 0), 0)]
            elif rows[row][1] < frame - 1:
                rows[unused], row, unused = [frame, frame, row], unused, unused + 1
            rows[row][1], latest[label] = frame, row
        numbers.append([latest[label] for label in own.tolist()])
    if unused - 1 > _LAST_LABEL:
        raise ValueError(f"this format holds only {_LAST_LABEL:,} tracks; write a .tif and a .csv")

    # A run that is interrupted must not leave new masks beside an old list.
    (folder / TRACK_FILE).unlink(missing_ok=True)
    files = mask_files(folder, len(labels))
    for frame, (own, new) in enumerate(zip(present, numbers, strict=True)):
        table = np.zeros(own.max(initial=0) + 1, np.uint16)
        table[own] = new
        files.write(frame, encode("array", ".tif", table[labels[frame]], NO_METADATA), {})
    for digits in range(3, 7):
        files._replace(digits=digits).remove_from(len(labels) * (digits == files.digits))
    lines = (
        f"{row} {first} {last} {parent}\n" for row, (first, last, parent) in sorted(rows.items())
    )
    write(folder / TRACK_FILE, "".join(lines).encode())
