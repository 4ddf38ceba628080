"""Draw the overlay, the cut-out or the matte of each frame of a track."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise, repeat
from typing import Any, NamedTuple

import numpy as np

from .._core import arrays
from .._core.arrays import Array, Floats, Mask, Slices
from .._core.image import ImageData
from .._core.intensity import video_rgb
from .._core.label_colours import Colours
from .._io.video.background import shown_at
from .._io.video.frames import Clip, Frame
from .._models.matching.temporal_filter import AlphaFrame, filtered_alpha
from .._models.refiner.matte import matte_of
from .._render.cutout import cut_out
from .._render.layer import Matte, opacity_of
from .._render.overlays import label_overlay
from .video_outputs import Look, TrackOutput

# 8-bit RGB or RGBA, and for how many seconds it is shown, or NaN.
View = tuple[Array, float]
# Pixels. A crop reaches this far beyond the masks, for the soft edge.
_SOFT_MARGIN = 3


class _Masked(NamedTuple):
    frame: Frame
    mask: Mask
    matte: Matte | None = None


def views_of(
    output: TrackOutput, clip: Clip, labels: Any, colours: Colours, times: Floats
) -> Iterator[View]:
    frames, look = _in_eight_bits(islice(clip, len(labels))), output.look
    if output.kind == "overlay":
        return (
            (
                label_overlay(frame.image.pixels, labels[n], colours, are_objects=True),
                frame.duration,
            )
            for n, frame in enumerate(frames)
        )
    if output.kind == "cutout":
        return _cutouts(frames, labels, look, times)
    alone = Look(look.style._replace(background=None, shadow=0), look.is_hard)
    cutouts = _cutouts(frames, labels, alone, times)
    return ((view[..., 3:].repeat(3, axis=-1), duration) for view, duration in cutouts)


def _in_eight_bits(frames: Iterable[Frame]) -> Iterator[Frame]:
    to_rgb = None
    for frame in frames:
        image = frame.image
        to_rgb = to_rgb or video_rgb(image.shown())
        # As a float, because the frame's alpha may have more bits than the view.
        alpha = None if image.alpha is None else opacity_of(image, np.ones(image.shape))
        yield frame._replace(image=ImageData(to_rgb(image.shown()), alpha, image.spacing))


def _cutouts(frames: Iterable[Frame], labels: Any, look: Look, times: Floats) -> Iterator[View]:
    style, is_hard, backdrop, _ = look
    window = None if style.margin is None else _crop(labels, 0 if is_hard else _SOFT_MARGIN)
    backgrounds = shown_at(backdrop, times - times[0]) if backdrop else repeat(style.background)
    masked = (_Masked(frame, labels[index] > 0) for index, frame in enumerate(frames))
    for frame, mask, matte in masked if is_hard else _with_mattes(masked):
        own = style._replace(background=next(backgrounds))
        yield cut_out(frame.image, mask, matte, own, window).values, frame.duration


def _with_mattes(frames: Iterable[_Masked]) -> Iterator[_Masked]:
    """Add each frame's matte. The first and the last have one neighbour, and are not filtered."""
    mattes = (
        (x, matte_of(x.frame.image, x.mask, np.zeros(x.mask.shape, np.uint8))) for x in frames
    )
    before = None
    for present, following in pairwise(chain(mattes, [None])):
        assert present is not None
        masked, matte = present
        own = AlphaFrame(masked.frame.image.pixels, matte.alpha)
        if before is not None and following is not None:
            after = AlphaFrame(following[0].frame.image.pixels, following[1].alpha)
            own = own._replace(alpha=filtered_alpha(before, own, after))
        yield masked._replace(matte=matte._replace(alpha=own.alpha))
        before = own


def _crop(labels: Any, margin: int) -> Slices:
    """Return one window that holds the objects in all frames, so that they do not jump."""
    ever = np.zeros(labels.shape[1:], bool)
    for index in range(len(labels)):
        ever |= labels[index] > 0
    whole = arrays.whole(ever.shape)
    return arrays.widened(next(arrays.trimmed([whole], ever), whole), margin, ever.shape)
