"""Which files are images. This is light enough for the command line to import at once."""

import re
import zlib
from pathlib import Path

# The largest cameras give 400 megapixels, by shifting their sensor.
MAX_PIXELS = 500_000_000
NAMES = "JPEG, PNG, TIFF, WebP, HEIC, AVIF, BMP, GIF, PNM, NIfTI, NRRD, DICOM, Zarr or .npy"
MEDICAL_SUFFIXES = (".nii", ".nii.gz", ".nrrd")
JPEG_SUFFIXES = (".jpg", ".jpeg")
SUFFIXES = {
    *(".jpg", ".jpeg", ".png", ".webp", ".heic", ".heif", ".hif", ".avif", ".bmp", ".gif"),
    *(".tif", ".tiff", ".npy", ".pbm", ".pgm", ".ppm", ".pnm", ".dcm", ".nhdr", *MEDICAL_SUFFIXES),
    *(".svs", ".ndpi"),
}
# Images that segkit does not read. In a folder they fail by name, and are not passed over.
OTHER_SUFFIXES = {
    *(".jxl", ".jp2", ".j2k", ".psd", ".xcf", ".exr", ".hdr", ".tga", ".pcx", ".qoi", ".ico"),
    *(".dng", ".cr2", ".cr3", ".nef", ".arw", ".raf", ".orf", ".rw2", ".pef", ".srw"),
    *(".czi", ".nd2", ".lif", ".mha", ".mhd", ".mrc", ".mgz", ".fits"),
}
# Enough for every signature, also inside gzip.
HEAD = 4096

_SIGNATURES = {
    # First, as its preamble may hold anything, a TIFF header included.
    "DICOM": rb".{128}DICM",
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "GIF": rb"GIF8[79]a",
    "WEBP": rb"RIFF.{4}WEBP",
    "AVIF": rb".{4}ftyp(.{4}){0,8}avi[fs]",
    "HEIF": rb".{4}ftyp(hei[cxms]|hev[cxms]|mif1|msf1)",
    # Text can start with BM too, but has no zeros where the header's length is.
    "BMP": rb"BM.{13}\0\0\0",
    "NPY": rb"\x93NUMPY",
    "PPM": rb"P[1-6]\s*(#[^\n]*\n\s*)*(?<=\s)\d+[\s#]",
    "NRRD": rb"NRRD000\d",
    "NIFTI": rb".{344}n\+1\0|.{4}n\+2\0",
}


def format_in(head: bytes) -> str | None:
    """Name a file's format from its first bytes."""
    if head.startswith(b"\x1f\x8b"):
        try:
            inner = zlib.decompressobj(31).decompress(head, HEAD)
        except zlib.error:
            return None
        return "NIFTI" if re.match(_SIGNATURES["NIFTI"], inner, re.DOTALL) else None
    return next((name for name, start in _SIGNATURES.items() if re.match(start, head, re.S)), None)


def format_of(path: Path) -> str | None:
    """Name a file's format, or None if it has none or cannot be opened."""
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
    """List a folder's DICOM files, and any that are named as if they were."""
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    return [
        path
        for path in files
        if path.name != "DICOMDIR" and (path.suffix.lower() == ".dcm" or format_of(path) == "DICOM")
    ]
