"""Annotation files that the user has: beside the images, named on the command line, or uploaded.

They are never changed. An image's objects come from them until the user edits that image.
"""

import codecs
import secrets
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from ..._core.errors import BAD_INPUT, explain
from ..._io.annotations import files
from ..._io.annotations.box_rows import BoxFile
from ..._io.annotations.yolo_classes import CLASS_FILES
from ..._io.filenames import safe_name
from ..._io.provenance import HIDDEN, note_of
from ..._io.write import write
from .gallery import Entry

_SUFFIXES = ".json", ".txt", ".xml", ".geojson", ".zip", ".roi"
_CLASS_FILES = {*CLASS_FILES, "dataset.yaml", "obj.names"}


class Imports:
    """A later source replaces an earlier one, image by image."""

    def __init__(self, root: Path, output: Path, given: Path | None) -> None:
        self._root, self._output, self._given = root, output, given
        self._uploads = output / HIDDEN / "imported"
        self._shares: dict[str, BoxFile] = {}
        # The name of each class, by its id.
        self.classes: dict[int, str] = {}
        # Why a file, or a row of one, was left out.
        self.faults: list[str] = []

    def of(self, entry: Entry) -> BoxFile | None:
        return self._shares.get(entry.id)

    def numbered(self, names: list[str]) -> dict[str, int]:
        """Give each class an id. Those of the imported files keep theirs."""
        own = {name: key for key, name in self.classes.items()}
        new = [name for name in names if name not in own]
        return own | {name: key for key, name in enumerate(new, max(self.classes, default=0) + 1)}

    def read(self, entries: list[Entry]) -> None:
        """Read every source. Only the one that the user has named must be usable."""
        if self._root.is_dir():
            self._read_folder(self._root, entries)
        if self._given is not None and not self._read(self._given, entries):
            raise ValueError(f"{self._given} has no annotation for these images; check their names")
        for folder in sorted(self._uploads.glob("[0-9]*")):
            self._read_folder(folder, entries)

    def add(self, uploads: Mapping[str, bytes], entries: list[Entry]) -> int:
        """Keep and read uploaded files. Return the number of images that they are for."""
        for name in uploads:
            if not (name.lower().endswith(_SUFFIXES) or name in _CLASS_FILES):
                raise ValueError(
                    f"{name} is no annotation file. Choose COCO, YOLO or labelme files."
                )
        folder = self._uploads / f"{time.time_ns()}-{secrets.token_hex(2)}"
        try:
            for name, content in uploads.items():
                write(folder / name, content)
            known = len(self.faults)
            if count := self._read_folder(folder, entries):
                return count
            why = self.faults[known:] or ["They name none of these images."]
            del self.faults[known:]
            raise ValueError(f"Nothing was imported. {why[0].replace(f'{folder}/', '')}")
        except BAD_INPUT:
            shutil.rmtree(folder, ignore_errors=True)
            raise

    def _read_folder(self, folder: Path, entries: list[Entry]) -> int:
        count = 0
        for source in self._sources_in(folder, entries):
            try:
                count += self._read(source, entries)
            except BAD_INPUT as error:
                self.faults.append(explain(error))
        return count

    def _sources_in(self, folder: Path, entries: list[Entry]) -> Iterator[Path]:
        """Yield each COCO file, and then the folders that have a file for each image."""
        images = self._images(folder, entries)
        own = {*files.files_in(folder, images)}
        for path in sorted({*folder.glob("*.json"), *folder.glob("annotations/*.json")} - own):
            if folder != self._root or (_is_coco(path) and self._is_inside(path)):
                yield path
        for place in filter(Path.is_dir, (folder, folder / "labels", folder / "annotations")):
            found = [*filter(None, own if place == folder else files.files_in(place, images))]
            # A batch's own outlines have a note.
            if found and all(self._is_inside(path) and not note_of(path) for path in found):
                yield place

    def _images(self, source: Path, entries: list[Entry]) -> list[Path]:
        """An uploaded file was saved under a safe name, so its image is looked up by that."""
        is_renamed = source.parent == self._uploads
        return [x.path.with_name(safe_name(x.path.name)) if is_renamed else x.path for x in entries]

    def _is_inside(self, path: Path) -> bool:
        return any(path.resolve().is_relative_to(x.resolve()) for x in (self._root, self._output))

    def _read(self, source: Path, entries: list[Entry]) -> int:
        whole, shares = files.read_for_images(source, self._images(source, entries))
        if (
            len(entries) > 1
            and source.is_file()
            and not whole.images
            and not any(row.image for row in whole.rows)
        ):
            raise ValueError(f"{source} does not say which image it is for; name it as that image")
        self.faults += whole.faults[:3]
        found = {
            entry.id: files.numbered(share, whole)
            for entry, share in zip(entries, shares, strict=True)
            if share is not None and (share.rows or not share.faults)
        }
        if found:
            for key, category in sorted(whole.categories.items()):
                if category["name"] not in self.classes.values():
                    key = max(self.classes) + 1 if key in self.classes else key
                    self.classes[key] = category["name"]
            self._shares |= found
        return len(found)


def _is_coco(path: Path) -> bool:
    """Tell a user's COCO file from segkit's own, and from other JSON."""
    with suppress(OSError):
        is_own = path.name.endswith(".objects.json") or is_merged_file(path)
        return not is_own and b'"category_id"' in path.read_bytes()
    return False


def is_merged_file(path: Path) -> bool:
    """Tell the COCO file of a batch from a user's file of the same name, by the table beside it."""
    if path.name == "objects.json":
        with suppress(OSError), path.with_suffix(".csv").open("rb") as table:
            # Earlier releases wrote no summary.
            heading = table.readline(100).removeprefix(codecs.BOM_UTF8)
            return heading.startswith(b"image,label,") or bool(
                note_of(path.with_name("summary.csv"))
            )
    return False
