"""A plain backdrop, such as paper, a wall or the sky. Whatever is unlike it is the object.

Where there is one, its colour says more than the frame or a box does: a product may run off the
frame, and the inside of a ring is backdrop although it is enclosed.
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


def unlikeness(graph: SuperpixelGraph, box: Slices | None, excluded: Floats) -> Floats | None:
    """Say how many tolerances each colour in each superpixel lies from the backdrop's.

    Return None if there is no plain backdrop, or if the object does not stand clear of it.
    """
    contents = np.maximum(graph.histograms - excluded, 0)
    around, on_frame = _surroundings(graph, box, excluded), _on_frame(graph, contents)
    rim = around if around.any() else on_frame
    if not rim.any() or not contents.any():
        return None
    expected, tolerance = _fit(graph, rim)
    expected, palette = expected / tolerance, graph.palette / tolerance
    distances: Floats = cdist(expected, palette).astype(np.float32)

    def plain(histograms: Floats, share: float) -> bool:
        return bool(histograms[distances < 1.5].sum() >= share * histograms.sum())

    if not (
        tolerance.max() <= params.MOTTLE
        and plain(graph.histograms, params.BORDER)
        and plain(around, params.ALL_PLAIN)
        and plain(rim, params.MOSTLY_PLAIN)
        and (plain(on_frame, params.ALL_PLAIN) or _is_compact(graph, contents * (distances > 1)))
    ):
        return None

    shaded = _is_shade_of(expected[:, None], palette)
    shadow = _in_shadow(graph, expected, tolerance, rim.sum(axis=1) > 0)
    distances[shaded & shadow[:, None]] = 0
    means = np.linalg.norm(graph.means / tolerance - expected, axis=1) * ~shadow
    return distances if _stands_clear(contents, distances, means) else None


def _stands_clear(contents: Floats, distances: Floats, mean_distances: Floats) -> bool:
    """Say whether nearly every pixel is either plain backdrop or clearly something else."""
    clear, strays = contents[distances > 2].sum(), params.STRAYS * contents.sum()
    # Beside a stark edge, a doubtful colour is only its blur or its JPEG ringing.
    calm = (contents * (distances > params.STARK)).sum(axis=1, keepdims=True) == 0
    doubtful = contents[calm & (distances > 1.5) & (distances <= 2)].sum()
    # Pixels can be too noisy to show an object that whole superpixels do show.
    hidden = (
        clear < strays < contents[calm[:, 0] & (mean_distances > params.TRUE_TO_BACKDROP)].sum()
    )
    return bool(doubtful <= strays + params.DOUBTFUL * clear and not hidden)


def odds_of(distances: Floats) -> Floats:
    """Turn `unlikeness` into log odds, which are even between the plain and the clearly unlike."""
    odds: Floats = params.UNLIKE * np.log(np.clip(distances / 1.5, 0.3, 10))
    return odds


def without_false_holes(distances: Floats) -> Floats:
    """Fill the small holes that are only near the backdrop's colour, as teeth may be."""
    plain = distances < 1.5
    holes, count = ndimage.label(plain)
    sizes = np.bincount(holes[plain], minlength=count + 1)
    alike = np.bincount(holes[distances < params.TRUE_TO_BACKDROP], minlength=count + 1)
    false = (2 * alike < sizes) & (sizes < params.FALSE_HOLE * (plain.size - sizes.sum()))
    for axis in range(holes.ndim):
        false[holes.take([0, -1], axis)] = False
    distances[false[holes]] = params.STARK
    return distances


def without_halo(distances: Floats, lattice: Lattice) -> Floats:
    """Count a pixel of a blurred outline as backdrop if it is less than half object."""
    size = 2 * np.rint(params.HALO / lattice.steps).clip(2).astype(int) + 1
    near_backdrop = ndimage.minimum_filter(distances, size) < 1
    return np.where(
        near_backdrop & (2 * distances < ndimage.maximum_filter(distances, size)), 0, distances
    )


def _surroundings(graph: SuperpixelGraph, box: Slices | None, excluded: Floats) -> Floats:
    """Gather the histograms just outside the box."""
    if box is None or not excluded.any():
        return np.zeros_like(excluded)
    beyond = np.abs(graph.positions_in(box)).max(axis=1)
    nearest = np.quantile(beyond[excluded.any(axis=1)], 0.1)
    near: Floats = excluded * (beyond <= max(1 + params.SURROUNDINGS, nearest))[:, None]
    return near


def _on_frame(graph: SuperpixelGraph, histograms: Floats) -> Floats:
    return histograms * (graph.frame / graph.areas)[:, None]


def _is_compact(graph: SuperpixelGraph, histograms: Floats) -> bool:
    """Tell a subject that runs off the frame from scenery, which sprawls within its convex hull."""
    cells = (histograms.sum(axis=1) > graph.areas / 2)[graph.coarse_labels].squeeze()
    try:
        hull = ConvexHull(np.argwhere(cells & ~ndimage.binary_erosion(cells)))
    except (QhullError, ValueError):  # Too few cells to enclose anything.
        return True
    return bool(cells.sum() >= params.COMPACT * hull.volume)


def _fit(graph: SuperpixelGraph, rim: Floats) -> tuple[Floats, Floats]:
    """Return the backdrop's colour at each superpixel, and how far each feature may stray.

    It starts as the rim's commonest colour. Then a quadratic surface, which can follow a lamp's
    falling light, is fitted to the pixels near it, a few times over.
    """
    palette = graph.palette.astype(float)
    commonest = ((cdist(palette, palette) < params.MOTTLE / 2) @ rim.sum(axis=0)).argmax()
    expected = np.tile(palette[commonest], (len(rim), 1))
    position = graph.centres - np.average(graph.centres, axis=0, weights=rim.sum(axis=1))
    factors = [np.ones(len(rim)), *position.T]
    terms = np.column_stack([a * b for a, b in combinations_with_replacement(factors, 2)])
    # A faint pull towards flat, for the terms that a rim cannot tell apart.
    ridge = 1e-5 * np.diag(np.arange(terms.shape[1]) > 0)
    tolerance = np.full(palette.shape[1], params.MOTTLE / 2)
    for _ in range(params.FITS):
        plain = rim.astype(float) * (cdist(expected / tolerance, palette / tolerance) <= 1)
        plain /= plain.sum()
        normal = (terms.T * plain.sum(axis=1)) @ terms + ridge
        expected = terms @ np.linalg.solve(normal, terms.T @ (plain @ palette))
        variances = plain.sum(axis=0) @ palette**2 - plain.sum(axis=1) @ expected**2
        spreads = np.sqrt(variances.clip(0) * len(variances))
        tolerance = np.maximum(params.SPREADS * spreads, params.LEAST_TOLERANCE)
    return expected, tolerance


def _is_shade_of(backdrop: Floats, colours: Floats) -> Mask:
    """Say which colours are the backdrop in less light, which scales all features alike."""
    along = np.einsum("...i,...i", backdrop, colours)
    light = (along / (np.square(backdrop).sum(axis=-1) + 1e-9)).clip(params.DARKEST_SHADOW, 1)
    aside = np.linalg.norm(colours - light[..., None] * backdrop, axis=-1)
    darkening = (1 - light) * np.linalg.norm(backdrop, axis=-1)
    shade: Mask = aside < 1.5 + params.TINT * darkening
    return shade


def _in_shadow(graph: SuperpixelGraph, expected: Floats, tolerance: Floats, rim: Mask) -> Mask:
    """Find the superpixels that darken from the open backdrop with no edge, unlike a grey thing."""
    labels, cells = graph.coarse_labels, np.moveaxis(graph.coarse_features, 0, -1) / tolerance
    shade = _is_shade_of(expected[labels], cells)
    dark = shade & (np.linalg.norm(cells - expected[labels], axis=-1) > 1)
    lit = rim[labels] & shade & ~dark
    if not lit.any():
        return np.zeros_like(rim)
    bends = [ndimage.gaussian_laplace(channel, 1) for channel in graph.coarse_features]
    bend = np.linalg.norm(bends, axis=0)
    sharp = bend > params.SOFT + 4 * np.median(bend[lit])
    # Widened, as the middle of an edge does not bend.
    sharp = ndimage.maximum_filter(sharp, 3)
    parts, _ = ndimage.label(shade & ~sharp)
    reached = np.isin(parts, parts[lit & (parts > 0)])
    beside_edge = sharp & ~dark & ndimage.minimum_filter(shade, 7)
    if (reached & dark).any() and beside_edge.any():
        # Somewhere a shadow has a grey object's own shade, and leads into it. So the object is
        # also known by lying nearer to a sharp outline than to a soft one.
        to_sharp = ndimage.distance_transform_edt(~beside_edge)
        soft = reached & ~dark & ndimage.maximum_filter(ndimage.minimum_filter(dark, 3), 5)
        to_soft = ndimage.distance_transform_edt(~soft) if soft.any() else np.inf
        reached &= to_soft < to_sharp
    counts = [np.bincount(labels[where], minlength=len(rim)) for where in (dark & reached, dark)]
    shadow: Mask = counts[0] > params.SHADOWED * counts[1]
    return shadow
