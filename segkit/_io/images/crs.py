"""The coordinate reference system (CRS) that the keys of a GeoTIFF describe."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._core.file_metadata import Georeference
from ..units import MICROMETRES

KEY_TAGS = _DIRECTORY, _DOUBLES, _TEXT = 34735, 34736, 34737
Keys = dict[int, Any]

# The numbers of the keys, from the OGC GeoTIFF standard.
_MODEL, _GEOGRAPHIC, _DATUM, _MERIDIAN, _ANGLE_UNIT = 1024, 2048, 2050, 2051, 2054
_MAJOR_AXIS, _MINOR_AXIS, _INVERSE_FLATTENING, _MERIDIAN_ANGLE = 2057, 2058, 2059, 2061
_TO_WGS84, _PROJECTED, _PROJECTION, _METHOD, _UNIT, _UNIT_SIZE = 2062, 3072, 3074, 3075, 3076, 3077
_USER_DEFINED, _GREENWICH = 32767, 8901

_LENGTHS = {9001: "m", 9002: "foot", 9003: "US survey foot", 9036: "km", 9096: "yard"}
_ANGLES = {9101: "radian", 9102: "degree", 9105: "grad", 9122: "degree"}
RADIANS = {"radian": 1, "degree": math.pi / 180, "grad": math.pi / 200}
# The semi-major axis in metres, and the flattening.
_WGS84 = 6_378_137.0, 1 / 298.257223563
_MERCATOR = 3395, 3785, 3857
# The UTM zones on WGS 84, ETRS89 and NAD83. GeoTIFF 1.1 does not repeat the unit of an EPSG code.
_UTM = {*range(32601, 32661), *range(32701, 32761), *range(25828, 25839), *range(26901, 26924)}

# PROJ's names for the EPSG codes of datums, and of their geographic systems.
_DATUMS = {6326: "WGS84", 6269: "NAD83", 6267: "NAD27", 4326: "WGS84", 4269: "NAD83", 4267: "NAD27"}
_METHODS = {1: "tmerc", 7: "merc", 8: "lcc", 9: "lcc", 10: "laea", 11: "aea", 12: "aeqd"}
_METHODS |= {13: "eqdc", 14: "stere", 15: "stere", 16: "sterea", 17: "eqc", 18: "cass", 19: "gnom"}
_METHODS |= {20: "mill", 21: "ortho", 22: "poly", 23: "robin", 24: "sinu", 25: "vandg", 28: "cea"}
_ONE_PARALLEL_CONIC, _POLAR = 9, 15
# The keys that can hold each of PROJ's parameters. Writers differ in which one they use.
_PARAMETERS = {
    "lat_0": (3081, 3085, 3089),
    "lon_0": (3095, 3080, 3084, 3088),
    "lat_1": (3078,),
    "lat_2": (3079,),
    "k_0": (3092, 3093),
    "x_0": (3082, 3086, 3090),
    "y_0": (3083, 3087, 3091),
}


class CRS(NamedTuple):
    """What is known of a coordinate reference system."""

    # As GDAL reads it: "EPSG:32633", a PROJ string or WKT. None if segkit cannot describe it.
    name: str | None
    unit: str | None
    is_geographic: bool
    ellipsoid: tuple[float, float]
    # The EPSG code of a datum that the name leaves out, because PROJ has no word for it.
    omitted_datum: int | None


def keys_of(georeference: Georeference) -> Keys:
    """Return the keys that hold numbers. A malformed key is ignored."""
    tags = {code: value for code, _, _, value in georeference}
    directory, keys = np.ravel(tags.get(_DIRECTORY, ())).tolist(), {}
    for start in range(4, len(directory) - 3, 4):
        key, tag, count, value = directory[start : start + 4]
        if tag == 0 and value:
            keys[key] = value
        elif tag == _DOUBLES:
            with suppress(LookupError, TypeError):
                keys[key] = tags[tag][value] if count == 1 else tags[tag][value : value + count]
    return keys


def crs_of(georeference: Georeference) -> CRS:
    keys = keys_of(georeference)
    is_projected = bool(keys.keys() & {_PROJECTED, _PROJECTION, _METHOD})
    is_geographic = keys.get(_MODEL, 2 if _GEOGRAPHIC in keys and not is_projected else 0) == 2
    code = _code(keys, _GEOGRAPHIC if is_geographic else _PROJECTED)
    if is_geographic:
        unit = _ANGLES.get(keys.get(_ANGLE_UNIT, 9102))
    else:
        unit = _LENGTHS.get(keys.get(_UNIT, 9001 if code in _UTM or code in _MERCATOR else 0))

    # ArcGIS and GDAL store as WKT a system that the keys cannot hold.
    text = next((str(value) for tag, _, _, value in georeference if tag == _TEXT), "")
    wkt = re.search(r"ESRI PE String = ([^|]+\])", text)
    name, omitted_datum = f"EPSG:{code}" if code else wkt and wkt[1], None
    if name is None:
        with suppress(LookupError, TypeError):
            projection = {"proj": "longlat"} if is_geographic else _projection(keys)
            parameters = projection | _datum(keys)
            name = " ".join(_as_proj(parameters)) if not is_geographic or unit == "degree" else None
            if not parameters.keys() & {"datum", "towgs84"}:
                omitted_datum = _code(keys, _DATUM) or _code(keys, _GEOGRAPHIC)
    if unit == "m" and (code in _MERCATOR or "Mercator_Auxiliary_Sphere" in text):
        unit = "Mercator m"  # At latitude 60, it is half a metre on the ground.
    return CRS(name, unit, is_geographic, _ellipsoid(keys) or _WGS84, omitted_datum)


def _code(keys: Keys, key: int) -> int | None:
    """Return a key's EPSG code. Higher numbers mean that other keys hold the definition."""
    code = keys.get(key)
    return code if isinstance(code, int) and code < _USER_DEFINED else None


def _ellipsoid(keys: Keys) -> tuple[float, float] | None:
    if not (major := keys.get(_MAJOR_AXIS)):
        return None
    inverse = keys.get(_INVERSE_FLATTENING)
    return major, 1 / inverse if inverse else 1 - keys.get(_MINOR_AXIS, major) / major


def _datum(keys: Keys) -> dict[str, Any]:
    """Return PROJ's parameters of the datum. Raise LookupError if the keys do not give them."""
    angle = keys.get(_MERIDIAN_ANGLE)
    if angle is None and keys.get(_MERIDIAN, _GREENWICH) != _GREENWICH:
        raise LookupError
    if angle and _ANGLES.get(keys.get(_ANGLE_UNIT, 9102)) != "degree":
        raise LookupError
    parameters = {"pm": angle} if angle else {}
    if name := _DATUMS.get(_code(keys, _GEOGRAPHIC) or keys.get(_DATUM, 0)):
        return parameters | {"datum": name}
    if (ellipsoid := _ellipsoid(keys)) is None:
        raise LookupError
    parameters |= {"towgs84": keys[_TO_WGS84]} if _TO_WGS84 in keys else {}
    return parameters | {"a": ellipsoid[0], "f": ellipsoid[1]}


def _projection(keys: Keys) -> dict[str, Any]:
    """Return PROJ's parameters of the projection. Raise LookupError if it is not a known one."""
    metres = keys.get(_UNIT_SIZE) or MICROMETRES[_LENGTHS[keys.get(_UNIT, 9001)]] / 1e6
    hemisphere, zone = divmod(keys.get(_PROJECTION, 0) - 16000, 100)
    if hemisphere in (0, 1) and 1 <= zone <= 60:
        south = {"south": True} if hemisphere else {}
        return {"proj": "utm", "zone": zone, **south, "to_meter": metres}

    method = keys[_METHOD]
    found: dict[str, Any] = {"proj": _METHODS[method]}
    # Writers disagree on whether the parameters are in degrees or in this unit.
    if _ANGLES.get(keys.get(_ANGLE_UNIT, 9102)) != "degree":
        raise LookupError
    for name, places in _PARAMETERS.items():
        if values := [keys[key] for key in places if key in keys]:
            found[name] = values[0] * (metres if name in ("x_0", "y_0") else 1)
    if method == _ONE_PARALLEL_CONIC:
        found["lat_1"] = found["lat_0"]
    elif method == _POLAR and abs(found["lat_0"]) != 90:
        found |= {"lat_ts": found["lat_0"], "lat_0": math.copysign(90, found["lat_0"])}
    elif found["proj"] in ("merc", "eqc", "cea") and "lat_1" in found:
        found["lat_ts"] = found.pop("lat_1")
    return found | {"to_meter": metres}


def _as_proj(parameters: dict[str, Any]) -> Iterator[str]:
    for name, value in parameters.items():
        values = value if isinstance(value, tuple | list) else [value]
        text = ",".join(one if isinstance(one, str) else f"{one:.13g}" for one in values)
        yield f"+{name}" if value is True else f"+{name}={text}"
