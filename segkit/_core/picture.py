"""What the axes of an input array mean."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import arrays
from .arrays import Array, Mask, Shape, Slices

ChannelAxis: TypeAlias = int | Literal["auto"] | None
_MOST_COLOUR_CHANNELS = 4


@dataclass(frozen=True)
class Picture:
    """An image or a volume in its own dtype, with channels last and alpha set apart."""

    pixels: Array
    alpha: Array | None
    spacing: tuple[float, ...]

    @property
    def shape(self) -> Shape:
        return self.pixels.shape[:-1]

    @property
    def transparent(self) -> Mask | None:
        return None if self.alpha is None or self.alpha.all() else self.alpha == 0

    def crop(self, window: Slices) -> "Picture":
        alpha = None if self.alpha is None else self.alpha[window]
        return replace(self, pixels=self.pixels[window], alpha=alpha)


def as_picture(
    image: ArrayLike, channel_axis: ChannelAxis = "auto", spacing: Sequence[float] | None = None
) -> Picture:
    """Check an image and copy it."""
    array = arrays.numeric(image, "image")
    if not array.size:
        raise ValueError(f"image is empty, with shape {array.shape}; check how it was cropped")
    low, high = arrays.finite_range(array, "image")
    if high - low == np.inf:
        raise ValueError(f"image runs from {low:g} to {high:g}; replace its no-data values")
    steps = None if spacing is None else arrays.costs(spacing, "spacing")

    if channel_axis == "auto":
        channel_axis = _guess_channel_axis(array.shape, None if steps is None else steps.size)
    if channel_axis is None:
        pixels = array[..., None]
    elif isinstance(channel_axis, int | np.integer) and -array.ndim <= channel_axis < array.ndim:
        pixels = np.moveaxis(array, operator.index(channel_axis), -1)
    else:
        raise ValueError(
            f"channel_axis must be None or an axis of shape {array.shape}, not {channel_axis!r}"
        )
    ndim = pixels.ndim - 1
    if ndim not in (2, 3):
        raise ValueError(
            f"image has shape {array.shape}, which with channel_axis={channel_axis} is {ndim}-D; "
            "give a 2-D image or a 3-D volume, and channel_axis if it has channels"
        )
    if steps is None:
        steps = np.ones(ndim)
    if steps.shape != (ndim,) or steps.min() <= 1e-6 * steps.max():
        raise ValueError(f"spacing must be {ndim} positive numbers in one unit, not {spacing}")

    alpha = None
    if pixels.shape[-1] == 4:
        pixels, alpha = pixels[..., :3], arrays.frozen(pixels[..., 3].copy())
    pixels = arrays.frozen(pixels.astype(pixels.dtype.newbyteorder("="), order="C"))
    return Picture(pixels, alpha, tuple((steps / steps.min()).tolist()))


def _guess_channel_axis(shape: Shape, spatial_axes: int | None) -> int | None:
    if len(shape) < 3:
        return None
    if shape[-1] <= _MOST_COLOUR_CHANNELS:
        return -1
    if shape[0] <= _MOST_COLOUR_CHANNELS and len(shape) != spatial_axes:
        other = ", or channel_axis=None if it is a thin volume" if len(shape) == 3 else ""
        raise ValueError(
            f"image has shape {shape}, which is ambiguous; "
            f"pass channel_axis=0 if its channels come first{other}"
        )
    return None
