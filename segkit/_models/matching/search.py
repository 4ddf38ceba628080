"""Search a whole frame for the objects that the tracker has lost."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import Floats, Ints
from ..._core.resample import enlarge, resize_nearest
from . import params
from .frame_features import FrameFeatures, ReferenceFrame, bins_of, colour_histograms, match_patches

# A match with fewer pixels in the downsampled image is taken to be chance.
_MIN_PIXELS = 4


def find_lost(
    frame: FrameFeatures,
    references: Sequence[ReferenceFrame],
    count: int,
    lost: Sequence[int],
    others: Ints,
) -> tuple[Ints, float]:
    """Label the best match of each lost object, if it has one. Also return the best similarity.

    The references are used as whole frames, so a similar object that was always there is known to
    be background.
    """
    scale = min(params.SEARCH_SIDE / math.sqrt(math.prod(frame.shape)), 1)
    small = tuple(math.ceil(scale * side) for side in frame.shape)
    references = [one.as_whole_frame() for one in references]
    bins = bins_of(resize_nearest(frame.rgb, small))
    colours, whole = colour_histograms(references, count), arrays.whole(frame.shape)
    colours = colours[1:] / (colours.sum(axis=0) + 1)
    maps = match_patches(frame, whole, references, count) if frame.embedding(whole) else None

    def similarity(by_colour: Floats, by_patch: Floats | None) -> Floats:
        smooth: Floats = ndimage.gaussian_filter(by_colour[bins], 1)
        if by_patch is None:
            return smooth
        return enlarge(by_patch, small) + params.SEARCH_COLOUR * smooth

    # Among many similar objects none has a distinctive match, but an unclaimed one may be it.
    any_object = similarity(colours.sum(axis=0), None if maps is None else maps.sum(axis=0))
    components, total = ndimage.label(any_object > params.SEARCH_THRESHOLD)
    is_taken = np.bincount(components[resize_nearest(others, small) > 0], minlength=total + 1) > 0
    unclaimed = np.where(is_taken[components], 0, any_object)
    found, highest = np.zeros(small, others.dtype), 0.0
    for label in lost:
        own = similarity(colours[label - 1], None if maps is None else maps[label - 1])
        score = np.maximum(own, unclaimed * (own * count > any_object / 2)) * (found == 0)
        highest = max(highest, float(score.max()))
        matches, _ = ndimage.label(score > params.SEARCH_THRESHOLD)
        best = np.bincount(matches[matches > 0], own[matches > 0], minlength=1).argmax()
        if best and np.count_nonzero(matches == best) >= _MIN_PIXELS:
            found[matches == best] = label
    return resize_nearest(found, frame.shape), min(highest, 1.0)
