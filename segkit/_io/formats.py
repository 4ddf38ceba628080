"""The table of file formats: how each is recognised, read and written.

To add a format, write a module with its reader and writers, and add a row to `FORMATS`. The rows
name those functions as text, so that the command line can import this module without NumPy.
"""

import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

# The largest cameras give 400 megapixels, by shifting their sensor.
MAX_PIXELS = 500_000_000
# The number of bytes that is enough for every signature, also inside gzip.
HEAD = 4096


class Format(NamedTuple):
    """A file format.

    `functions` names what the format's module can do. Each of these is optional:

    ========  ===========================================  =====================================
    read      ``(file, request) -> Decoded``               Read an image.
    array     ``(values, metadata) -> bytes``              Encode a mask, labels or probability.
    labels    ``(labels, metadata, colours) -> bytes``     Replaces ``array`` for labels.
    image     ``(pixels, metadata, has_alpha) -> bytes``   Encode an overlay or a cut-out.
    store     ``(path, values, metadata)``                 Write a mask or labels as a folder.
    frames    ``(path, labels, metadata, interval)``       Write the labels of a track.
    table     ``(table) -> bytes``                         Encode the measurements of objects.
    outlines  ``(label_image, tolerance) -> bytes``        Encode the outlines of objects.
    files     ``(path, label_image, tolerance)``           Write outlines and class names.
    tracks    ``(label_images) -> bytes``                  Encode the outlines on every frame.
    ========  ===========================================  =====================================
    """

    # Those that end in .gz are compressed and recognised through gzip.
    suffixes: tuple[str, ...]
    # Relative to this package.
    module: str
    functions: Mapping[str, str]
    # A regular expression for the first bytes. Files are recognised by it, not by their suffix.
    signature: bytes | None = None
    # Any of "volumes", "alpha", "grey profiles" (ICC) and "any pixels" (every dtype and band).
    holds: tuple[str, ...] = ()
    # The value that stands for True in a mask. With None, arrays are written in their own dtype.
    mask_value: int | None = 255
    # The format in which the command saves the mask of such an image.
    mask_suffix: str = ".png"
    read_only_suffixes: tuple[str, ...] = ()

    def load(self, function: str) -> Any:
        """Import one of the `functions`."""
        return resolve_name(f"{__package__}.{self.module}:{self.functions[function]}")


# If several signatures match a file, the first row wins.
FORMATS = {
    # This comes first, as a DICOM preamble may hold anything, including a TIFF header.
    "DICOM": Format(
        (".dcm",), "medical.dicom", {"read": "read_dicom"}, rb".{128}DICM", mask_suffix=".nii.gz"
    ),
    "JPEG": Format(
        (".jpg", ".jpeg"),
        "images.photos",
        {"read": "read_photo", "image": "encode_jpeg"},
        rb"\xff\xd8\xff",
        holds=("grey profiles",),
    ),
    "PNG": Format(
        (".png",),
        "images.png",
        {
            "read": "read_png",
            "array": "encode_png",
            "labels": "encode_palette",
            "image": "encode_png",
        },
        rb"\x89PNG",
        holds=("alpha", "grey profiles"),
    ),
    "TIFF": Format(
        (".tif", ".tiff"),
        "images.tiff",
        {
            "read": "read_tiff",
            "array": "encode_tiff",
            "image": "encode_tiff",
            "frames": "write_pages",
        },
        rb"II[*+]\0|MM\0[*+]",
        holds=("volumes", "alpha", "grey profiles", "any pixels"),
        mask_suffix=".tif",
        read_only_suffixes=(".svs", ".ndpi"),
    ),
    "WebP": Format(
        (".webp",),
        "images.photos",
        {"read": "read_photo", "image": "encode_webp"},
        rb"RIFF.{4}WEBP",
        holds=("alpha",),
    ),
    "AVIF": Format(
        (".avif",), "images.photos", {"read": "read_avif"}, rb".{4}ftyp(.{4}){0,8}avi[fs]"
    ),
    "HEIC": Format(
        (".heic", ".heif", ".hif"),
        "images.photos",
        {"read": "read_heif"},
        rb".{4}ftyp(hei[cxms]|hev[cxms]|mif1|msf1)",
    ),
    # Text can start with BM too, but it has no zeros where the header's length is stored.
    "BMP": Format((".bmp",), "images.photos", {"read": "read_photo"}, rb"BM.{13}\0\0\0"),
    "GIF": Format((".gif",), "images.photos", {"read": "read_photo"}, rb"GIF8[79]a"),
    "PNM": Format(
        (".pbm", ".pgm", ".ppm", ".pnm"),
        "images.photos",
        {"read": "read_pnm"},
        rb"P[1-6]\s*(#[^\n]*\n\s*)*(?<=\s)\d+[\s#]",
    ),
    "NPY": Format(
        (".npy",),
        "images.npy",
        {"read": "read_npy", "array": "encode_npy", "image": "encode_npy"},
        rb"\x93NUMPY",
        holds=("volumes", "alpha", "any pixels"),
        mask_value=None,
        mask_suffix=".npy",
    ),
    "NIfTI": Format(
        (".nii", ".nii.gz"),
        "medical.nifti",
        {"read": "read_nifti", "array": "encode_nifti"},
        rb".{344}n\+1\0|.{4}n\+2\0",
        holds=("volumes",),
        mask_value=1,
        mask_suffix=".nii.gz",
    ),
    "NRRD": Format(
        (".nrrd",),
        "medical.nrrd",
        {"read": "read_nrrd", "array": "encode_nrrd"},
        rb"NRRD000\d",
        holds=("volumes",),
        mask_value=1,
        mask_suffix=".nrrd",
        read_only_suffixes=(".nhdr",),
    ),
    # A store is a folder, which `is_zarr` recognises and `open_zarr` opens.
    "Zarr": Format(
        (".zarr",),
        "zarr.zarr_writer",
        {"store": "write_zarr", "frames": "write_frames"},
        mask_suffix=".zarr",
    ),
    "CSV": Format((".csv",), "annotations.export", {"table": "encode_table"}),
    "COCO": Format(
        (".json",),
        "annotations.coco_writer",
        {"outlines": "encode_coco", "tracks": "encode_coco_tracks"},
    ),
    "GeoJSON": Format((".geojson",), "annotations.geojson", {"outlines": "encode_geojson"}),
    "YOLO": Format(
        (".txt",), "annotations.yolo", {"outlines": "encode_yolo", "files": "save_yolo"}
    ),
    "labelme": Format((".labelme.json",), "annotations.labelme", {"outlines": "encode_labelme"}),
    "ImageJ": Format((".zip",), "annotations.imagej", {"outlines": "encode_rois"}),
}
_READABLE = {name: row for name, row in FORMATS.items() if "read" in row.functions}
NAMES = f"{', '.join(sorted(_READABLE, key=lambda name: name == 'DICOM'))} or Zarr"
SUFFIXES = {
    suffix for row in _READABLE.values() for suffix in row.suffixes + row.read_only_suffixes
}
JPEG_SUFFIXES = FORMATS["JPEG"].suffixes
# Image formats that segkit cannot read. In a folder, such a file is reported and not skipped.
OTHER_SUFFIXES = {
    *(".jxl", ".jp2", ".j2k", ".psd", ".xcf", ".exr", ".hdr", ".tga", ".pcx", ".qoi", ".ico"),
    *(".dng", ".cr2", ".cr3", ".nef", ".arw", ".raf", ".orf", ".rw2", ".pef", ".srw"),
    *(".czi", ".nd2", ".lif", ".mha", ".mhd", ".mrc", ".mgz", ".fits"),
}


def with_suffix(suffix: str) -> Format:
    """Return the format in which a file with this suffix is written."""
    return next(row for row in FORMATS.values() if suffix in row.suffixes)


def suffixes_for(*functions: str) -> list[str]:
    """List the suffixes of the formats that have any of these functions."""
    rows = [row for row in FORMATS.values() if row.functions.keys() & functions]
    return [suffix for row in rows for suffix in row.suffixes]


def mask_suffix_for(image: Path, stack: bool = False) -> str:
    """Choose the format of an image's mask. With `stack`, a folder may hold numbered slices."""
    name = "Zarr" if is_zarr(image) else format_of(image)
    if name is None and image.is_dir():
        name = "TIFF" if stack and not dicom_files(image) else "DICOM"
    return FORMATS[name or "PNG"].mask_suffix


def format_in(head: bytes) -> str | None:
    """Name a file's format from its first bytes."""
    is_zipped = head.startswith(b"\x1f\x8b")
    try:
        head = zlib.decompressobj(31).decompress(head, HEAD) if is_zipped else head
    except zlib.error:
        return None
    for name, row in FORMATS.items():
        is_possible = not is_zipped or any(suffix.endswith(".gz") for suffix in row.suffixes)
        if is_possible and row.signature and re.match(row.signature, head, re.DOTALL):
            return name
    return None


def format_of(path: Path) -> str | None:
    """Name a file's format, or return None if it is unknown or the file cannot be opened."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return format_in(file.read(HEAD))
    except OSError:
        return None


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def dicom_files(folder: Path) -> list[Path]:
    """List a folder's DICOM files, and any other files that end in .dcm."""
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    images = [path for path in files if path.name != "DICOMDIR"]
    return [path for path in images if path.suffix.lower() == ".dcm" or format_of(path) == "DICOM"]
