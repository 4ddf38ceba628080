"""Detect objects that are brighter or darker than the background, and split those that touch.

Detection subtracts the background, and keeps what exceeds both Otsu's threshold and the noise.
Splitting is a watershed on the distance transform plus the intensity, from its h-maxima.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.morphology import local_maxima, reconstruction
from skimage.segmentation import watershed

from ..._core.arrays import Floats, Ints, Mask
from ..._scene.small_components import fill_holes
from . import params
from .contrast import Contrast, sample


class _Detection(NamedTuple):
    """The objects if they have this sign, with the threshold and the most that noise reaches."""

    sign: int
    mask: Mask
    height: Floats
    threshold: float
    noise_limit: float


def find_blobs(
    features: Floats,
    steps: Floats,
    points: Ints | None = None,
    dark: bool | None = None,
    grey_level: float = 0.0,
) -> tuple[Mask, Floats, float]:
    """Return a first mask of all objects, the intensity above the background, and a typical radius.

    `steps` is the pixel size on each axis, relative to the finest axis. `dark` says whether the
    objects are darker than the background. None decides that from the image, or from the `points`.
    `grey_level` is the smallest change of the features that the image can store, if it is known.
    """
    if (mask := _mask_in(features, points, dark)) is not None:
        return mask, np.float32(100) * mask, typical_radius(ndimage.label(mask)[0], steps)
    contrast = Contrast(features, steps)

    def detect(sign: int, max_width: float | None) -> _Detection:
        height = contrast.top_hat(sign, max_width)
        limit = contrast.noise_limit(sign, height, grey_level)
        # The square root stops a few very bright objects from raising the threshold above the rest.
        threshold = max(threshold_otsu(np.sqrt(sample(height).clip(0))) ** 2, limit)
        return _Detection(sign, height > threshold, height, threshold, limit)

    signs = (1, -1) if dark is None else (-1,) if dark else (1,)
    # A wide structure is an object only if there is no other.
    for max_width in (params.MAX_WIDTH, None):
        found = max((detect(s, max_width) for s in signs), key=lambda one: _evidence(one, points))
        if found.mask.any():
            break
    else:
        return found.mask, found.height, 1.0
    # A dim patch in an object is texture. One as dark as the background is a gap between objects.
    solid = fill_holes(found.mask) & (found.height > params.OUTLINE * found.threshold)
    radius = typical_radius(ndimage.label(solid)[0], steps)

    # Each object is outlined at a share of its own peak, and needs a pixel above the noise.
    height = contrast.top_hat(found.sign, max_width, max(params.BLUR * radius, 0.5))
    half_width = np.rint(params.PEAK_DISTANCE * radius / steps).astype(int)
    outline = params.OUTLINE * ndimage.maximum_filter(height, 2 * half_width + 1)
    mask = height > outline.clip(params.MIN_INTENSITY * np.median(height[found.mask]))
    components, count = ndimage.label(mask)
    is_kept = np.bincount(components[found.height > found.noise_limit], minlength=count + 1) > 0
    return mask & is_kept[components], height, radius


def _mask_in(features: Floats, points: Ints | None, dark: bool | None) -> Mask | None:
    """Return the objects of an image of two colours. The border is mostly background."""
    if len(np.unique(sample(features[0]))) != 2:
        return None
    bright = features[0] == features[0].max()
    if any(np.ptp(channel[side]) for channel in features for side in (bright, ~bright)):
        return None
    if dark is None and points is not None:
        dark = bright[tuple(points.T)].mean() < 0.5
    elif dark is None:
        dark = np.mean([bright.take([0, -1], axis).mean() for axis in range(bright.ndim)]) > 0.5
    return np.asarray(bright != dark)


def _evidence(found: _Detection, points: Ints | None) -> float:
    """Score a detection by its contrast at the points, or else along all its outlines."""
    if points is not None:
        return float(np.median(found.height[tuple(points.T)]))
    if not (mask := found.mask).any():
        return 0.0
    components, _ = ndimage.label(mask)
    # A dish around dark colonies has all their outlines and its own, so it must not count.
    is_dish = np.bincount(components.ravel()) > params.DISH * mask.size
    for axis in range(mask.ndim):
        is_dish[components.take([0, -1], axis)] = False
    rest = mask & ~is_dish[components]
    length = sum(np.count_nonzero(np.diff(rest, axis=axis)) for axis in range(mask.ndim))
    return float((length + 1) * found.height[mask].mean())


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
        surface = ndimage.gaussian_filter(_edt(filled, steps), 1 / steps, mode="nearest")
        surface += params.VALLEY * radius * relative
        parts = _watershed(surface, filled, max(params.NECK * radius, params.MIN_NECK))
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
    if not (is_hole := fill_holes(component) & ~component).any():
        return component
    holes, _ = ndimage.label(is_hole)
    is_gap = np.bincount(holes.ravel(), (relative < params.HOLLOW).ravel()) > max_dark_pixels
    return np.asarray(component | (~is_gap[holes] & (holes > 0)))


def _edt(mask: Mask, steps: Floats) -> Floats:
    distance: Floats = ndimage.distance_transform_edt(np.pad(mask, 1), steps)
    return distance[(slice(1, -1),) * mask.ndim]
