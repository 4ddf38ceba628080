"""Write the results of many images in one format, into a folder that is then zipped."""

import os
import shutil
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile

from ..._core import arrays
from ..._core.errors import BAD_INPUT
from ..._core.warn import collect_warnings
from ..._io import filenames
from ..._io.annotations.box_rows import BoxFile, Row, without
from ..._io.annotations.parts import merge_parts
from ..._io.annotations.yolo_classes import CLASS_FILES, write_class_names
from ..._io.inputs import load_image
from ..._io.provenance import HIDDEN, note_of
from ..._io.write import write
from ..._results.base import ImageResult
from ..._results.labelled import Labelled
from ..._results.outputs import encode_output
from ..batch.annotations import MERGED_FILES
from ..output_folder import ImageFiles
from .document import DEFAULT_CLASS, Mode
from .gallery import Entry
from .mask_store import read_result, sources_of
from .object_store import ObjectFiles, label_image, saved_objects, saved_tags
from .settings import Style

CUTOUT = "cutout"
# The formats that have one file for all the images.
_MERGED = ".json", ".csv"
# An image's part of those. A batch would merge any ".part" in the hidden folder into its tables.
_PART = ".export"
_TITLES = {CUTOUT: "cutouts", ".json": "coco", ".txt": "yolo", ".zip": "rois"}


class Export(NamedTuple):
    """`format` is a suffix, or `CUTOUT`."""

    folder: Path
    format: str
    mode: Mode
    style: Style
    simplify: float
    # The id of each class, by its name.
    classes: dict[str, int]
    reading: Any
    # The stems that several images have.
    twins: frozenset[str]

    @property
    def title(self) -> str:
        return _TITLES.get(self.format) or self.format.split(".")[1]

    def check(self, entries: Sequence[Entry]) -> None:
        formats = [*filenames.writable_suffixes("labels"), *[CUTOUT] * (self.mode == "mask")]
        if self.format not in formats:
            raise ValueError(f"the format must be one of {' '.join(formats)}")
        if not entries:
            raise ValueError("There is nothing to export yet.")
        paths = [*map(self._path, entries), *(self.folder / name for name in CLASS_FILES)]
        ((path, count),) = Counter(paths).most_common(1)
        if count > 1:
            raise ValueError(f"Two files would both be {path.name}. Rename the image.")

    def write(self, entry: Entry, places: ObjectFiles) -> None:
        path = self._path(entry)
        with collect_warnings():
            if self.format == CUTOUT:
                return write(path, cutout_of(entry, self.style, self.reading))
            result = self._result(entry, places)
            if self.format in (*_MERGED, ".txt", filenames.LABELME):
                kind = "part" if self.format in _MERGED else "labels"
                content = encode_output(result, kind, self.format, None, self.simplify, entry.name)
                write(path, content)
            else:
                result.save(path, simplify=self.simplify)

    def finish(self, archive: Path) -> Path:
        """Write the files that cover all the images, and move everything into a ZIP file."""
        if self.format == ".txt":
            write_class_names(self.folder, [*self.classes])
        elif self.format in _MERGED:
            parts = sorted(self.folder.rglob(f"*{_PART}"))
            coco, table, summary = (self.folder / name for name in MERGED_FILES)
            merge_parts(parts, coco, table, summary, BoxFile(categories=self._categories))
            for path in [*parts, *((table, summary) if self.format == ".json" else (coco,))]:
                path.unlink(missing_ok=True)
        with ZipFile(archive, "w", ZIP_DEFLATED, compresslevel=1) as file:
            for path in sorted(self.folder.rglob("*")):
                if path.is_file() and HIDDEN not in (name := path.relative_to(self.folder)).parts:
                    file.write(path, name)
        shutil.rmtree(self.folder)
        return archive

    @property
    def _categories(self) -> dict[int, Row]:
        return {key: {"id": key, "name": name} for name, key in self.classes.items()}

    def _path(self, entry: Entry) -> Path:
        files = ImageFiles(self.folder / entry.name)
        short = self.folder / (entry.name if stem_of(entry) in self.twins else stem_of(entry))
        if self.format == CUTOUT:
            return Path(f"{short}.{CUTOUT}.{self.style.format}")
        if self.format == filenames.LABELME:  # labelme looks for photo.json.
            return Path(f"{short}.json")
        if self.format in _MERGED:
            return Path(f"{files.base}{_PART}")
        kinds = {".txt": "yolo", ".geojson": "geojson", ".zip": "roi"}
        kind = kinds.get(self.format, "mask" if self.mode == "mask" else "labels")
        return files.path(kind, self.format)

    def _result(self, entry: Entry, places: ObjectFiles) -> ImageResult:
        if self.mode == "mask":
            return read_result(entry.path, entry.files, self.reading)
        image = load_image(entry.path, **self.reading)
        image = replace(image, metadata=replace(image.metadata, name=entry.name))
        instances, header, *_ = saved_objects(image, places)
        instances = [one._replace(tags=self._numbered(one.tags)) for one in instances]
        header = header | {"categories": [*self._categories.values()]}
        labels = arrays.frozen(label_image(instances, image.shape))
        return Labelled(labels, image, False, tuple(instances), header)

    def _numbered(self, tags: Row) -> Row:
        """Give a class the same number in every image."""
        name = str(tags.get("class") or DEFAULT_CLASS)
        numbers = {"class_id": self.classes[name], "yolo_class": [*self.classes].index(name)}
        return without(tags, "class") | {"class": name} | numbers


def stem_of(entry: Entry) -> str:
    return os.path.splitext(entry.name)[0]


def classes_in(places: Sequence[ObjectFiles]) -> list[str]:
    """List the classes of these images' objects, without reading any image."""
    names: set[str] = set()
    for one in places:
        with suppress(*BAD_INPUT):  # The export of that image reports it.
            names |= {str(tags.get("class") or DEFAULT_CLASS) for tags in saved_tags(one)}
    return sorted(names)


def cutout_of(entry: Entry, style: Style, reading: Any) -> bytes:
    """Return the saved cut-out if it is up to date and has this style. Otherwise make one."""
    suffix = f".{style.format}"
    note = note_of(saved := filenames.output(entry.files.base, CUTOUT, suffix))
    if note.get(CUTOUT) == style.options() and note.get("made_from", {}) == sources_of(entry.files):
        return saved.read_bytes()
    result = read_result(entry.path, entry.files, reading)
    return encode_output(result, CUTOUT, suffix, style.options())
