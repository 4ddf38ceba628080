"""Load seeds and probability maps, from arrays or from other programs' files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Array
from ..._core.coordinates import Corrections, in_rows_and_columns
from ..._core.image import ImageData
from ..._core.label_colours import Colours, colours_of
from ..._core.label_prompt import as_label_prompt
from ..._core.lazy import LazyArray, in_memory
from ..._core.lazy_image import AnyImage
from ..._core.nodata import nodata_mask
from ..._core.probability import is_label_image
from ..._core.prompt import Prompt
from ..._core.sparse_prompt import SparsePrompt, as_sparse_prompt
from ..._core.warn import warn
from ..decoded import Decoded, LazySource, ReadRequest
from ..filenames import split
from ..inputs import ReadOptions, Source, decode
from .align import aligned, transform_between
from .scribbles import Inks, as_inks, labels_from, seeds_from
from .seeds_file import BOX_KEY, in_order

# The rounding error of a whole number that a scan stores as a multiple of its slope.
_SLOPE_ERROR = 0.01


class SeedOptions(TypedDict, total=False):
    seeds: Annotated[Source | None, None]
    probability: Annotated[Source | None, None]


class LabelPromptOptions(SeedOptions, total=False):
    """The prompts for several labels."""

    points: Annotated[Mapping[int, ArrayLike] | ArrayLike | None, None]
    inks: Annotated[Inks | None, None]


class PromptOptions(SeedOptions, total=False):
    """The prompts for one object."""

    box: Annotated[Sequence[float] | None, None]
    box_format: Annotated[str, "rowcol"]
    points: Annotated[ArrayLike | None, None]
    background_points: Annotated[ArrayLike | None, None]
    corrections: Annotated[Corrections | None, None]


def open_prompt(image: AnyImage, given: PromptOptions, reading: ReadOptions) -> SparsePrompt:
    """Check a prompt, but read no chunked array. The editor's seeds include box and corrections."""
    box = in_rows_and_columns(given.get("box"), given.get("box_format", "rowcol"), image.shape)
    seeds, name = _opened("seeds", given, image, reading)
    corrections = given.get("corrections")
    if isinstance(seeds, Decoded):
        if box is None and BOX_KEY in seeds.text:
            box = [int(corner) for corner in seeds.text[BOX_KEY].split(",")]
        seeds, stored = in_order(seeds_from(seeds, image, name), seeds.text, name)
        corrections = [*stored, *(() if corrections is None else corrections)]
    probability, name = _opened("probability", given, image, reading)
    if isinstance(probability, Decoded):
        probability = _as_fractions(probability, name)
    clicks = given.get("points"), given.get("background_points")
    return as_sparse_prompt(image.shape, box, seeds, probability, *clicks, corrections)


def load_label_prompt(
    image: ImageData, given: LabelPromptOptions, reading: ReadOptions, known: Sequence[int] = ()
) -> tuple[Prompt, Colours]:
    """Read and check a prompt of several labels. Also return the colour of each."""
    inks, painted = as_inks(given.get("inks")), Colours()
    seeds, name = _opened("seeds", given, image, reading)
    if isinstance(seeds, Decoded):
        seeds, painted = labels_from(seeds, image, name, inks)
    maps, _ = _opened("probability", given, image, reading, has_classes=True)
    if isinstance(maps, Decoded):
        is_deep = maps.channel_axis != "auto" and maps.array.dtype == np.uint16
        if maps.indices is not None or maps.array.ndim == len(image.shape):
            maps = _as_classes(maps, given.get("probability"))
        else:
            maps = maps.array / np.float32(65535) if is_deep else maps.array
    prompt = as_label_prompt(image, in_memory(seeds), in_memory(maps), given.get("points"), known)
    return prompt, {n: painted.get(n, usual) for n, usual in colours_of(prompt.classes).items()}


def load_map(image: ImageData, source: Source, reading: ReadOptions) -> Any:
    """Read a foreground map, or a label image, whose numbers are kept."""
    # It is resampled by nearest neighbour, so that labels are not blended.
    opened, name = _opened("probability", {"probability": source}, image, reading, has_classes=True)
    if not isinstance(opened, Decoded):
        return in_memory(opened)
    values = opened.labels
    is_labelled = values.ndim == len(image.shape) and is_label_image(values)
    return values if is_labelled else _as_fractions(opened, name)


def open_labels(image: AnyImage, source: Source, reading: ReadOptions) -> Any:
    """Open a mask or a label image, and align it with the image without blending its values."""
    return _opened("seeds", {"seeds": source}, image, reading)[0]


def load_strokes(image: ImageData, source: Source, reading: ReadOptions) -> Any:
    """Read strokes of any number of labels."""
    opened, name = _opened("seeds", {"seeds": source}, image, reading)
    if not isinstance(opened, Decoded):
        return in_memory(opened)
    return labels_from(opened, image, name, {})[0]


def _opened(
    kind: str,
    given: SeedOptions,
    image: AnyImage,
    reading: ReadOptions,
    has_classes: bool = False,
) -> tuple[Decoded | LazyArray | ArrayLike | None, str]:
    """Open seeds or a probability, and align it with the image. Also return a name for errors."""
    source = given.get("seeds") if kind == "seeds" else given.get("probability")
    name = f"the {kind} file {source!s}" if isinstance(source, str | os.PathLike) else kind
    request = ReadRequest(
        reading["max_pixels"],
        time_point=reading.get("time_point"),
        stack=bool(reading.get("stack")),
        is_prompt=True,
        has_classes=has_classes,
    )
    opened = None if source is None else decode(source, request)
    if not isinstance(opened, Decoded | LazySource):
        return opened, name
    has_channels = opened.channel_axis == -1
    shape = opened.array.shape[: opened.array.ndim - has_channels]
    transform = transform_between(opened.metadata, image.metadata, (shape, image.shape), name)
    if isinstance(opened, LazySource) and transform is None:
        return opened.array, name
    if isinstance(opened, LazySource):
        opened = Decoded(in_memory(opened.array), -1 if has_channels else "auto", opened.metadata)
    opened = _cleaned(opened)
    if transform is None:
        return _match_axes(image, opened, name), name

    def moved(array: Array, is_map: bool) -> Array:
        is_scan = bool(image.metadata.placement)
        planes = aligned(array.reshape(*shape, -1), transform, image.shape, is_map, is_scan, name)
        return planes if array.ndim > len(shape) else planes[..., 0]

    if kind == "seeds" or (has_classes and (opened.indices is not None or not has_channels)):
        indices = None if opened.indices is None else moved(opened.indices, False)
        return replace(opened, array=moved(opened.array, False), indices=indices, text={}), name
    if not has_classes:
        return moved(_as_fractions(opened, name), True), name
    white = {"u1": 255, "u2": 65535}.get(opened.array.dtype.str[1:], 1)
    return moved(opened.array / np.float32(max(min(white, opened.array.max()), 1)), True), name


def _cleaned(decoded: Decoded) -> Decoded:
    """Set pixels with no data to 0, and undo the rounding that a scan's slope causes."""
    array, has_channels = decoded.array, decoded.channel_axis == -1
    gaps = [] if decoded.missing is None else [decoded.missing]
    # A no-data value of 0 is ignored, as a mask uses 0 for its background.
    if decoded.nodata:
        gaps.append(nodata_mask(array if has_channels else array[..., None], decoded.nodata))
    if gaps and (missing := np.any(gaps, axis=0)).any():
        array = array.copy()
        array[missing] = 0
        indices = None if decoded.indices is None else decoded.indices * ~missing
        decoded = replace(decoded, indices=indices)
    if decoded.metadata.placement and array.dtype.kind == "f":
        if np.abs(array - (whole := np.rint(array))).max() <= _SLOPE_ERROR < whole.max():
            array = whole
        elif 0 < max(array.max() - 1, -array.min()) <= _SLOPE_ERROR:
            array = array.clip(0, 1)
    return replace(decoded, array=array)


def _match_axes(image: AnyImage, decoded: Decoded, name: str) -> Decoded:
    """Order a scan's axes to match an image with no geometry. ITK's order is used if it fits."""
    placement, ndim = decoded.metadata.placement, len(image.shape)
    if placement is None or placement.is_reversed or image.metadata.placement is not None:
        return decoded
    array = decoded.array
    if array.ndim - (decoded.channel_axis == -1) == ndim + 1 and array.shape[2] == 1:
        array = array[:, :, 0]
    transposed = array.transpose(*reversed(range(ndim)), *range(ndim, array.ndim))
    if array.shape[:ndim] == image.shape == transposed.shape[:ndim]:
        warn(
            f"{name} is taken to have the image's axes in reverse, as ITK and segkit write them. "
            "If the image is an array from nibabel or pynrrd, pass its file, or pass both as arrays"
        )
    elif array.shape[:ndim] == image.shape:
        transposed = array
    return replace(decoded, array=transposed)


def _as_fractions(decoded: Decoded, name: str) -> Array:
    """Scale a grey image so that white is 1. A mask is 1 wherever it is not 0."""
    values = decoded.array
    if decoded.channel_axis == -1:
        colours, alpha = np.split(values, [values.shape[-1] - bool(decoded.has_alpha)], axis=-1)
        if not (np.ptp(colours, axis=-1).any() or not alpha.all()):
            values = values[..., 0]
        elif decoded.indices is not None and _is_a_mask(decoded.indices):
            values = decoded.indices
        else:
            raise ValueError(f"{name} has colours or transparency; save it as a grey image")
    if (most := values.max(initial=0)) > 1 and _is_a_mask(values):
        return np.asarray(values != 0)
    # A .npy file is a plain array, so its values are not scaled.
    if decoded.channel_axis == "auto" or values.dtype.kind not in "iu" or most <= 1:
        return values
    if 2 * int(most) < (white := 255 if most <= 255 else 65535):
        warn(
            f"{name} runs only to {most}, of {white}, so no pixel is foreground. If it holds the "
            "labels of classes, keep one, or use partition. If it has another scale, divide by that"
        )
    return np.asarray(values / white)


def _is_a_mask(values: Array) -> bool:
    return bool(((values == 0) | (values == values.max())).all() and not values.all())


def _as_classes(decoded: Decoded, source: Source | None) -> Array:
    """Return classes that count from 0, as a network's do. segkit's own files count from 1."""
    is_ours = isinstance(source, str | os.PathLike) and split(Path(source))[0].endswith(".labels")
    return decoded.labels.astype(np.int32) - 1 if is_ours else decoded.labels
