"""Where the pixels of a GeoTIFF lie on the map, and how large they are on the ground."""

from collections.abc import Callable

import numpy as np

from ..._core.arrays import Floats, Shape
from ..._core.file_metadata import TIE_POINTS, TRANSFORMATION, Georeference
from .crs import CRS, RADIANS, crs_of, keys_of

PIXEL_SCALE = 33550
_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2
# One spacing serves the whole image if it gives every pixel's area within this share.
_AREA_TOLERANCE = 0.05


def affine_of(georeference: Georeference) -> Floats | None:
    """Return the map from (row, column, 1) to a pixel centre's (x, y, 1)."""
    tags = {code: np.ravel(value) for code, _, _, value in georeference}
    scale, points = tags.get(PIXEL_SCALE, np.empty(0)), tags.get(TIE_POINTS, np.empty(0))
    if len(tags.get(TRANSFORMATION, ())) == 16:
        affine = tags[TRANSFORMATION].reshape(4, 4)[np.ix_([0, 1, 3], [1, 0, 3])].astype(float)
    elif np.count_nonzero(scale[:2]) == 2 and len(points) >= 6:
        (across, down), (column, row, _, x, y) = scale[:2], points[:5]
        affine = np.array([[0, across, x - across * column], [-down, 0, y + down * row], [0, 0, 1]])
    else:
        return None
    affine[:, 2] = affine @ [*2 * [_first_centre(georeference)], 1]
    return affine


def map_transform(georeference: Georeference) -> Callable[[Floats], Floats] | None:
    """Return a function from (x, y) in pixels, with 0 at the image's corner, to map coordinates."""
    if (affine := affine_of(georeference)) is not None:
        return lambda points: (points[:, ::-1] - 0.5) @ affine[:2, :2].T + affine[:2, -1]
    values = next((np.ravel(value) for code, *_, value in georeference if code == TIE_POINTS), ())
    if len(values) % 6 or len(values) < 18 or not np.isfinite(values).all():
        return None
    controls = np.reshape(values, (-1, 6)).astype(float)
    pixels, places = controls[:, :2] + 0.5 - _first_centre(georeference), controls[:, 3:5]
    if crs_of(georeference).unit == "degree" and 150 < abs(places[:, 0]).min() < 180:
        places[:, 0] = np.unwrap(places[:, 0], period=360)  # The image may cross longitude 180.
    return _fit_polynomial(pixels, places, 2) or _fit_polynomial(pixels, places, 1)


def _fit_polynomial(
    pixels: Floats, places: Floats, degree: int
) -> Callable[[Floats], Floats] | None:
    """Fit control points by least squares, as GDAL does. Return None if they are too few."""
    centre, size = pixels.mean(axis=0), np.ptp(pixels, axis=0).clip(1)

    def terms(points: Floats) -> Floats:
        x, y = ((points - centre) / size).T
        return np.transpose([x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)])

    weights, _, rank, _ = np.linalg.lstsq(terms(pixels), places, rcond=1e-9)
    return (lambda points: terms(points) @ weights) if rank == len(weights) else None


def _first_centre(georeference: Georeference) -> float:
    """Return the coordinate that the file gives to the centre of its first pixel."""
    return 0 if keys_of(georeference).get(_RASTER_TYPE) == _PIXEL_IS_POINT else 0.5


def pixel_size(georeference: Georeference, shape: Shape) -> tuple[Floats | None, str | None]:
    """Return a pixel's height and width, and their unit.

    Angles become metres at the image's centre, unless that scale differs too much elsewhere.
    """
    crs = crs_of(georeference)
    if (affine := affine_of(georeference)) is None:
        scale = next((value for code, *_, value in georeference if code == PIXEL_SCALE), None)
        return (None, None) if scale is None else (np.abs(scale[1::-1]), crs.unit)
    steps = affine[:2, :2]
    if crs.unit not in RADIANS:
        return np.hypot(*steps), crs.unit
    # The centre, and then the corners.
    places = np.array([(0.5, 0.5), (0, 0), (0, 1), (1, 0), (1, 1)]) * shape - 0.5
    scales = _metres_per_unit(crs, places @ steps[1] + affine[1, 2])
    size = np.hypot(*scales[0, :, None] * steps)
    areas = abs(np.linalg.det(steps)) * scales.prod(axis=1)
    if np.allclose(areas, size.prod(), rtol=_AREA_TOLERANCE, atol=0):
        return size, "m"
    return np.hypot(*steps), crs.unit


def _metres_per_unit(crs: CRS, latitudes: Floats) -> Floats:
    """Return the ground length of one unit of longitude and of latitude, at these latitudes."""
    major, flattening = crs.ellipsoid
    radians, eccentricity_squared = RADIANS[str(crs.unit)], flattening * (2 - flattening)
    # The radius of the parallel, and the meridian's radius of curvature.
    w = np.sqrt(1 - eccentricity_squared * np.sin(latitudes * radians) ** 2)
    radii = major * np.cos(latitudes * radians) / w, major * (1 - eccentricity_squared) / w**3
    return np.asarray(np.transpose(radii) * radians)
