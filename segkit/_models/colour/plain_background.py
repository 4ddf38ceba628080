"""Detect a plain background, such as paper, a wall or the sky, and score colours against it.

Its colour is a better cue than the image border or a box. A product may extend past the border, and
the inside of a ring is background although the ring encloses it.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError
from scipy.spatial.distance import cdist

from ..._core.arrays import Floats, Mask, Slices
from ..._core.resample import Lattice
from . import params
from .graph import SuperpixelGraph


def colour_distances(graph: SuperpixelGraph, box: Slices | None, excluded: Floats) -> Floats | None:
    """Return the distance from the background, in tolerances, of each colour in each superpixel.

    Return None if there is no plain background, or if the object is not clearly different from it.
    """
    contents = np.maximum(graph.histograms - excluded, 0)
    around = _surroundings(graph, box, excluded)
    on_border = contents * (graph.border / graph.areas)[:, None]
    samples = around if around.any() else on_border
    if not samples.any() or not contents.any():
        return None
    expected, tolerance = _fit(graph, samples)
    expected, palette = expected / tolerance, graph.palette / tolerance
    distances: Floats = cdist(expected, palette).astype(np.float32)

    def plain(histograms: Floats, share: float) -> bool:
        return bool(histograms[distances < 1.5].sum() >= share * histograms.sum())

    if not (
        tolerance.max() <= params.MAX_TOLERANCE
        and plain(graph.histograms, params.MIN_PLAIN_AREA)
        and plain(around, params.ALL_PLAIN)
        and plain(samples, params.MOSTLY_PLAIN)
        and (plain(on_border, params.ALL_PLAIN) or _is_compact(graph, contents * (distances > 1)))
    ):
        return None

    shaded = _is_darkened(expected[:, None], palette)
    shadow = _in_shadow(graph, expected, tolerance, samples.sum(axis=1) > 0)
    distances[shaded & shadow[:, None]] = 0
    means = np.linalg.norm(graph.means / tolerance - expected, axis=1) * ~shadow
    return distances if _is_separable(contents, distances, means) else None


def _is_separable(contents: Floats, distances: Floats, mean_distances: Floats) -> bool:
    """Return whether nearly every pixel is either plain background or clearly different."""
    clear, outliers = contents[distances > 2].sum(), params.OUTLIERS * contents.sum()
    # Next to a strong edge, an ambiguous colour is only blur or JPEG ringing.
    no_edge = (contents * (distances > params.STRONG_EDGE)).sum(axis=1, keepdims=True) == 0
    ambiguous = contents[no_edge & (distances > 1.5) & (distances <= 2)].sum()
    # Noise can hide an object in single pixels although the superpixels' means show it.
    hidden = clear < outliers < contents[no_edge[:, 0] & (mean_distances > params.CLOSE)].sum()
    return bool(ambiguous <= outliers + params.AMBIGUOUS * clear and not hidden)


def to_logits(distances: Floats, lattice: Lattice) -> Floats:
    """Convert `colour_distances` to logits. They are 0 between plain and clearly different."""
    distances = _without_halo(_without_false_holes(distances), lattice)
    return np.asarray(params.PLAIN_WEIGHT * np.log(np.clip(distances / 1.5, 0.3, 10)))


def _without_false_holes(distances: Floats) -> Floats:
    """Fill small holes whose colour is only similar to the background, such as white teeth."""
    plain = distances < 1.5
    holes, count = ndimage.label(plain)
    sizes = np.bincount(holes[plain], minlength=count + 1)
    close = np.bincount(holes[distances < params.CLOSE], minlength=count + 1)
    false = (2 * close < sizes) & (sizes < params.FALSE_HOLE * (plain.size - sizes.sum()))
    for axis in range(holes.ndim):
        false[holes.take([0, -1], axis)] = False
    distances[false[holes]] = params.STRONG_EDGE
    return distances


def _without_halo(distances: Floats, lattice: Lattice) -> Floats:
    """Count a pixel on a blurred outline as background if it is less than half object."""
    size = 2 * np.rint(params.HALO / lattice.steps).clip(2).astype(int) + 1
    near_background = ndimage.minimum_filter(distances, size) < 1
    under_half = 2 * distances < ndimage.maximum_filter(distances, size)
    return np.where(near_background & under_half, 0, distances)


def _surroundings(graph: SuperpixelGraph, box: Slices | None, excluded: Floats) -> Floats:
    """Gather the histograms just outside the box."""
    if box is None or not excluded.any():
        return np.zeros_like(excluded)
    beyond = np.abs(graph.positions_in(box)).max(axis=1)
    nearest = np.quantile(beyond[excluded.any(axis=1)], 0.1)
    return np.asarray(excluded * (beyond <= max(1 + params.SURROUNDINGS, nearest))[:, None])


def _is_compact(graph: SuperpixelGraph, histograms: Floats) -> bool:
    """Return whether the region fills its convex hull. A cropped subject does, and scenery not."""
    cells = (histograms.sum(axis=1) > graph.areas / 2)[graph.coarse_labels].squeeze()
    try:
        hull = ConvexHull(np.argwhere(cells & ~ndimage.binary_erosion(cells)))
    except (QhullError, ValueError):  # Too few cells to enclose anything.
        return True
    return bool(cells.sum() >= params.COMPACT * hull.volume)


def _fit(graph: SuperpixelGraph, samples: Floats) -> tuple[Floats, Floats]:
    """Return the background colour at each superpixel, and the tolerance of each feature.

    Start from the most common colour of the samples. Then repeatedly fit a quadratic surface, which
    can follow uneven lighting, to the samples that are within the tolerance.
    """
    palette = graph.palette.astype(float)
    mode = ((cdist(palette, palette) < params.MAX_TOLERANCE / 2) @ samples.sum(axis=0)).argmax()
    expected = np.tile(palette[mode], (len(samples), 1))
    position = graph.centres - np.average(graph.centres, axis=0, weights=samples.sum(axis=1))
    factors = [np.ones(len(samples)), *position.T]
    terms = np.column_stack([a * b for a, b in combinations_with_replacement(factors, 2)])
    # A weak ridge penalty keeps the surface flat in directions that the samples do not determine.
    ridge = 1e-5 * np.diag(np.arange(terms.shape[1]) > 0)
    tolerance = np.full(palette.shape[1], params.MAX_TOLERANCE / 2)
    for _ in range(params.FIT_ROUNDS):
        plain = samples.astype(float) * (cdist(expected / tolerance, palette / tolerance) <= 1)
        plain /= plain.sum()
        normal = (terms.T * plain.sum(axis=1)) @ terms + ridge
        expected = terms @ np.linalg.solve(normal, terms.T @ (plain @ palette))
        variances = plain.sum(axis=0) @ palette**2 - plain.sum(axis=1) @ expected**2
        sigmas = np.sqrt(variances.clip(0) * len(variances))
        tolerance = np.maximum(params.TOLERANCE_SIGMAS * sigmas, params.MIN_TOLERANCE)
    return expected, tolerance


def _is_darkened(background: Floats, colours: Floats) -> Mask:
    """Return which colours are the background in less light, which scales all features equally."""
    along = np.einsum("...i,...i", background, colours)
    light = (along / (np.square(background).sum(axis=-1) + 1e-9)).clip(params.DARKEST_SHADOW, 1)
    residual = np.linalg.norm(colours - light[..., None] * background, axis=-1)
    darkening = (1 - light) * np.linalg.norm(background, axis=-1)
    return np.asarray(residual < 1.5 + params.SHADOW_TINT * darkening)


def _in_shadow(graph: SuperpixelGraph, expected: Floats, tolerance: Floats, samples: Mask) -> Mask:
    """Find superpixels that darken gradually from the background. A grey object has an edge."""
    labels, cells = graph.coarse_labels, np.moveaxis(graph.coarse_features, 0, -1) / tolerance
    shade = _is_darkened(expected[labels], cells)
    dark = shade & (np.linalg.norm(cells - expected[labels], axis=-1) > 1)
    lit = samples[labels] & shade & ~dark
    if not lit.any():
        return np.zeros_like(samples)
    laplacians = [ndimage.gaussian_laplace(channel, 1) for channel in graph.coarse_features]
    laplacian = np.linalg.norm(laplacians, axis=0)
    sharp = laplacian > params.SHADOW_LAPLACIAN + 4 * np.median(laplacian[lit])
    # Dilate, because the Laplacian is zero in the middle of an edge.
    sharp = ndimage.maximum_filter(sharp, 3)
    components, _ = ndimage.label(shade & ~sharp)
    reached = np.isin(components, components[lit & (components > 0)])
    beside_edge = sharp & ~dark & ndimage.minimum_filter(shade, 7)
    if (reached & dark).any() and beside_edge.any():
        # Where a shadow has the same colour as a grey object, no edge separates them. So a shadow
        # must also be nearer to a soft outline than to a sharp one.
        to_sharp = ndimage.distance_transform_edt(~beside_edge)
        soft = reached & ~dark & ndimage.maximum_filter(ndimage.minimum_filter(dark, 3), 5)
        to_soft = ndimage.distance_transform_edt(~soft) if soft.any() else np.inf
        reached &= to_soft < to_sharp
    shadow, total = (np.bincount(labels[m], minlength=len(samples)) for m in (dark & reached, dark))
    return np.asarray(shadow > params.SHADOWED * total)
