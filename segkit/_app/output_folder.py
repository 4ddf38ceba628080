"""The files that belong to each image: its outputs, its saved corrections and its prompts.

The command and the editors all go through this module, so each can open what another has written.
"""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from PIL import Image

from .._core.arrays import Array, Ints, Shape
from .._core.warn import warn
from .._io import filenames, folders
from .._io.formats import JPEG_SUFFIXES, SUFFIXES, is_zarr
from .._io.provenance import note_of
from . import pictures
from .saved_objects import label_image_in

T = TypeVar("T")
# The default name of a contact sheet, and the key of its note that lists its images.
SHEET_NAME, SHEET_KEY = "contact-sheet", "contact_sheet"


class Correction(NamedTuple):
    """Seeds that the editor saved. They are held as bytes, as a worker may not see the folder."""

    path: Path
    content: bytes
    note: dict[str, Any]


@dataclass
class ImageFiles:
    """The outputs of one image. For a base of out/a.jpg, the mask is out/a.jpg.mask.png."""

    base: Path

    @classmethod
    def of_mask(cls, path: Path) -> "ImageFiles":
        return cls(path.with_name(filenames.split(path)[0].removesuffix(".mask")))

    @classmethod
    def of_labels(cls, path: Path) -> "ImageFiles":
        return cls(path.with_name(filenames.split(path)[0].removesuffix(".labels")))

    @property
    def seeds(self) -> Path:
        return filenames.output(self.base, "seeds")

    @property
    def objects(self) -> Path:
        """The objects that a person has saved in the web app."""
        return filenames.output(self.base, "objects", ".json")

    @property
    def has_newly_kept(self) -> bool:
        """Whether the editor has kept objects that the web app has not saved yet."""
        kept, saved = (
            p.stat().st_mtime_ns if p.exists() else -1 for p in (self.path("kept"), self.objects)
        )
        return kept > saved

    @property
    def mask_note(self) -> dict[str, Any]:
        """The options and the confidence that the newest mask has recorded."""
        return next(map(note_of, self.saved("mask")), {})

    @property
    def cutout_options(self) -> dict[str, Any]:
        """The options of the saved cut-outs, by their suffix."""
        notes = {path.suffix: note_of(path) for path in self.saved("cutout")}
        own = {suffix: note["cutout"] for suffix, note in notes.items() if "cutout" in note}
        # Earlier releases recorded them in the mask.
        return dict(self.mask_note.get("cutouts", {})) | own

    @property
    def usable_cutout_options(self) -> dict[str, Any]:
        """Those options with the path of any picture, or None where that cannot be found."""
        saved = self.cutout_options.items()
        return {suffix: pictures.restored(one, self.base.parent) for suffix, one in saved}

    def path(self, kind: str, mask_suffix: str = ".png") -> Path:
        """Name an output, in the format that goes best with that of the mask."""
        if kind == "geojson":
            return Path(f"{self.base}.geojson")
        if kind == "roi":
            return Path(f"{self.base}.roi.zip")
        if kind == "yolo":  # YOLO looks for photo.txt, and not for photo.jpg.txt.
            stem, suffix = filenames.split(self.base)
            return self.base.with_name(f"{stem if suffix in SUFFIXES else self.base.name}.txt")
        soft_mask, cutout = filenames.companion_suffixes(mask_suffix)
        suffixes = {"soft_mask": soft_mask, "cutout": cutout, "overlay": ".png"}
        return filenames.output(self.base, kind, suffixes.get(kind, mask_suffix))

    def saved(self, kind: str) -> list[Path]:
        return filenames.saved(self.base, kind)

    def numbered(self) -> Iterator["ImageFiles"]:
        """Yield these files, and then those of NAME-2, NAME-3 and so on."""
        yield self
        for number in itertools.count(2):
            yield ImageFiles(self.base.with_name(f"{self.base.name}-{number}"))

    def unused(self) -> "ImageFiles":
        """Return the first of the numbered names under which nothing is saved."""
        names = self.numbered()
        return next(f for f in names if not (f.saved("seeds") or filenames.saved_outputs(f.base)))

    def correction(self, image: Path | None) -> Correction | None:
        """Read the seeds that the editor saved here, or beside `image` if those are newer."""
        paths = [self.seeds]
        if image is not None and ImageFiles(image).saved("mask"):
            paths.append(ImageFiles(image).seeds)
        path = max(filter(os.path.isfile, paths), key=lambda p: p.stat().st_mtime_ns, default=None)
        return None if path is None else Correction(path, path.read_bytes(), note_of(path))

    def corrected_mask(self) -> Path | None:
        """Return the mask if it was saved in the editor, which writes seeds beside it."""
        return next(iter(self.saved("mask")), None) if self.saved("seeds") else None

    def to_update(self, with_cutout: bool) -> tuple[dict[Path, str], list[Path]]:
        """List the files that a save in the editor writes, with their kinds: all that exist.

        A cut-out cannot be made again if its picture has gone, or if it is a JPEG whose background
        was not recorded. List those apart.
        """
        kinds, known = filenames.saved_outputs(self.base), self.usable_cutout_options
        if with_cutout and "cutout" not in kinds.values():
            kinds = {self.path("cutout"): "cutout"} | kinds
        if "mask" not in kinds.values():
            kinds[self.path("mask")] = "mask"
        known = dict.fromkeys(JPEG_SUFFIXES) | known
        cutouts = (path for path in kinds if kinds[path] == "cutout")
        stale = [path for path in cutouts if known.get(path.suffix, {}) is None]
        return {path: kind for path, kind in kinds.items() if path not in stale}, stale

    def kept_objects(self, shape: Shape) -> Ints:
        """Read the label image of the objects that the user has kept in either editor."""
        if (path := self.path("kept")).exists():
            with Image.open(path) as image:
                labels = np.array(image).astype(np.int32)
        elif self.objects.exists():
            return label_image_in(self.objects, shape)
        else:
            return np.zeros(shape, np.int32)
        if labels.shape != shape:
            raise ValueError(f"{path} does not fit the image; move it away")
        return labels


@dataclass(frozen=True)
class OutputFolder:
    """A folder that mirrors the images below `root`. With no path, outputs go beside the images."""

    path: Path | None
    root: Path
    recursive: bool

    def name_of(self, image: Path) -> str:
        return os.path.relpath(image, self.root)

    def files_of(self, image: Path) -> ImageFiles:
        return ImageFiles(image if self.path is None else self.path / self.name_of(image))

    def prompt_matcher(self, folder: Path, kind: str) -> Callable[[Path], Sequence[Path]]:
        """Make a function that finds an image's seeds or probability maps in a folder, by name."""
        return folders.prompt_matcher(folder, kind, self.root, self.recursive)


def training_pairs(
    images: Sequence[Path], folder: Path, kind: str, recursive: bool
) -> dict[Path, Path]:
    """Pair images with masks or seeds by name. Of a batch's results, prefer the corrected ones."""
    if folder.is_file() and len(images) == 1:
        return {images[0]: folder}
    if not folder.is_dir():
        raise ValueError(f"{folder} is no folder; give the one that holds the {kind}")
    root = Path(os.path.commonpath([os.path.dirname(os.path.abspath(one)) for one in images]))
    named_as = "seeds" if kind == "seeds" else "probability"
    matches = folders.prompt_matcher(folder, named_as, root, recursive)
    pairs = {image: found for image in images if (found := only_match(matches(image), kind))}
    if not pairs:
        raise ValueError(f"{folder} has no {kind} for these images; name them as the images are")
    checked = {image: mask for image, mask in pairs.items() if not _is_uncorrected(mask)}
    saved = {i: m for i, m in pairs.items() if ImageFiles.of_labels(m).objects.exists()}
    if not checked:
        warn(f"learning from all the masks in {folder}, as none was saved in the editor")
    return saved or checked or pairs


def _is_uncorrected(mask: Path) -> bool:
    name, _, kind = filenames.split(mask)[0].rpartition(".")
    return bool(name) and kind == "mask" and not filenames.saved(mask.with_name(name), "seeds")


def is_folder(source: object) -> bool:
    """Say whether an input is a folder of images. A Zarr store is one image."""
    is_path = isinstance(source, str | os.PathLike)
    return is_path and (path := Path(str(source))).is_dir() and not is_zarr(path)


def images_in(folder: Path, recursive: bool, stack: bool, *skipped: Path) -> list[Path]:
    """Search a folder for images. A contact sheet is none."""
    found = folders.search(folder, recursive, stack, *skipped)
    return [path for path in found if not is_contact_sheet(path, SHEET_NAME)]


def is_contact_sheet(path: Path, name: str) -> bool:
    """Tell a page of the sheet of this name. The name saves reading the note of every image."""
    return path.name.startswith(name) and SHEET_KEY in note_of(path)


def only_match(matches: Sequence[T], kind: str) -> T | None:
    if len(matches) > 1:
        raise ValueError(f"{matches[0]} and {matches[1]} could both be its {kind}; remove one")
    return matches[0] if matches else None


def new_objects(kept: Array, labels: Array) -> Ints:
    """Number the objects in `labels` after the kept ones, without the pixels that those have."""
    return np.where((kept == 0) & (labels > 0), labels + kept.max(), 0)
