"""Make a cut-out: the object with an alpha channel or a new background, in its original values."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, Floats, Mask, Slices
from .._core.image import ImageData
from .._core.resample import for_slabs
from .backgrounds import fill_with_blur, fill_with_colour, fill_with_picture
from .edges import with_new_edge
from .layer import Matte, cast_like, composite, opacity_of, opaque_in, visible_window
from .layout import Layout, layout_of, rescaled, whole_frame
from .resize import resize_layer
from .shadow import add_shadow
from .style import Blur, Style


class Cutout(NamedTuple):
    """A cut-out as one array (alpha last, if it has one), and as an image that can be written."""

    values: Array
    image: ImageData


def cut_out(
    image: ImageData, mask: Mask, matte: Matte | None, style: Style, window: Slices | None = None
) -> Cutout:
    """Return the object with alpha, or on the background. Without a matte, the edge is hard.

    A crop follows the object, unless it is given as `window`, as for the frames of a video.
    """
    _check_image(image, style)
    cover = mask if matte is None else matte.alpha
    layer, white = _layer_of(image, cover, matte)
    if style.shrink or style.feather:
        layer = _with_styled_edge(layer, style, window)

    metadata, spacing = replace(image.metadata, white=None, placement=None), image.spacing
    layout = whole_frame(image.shape)
    if style.margin is not None:
        layout = _layout(layer, style, window and rescaled(window, image.shape, layer.shape[:-1]))
        layer, layout = (
            layout.placed(layer),
            layout._replace(source=rescaled(layout.source, layer.shape[:-1], image.shape)),
        )
        metadata = metadata.moved(*(int(layout.positions(axis)[0]) for axis in (-2, -1)))
    if style.canvas is not None:
        spacing = tuple(step / scale for step, scale in zip(spacing, layout.scales, strict=True))
        metadata = replace(metadata, georeference=(), voxel_size=metadata.voxel_size and spacing)
    if style.shadow:
        add_shadow(layer, style.shadow)
    if (background := style.background) is None:
        return Cutout(layer, ImageData(layer[..., :-1], layer[..., -1], spacing, metadata))

    pixels = np.empty((*layout.shape, 3), layer.dtype)
    if isinstance(background, Blur):
        fill_with_blur(pixels, white, image, cover, layout, background.radius)
    elif isinstance(background, ImageData):
        fill_with_picture(pixels, white, background.positive(), metadata.profile)
    else:
        fill_with_colour(pixels, white, background, metadata.profile)
    composite(layer, pixels)
    return Cutout(pixels, ImageData(pixels, None, spacing, metadata))


def _check_image(image: ImageData, style: Style) -> None:
    if style.background is not None and (bands := image.pixels.shape[-1]) not in (1, 3):
        raise ValueError(f"an image of {bands} bands has no colours for a background")
    is_pictured = isinstance(style.background, Blur | ImageData)
    needs_plane = is_pictured or style.canvas or style.shadow or style.feather or style.shrink
    if needs_plane and len(image.shape) != 2:
        raise ValueError(
            "a volume's cut-out takes only crop, margin and a background colour; "
            "leave out the other options, or cut out one slice"
        )


def _with_styled_edge(layer: Array, style: Style, window: Slices | None) -> Array:
    """Shrink and feather. For a much smaller canvas, reduce the layer first to keep radii small."""
    scale = max(_layout(layer, style, window).scales) if style.canvas else 1
    if (factor := int(1 / (2 * scale))) > 1:
        shape = (-(-length // factor) for length in layer.shape[:2])
        resize_layer(layer, reduced := np.zeros((*shape, layer.shape[-1]), layer.dtype))
        layer, scale = reduced, scale * factor
    return with_new_edge(layer, style.shrink / scale, style.feather / scale)


def _layout(layer: Array, style: Style, window: Slices | None) -> Layout:
    if (window := window or visible_window(layer)) is not None:
        return layout_of(window, style)
    if style.shrink:
        raise ValueError("nothing is left to crop to; mark the object first, or shrink it less")
    raise ValueError("the mask is empty, so there is nothing to crop to; mark the object first")


def _layer_of(image: ImageData, cover: Array, matte: Matte | None) -> tuple[Array, float]:
    """Return the object's colours and alpha in the image's frame, and the value of white."""
    pixels, white = _in_standard_range(image)
    opacity = opacity_of(image, cover)
    layer = _with_alpha(pixels, opacity)
    if matte is not None:
        visible = opacity[matte.edge] > 0
        foreground = cast_like(matte.colours[visible] * (white / image.white), pixels)
        layer[..., :-1][tuple(axis[visible] for axis in matte.edge)] = foreground
    return layer, white


def _with_alpha(pixels: Array, opacity: Floats) -> Array:
    """Append alpha. Transparent pixels are set to 0, so that the background cannot be recovered."""
    channels = [0, 0, 0] if pixels.shape[-1] == 1 else range(pixels.shape[-1])
    values = np.zeros((*opacity.shape, len(channels) + 1), pixels.dtype)
    opaque = opaque_in(pixels)

    def fill(rows: slice) -> None:
        if (visible := opacity[rows] > 0).any():
            for index, channel in enumerate(channels):
                np.copyto(values[rows, ..., index], pixels[rows, ..., channel], where=visible)
            values[rows, ..., -1] = cast_like(opacity[rows] * opaque, pixels)

    for_slabs(fill, opacity.shape)
    return values


def _in_standard_range(image: ImageData) -> tuple[Array, float]:
    """Convert the pixels to a dtype that can hold alpha. Also return the value of white."""
    pixels, white = image.pixels, image.white
    if pixels.dtype == bool:
        return pixels * np.uint8(255), 255
    if image.metadata.white:  # For example 10 bits, which no output format can record.
        full = np.iinfo(pixels.dtype).max
        return cast_like(pixels * np.float32(full / white), pixels), full
    if pixels.dtype.kind != "f" and pixels.itemsize > 2:
        return pixels.astype(float), white
    return pixels, white
