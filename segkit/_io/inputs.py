"""Whatever the user passes, an array, a PIL image or a file, as a Picture and a Prompt."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Annotated, BinaryIO, TypeAlias, TypedDict, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from .._core.arrays import Array, whole_number
from .._core.keywords import complete
from .._core.label_colours import Colours, colours_of
from .._core.label_prompt import as_label_prompt
from .._core.lazy import LazyArray, is_lazy
from .._core.lazy_picture import LazyPicture, as_lazy_picture
from .._core.lazy_prompt import LazyPrompt, as_lazy_prompt
from .._core.picture import ChannelAxis, Picture, as_picture
from .._core.prompt import Prompt
from .decoded import Decoded, Request, Stored
from .formats import MAX_PIXELS, is_zarr
from .inks import labels_from
from .ome_zarr import is_group
from .photos import from_pillow
from .read import open_stored, read, read_bytes
from .scans import aligned
from .strokes import seeds_from
from .write import BOX_KEY

Source: TypeAlias = ArrayLike | Image.Image | os.PathLike[str] | str | bytes | IO[bytes]


class Reading(TypedDict, total=False):
    """The options for reading an image, with their defaults. `segment` documents them."""

    channel_axis: Annotated[ChannelAxis, "auto"]
    spacing: Annotated[Sequence[float] | None, None]
    nodata: Annotated[float | None, None]
    has_alpha: Annotated[bool | None, None]
    series: Annotated[int | None, None]
    time_point: Annotated[int | None, None]
    max_pixels: Annotated[int, MAX_PIXELS]


class Labels(TypedDict, total=False):
    """The ways to say what each of several labels is."""

    seeds: Annotated[Source | None, None]
    probability: Annotated[Source | None, None]


class Prompting(Labels, total=False):
    """The ways to say which object is meant."""

    box: Annotated[Sequence[float] | None, None]
    points: Annotated[ArrayLike | None, None]
    background_points: Annotated[ArrayLike | None, None]


def load_picture(image: Source | Picture | LazyPicture, **reading: Unpack[Reading]) -> Picture:
    """Do as `open_picture`, and read all of the image."""
    return open_picture(image, **reading).read()


def open_picture(
    image: Source | Picture | LazyPicture, **reading: Unpack[Reading]
) -> Picture | LazyPicture:
    """Check an image, and read it unless it is chunked. The user outranks what its file says."""
    if isinstance(image, Picture | LazyPicture):
        return image
    reading = complete(Reading, reading)
    channel_axis, spacing = reading["channel_axis"], reading["spacing"]
    nodata, has_alpha = reading["nodata"], reading["has_alpha"]
    series, time_point = reading["series"], reading["time_point"]
    request = Request(
        whole_number(reading["max_pixels"], "max_pixels"),
        None if series is None else whole_number(series, "series", least=0),
        None if time_point is None else whole_number(time_point, "time_point", least=0),
        channel_axis,
    )
    source = _decode(image, request)
    if (series or time_point) and (isinstance(image, Image.Image) or source is image):
        raise ValueError("series and time_point choose from a file; index an array yourself")
    if not isinstance(source, Decoded | Stored) and is_lazy(source):
        source = Stored(LazyArray.of(source, "image"), "auto")
    if isinstance(source, Stored):
        is_named = channel_axis == "auto" or source.metadata.pyramid is not None
        axis = source.channel_axis if is_named else channel_axis
        has_alpha = source.has_alpha if has_alpha is None else has_alpha
        return as_lazy_picture(source.array, axis, spacing, nodata, has_alpha, source.metadata)
    if not isinstance(source, Decoded):
        return as_picture(source, channel_axis, spacing, nodata, has_alpha)
    if channel_axis not in ("auto", source.channel_axis, source.array.ndim - 1):
        source = replace(source, has_alpha=None, missing=None)
    return as_picture(
        source.array,
        source.channel_axis if channel_axis == "auto" else channel_axis,
        spacing,
        source.nodata if nodata is None else nodata,
        source.has_alpha if has_alpha is None else has_alpha,
        source.missing,
        source.metadata,
    )


def open_prompt(picture: Picture | LazyPicture, given: Prompting, reading: Reading) -> LazyPrompt:
    """Check a prompt, leaving chunked arrays where they are. The editor's seeds bring their box."""
    box, seeds, probability = given.get("box"), given.get("seeds"), given.get("probability")
    request = Request(reading["max_pixels"])
    marks = None if seeds is None else _decode(seeds, request)
    if isinstance(marks, Decoded):
        if box is None and BOX_KEY in marks.text:
            box = [int(corner) for corner in marks.text[BOX_KEY].split(",")]
        name = f"the seeds file {seeds!s}" if isinstance(seeds, str | os.PathLike) else "seeds"
        marks = seeds_from(_in_place(marks, picture, name), picture, name)
    belief = None if probability is None else _decode(probability, request)
    if isinstance(belief, Decoded):
        belief = _as_fractions(_in_place(belief, picture, "probability"))
    states, fractions = (one.array if isinstance(one, Stored) else one for one in (marks, belief))
    clicks = given.get("points"), given.get("background_points")
    return as_lazy_prompt(picture.shape, box, states, fractions, *clicks)


def _whole(opened: Stored | ArrayLike | None) -> ArrayLike | None:
    return opened.array.read() if isinstance(opened, Stored) else opened


def load_label_prompt(picture: Picture, given: Labels, reading: Reading) -> tuple[Prompt, Colours]:
    """Read and check a prompt of several labels. Also return the colour of each."""
    seeds, probability = given.get("seeds"), given.get("probability")
    request = Request(reading["max_pixels"])
    marks = None if seeds is None else _decode(seeds, request)
    painted: Colours = {}
    if isinstance(marks, Decoded):
        name = f"the seeds file {seeds!s}" if isinstance(seeds, str | os.PathLike) else "seeds"
        marks, painted = labels_from(_in_place(marks, picture, name), picture, name)
    maps = None if probability is None else _decode(probability, request)
    if isinstance(maps, Decoded):
        is_deep = maps.channel_axis != "auto" and maps.array.dtype == np.uint16
        maps = maps.array / np.float32(65535) if is_deep else maps.array
    prompt = as_label_prompt(picture, _whole(marks), _whole(maps))
    return prompt, {n: painted.get(n, usual) for n, usual in colours_of(prompt.classes).items()}


def _decode(source: Source, request: Request) -> Decoded | Stored | ArrayLike:
    if isinstance(source, str | os.PathLike) and is_zarr(Path(source)):
        return open_stored(Path(source), request)
    if is_group(source):
        return open_stored(source, request)
    if isinstance(source, str | os.PathLike):
        return read(Path(source), request)
    if isinstance(source, memoryview) and source.ndim == 1:
        return read_bytes(bytes(source), request)
    if isinstance(source, bytes | bytearray) or hasattr(source, "read"):
        return read_bytes(cast("bytes | BinaryIO", source), request)
    return from_pillow(source) if isinstance(source, Image.Image) else source


def _in_place(decoded: Decoded, picture: Picture | LazyPicture, name: str) -> Decoded:
    """Lay a prompt that is a scan on its picture, whose file may order the axes otherwise."""
    given, wanted = decoded.metadata.placement, picture.metadata.placement
    if given is None or decoded.channel_axis is not None:
        return decoded
    if wanted is None:
        return replace(decoded, array=decoded.array if given.is_reversed else decoded.array.T)
    return replace(decoded, array=aligned(decoded.array, given, wanted, picture.shape, name))


def _as_fractions(decoded: Decoded) -> Array:
    """Scale a grey picture so that white is 1."""
    values = decoded.array
    if decoded.channel_axis == -1:
        colours, alpha = np.split(values, [values.shape[-1] - bool(decoded.has_alpha)], axis=-1)
        if np.ptp(colours, axis=-1).any() or not alpha.all():
            raise ValueError("probability has colours or transparency; save it as a grey image")
        values = values[..., 0]
    # A .npy file is an array, and has no white.
    if decoded.channel_axis != "auto" and values.dtype.kind in "iu" and values.max(initial=0) > 1:
        values = values / (255 if values.max() <= 255 else 65535)
    return values
