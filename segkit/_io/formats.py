"""Which files are images. This is light enough for the command line to import at once."""

from pathlib import Path

# The largest cameras give 400 megapixels, by shifting their sensor.
MAX_PIXELS = 500_000_000
NAMES = "JPEG, PNG, TIFF, WebP, BMP, GIF, PNM or .npy"
SUFFIXES = {
    ".jpg",
    ".jpeg",
    ".png",
    ".tif",
    ".tiff",
    ".webp",
    ".bmp",
    ".gif",
    ".npy",
    ".pgm",
    ".ppm",
}

_SIGNATURES = {
    "JPEG": (b"\xff\xd8\xff",),
    "PNG": (b"\x89PNG",),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "GIF": (b"GIF87a", b"GIF89a"),
    "NPY": (b"\x93NUMPY",),
    "PPM": tuple(b"P%d%c" % (kind, space) for kind in range(1, 7) for space in b"\r\n"),
}


def format_of(path: Path) -> str | None:
    """Name a file's format from its first bytes."""
    with path.open("rb") as file:
        head = file.read(18)
    if head[:4] == b"RIFF" and head[8:12] == b"WEBP":
        return "WEBP"
    # Text can start with BM too, but has no zeros where the header's length is.
    if head[:2] == b"BM" and head[15:18] == b"\0\0\0":
        return "BMP"
    return next((name for name, starts in _SIGNATURES.items() if head.startswith(starts)), None)
