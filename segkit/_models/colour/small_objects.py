"""Segment a clicked object that is too small for superpixels, if it has a clear contrast."""

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import IN, OUT, Floats, Ints, Mask, Slices
from . import params
from .graph import SuperpixelGraph

# The colour distances at which to look for an outline. They double every two steps.
_THRESHOLDS = params.COLOUR_SIGMA * 2 ** (np.arange(8) / 2)


def small_object_logits(graph: SuperpixelGraph, seeds: Ints) -> Floats | None:
    """Return logits for the small objects alone, or None unless every object seed is on one."""
    logits, remaining = np.full(seeds.shape, -params.CERTAIN, np.float32), seeds == IN
    background = graph.palette[np.unique(graph.bins[seeds == OUT] % len(graph.palette))]
    # A background seed can confirm a larger object.
    radius = (params.SMALL_AREA * (4 if len(background) else 1) * seeds.size) ** (1 / seeds.ndim)
    while remaining.any():
        point = np.array(np.unravel_index(remaining.argmax(), remaining.shape))
        window = arrays.widened(arrays.window_between(point, point + 1), radius + 4, seeds.shape)
        found = _stable_region(graph, window, tuple(point - arrays.ends(window)[0]), background)
        if found is None or (seeds[window][found > 0] == OUT).any():
            return None
        np.maximum(logits[window], found, out=logits[window])
        remaining[window] &= ~ndimage.maximum_filter(found > 0, 3)
    return logits


def _stable_region(
    graph: SuperpixelGraph, window: Slices, point: tuple[int, ...], background: Floats
) -> Floats | None:
    """Return the logits of a component that hardly grows when the colour threshold doubles.

    This is a stable region in the sense of MSER (Matas et al., "Robust Wide Baseline Stereo from
    Maximally Stable Extremal Regions", BMVC 2002).
    """
    entries = graph.bins[window] % len(graph.palette)
    difference = np.linalg.norm(graph.palette - graph.palette[entries[point]], axis=1)[entries]
    components: list[Mask] = []
    for threshold in _THRESHOLDS:
        labels, _ = ndimage.label(difference < threshold)
        components.append(labels == labels[point])
        if _is_cut_off(components[-1], window, graph.bins.shape):
            components.pop()
            break
    areas = np.array([component.sum() for component in components])
    is_large_enough = areas[:-2] > 2 * len(point)
    stable = np.flatnonzero((areas[2:] < params.MAX_GROWTH * areas[:-2]) & is_large_enough)
    if not stable.size:
        return None
    region = components[stable[-1] + 1]
    near = ndimage.maximum_filter(region, 5)
    ring = ndimage.maximum_filter(near, 5) & ~near
    if not ring.any() or (contrast := np.median(difference[ring])) < _THRESHOLDS[stable[-1] + 2]:
        return None
    if np.quantile(difference[ring], 0.1) < params.RING_CONTRAST * contrast:
        return None
    if region.sum() > params.SMALL_AREA * graph.bins.size:
        around = np.median(graph.palette[entries[ring]], axis=0)
        if not (np.linalg.norm(background - around, axis=1) < contrast / 2).any():
            return None
    logits = np.where(near, 1 - 2 * difference / contrast, -1).clip(-1, 1)
    return np.asarray(params.CERTAIN * logits, np.float32)


def _is_cut_off(component: Mask, window: Slices, shape: tuple[int, ...]) -> bool:
    """Return whether a component fills half the window, or reaches a side that crops the image."""
    return component.mean() > 0.5 or any(
        (side.start > 0 and component.take(0, axis).any())
        or (side.stop < length and component.take(-1, axis).any())
        for axis, (side, length) in enumerate(zip(window, shape, strict=True))
    )
