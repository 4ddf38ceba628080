"""Export objects as GeoJSON, for QuPath or a map."""

import json
import math
import re
from collections.abc import Callable
from typing import Any

from ..._core.arrays import Floats
from ..._core.file_metadata import Georeference
from ..._core.label_colours import colours_of
from ..._core.warn import warn
from ..images.crs import crs_of
from ..images.georeference import map_transform
from .box_rows import known, without
from .export import LabelImage, Row, instances_of, rows_of, table_of
from .polygons import Polygon, area_of, polygons_of


def encode_geojson(source: LabelImage, tolerance: float) -> bytes:
    georeference = source.metadata.georeference
    to_map = map_transform(georeference)
    instances, rows = instances_of(source), rows_of(table_of(source._replace(tags={})))
    features = []
    for (label, origin, mask, own), row in zip(instances, rows, strict=True):
        polygons = [_oriented(rings, to_map) for rings in polygons_of(mask, origin, tolerance)]
        geometry: Row = {"type": "MultiPolygon", "coordinates": polygons}
        if len(polygons) == 1:
            geometry = {"type": "Polygon", "coordinates": polygons[0]}
        if time_point := source.metadata.time_point:
            # QuPath's own member. The channel -1 means all channels.
            geometry["plane"] = {"c": -1, "z": 0, "t": time_point}
        row |= known({name: own.get(name) for name in ("confidence", "region")})
        measured = {k: v for k, v in row.items() if not isinstance(v, str) and math.isfinite(v)}
        fields = without(own.get("fields") or {}, "segmentation", "bbox", "area")
        properties = {"objectType": "annotation", "name": _name_of(label, fields), "label": label}
        properties["measurements"] = measured
        properties |= {"unit": row["unit"]} if "unit" in row else {}
        properties |= {"source_id": own["id"]} if own.get("id") is not None else {}
        if "class" in own:
            (colour,) = colours_of([1 + (own.get("class_id") or 0)]).values()
            properties["classification"] = {"name": own["class"], "color": colour}
        properties = fields | properties
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    document: Row = {"type": "FeatureCollection", "features": features}
    if to_map and (name := _crs_name(georeference)):
        document["crs"] = {"type": "name", "properties": {"name": name}}
    elif georeference and not to_map:
        warn(
            "the GeoJSON is in pixels, because the image's georeference has neither a grid nor "
            "three control points that span an area; warp the image first, as with gdalwarp"
        )
    return json.dumps(document).encode()


def _name_of(label: int, fields: Row) -> str:
    """Keep a name that was read, unless it only repeats the label, which may have changed."""
    name = str(fields.get("name") or "")
    return str(label) if name in ("", str(fields.get("label"))) else name


def _crs_name(georeference: Georeference) -> str | None:
    """Name the coordinate system for GDAL, and warn of what the name does not say."""
    crs = crs_of(georeference)
    if crs.name is None:
        warn(
            "the GeoJSON has the image's map coordinates, but segkit cannot name their system "
            "(CRS); assign it in your GIS, which would otherwise assume longitude and latitude"
        )
    elif crs.omitted_datum:
        warn(
            f"the GeoJSON's coordinate system (CRS) lacks its datum, EPSG:{crs.omitted_datum}, so "
            "outlines may appear shifted; assign the image's system to it in your GIS"
        )
    return crs.name and re.sub("^EPSG:", "urn:ogc:def:crs:EPSG::", crs.name)


def _oriented(rings: Polygon, to_map: Callable[[Floats], Floats] | None) -> list[Any]:
    """Convert rings to map coordinates, with the outer one anticlockwise and holes clockwise."""
    if to_map:
        rings = [to_map(ring) for ring in rings]
    outer, *holes = (ring if area_of(ring) > 0 else ring[::-1] for ring in rings)
    return [outer.tolist(), *(hole[::-1].tolist() for hole in holes)]
