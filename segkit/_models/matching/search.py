"""Look all over a frame for the objects that are lost."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import Floats, Ints
from ..._core.resample import enlarge, resize_nearest
from . import params
from .frame_features import FrameFeatures, ReferenceFrame, bins_of, by_colours, by_patches

# Pixels of the searched copy. Fewer are chance.
_LEAST = 4


def find_lost(
    shot: FrameFeatures,
    memories: Sequence[ReferenceFrame],
    count: int,
    lost: Sequence[int],
    others: Ints,
) -> tuple[Ints, float]:
    """Label the likeliest place of each, if it has one. Also return the highest likeness.

    The memories are seen in full, so that a look-alike which was there all along is background.
    """
    scale = min(params.SEARCH_SIDE / math.sqrt(math.prod(shot.shape)), 1)
    small = tuple(math.ceil(scale * side) for side in shot.shape)
    memories, bins = [one.in_full() for one in memories], bins_of(resize_nearest(shot.rgb, small))
    colours, whole = by_colours(memories, count), arrays.whole(shot.shape)
    colours = colours[1:] / (colours.sum(axis=0) + 1)
    shares = None if shot.glance(whole) is None else by_patches(shot, whole, memories, count)

    def likeness(by_colour: Floats, by_patch: Floats | None) -> Floats:
        smooth: Floats = ndimage.gaussian_filter(by_colour[bins], 1)
        return smooth if by_patch is None else enlarge(by_patch, small) + params.BY_COLOUR * smooth

    # Among many of one kind no object is like itself alone, but one that is left over may be it.
    any_of_them = likeness(colours.sum(axis=0), None if shares is None else shares.sum(axis=0))
    kind, pieces = ndimage.label(any_of_them > params.FOUND)
    is_taken = np.bincount(kind[resize_nearest(others, small) > 0], minlength=pieces + 1) > 0
    left_over = np.where(is_taken[kind], 0, any_of_them)
    found, highest = np.zeros(small, others.dtype), 0.0
    for label in lost:
        own = likeness(colours[label - 1], None if shares is None else shares[label - 1])
        score = np.maximum(own, left_over * (own * count > any_of_them / 2)) * (found == 0)
        highest = max(highest, float(score.max()))
        places, _ = ndimage.label(score > params.FOUND)
        best = np.bincount(places[places > 0], own[places > 0], minlength=1).argmax()
        if best and np.count_nonzero(places == best) >= _LEAST:
            found[places == best] = label
    return resize_nearest(found, shot.shape), min(highest, 1.0)
