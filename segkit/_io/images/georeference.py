"""Where the pixels of a GeoTIFF lie on the map."""

from typing import Any

import numpy as np

from ..._core.arrays import Floats
from ..._core.file_metadata import TIE_POINTS, TRANSFORMATION

PIXEL_SCALE = 33550
_RASTER_TYPE, _PIXEL_IS_POINT, _GEOGRAPHIC, _PROJECTED = 1025, 2, 2048, 3072


def affine_of(georeference: tuple[tuple[int, int, int, Any], ...]) -> tuple[Floats, int] | None:
    """Return the map from (row, column, 1) to a pixel centre's (x, y, 1), and the EPSG code."""
    tags = {code: value for code, _, _, value in georeference}
    keys = {key: value for key, _, _, value in np.reshape(tags.get(34735, ()), (-1, 4)).tolist()}
    if matrix := tags.get(TRANSFORMATION):
        affine = np.reshape(matrix, (4, 4))[np.ix_([0, 1, 3], [1, 0, 3])].astype(float)
    elif PIXEL_SCALE in tags and len(tags.get(TIE_POINTS, ())) == 6:
        (across, down, *_), (column, row, _, x, y, _) = tags[PIXEL_SCALE], tags[TIE_POINTS]
        affine = np.array([[0, across, x - across * column], [-down, 0, y + down * row], [0, 0, 1]])
    else:
        return None
    if keys.get(_RASTER_TYPE) != _PIXEL_IS_POINT:
        affine[:, 2] = affine @ [0.5, 0.5, 1]
    return affine, keys.get(_PROJECTED) or keys.get(_GEOGRAPHIC, 0)
