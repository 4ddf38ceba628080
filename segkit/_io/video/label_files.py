"""A folder with a PNG of labels for each frame. A note in each PNG lets a run resume."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from PIL import Image

from ..._core.arrays import Ints, Shape
from ..._core.image import NO_METADATA
from ..._core.label_colours import Colours
from ..provenance import note_of, with_note
from ..write import encode_labels, write

# The key of the note, whose value is the version of its other fields.
_MARK, _VERSION = "track", 1


class LabelFiles(NDArrayOperatorsMixin):
    """Labels of shape (T, M, N) that are read from their files as they are indexed."""

    ndim = 3

    def __init__(self, folder: Path, stems: Sequence[str] | None, shape: Shape, dtype: Any) -> None:
        self.folder, self._stems = folder.absolute(), stems
        self.shape, self.dtype = shape, np.dtype(dtype)

    def first(self, count: int) -> "LabelFiles":
        return LabelFiles(self.folder, self._stems, (count, *self.shape[1:]), self.dtype)

    def path(self, number: int) -> Path:
        return self.folder / f"{self._stems[number] if self._stems else f'{number:05}'}.png"

    def read(self, number: int) -> Ints:
        with Image.open(self.path(number)) as image:
            return np.asarray(image).astype(self.dtype)

    def note(self, number: int) -> dict[str, Any]:
        note = note_of(self.path(number))
        return note if note.get(_MARK) == _VERSION else {}

    def write(self, number: int, labels: Ints, colours: Colours, note: dict[str, Any]) -> None:
        content = encode_labels(labels, ".png", NO_METADATA, colours)
        write(self.path(number), with_note(content, {_MARK: _VERSION, **note}))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        time, *rest = key if isinstance(key, tuple) else (key,)
        if time is Ellipsis or time is None or np.ndim(time) > 1:
            return np.asarray(self)[key]
        if not np.ndim(numbers := np.arange(len(self))[time]):
            return self.read(int(numbers))[*rest]
        frames = np.array([*map(self.read, numbers)], self.dtype).reshape(-1, *self.shape[1:])
        selection = slice(None) if isinstance(time, slice) else np.arange(len(frames))
        return frames[selection, *rest]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(one is self for one in options.get("out", ())):
            return NotImplemented
        read = (np.asarray(one) if isinstance(one, LabelFiles) else one for one in inputs)
        return getattr(ufunc, method)(*read, **options)

    def __getattr__(self, name: str) -> Any:
        """Provide every other attribute of an array, by reading all frames."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __repr__(self) -> str:
        return f"<labels of shape {self.shape} in {self.folder}>"


def write_folder(
    folder: Path, labels: Any, stems: Sequence[str] | None, colours: Colours, is_complete: bool
) -> None:
    """Write each frame's labels, and remove any frames that a longer clip has left there."""
    files = LabelFiles(folder, stems, labels.shape, labels.dtype)
    if not isinstance(labels, LabelFiles) or labels.folder != files.folder:
        for number in range(len(labels)):
            files.write(number, labels[number], colours, {})
    number = len(labels)
    while is_complete and not stems and files.note(number):
        files.path(number).unlink()
        number += 1


def check_folder(folder: Path, stems: Sequence[str] | None) -> None:
    """Refuse to overwrite a PNG that `track` did not write."""
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file; choose a folder for the labels")
    named = set(stems or ())
    for path in sorted(folder.glob("*.png")):
        is_in_the_way = path.stem in named if stems else path.stem.isdigit()
        if is_in_the_way and _MARK not in note_of(path):
            raise FileExistsError(
                f"{path} exists and is not as segkit wrote it; choose another folder. "
                "If you have corrected it, move it out and pass it as a correction"
            )
