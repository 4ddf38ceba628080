"""The images of a folder, and how far the work on each has come."""

import json
import os
import re
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..._core.errors import explain
from ..._io.annotations.box_rows import BoxFile, Row, known
from ..._io.digests import digest
from ..._io.provenance import note_of
from ..output_folder import ImageFiles, OutputFolder, images_in
from ..saved_objects import review_in
from .document import Mode, revisions

# The outputs that decide an image's status in each mode. The group is the image's name.
_OUTPUTS = {
    "mask": re.compile(r"(.+)\.(?:seeds\.png|mask\.[a-z.]+)", re.DOTALL),
    "objects": re.compile(r"(.+)\.(?:objects\.json|kept\.png|labels\.[a-z.]+)", re.DOTALL),
}
# A search for new images may take this share of the time, as it opens every file.
_SEARCH_SHARE = 0.05
VOLUME = "This is a volume, and the web app shows 2-D images. Use napari for it."


class Entry(NamedTuple):
    """An image. A request names it by its id, and so can never name another file."""

    id: str
    name: str
    path: Path
    files: ImageFiles


class Gallery:
    """A listing reads only the notes of files that have changed, so it is quick to repeat."""

    def __init__(self, folder: OutputFolder, imported: Callable[[Entry], BoxFile | None]) -> None:
        self._folder, self._imported, self._lock = folder, imported, threading.RLock()
        self._entries: dict[str, Entry] = {}
        self._next_search = 0.0
        self._records: dict[tuple[Mode, str], Row] = {}
        # Why an image's latest run failed.
        self.failures: dict[tuple[Mode, str], str] = {}

    def entries(self, is_fresh: bool = False) -> list[Entry]:
        with self._lock:
            if is_fresh or (time.monotonic() > self._next_search):
                start, root = time.monotonic(), self._folder.root
                paths = images_in(root, self._folder.recursive, False) if root.is_dir() else []
                self._entries = {one.id: one for one in map(self._entry, paths)}
                self._next_search = start + max((time.monotonic() - start) / _SEARCH_SHARE, 1)
            return [*self._entries.values()]

    def entry(self, key: str) -> Entry:
        if (entry := self._entries.get(key)) is None:
            entry = next((one for one in self.entries() if one.id == key), None)
        if entry is None:
            raise FileNotFoundError("This image is no longer in the folder.")
        self.check(entry)
        return entry

    def check(self, entry: Entry) -> None:
        if entry.path == self._folder.root:  # Its outputs would be outside the folder.
            raise ValueError(VOLUME)
        if not entry.path.resolve().is_relative_to(self._folder.root.resolve()):
            raise ValueError("This is a link to a file outside the folder. Copy the file into it.")

    def add(self, path: Path) -> Entry:
        with self._lock:
            entry = self._entry(path)
            self._entries[entry.id] = entry
            return entry

    def records(self, mode: Mode) -> list[Row]:
        """Describe each image. Its "revision" rises whenever its files change."""
        with self._lock:
            entries = self.entries()
            stamps = _stamps({one.files.base.parent for one in entries}, _OUTPUTS[mode])
            return [self._record(one, mode, stamps[one.files.base]) for one in entries]

    def _entry(self, path: Path) -> Entry:
        name = Path(self._folder.name_of(path)).as_posix()
        shown = os.fsencode(name).decode(errors="replace")
        return Entry(digest(name)[:16], shown, path, self._folder.files_of(path))

    def _record(self, entry: Entry, mode: Mode, outputs: list[object]) -> Row:
        key, imported = (mode, entry.id), self._imported(entry) if mode == "objects" else None
        failure = self.failures.get(key)
        image = stamp_of([entry.path])
        stamp = image, sorted(map(str, outputs)), id(imported), failure
        if (record := self._records.get(key)) is None or record["stamp"] != stamp:
            try:
                self.check(entry)
                status = _status(entry.files, mode, imported, bool(outputs))
            except (OSError, ValueError, TypeError) as error:
                status = {"status": "failed", "error": explain(error)}
            if failure and status["status"] == "new":
                status = {"status": "failed", "error": failure}
            own = {"id": entry.id, "name": entry.name, "stamp": stamp, "revision": next(revisions)}
            added = {"added": image[0][0] / 1e9} if image else {}
            record = self._records[key] = own | added | status
        return record


def stamp_of(paths: Iterable[Path]) -> list[tuple[int, ...]]:
    """Identify the present version of each file that exists."""
    stamps: list[tuple[int, ...]] = []
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            stamps.append((status.st_mtime_ns, status.st_size, status.st_ino))
    return stamps


def _stamps(folders: set[Path], pattern: re.Pattern[str]) -> dict[Path, list[object]]:
    """List each folder once, as that is much quicker than looking for each image's files."""
    stamps: dict[Path, list[object]] = defaultdict(list)
    for folder in filter(os.path.isdir, folders):
        for name in os.listdir(folder):
            if match := pattern.fullmatch(name):
                stamps[folder / match[1]].append(stamp_of([folder / name]))
    return stamps


def _status(files: ImageFiles, mode: Mode, imported: BoxFile | None, has_outputs: bool) -> Row:
    if has_outputs and mode == "mask":
        note, status = files.mask_note, "todo"
        if files.seeds.exists():
            status = _reviewed(note_of(files.seeds), files.seeds)
        elif not (note or files.saved("mask")):  # A table or outlines are no mask.
            status = "new"
        return {"status": status, "confidence": note.get("confidence")}
    if has_outputs and files.has_newly_kept:
        return {"status": "corrected"}
    if has_outputs and files.objects.exists():
        try:
            whole = json.loads(files.objects.read_bytes())
            count, info = len(whole["annotations"]), dict(whole.get("info") or {})
        except (ValueError, LookupError, TypeError):
            raise ValueError(f"{files.objects} is damaged; repair it, or move it away") from None
        return {"status": _reviewed(info, files.objects), "count": count}
    if imported is not None:
        return {"status": "todo", "count": len(imported.rows), "is_imported": True}
    if has_outputs and (labels := files.saved("labels")):
        note = note_of(labels[0])
        return {"status": "todo"} | known({key: note.get(key) for key in ("confidence", "count")})
    return {"status": "new"}


def _reviewed(note: Row, path: Path) -> str:
    return "approved" if review_in(note, path).get("approved") else "corrected"
