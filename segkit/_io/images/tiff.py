"""TIFF at any depth, with any axes and any codec, through tifffile."""

import io
import math
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile
from PIL import Image

from ..._core.arrays import Array, Mask
from ..._core.file_metadata import Metadata
from ..._core.nodata import nodata_mask
from ..decoded import Decoded, ReadRequest, UnsupportedFile, stacked, unpremultiplied, upright
from ..write import replacing
from . import tiff_tags
from .photos import to_srgb

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _MASK, _CMYK, _YCBCR, _LAB = 0, 1, 2, 3, 4, 5, 6, 8
_ASSOCIATED, _UNASSOCIATED = 1, 2
_JPEG = (6, 7, 33007, 34892)
# tifffile's letters. Wavelengths and lifetimes are channels, and unnamed pages are slices.
_CHANNELS, _SPACE = "CSEH", "ZYXIQ"
# The extra images in a whole-slide file.
_SLIDE_EXTRAS = {"thumbnail", "label", "macro", "overview", "map", "probability"}


def read_tiff(file: BinaryIO, request: ReadRequest) -> Decoded:
    """Read one series at one time point. Plain pages of one size are the slices of a volume."""
    with tifffile.TiffFile(file) as tiff:
        found = [series for series in tiff.series if _is_image(series.keyframe)] or tiff.series
        if request.series is None:
            found = [one for one in found if one.name.lower() not in _SLIDE_EXTRAS] or found
        differ = len({series.shape for series in found}) > 1
        if differ and not tiff.is_ome:
            found = [found[request.choose_series(len(found), "sets of pages that differ in size")]]
        elif tiff.is_ome or request.series is not None or set(found[0].axes) - set("YXS"):
            found = [found[request.choose_series(len(found))]]

        sizes = list(zip(found[0].axes, found[0].shape, strict=True))
        for axis, length in sizes:
            if axis not in _CHANNELS + _SPACE + "T":
                meaning = tifffile.TIFF.AXES_NAMES.get(axis, axis)
                raise UnsupportedFile(
                    f"has an axis of {length} for the {meaning}; save one at a time"
                )
        time_point = request.choose_time_point(dict(sizes).get("T", 1))
        channels = math.prod(length for axis, length in sizes if axis in _CHANNELS)
        pixels = len(found) * math.prod(length for axis, length in sizes if axis in _SPACE)
        request.check_size(pixels, channels * found[0].dtype.itemsize)
        return stacked([_series(tiff, series, time_point) for series in found])


def encode_tiff(array: Array, metadata: Metadata, has_alpha: bool | None = None) -> bytes:
    """Encode a mask or, if `has_alpha` is given, an image with its channels last."""
    channels = 0 if has_alpha is None else array.shape[-1] - has_alpha
    options = tiff_tags.options_for(metadata, array.ndim - bool(channels), channels)
    if channels:
        bands = [0] * (0 if channels == 3 else channels - 1)
        options["extrasamples"] = [*bands, _UNASSOCIATED] if has_alpha else bands
        options["iccprofile"] = metadata.profile
        if array.shape[-1] == 1:
            array = array[..., 0]
        else:
            options["planarconfig"] = "contig"
    buffer, photometric = io.BytesIO(), "rgb" if channels == 3 else "minisblack"
    tifffile.imwrite(buffer, array, photometric=photometric, compression="zlib", **options)
    return buffer.getvalue()


def write_pages(path: Path, labels: Any, metadata: Metadata, interval: float) -> None:
    """Write a page for each plane of each frame, with a time axis as ImageJ or OME has it."""
    # ImageJ has no integers of 32 bits.
    is_ome, ndim = metadata.is_ome or labels.dtype.itemsize > 2, labels.ndim - 1
    options = tiff_tags.options_for(replace(metadata, georeference=(), is_ome=is_ome), ndim, 0)
    options["ome"] = options.get("ome") or labels.dtype.itemsize > 2
    options["imagej"] = not options["ome"]
    key = "finterval" if options["imagej"] else "TimeIncrement"
    step = {key: interval} if math.isfinite(interval) else {}
    options["metadata"] = options.get("metadata", {}) | {"axes": "T" + "ZYX"[-ndim:], **step}
    frames = (labels[number].reshape(-1, *labels.shape[-2:]) for number in range(len(labels)))
    pages = (plane for frame in frames for plane in frame)
    layout = {"shape": labels.shape, "dtype": labels.dtype, "photometric": "minisblack"}
    with replacing(path) as temporary:
        tifffile.imwrite(temporary, pages, compression="zlib", **layout, **options)


def _is_image(page: Any) -> bool:
    return not (page.is_reduced or page.is_mask or page.photometric == _MASK)


def _series(tiff: Any, series: Any, time_point: int) -> Decoded:
    page = series.keyframe
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise UnsupportedFile(
            f"needs the codec {name}, which imagecodecs does not provide here; save it with deflate"
        )
    array, axes = _at_time(series, time_point), series.axes.replace("T", "")
    channel_axes = [index for index, axis in enumerate(axes) if axis in _CHANNELS]
    ndim = len(axes) - len(channel_axes)
    if ndim > 3:
        raise UnsupportedFile(f"has the axes {series.axes}; save one image or volume at a time")
    array = np.moveaxis(array, channel_axes, range(ndim, len(axes)))
    array = array.reshape(*array.shape[:ndim], -1)

    metadata = tiff_tags.metadata_of(tiff, series, ndim)
    extras = [int(kind) for kind in page.extrasamples]
    alpha = next((i - len(extras) for i, kind in enumerate(extras) if kind), None)
    if "C" in axes:
        alpha = None
    elif alpha is not None and alpha != -1:
        array = np.concatenate([np.delete(array, alpha, axis=-1), array[..., [alpha]]], axis=-1)
    if alpha is not None and _ASSOCIATED in extras:
        array = unpremultiplied(array)

    indices, nodata = None, tiff_tags.nodata_of(page, metadata)
    stored, opacity = np.split(array, [array.shape[-1] - (alpha is not None)], axis=-1)
    colours = stored
    if page.photometric == _PALETTE and not (tiff.is_ome or tiff.is_imagej):
        # In a microscope's file, a palette is only for display. Elsewhere it holds the colours.
        indices, table = colours[..., 0].astype(np.uint16), page.colormap.T
        colours = (table >> 8 * (table.max() > 255)).astype(np.uint8)[indices]
    elif page.photometric == _WHITE_IS_ZERO:
        colours = _inverted(colours, page.bitspersample)
    elif page.photometric not in (_BLACK_IS_ZERO, _RGB, _PALETTE):
        colours = _as_rgb(colours, page, metadata.profile)
        metadata = metadata if page.photometric == _YCBCR else replace(metadata, profile=None)
    elif page.photometric == _RGB and "C" not in axes and not metadata.georeference:
        colours = colours[..., :3] if extras and colours.shape[-1] > 4 else colours
    if colours.dtype.kind == "u" and 1 < page.bitspersample < 8 * colours.itemsize:
        white = None if indices is not None else 2**page.bitspersample - 1
        metadata = replace(metadata, white=white)

    missing = _masked(tiff, colours.shape[:-1])
    gaps = [] if missing is None else [missing]
    if alpha is not None and metadata.georeference:
        gaps.append(opacity[..., 0] == 0)  # On a map, transparent pixels have no data.
    if nodata is not None and colours is not stored:
        # The no-data value is a stored value, such as a palette index, and not a colour.
        gaps, nodata = [*gaps, nodata_mask(stored, nodata)], None
    if alpha is not None:
        colours = np.concatenate([colours, opacity], axis=-1)
    decoded = Decoded(
        colours if colours.shape[-1] > 1 else colours[..., 0],
        -1 if colours.shape[-1] > 1 else None,
        metadata,
        has_alpha=alpha is not None,
        nodata=nodata,
        missing=np.any(gaps, axis=0) if gaps else None,
        indices=indices,
    )
    return upright(decoded, page.tags.valueof("Orientation", 1))


def _at_time(series: Any, time_point: int) -> Array:
    """Read one time point. The others are not read if each has its own pages."""
    axis = series.axes.find("T")
    outer = series.shape[: series.ndim - series.keyframe.ndim]
    if 0 <= axis < len(outer) and len(series) == math.prod(outer):
        keys = np.arange(len(series)).reshape(outer).take(time_point, axis)
        _require_present(series, keys.ravel().tolist())
        array = series.parent.asarray(key=keys.ravel().tolist(), series=series)
        return np.asarray(array).reshape(keys.shape + series.keyframe.shape)
    _require_present(series, range(len(series)))
    if axis < 0:
        return np.asarray(series.asarray())
    # Above 4 GB, ImageJ stores all planes after a single page header.
    found = series.asarray(out="memmap" if series.is_truncated else None)
    return np.array(found[(slice(None),) * axis + (time_point,)])


def _require_present(series: Any, pages: Iterable[int]) -> None:
    """Refuse a multi-file set that lacks a file. tifffile would give zeros for its planes."""
    if series.kind == "ome" and (absent := sum(series[page] is None for page in pages)):
        files = re.findall('FileName="(.*?)"', series.parent.ome_metadata)
        folder = Path(series.parent.filehandle.dirname or ".")
        lost = sorted({name for name in files if not (folder / name).exists()})
        where = f", which are in {', '.join(lost[:3])}" if lost else ""
        raise UnsupportedFile(
            f"is missing {absent} of its planes{where}; keep the whole set in one folder"
        )


def _inverted(grey: Array, bits: int) -> Array:
    if grey.dtype.kind == "u":
        return np.asarray(np.subtract(2**bits - 1, grey, dtype=grey.dtype))
    return grey if grey.dtype.kind == "f" else ~grey


def _as_rgb(colours: Array, page: Any, profile: bytes | None) -> Array:
    if page.photometric == _YCBCR and page.compression in _JPEG:  # The codec has converted it.
        return colours
    mode = {_CMYK: "CMYK", _YCBCR: "YCbCr", _LAB: "LAB"}.get(page.photometric)
    if mode is None or colours.dtype.kind == "f" or colours.shape[-1] < Image.getmodebands(mode):
        name = getattr(page.photometric, "name", page.photometric)
        raise UnsupportedFile(
            f"has colours of the kind {name}, which segkit cannot convert; save it as RGB"
        )
    values = (colours[..., : Image.getmodebands(mode)] >> 8 * (colours.itemsize - 1)).astype("u1")
    flat = Image.frombytes(mode, (values[..., 0].size, 1), values.tobytes())
    converted = to_srgb(flat, None if mode == "YCbCr" else profile)
    return np.asarray(converted).reshape(*colours.shape[:-1], 3)


def _masked(tiff: Any, shape: tuple[int, ...]) -> Mask | None:
    """Find the pixels that a full-size mask page marks as having no data."""
    for series in tiff.series:
        page = series.keyframe
        if not page.is_reduced and not _is_image(page) and series.shape == shape:
            return np.asarray(series.asarray() == 0)
    return None
