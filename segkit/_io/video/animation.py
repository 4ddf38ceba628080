"""Read the frames of a GIF, or of an animated PNG, WebP or AVIF, each with its time."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from PIL import Image

from ..decoded import ReadRequest, readable_errors
from .video_reader import TruncatedVideo

# A frame, with its time and its duration in seconds.
Page = tuple[Image.Image, float, float]
# In milliseconds. Players show a frame that has no duration for this long.
_DEFAULT_DURATION = 100


def is_animation(path: Path, kind: str, max_pixels: int) -> bool:
    """Tell an animation from a still image, and check its size. A GIF may have a single frame."""
    if kind not in ("GIF", "PNG", "WebP", "AVIF"):
        return False
    with readable_errors(str(path)), Image.open(path) as image:
        ReadRequest(max_pixels).check_size(image.width * image.height, 4)
        return kind == "GIF" or bool(getattr(image, "is_animated", False))


def estimate_count(path: Path) -> int | None:
    with suppress(ValueError), readable_errors(str(path)), Image.open(path) as image:
        return getattr(image, "n_frames", None)
    return None


def pages_in(path: Path) -> Iterator[Page]:
    with readable_errors(str(path)):
        image = Image.open(path)
    with image:
        yield from pages_of(image)


def pages_of(image: Image.Image) -> Iterator[Page]:
    """Yield the frames. If the file is cut short, raise `TruncatedVideo` after the whole ones."""
    name, elapsed = str(getattr(image, "filename", "") or "the animation"), 0.0
    # A PNG may start with a still image for viewers that cannot animate.
    first = int(bool(image.info.get("default_image")))
    for count in itertools.count():
        try:
            with readable_errors(name):
                page = _page(image, first + count)
        except ValueError:
            if not count:
                raise
            raise TruncatedVideo.after(name, count, elapsed / 1e3, "a frame is cut short") from None
        if page is None:
            break
        duration = image.info.get("duration") or 0
        if image.format == "GIF" and duration <= 10:
            duration = _DEFAULT_DURATION
        if not (count or duration):
            elapsed = math.nan
        duration = duration or _DEFAULT_DURATION
        yield page, elapsed / 1e3, math.nan if math.isnan(elapsed) else duration / 1e3
        elapsed += duration
    if _lacks_frames(image, first + count):
        raise TruncatedVideo.after(name, count, elapsed / 1e3, "the rest is missing")


def _page(image: Image.Image, number: int) -> Image.Image | None:
    """Convert a page to RGBA, as their modes may differ. Deep grey is kept."""
    try:
        image.seek(number)
    except EOFError:
        return None
    return image.copy() if image.mode[0] in "IF" else image.convert("RGBA")


def _lacks_frames(image: Image.Image, count: int) -> bool:
    """Check the number of frames in the header. A GIF has none, but it ends with a trailer."""
    if image.format != "GIF":
        return bool(count < getattr(image, "n_frames", 1))
    path = Path(getattr(image, "filename", ""))
    return path.is_file() and not _has_trailer(path.read_bytes())


def _has_trailer(gif: bytes) -> bool:
    """Step over a GIF's blocks, as other bytes may follow its trailer."""

    def palette_size(flags: int) -> int:
        return 6 << (flags & 7) if flags & 0x80 else 0

    at = 13 + palette_size(gif[10])
    try:
        while (block := chr(gif[at])) != ";":
            if block in "!,":
                at += 2 if block == "!" else 11 + palette_size(gif[at + 9])
                while gif[at]:
                    at += 1 + gif[at]
            at += 1
    except IndexError:
        return False
    return True
