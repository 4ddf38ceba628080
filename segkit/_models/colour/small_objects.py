"""A click on a small thing that stands clear of all around it, which superpixels would miss."""

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import IN, OUT, Floats, Ints, Mask, Slices
from . import params
from .graph import SuperpixelGraph

# Colour distances at which a spot's outline is sought. Every second one is twice as far.
_LEVELS = params.RESEMBLANCE * 2 ** (np.arange(8) / 2)


def odds_of_spots(graph: SuperpixelGraph, seeds: Ints) -> Floats | None:
    """Return log odds for the spots alone, if every object seed is on one."""
    odds, left = np.full(seeds.shape, -params.CERTAIN, np.float32), seeds == IN
    against = _colours(graph, seeds == OUT)
    # A background seed can confirm a larger spot.
    reach = (params.SPOT * (4 if len(against) else 1) * seeds.size) ** (1 / seeds.ndim)
    while left.any():
        place = np.array(np.unravel_index(left.argmax(), left.shape))
        window = arrays.widened(arrays.window_between(place, place + 1), reach + 4, seeds.shape)
        found = _spot(graph, window, tuple(place - arrays.ends(window)[0]), against)
        if found is None or (seeds[window][found > 0] == OUT).any():
            return None
        np.maximum(odds[window], found, out=odds[window])
        left[window] &= ~ndimage.maximum_filter(found > 0, 3)
    return odds


def _spot(
    graph: SuperpixelGraph, window: Slices, place: tuple[int, ...], against: Floats
) -> Floats | None:
    """Find a piece of like colour that hardly grows when twice the difference is allowed.

    That is a stable region, as in Matas et al., "Robust Wide Baseline Stereo from Maximally Stable
    Extremal Regions", BMVC 2002.
    """
    entries = graph.bins[window] % len(graph.palette)
    unlike = np.linalg.norm(graph.palette - graph.palette[entries[place]], axis=1)[entries]
    pieces: list[Mask] = []
    for level in _LEVELS:
        labels, _ = ndimage.label(unlike < level)
        pieces.append(labels == labels[place])
        if _leaves(pieces[-1], window, graph.bins.shape):
            pieces.pop()
            break
    areas = np.array([piece.sum() for piece in pieces])
    is_more_than_noise = areas[:-2] > 2 * len(place)
    stable = np.flatnonzero((areas[2:] < params.STABLE * areas[:-2]) & is_more_than_noise)
    if not stable.size:
        return None
    spot = pieces[stable[-1] + 1]
    near = ndimage.maximum_filter(spot, 5)
    ring = ndimage.maximum_filter(near, 5) & ~near
    if not ring.any() or (contrast := np.median(unlike[ring])) < _LEVELS[stable[-1] + 2]:
        return None
    if np.quantile(unlike[ring], 0.1) < params.CLEAR * contrast:
        return None
    if spot.sum() > params.SPOT * graph.bins.size:
        around = np.median(graph.palette[entries[ring]], axis=0)
        if not (np.linalg.norm(against - around, axis=1) < contrast / 2).any():
            return None
    odds = np.where(near, 1 - 2 * unlike / contrast, -1).clip(-1, 1)
    return np.asarray(params.CERTAIN * odds, np.float32)


def _leaves(piece: Mask, window: Slices, shape: tuple[int, ...]) -> bool:
    """Say whether a piece reaches a side of the window that is not the image's own."""
    return piece.mean() > 0.5 or any(
        (side.start > 0 and piece.take(0, axis).any())
        or (side.stop < length and piece.take(-1, axis).any())
        for axis, (side, length) in enumerate(zip(window, shape, strict=True))
    )


def _colours(graph: SuperpixelGraph, where: Mask) -> Floats:
    return graph.palette[np.unique(graph.bins[where] % len(graph.palette))]
