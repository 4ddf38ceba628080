"""The pictures that the pages show: thumbnails, and tiles of an image or of its cut-out."""

import io
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from PIL import Image, ImageOps
from skimage.segmentation import find_boundaries

from ..._core.arrays import Array
from ..._core.image import ImageData
from ..._core.label_colours import colours_of
from ..._io.inputs import load_image
from ..._render.backgrounds import in_profile
from ..._render.sheet import view_of
from ..._results.saved_mask import SavedMask
from .annotation import Annotation
from .document import Mode
from .gallery import VOLUME, Entry
from .mask_store import as_result
from .object_store import ObjectFiles, label_image, saved_objects

TILE = 512
_THUMBNAIL = 400
# The options of a cut-out that keep each pixel in its place, so that the user can draw on it.
_IN_PLACE = "hard", "feather", "shrink", "shadow"


class Pyramid:
    """An image at full size, which is level 0, and at half the size on each further level."""

    def __init__(self, view: Image.Image) -> None:
        self._levels, self._lock = [view], threading.Lock()

    def tile(self, level: int, row: int, column: int) -> tuple[bytes, str]:
        """Return the file and its format. Full size is lossless, to show single pixels."""
        with self._lock:
            while len(self._levels) <= level:
                self._levels.append(self._levels[-1].reduce(2))
        view, top, left = self._levels[level], row * TILE, column * TILE
        if top >= view.height or left >= view.width:
            raise FileNotFoundError("This tile is outside the image.")
        tile = view.crop((left, top, min(left + TILE, view.width), min(top + TILE, view.height)))
        if level and tile.mode == "RGB":
            return _encoded(tile, "jpeg", quality=92, subsampling=0)
        return _encoded(tile, "png", compress_level=1)


class Views:
    """The pictures of one open image. Only the latest cut-out is kept."""

    def __init__(self, image: ImageData) -> None:
        self._image, self._lock = image, threading.Lock()
        self._result: tuple[Annotation, SavedMask] | None = None
        self._cutout: tuple[object, Pyramid] | None = None

    @cached_property
    def image(self) -> Pyramid:
        return Pyramid(view_of(self._image))

    def cutout(self, annotation: Annotation, style: Mapping[str, Any]) -> Pyramid:
        style = {name: style[name] for name in _IN_PLACE if name in style}
        with self._lock:
            if self._cutout is None or self._cutout[0] != (annotation, style):
                self._cutout = (annotation, style), Pyramid(self._styled(annotation, style))
            return self._cutout[1]

    def finished(self, annotation: Annotation, style: Mapping[str, Any]) -> tuple[bytes, str]:
        """Show the cut-out with all its options, at a small size."""
        with self._lock:
            view = self._styled(annotation, style)
        view.thumbnail((2 * _THUMBNAIL,) * 2, Image.Resampling.HAMMING)
        return _encoded(view, "png", compress_level=1)

    def _styled(self, annotation: Annotation, style: Mapping[str, Any]) -> Image.Image:
        # The result keeps its soft edge, which takes most of the time.
        if self._result is None or self._result[0] is not annotation:
            self._result = annotation, as_result(annotation, self._image)
        values = self._result[1].cutout(**style)
        colours, alpha = (
            (values, None) if "background" in style else (values[..., :-1], values[..., -1])
        )
        return view_of(ImageData(colours, alpha, (1, 1), self._image.positive().metadata))


def thumbnail(
    entry: Entry, mode: Mode, places: ObjectFiles, reading: Any, faint: float
) -> tuple[bytes, str]:
    """Outline the objects, or else give what is outside the mask an opacity of `faint`."""
    if mode == "objects":
        image = load_image(entry.path, **reading)
        labels = label_image(saved_objects(image, places).instances, image.shape)
        view = _reduced(image)
        small = Image.fromarray(labels).resize(view.size, Image.Resampling.NEAREST)
        view = _outlined(view, np.asarray(small))
    else:
        view = _quick_jpeg(entry, reading) or _reduced(load_image(entry.path, **reading))
        for path in entry.files.saved("mask")[:1]:
            mask = Image.fromarray(load_image(path).pixels[..., 0] > 0).convert("L")
            cover = np.asarray(mask.resize(view.size, Image.Resampling.BOX))
            view.putalpha(Image.fromarray(np.maximum(cover, np.uint8(255 * faint))))
    return _encoded(view, "webp", quality=85, method=1)


def _reduced(image: ImageData) -> Image.Image:
    if len(image.shape) != 2:
        raise ValueError(VOLUME)
    view = view_of(image, 3 * _THUMBNAIL)
    view.thumbnail((_THUMBNAIL, _THUMBNAIL), Image.Resampling.HAMMING)
    return view


def _quick_jpeg(entry: Entry, reading: Any) -> Image.Image | None:
    """A JPEG can be decoded at an eighth of its size, in a fraction of the time."""
    is_plain = reading["channels"] is None and reading["window"] is None
    with suppress(OSError, Image.DecompressionBombError), Image.open(entry.path) as file:
        if is_plain and file.format in ("JPEG", "MPO") and file.mode == "RGB":
            file.thumbnail((_THUMBNAIL, _THUMBNAIL), Image.Resampling.HAMMING)
            pixels = np.asarray(ImageOps.exif_transpose(file))
            return Image.fromarray(in_profile(pixels, file.info.get("icc_profile"), None))
    return None


def _outlined(view: Image.Image, labels: Array) -> Image.Image:
    numbers, packed = np.unique(labels, return_inverse=True)
    palette = np.array([*colours_of(numbers).values()])[packed.reshape(labels.shape)]
    share = np.where(find_boundaries(labels, mode="inner"), 1, 0.25 * (labels > 0))[..., None]
    pixels = np.asarray(view.convert("RGB"))
    return Image.fromarray((pixels + share * (palette - pixels)).astype(np.uint8))


def _encoded(view: Image.Image, name: str, **options: Any) -> tuple[bytes, str]:
    view.save(buffer := io.BytesIO(), name, **options)
    return buffer.getvalue(), name
