"""The names of the files that segkit writes."""

import os
import re
from collections.abc import Hashable
from pathlib import Path

from .formats import OTHER_SUFFIXES, SUFFIXES, is_zarr, suffixes_for

LABELME = ".labelme.json"
ANNOTATIONS = suffixes_for("table", "outlines")
# For each kind of output, the functions of a `Format` that can write it.
_WRITERS = {
    "mask": ("array", "store", "table", "outlines"),
    "labels": ("array", "store", "table", "outlines"),
    "soft_mask": ("array",),
    "overlay": ("image",),
    "cutout": ("image",),
}
# In bytes. It leaves room for the suffixes of the outputs.
_LONGEST_STEM = 150
# The kinds of output that have a single format.
_ONLY_SUFFIX = {"geojson": ".geojson", "yolo": ".txt", "roi": ".zip", "part": ".part"}
_NOT_IMAGES = {
    *(".json", ".jsonl", ".geojson", ".csv", ".tsv", ".txt", ".xml", ".yaml", ".yml", ".html"),
    *(".pdf", ".svg", ".eps", ".xlsx", ".docx", ".md", ".log", ".shp", ".gpkg", ".roi", ".stl"),
    *(".npz", ".mat", ".h5", ".hdf5", ".pkl", ".pickle", ".pt", ".parquet", ".obj", ".ply"),
    *(".zip", ".tar", ".gz", ".mp4", ".mov", ".avi", ".mkv", ".webm", ".m4v", ".mpg"),
}


def split(path: Path) -> tuple[str, str]:
    """Split a file name into its stem and its lower-case suffix. .nii.gz is one suffix."""
    double = (suffix for suffix in (".nii.gz", LABELME) if path.name.lower().endswith(suffix))
    suffix = next(double, path.suffix.lower())
    return path.name[: len(path.name) - len(suffix)], suffix


def is_label_image(path: Path) -> bool:
    """Tell whether a path is where OME-Zarr keeps an image's labels: image.zarr/labels/name."""
    return path.parent.name == "labels" and is_zarr(path.parent.parent)


def output_suffix(path: Path) -> str:
    """Return the suffix of the format in which a path is written."""
    return ".zarr" if is_label_image(path) else split(path)[1]


def is_standard_stream(name: object) -> bool:
    """Tell whether a name is -, which stands for the standard input or output."""
    return isinstance(name, str | os.PathLike) and os.fspath(name) == "-"


def writable_suffixes(kind: str) -> list[str]:
    return [_ONLY_SUFFIX[kind]] if kind in _ONLY_SUFFIX else suffixes_for(*_WRITERS[kind])


def writable_suffix(path: Path, kind: str) -> str:
    """Return a path's suffix, if its format can hold this kind of output."""
    if (suffix := output_suffix(path)) not in (allowed := writable_suffixes(kind)):
        raise ValueError(f"cannot write {path}; end its name in one of {' '.join(allowed)}")
    return suffix


def companion_suffixes(suffix: str) -> tuple[str, str]:
    """Choose the formats of the soft mask and the cut-out that go with a mask of this format."""
    if suffix in ANNOTATIONS:
        return ".png", ".png"
    soft_mask = suffix if suffix in suffixes_for("array") else ".tif"
    cutout = suffix if suffix in suffixes_for("image") else ".tif"
    return soft_mask, cutout


def output(base: Path, kind: str, suffix: str = ".png") -> Path:
    """Name an output. The image's own suffix stays, so that a.jpg and a.png do not collide."""
    return base.with_name(f"{base.name}.{kind.replace('_', '-')}{suffix}")


def saved(base: Path, kind: str) -> list[Path]:
    """List the existing outputs of one kind, in any format, with the newest first."""
    suffixes = suffixes_for("image" if kind in ("overlay", "cutout") else "array")
    paths = (output(base, kind, suffix) for suffix in suffixes)
    return sorted(filter(os.path.isfile, paths), key=lambda path: -path.stat().st_mtime_ns)


def saved_outputs(base: Path) -> dict[Path, str]:
    """Map each existing output of an image to its kind. The masks come last."""
    kinds = "overlay", "soft_mask", "cutout", "mask"
    return {path: kind for kind in kinds for path in saved(base, kind)}


def is_file_name(text: str) -> bool:
    """Tell whether an output name that the user typed means a file, and not a folder."""
    is_folder = Path(text).is_dir() or text.endswith(("/", os.sep))
    written = suffixes_for("array", "image", "table", "outlines")
    known = {*SUFFIXES, *OTHER_SUFFIXES, *_NOT_IMAGES, *written}
    return not is_folder and split(Path(text))[1] in known


def is_output(path: Path) -> bool:
    """Tell whether a file has the name of a result or a prompt, and so is not an input image."""
    kinds = "mask|labels|overlay|cutout|kept|soft-mask|seeds|probability"
    return bool(re.search(rf"\.({kinds})$", split(path)[0]))


def safe_name(text: str) -> str:
    """Make a file's name of untrusted text. It has no folder, is not hidden, and suits Windows."""
    name = re.sub(r'[\x00-\x1f\x7f<>:"|?*\ud800-\udfff]', "_", re.split(r"[/\\]", text)[-1])
    stem, suffix = split(Path(name.strip(". ") or "image"))
    stem = stem.encode()[:_LONGEST_STEM].decode(errors="ignore")
    is_device = re.match(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", stem, re.IGNORECASE)
    return "_" * bool(is_device) + stem + suffix[:16]


def identity(path: Path) -> Hashable:
    """Identify a file through links, and on file systems that ignore case."""
    if not os.path.exists(path):  # Unlike `Path.exists`, it takes a name that is too long.
        return path.resolve()
    status = path.stat()
    return status.st_dev, status.st_ino
