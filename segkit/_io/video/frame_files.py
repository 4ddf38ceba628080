"""A folder with a file for each frame. A note in each file says that `track` may replace it."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..provenance import note_of, with_note
from ..write import write

# The key of the note, whose value is the version of its other fields.
_MARK, _VERSION = "track", 1


class FrameFiles(NamedTuple):
    """The files are named as the source's frames are, or else by their numbers."""

    folder: Path
    stems: Sequence[str] | None = None
    suffix: str = ".png"
    prefix: str = ""
    digits: int = 5

    def path(self, number: int) -> Path:
        stem = self.stems[number] if self.stems else f"{self.prefix}{number:0{self.digits}}"
        return self.folder / f"{stem}{self.suffix}"

    def note(self, number: int) -> dict[str, Any]:
        note = note_of(self.path(number))
        return note if note.get(_MARK) == _VERSION else {}

    def write(self, number: int, content: bytes, note: dict[str, Any]) -> None:
        write(self.path(number), with_note(content, {_MARK: _VERSION, **note}))

    def write_all(self, contents: Iterable[bytes], first: int) -> None:
        for number, content in enumerate(contents, first):
            self.write(number, content, {})

    def remove_from(self, number: int) -> None:
        """Remove the frames that a longer clip has left."""
        while not self.stems and self.note(number):
            self.path(number).unlink()
            number += 1

    def check(self) -> None:
        """Refuse to overwrite a file that `track` did not write."""
        if self.folder.exists() and not self.folder.is_dir():
            raise FileExistsError(f"{self.folder} is a file; choose a folder for the frames")
        named = set(self.stems or ())
        for path in sorted(self.folder.glob(f"{self.prefix}*{self.suffix}")):
            stem = path.name.removeprefix(self.prefix).removesuffix(self.suffix)
            if (stem in named if named else stem.isdigit()) and _MARK not in note_of(path):
                raise FileExistsError(
                    f"{path} exists and is not as segkit wrote it; choose another folder. "
                    "If you have corrected it, move it out and pass it as a correction"
                )
