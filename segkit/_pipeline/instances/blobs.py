"""Detect objects that are brighter or darker than the background, and split those that touch.

Detection subtracts the background and applies Otsu's threshold. Splitting is a watershed on the
distance transform plus the intensity, with its h-maxima as markers.
"""

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.morphology import local_maxima, reconstruction
from skimage.segmentation import watershed

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Mask
from ..._core.resample import Lattice, enlarge, shrink
from ..._scene.small_components import fill_holes
from . import params


def find_blobs(
    features: Floats, steps: Floats, points: Ints | None = None, dark: bool | None = None
) -> tuple[Mask, Floats, float]:
    """Return a first mask of all objects, the intensity above the background, and a typical radius.

    `steps` is the pixel size on each axis, relative to the finest axis. `dark` says whether the
    objects are darker than the background. None decides that from the image, or from the `points`.
    """
    signal = _principal_component(features)
    size = params.ILLUMINATION_PIXELS * 8 ** (signal.ndim - 2)
    coarse = Lattice.of(signal.shape, tuple(steps)).coarsened(size)
    is_bimodal = _is_bimodal(_sample(signal))
    by_shape = is_bimodal and points is None
    if dark is None:
        dark = _is_dark_by_shape(signal) if by_shape else _is_dark(signal, coarse, points)
    signal *= -1 if dark else 1
    height = ndimage.gaussian_filter(signal, 1 / steps)
    if is_bimodal:
        height -= np.percentile(_sample(height), 5)
    else:
        small = shrink(height[None], coarse.shape)[0]
        height -= enlarge(_illumination(small, coarse), signal.shape)
    # The square root stops a few very bright objects from raising the threshold above the rest.
    roots = np.sqrt(np.maximum(_sample(height), 0))
    mask = height > (threshold := threshold_otsu(roots) ** 2)
    if not np.ptp(roots) or not mask.any() or mask.all():
        return np.zeros_like(mask), height, 1.0
    # A dim patch in an object is texture. One as dark as the background is a gap between objects.
    solid = fill_holes(mask) & (height > params.OUTLINE * threshold)
    radius = typical_radius(ndimage.label(solid)[0], steps)

    ndimage.gaussian_filter(signal, max(params.BLUR * radius, 0.5) / steps, output=height)
    del signal
    height -= _background(height, mask, params.BACKGROUND_BLUR * radius / steps)
    noise = 1.5 * np.median(np.abs(_sample(height)[~_sample(mask)]))
    half_width = np.rint(params.PEAK_DISTANCE * radius / steps).astype(int)
    peaks = ndimage.maximum_filter(height, 2 * half_width + 1)
    inside = _sample(height)[_sample(mask)]
    typical = float(np.median(inside)) if inside.size else height.max()
    peaks *= params.OUTLINE
    floor = max(params.MIN_INTENSITY * typical, params.MIN_SNR * noise)
    return height > np.maximum(peaks, floor, out=peaks), height, radius


def typical_radius(components: Ints, steps: Floats) -> float:
    """Return the median radius of the largest inscribed balls, which is robust to clusters."""
    if not (windows := ndimage.find_objects(components)):
        return 1.0
    sizes = np.bincount(components[components > 0])[1:]
    # Weight by the square root of the size, so that neither dust nor one huge cluster dominates.
    weights = np.cumsum(np.sqrt(sizes))
    sampled = weights.searchsorted(np.linspace(0, 1, 41)[1::2] * weights[-1])
    radii = {n: _edt(components[windows[n]] == n + 1, steps).max() for n in set(sampled.tolist())}
    return float(np.median([radii[n] for n in sampled.tolist()]))


def split_touching(mask: Mask, height: Floats, radius: float, steps: Floats) -> Ints:
    """Label the objects, splitting them where they are narrow or dim. Tiny ones are dropped."""
    components, _ = ndimage.label(mask)
    labels, count = np.zeros(mask.shape, np.int32), 0
    typical = (1.7 * radius) ** mask.ndim / steps.prod()
    for number, window in enumerate(ndimage.find_objects(components), start=1):
        component = components[window] == number
        if component.sum() < params.DEBRIS * typical:
            continue
        relative = height[window] / np.median(height[window][component])
        filled = _fill_texture_holes(component, relative, params.SPECK * typical)
        sides = zip(window, mask.shape, strict=True)
        padding = [(int(side.start > 0), int(side.stop < length)) for side, length in sides]
        distance = _edt(filled, steps, padding)
        surface = ndimage.gaussian_filter(distance, 1 / steps, mode="nearest")
        local_radius = min(radius, float(distance.max()))
        surface += params.VALLEY * local_radius * relative
        parts = _watershed(surface, filled, max(params.NECK * local_radius, params.MIN_NECK))
        parts *= labels[window] == 0
        labels[window] += np.where(parts, parts + count, 0).astype(np.int32)
        count += int(parts.max())
    return labels


def _watershed(surface: Floats, mask: Mask, h: float) -> Ints:
    """Run a watershed from the h-maxima: peaks at least `h` above the saddle to a higher one."""
    surface = np.where(mask, surface, surface.min() - h)
    if np.count_nonzero((ndimage.maximum_filter(surface, 3) == surface) & mask) == 1:
        return mask.astype(int)
    maxima = local_maxima(reconstruction(surface - h, surface)) & mask
    markers, count = ndimage.label(maxima, np.ones((3,) * mask.ndim))
    return np.asarray(watershed(-surface, markers, mask=mask) if count > 1 else mask.astype(int))


def _fill_texture_holes(component: Mask, relative: Floats, max_dark_pixels: float) -> Mask:
    """Fill a component's holes, but not the gaps between objects, which are dark."""
    holes, _ = ndimage.label(fill_holes(component) & ~component)
    is_gap = np.bincount(holes.ravel(), (relative < params.HOLLOW).ravel()) > max_dark_pixels
    return np.asarray(component | (~is_gap[holes] & (holes > 0)))


def _edt(mask: Mask, steps: Floats, padding: list[tuple[int, int]] | None = None) -> Floats:
    """Return the distance transform. The image border is not padded: it is not background."""
    padding = padding if padding and np.any(padding) else [(1, 1)] * mask.ndim
    origin = np.array(padding)[:, 0]
    distance: Floats = ndimage.distance_transform_edt(np.pad(mask, padding), steps)
    return distance[arrays.window_between(origin, origin + mask.shape)]


def _sample(values: arrays.Array) -> arrays.Array:
    return values.ravel()[:: values.size // 200_000 | 1]


def _principal_component(features: Floats) -> Floats:
    """Project the colours on their first principal component, with bright as positive."""
    covariance = np.atleast_2d(np.cov([_sample(channel) for channel in features], bias=True))
    direction = np.linalg.eigh(covariance)[1][:, -1].astype(np.float32)
    return np.tensordot(direction if direction[0] >= 0 else -direction, features, 1)


def _is_bimodal(values: Floats) -> bool:
    if not np.ptp(values):
        return False
    is_high = values > threshold_otsu(values)
    within = sum(side.var() * side.size for side in (values[is_high], values[~is_high]))
    return bool(within < (1 - params.EVEN) * values.var() * values.size)


def _is_dark_by_shape(signal: Floats) -> bool:
    """Return whether objects are dark. The background is connected and touches the image border."""

    def background_score(side: Mask) -> float:
        border = np.mean([side.take([0, -1], axis).mean() for axis in range(side.ndim)])
        return float(border + np.bincount(ndimage.label(side)[0][side]).max() / side.sum())

    bright = signal > threshold_otsu(_sample(signal))
    return background_score(bright) > background_score(~bright)


def _is_dark(signal: Floats, coarse: Lattice, points: Ints | None) -> bool:
    """Return whether objects are dark. They are the longer tail once illumination is removed."""
    small = shrink(signal[None], coarse.shape)[0]
    small = ndimage.gaussian_filter(small, params.MAX_WIDTH / 4 / coarse.steps, mode="nearest")
    rest = signal - enlarge(small, signal.shape)
    if points is not None:
        return bool(np.median(rest[tuple(points.T)]) < 0)
    rest = _sample(rest)
    rest = rest.clip(*np.percentile(rest, [0.05, 99.95]))
    return bool(np.mean((rest - rest.mean()) ** 3) < 0)


def _illumination(small: Floats, coarse: Lattice) -> Floats:
    size = np.maximum(params.MAX_WIDTH / coarse.steps, 1).astype(int) | 1
    opened = ndimage.grey_opening(np.pad(small, [(n, n) for n in size], "edge"), size)
    smooth: Floats = ndimage.uniform_filter(opened, size // 2 + 1)
    return smooth[arrays.window_between(size, size + small.shape)]


def _background(signal: Floats, mask: Mask, widths: Floats) -> Floats:
    """Estimate the background as a local mean of non-object pixels, at 3 cells per blur width."""
    sides = np.clip(3 * np.divide(signal.shape, widths), 1, signal.shape)
    shape = tuple(sides.astype(int).tolist())
    outside = (~ndimage.maximum_filter(mask, 3)).astype(np.float32)
    outside = outside if outside.any() else (~mask).astype(np.float32)
    total, weight = (shrink(x[None], shape)[0] for x in (signal * outside, outside))
    # A blur is biased at the border if the illumination has a slope, so subtract a plane first.
    design = np.vstack([np.ones(weight.size), *np.indices(shape).reshape(len(shape), -1)])
    slope = np.linalg.lstsq(design * weight.ravel() @ design.T, design @ total.ravel(), None)[0]
    plane = (slope @ design).reshape(shape)
    rest, coverage = (ndimage.gaussian_filter(x, 3) for x in (total - plane * weight, weight))
    background = plane + rest / (coverage + 1e-3 * weight.mean())
    return enlarge(background.astype(np.float32), signal.shape)
