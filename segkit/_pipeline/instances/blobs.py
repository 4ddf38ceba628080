"""Find things that are brighter or darker than their surroundings, and part those that touch."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.morphology import local_maxima, reconstruction
from skimage.segmentation import watershed

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Mask
from ..._core.resample import Lattice, enlarge, shrink
from . import params


class Blobs(NamedTuple):
    """A first mask of all the objects, and how far each pixel stands out from its ground."""

    mask: Mask
    height: Floats
    radius: float


def find_blobs(features: Floats, steps: Floats, points: Ints | None = None) -> Blobs:
    """Lengths are in pixels of the finest axis, and `steps` are the pixels' sides in those."""
    signal = _signal(features)
    coarse = Lattice.of(signal.shape, tuple(steps)).coarsened(params.CELLS * 8 ** (signal.ndim - 2))
    is_even = _has_two_levels(_sample(signal))
    by_shape = is_even and points is None
    is_dark = _is_dark_by_shape(signal) if by_shape else _is_dark(signal, coarse, points)
    signal *= -1 if is_dark else 1
    height = ndimage.gaussian_filter(signal, 1 / steps)
    if is_even:
        height -= np.percentile(_sample(height), 5)
    else:
        height -= enlarge(_lighting(shrink(height[None], coarse.shape)[0], coarse), signal.shape)
    # The root keeps a few very bright things from raising the threshold above all the rest.
    roots = np.sqrt(np.maximum(_sample(height), 0))
    mask = height > (level := threshold_otsu(roots) ** 2)
    if not np.ptp(roots) or not mask.any() or mask.all():
        return Blobs(np.zeros_like(mask), height, 1.0)
    # A dim patch within an object is texture. One as dark as the ground is a gap in a clump.
    solid = _filled(mask) & (height > params.OUTLINE * level)
    radius = radius_of(ndimage.label(solid)[0], steps)

    ndimage.gaussian_filter(signal, max(params.BLUR * radius, 0.5) / steps, output=height)
    del signal
    height -= _ground(height, mask, params.GROUND * radius / steps)
    noise = 1.5 * np.median(np.abs(_sample(height)[~_sample(mask)]))
    half_width = np.rint(params.REACH * radius / steps).astype(int)
    peaks = ndimage.maximum_filter(height, 2 * half_width + 1)
    inside = _sample(height)[_sample(mask)]
    usual = float(np.median(inside)) if inside.size else height.max()
    peaks *= params.OUTLINE
    mask = height > np.maximum(peaks, max(params.FAINTEST * usual, params.NOISE * noise), out=peaks)
    return Blobs(mask, height, radius)


def radius_of(pieces: Ints, steps: Floats) -> float:
    """Measure the usual piece by the largest ball in it, which a clump does not enlarge."""
    if not (windows := ndimage.find_objects(pieces)):
        return 1.0
    sizes = np.bincount(pieces[pieces > 0])[1:]
    # The root of its size gives a piece its say, so neither dust nor one huge clump decides.
    votes = np.cumsum(np.sqrt(sizes))
    drawn = votes.searchsorted(np.linspace(0, 1, 41)[1::2] * votes[-1])
    radii = {n: _depth(pieces[windows[n]] == n + 1, steps).max() for n in set(drawn.tolist())}
    return float(np.median([radii[n] for n in drawn.tolist()]))


def parted(mask: Mask, height: Floats, radius: float, steps: Floats) -> Ints:
    """Number the objects, parting them at their necks and valleys. Debris is left out."""
    pieces, _ = ndimage.label(mask)
    labels, count = np.zeros(mask.shape, np.int32), 0
    usual = (1.7 * radius) ** mask.ndim / steps.prod()
    for number, window in enumerate(ndimage.find_objects(pieces), start=1):
        piece = pieces[window] == number
        if piece.sum() < params.DEBRIS * usual:
            continue
        levels = height[window] / np.median(height[window][piece])
        whole = _solid(piece, levels, params.SPECK * usual)
        rims = [
            (int(side.start > 0), int(side.stop < n))
            for side, n in zip(window, mask.shape, strict=True)
        ]
        depth = _depth(whole, steps, rims)
        relief = ndimage.gaussian_filter(depth, 1 / steps, mode="nearest")
        own = min(radius, float(depth.max()))
        relief += params.VALLEY * own * levels
        parts = _basins(relief, whole, max(params.NECK * own, params.JAGGED))
        parts *= labels[window] == 0
        labels[window] += np.where(parts, parts + count, 0).astype(np.int32)
        count += int(parts.max())
    return labels


def _basins(relief: Floats, mask: Mask, drop: float) -> Ints:
    """Give a part to each summit that stands `drop` above the pass to a higher one."""
    relief = np.where(mask, relief, relief.min() - drop)
    if np.count_nonzero((ndimage.maximum_filter(relief, 3) == relief) & mask) == 1:
        return mask.astype(int)
    summits, count = ndimage.label(
        local_maxima(reconstruction(relief - drop, relief)) & mask, np.ones((3,) * mask.ndim)
    )
    return np.asarray(watershed(-relief, summits, mask=mask) if count > 1 else mask.astype(int))


def _filled(mask: Mask) -> Mask:
    """Do as ``binary_fill_holes``, in time that is linear in the size."""
    gaps, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return np.asarray(gaps[(slice(1, -1),) * mask.ndim] != 1)


def _solid(piece: Mask, levels: Floats, speck: float) -> Mask:
    """Fill a piece's holes, but not the gaps in a clump, which are as dark as the ground."""
    holes, _ = ndimage.label(_filled(piece) & ~piece)
    is_gap = np.bincount(holes.ravel(), (levels < params.HOLLOW).ravel()) > speck
    return np.asarray(piece | (~is_gap[holes] & (holes > 0)))


def _depth(mask: Mask, steps: Floats, rims: list[tuple[int, int]] | None = None) -> Floats:
    """Measure the distance to the outside. A side with no rim is the frame, which it runs off."""
    padded = np.pad(mask, rims := rims if rims and np.any(rims) else [(1, 1)] * mask.ndim)
    origin = np.array(rims)[:, 0]
    depth: Floats = ndimage.distance_transform_edt(padded, steps)
    return depth[arrays.window_between(origin, origin + mask.shape)]


def _sample(values: arrays.Array) -> arrays.Array:
    return values.ravel()[:: values.size // 200_000 | 1]


def _signal(features: Floats) -> Floats:
    """Project on the direction in which the colours vary most, with bright as positive."""
    covariance = np.atleast_2d(np.cov([_sample(channel) for channel in features], bias=True))
    direction = np.linalg.eigh(covariance)[1][:, -1].astype(np.float32)
    return np.tensordot(direction if direction[0] >= 0 else -direction, features, 1)


def _has_two_levels(values: Floats) -> bool:
    if not np.ptp(values):
        return False
    is_high = values > threshold_otsu(values)
    within = sum(side.var() * side.size for side in (values[is_high], values[~is_high]))
    return bool(within < (1 - params.EVEN) * values.var() * values.size)


def _is_dark_by_shape(signal: Floats) -> bool:
    """Objects may fill most of the image, but the ground is in one piece and has the frame."""

    def groundlike(side: Mask) -> float:
        frame = np.mean([side.take([0, -1], axis).mean() for axis in range(side.ndim)])
        return float(frame + np.bincount(ndimage.label(side)[0][side]).max() / side.sum())

    bright = signal > threshold_otsu(_sample(signal))
    return groundlike(bright) > groundlike(~bright)


def _is_dark(signal: Floats, coarse: Lattice, points: Ints | None) -> bool:
    """Objects are the rarer side, so they are the longer tail once the lighting is taken away."""
    small = ndimage.gaussian_filter(
        shrink(signal[None], coarse.shape)[0], params.WIDEST / 4 / coarse.steps, mode="nearest"
    )
    rest = signal - enlarge(small, signal.shape)
    if points is not None:
        return bool(np.median(rest[tuple(points.T)]) < 0)
    rest = _sample(rest)
    rest = rest.clip(*np.percentile(rest, [0.05, 99.95]))
    return bool(np.mean((rest - rest.mean()) ** 3) < 0)


def _lighting(small: Floats, coarse: Lattice) -> Floats:
    size = np.maximum(params.WIDEST / coarse.steps, 1).astype(int) | 1
    opened = ndimage.grey_opening(np.pad(small, [(n, n) for n in size], "edge"), size)
    smooth: Floats = ndimage.uniform_filter(opened, size // 2 + 1)
    return smooth[arrays.window_between(size, size + small.shape)]


def _ground(signal: Floats, mask: Mask, widths: Floats) -> Floats:
    """Average what is not object around each pixel, on a copy with a few cells to a width."""
    sides = np.clip(3 * np.divide(signal.shape, widths), 1, signal.shape)
    shape = tuple(sides.astype(int).tolist())
    clear = (~ndimage.maximum_filter(mask, 3)).astype(np.float32)
    clear = clear if clear.any() else (~mask).astype(np.float32)
    total, weight = (shrink(one[None], shape)[0] for one in (signal * clear, clear))
    # A blur is biased at the frame where the light slopes, so the slope is taken out first.
    places = np.vstack([np.ones(weight.size), *np.indices(shape).reshape(len(shape), -1)])
    slope = np.linalg.lstsq(places * weight.ravel() @ places.T, places @ total.ravel(), None)[0]
    plane = (slope @ places).reshape(shape)
    rest, share = (ndimage.gaussian_filter(one, 3) for one in (total - plane * weight, weight))
    return enlarge((plane + rest / (share + 1e-3 * weight.mean())).astype(np.float32), signal.shape)
