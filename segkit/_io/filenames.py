"""What the files that segkit writes are called."""

import os
import re
from collections.abc import Hashable
from pathlib import Path

from .formats import JPEG_SUFFIXES, MEDICAL_SUFFIXES, OTHER_SUFFIXES, SUFFIXES, is_zarr

_LOSSLESS = (".png", ".tif", ".tiff", ".npy")
_PICTURES = (*_LOSSLESS, ".webp", *JPEG_SUFFIXES)
ANNOTATIONS = ".csv", ".json", ".geojson", ".txt"
_NOT_PICTURES = {
    *(".json", ".jsonl", ".geojson", ".csv", ".tsv", ".txt", ".xml", ".yaml", ".yml", ".html"),
    *(".pdf", ".svg", ".eps", ".xlsx", ".docx", ".md", ".log", ".shp", ".gpkg", ".roi", ".stl"),
    *(".npz", ".mat", ".h5", ".hdf5", ".pkl", ".pickle", ".pt", ".parquet", ".obj", ".ply"),
    *(".zip", ".tar", ".gz", ".mp4", ".mov", ".avi", ".mkv", ".webm", ".m4v", ".mpg"),
}


def split(path: Path) -> tuple[str, str]:
    """Part a file's name into its stem and its suffix, in lower case. .nii.gz is one suffix."""
    suffix = ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()
    return path.name[: len(path.name) - len(suffix)], suffix


def is_label_image(path: Path) -> bool:
    """Tell whether a path is where OME-Zarr keeps an image's labels: image.zarr/labels/name."""
    return path.parent.name == "labels" and is_zarr(path.parent.parent)


def output_suffix(path: Path) -> str:
    """Return the suffix of the format in which a path is written."""
    return ".zarr" if is_label_image(path) else split(path)[1]


def writable_suffix(path: Path, kind: str) -> str:
    """Return a path's suffix, if its format can hold this kind of output."""
    scans = (
        (*MEDICAL_SUFFIXES, ".zarr", *ANNOTATIONS)
        if kind in ("mask", "labels")
        else MEDICAL_SUFFIXES
    )
    more = (".webp", *JPEG_SUFFIXES) if kind in ("overlay", "cutout") else scans
    only = {"geojson": (".geojson",), "yolo": (".txt",), "part": (".part",)}
    if (suffix := output_suffix(path)) not in (allowed := only.get(kind, (*_LOSSLESS, *more))):
        raise ValueError(f"cannot write {path}; end its name in one of {' '.join(allowed)}")
    return suffix


def output(base: Path, kind: str, suffix: str = ".png") -> Path:
    """Name an output. The image's own suffix stays, so that a.jpg and a.png do not collide."""
    return base.with_name(f"{base.name}.{kind.replace('_', '-')}{suffix}")


def saved(base: Path, kind: str) -> list[Path]:
    """List the outputs of one kind that are there, in any format, with the newest first."""
    paths = (output(base, kind, suffix) for suffix in (*_PICTURES, *MEDICAL_SUFFIXES))
    return sorted(filter(Path.is_file, paths), key=lambda path: -path.stat().st_mtime_ns)


def products(base: Path) -> dict[Path, str]:
    """Find all that was made of an image, each with its kind. The masks come last."""
    kinds = "overlay", "soft_mask", "cutout", "mask"
    return {path: kind for kind in kinds for path in saved(base, kind)}


def is_file_name(text: str) -> bool:
    """Tell whether what the user typed for an output was meant as a file, and not as a folder."""
    is_folder = Path(text).is_dir() or text.endswith(("/", os.sep))
    return not is_folder and split(Path(text))[1] in SUFFIXES | OTHER_SUFFIXES | _NOT_PICTURES


def is_output(path: Path) -> bool:
    """Tell whether a file is named as a result or a prompt is, and so is no image to segment."""
    kinds = "mask|labels|overlay|cutout|kept|soft-mask|seeds|probability"
    return bool(re.search(rf"\.({kinds})$", split(path)[0]))


def identity(path: Path) -> Hashable:
    """Identify a file through links, and on file systems that ignore case."""
    if not path.exists():
        return path.resolve()
    status = path.stat()
    return status.st_dev, status.st_ino
