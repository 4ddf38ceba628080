"""Convert a mask to polygons along its pixel edges, or to COCO's run-length encoding."""

import numpy as np
from scipy import ndimage, spatial
from skimage import measure

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Mask, Shape

# An outer ring and then its holes. Each has a row of (x, y) for every vertex, and is closed.
Polygon = list[Floats]
# A seam starts at the nearest of this many vertices, which bounds the time for each.
_SEAM_CANDIDATES = 1000


def polygons_of(mask: Mask, origin: Ints, tolerance: float) -> list[Polygon]:
    """Outline each connected component, largest first. Diagonal neighbours are not connected."""
    components, _ = ndimage.label(mask)
    polygons = []
    for number, window in enumerate(ndimage.find_objects(components), start=1):
        shift = (origin + arrays.ends(window)[0])[::-1]
        rings = sorted(_rings(components[window] == number), key=lambda ring: -abs(area_of(ring)))
        polygons.append([_simplified(ring + shift, tolerance) for ring in rings])
    return sorted(polygons, key=lambda rings: -abs(area_of(rings[0])))


def joined(polygons: list[Polygon]) -> Floats:
    """Join all rings into one open path, by seams that are passed in both directions.

    A seam follows the pixels' edges, so it adds no pixel. Holes run against their outer ring.
    """
    path, *rings = (
        ring[:-1] if (area_of(ring) > 0) == (number == 0) else ring[:0:-1]
        for polygon in polygons
        for number, ring in enumerate(polygon)
    )
    for ring in rings:
        step = 1 + len(path) // _SEAM_CANDIDATES
        distances, nearest = spatial.KDTree(path[::step]).query(ring, p=1)
        start = distances.argmin()
        at = nearest[start] * step
        corner = [[path[at, 0], ring[start, 1]]] if (path[at] != ring[start]).all() else ring[:0]
        detour = corner, ring[start:], ring[: start + 1], corner
        path = np.concatenate([path[: at + 1], *detour, path[at:]])
    return path


def area_of(ring: Floats) -> float:
    """Return a ring's signed area, which is positive if it runs anticlockwise with y upward."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def _rings(component: Mask) -> list[Floats]:
    """Trace one component. Along each row and column, consecutive corners pair up as edges."""
    padded, corners = np.pad(component, 1), []
    around = [[padded[:-1, :-1], padded[:-1, 1:]], [padded[1:, :-1], padded[1:, 1:]]]
    for down, right in np.ndindex(2, 2):
        own, beside, above = around[down][right], around[down][1 - right], around[1 - down][right]
        # Where the component touches itself diagonally, each of the two gaps gets a corner.
        turns = (own != beside) & (own != above) & ((around[1 - down][1 - right] != own) | ~own)
        corners += [(x, y, right, down) for y, x in np.argwhere(turns).tolist()]
    x, y, right_of, below = np.transpose(corners)
    partners = np.empty((2, len(corners)), int)
    for partner, keys in zip(partners, [(right_of, x, y), (below, y, x)], strict=True):
        first, second = np.lexsort(keys).reshape(-1, 2).T
        partner[first], partner[second] = second, first
    steps, left, rings = partners.tolist(), set(range(len(corners))), []
    while left:
        ring = [left.pop()]
        while len(ring) == 1 or ring[-1] != ring[0]:
            ring.append(steps[len(ring) % 2][ring[-1]])
        left.difference_update(ring)
        rings.append(np.column_stack([x[ring], y[ring]]).astype(float))
    return rings


def _simplified(ring: Floats, tolerance: float) -> Floats:
    simple: Floats = measure.approximate_polygon(ring, tolerance) if tolerance else ring
    return simple if len(simple) > 3 and area_of(simple) else ring


def run_lengths(mask: Mask, origin: Ints, shape: Shape) -> str:
    """Encode an object as COCO does: runs down the columns, five bits to a character."""
    columns, rows = np.nonzero(mask.T)
    places = (columns + origin[1]) * shape[0] + rows + origin[0]
    borders = np.setxor1d(places, places + 1, assume_unique=True)
    ends = np.union1d(borders, [shape[0] * shape[1]])
    runs, codes = np.diff(ends, prepend=0), []
    # From the fourth run on, COCO stores the difference from the run two places earlier.
    for value in np.concatenate([runs[:3], runs[3:] - runs[1:-2]]).tolist():
        while not -16 <= value < 16:
            codes.append(value & 31 | 32)
            value >>= 5
        codes.append(value & 31)
    return bytes(code + 48 for code in codes).decode()
