"""Export objects as GeoJSON, for QuPath or a map."""

import json
import math
from typing import Any

from ..._core.arrays import Floats
from ..._core.label_colours import colours_of
from ..images.georeference import affine_of
from .export import LabelImage, Row, instances_of, rows_of, table_of
from .polygons import Polygon, area_of, polygons_of


def encode_geojson(source: LabelImage, tolerance: float) -> bytes:
    affine, epsg = affine_of(source.metadata.georeference) or (None, 0)
    instances, rows = instances_of(source), rows_of(table_of(source._replace(tags={})))
    features = []
    for (label, origin, mask, own), row in zip(instances, rows, strict=True):
        polygons = [_oriented(rings, affine) for rings in polygons_of(mask, origin, tolerance)]
        geometry = {"type": "MultiPolygon", "coordinates": polygons}
        if len(polygons) == 1:
            geometry = {"type": "Polygon", "coordinates": polygons[0]}
        measured = {k: v for k, v in row.items() if not isinstance(v, str) and math.isfinite(v)}
        properties = {"objectType": "annotation", "name": str(label), "label": label}
        properties["measurements"] = measured
        properties |= {"source_id": own["id"]} if "id" in own else {}
        if "class" in own:
            (colour,) = colours_of([1 + (own.get("class_id") or 0)]).values()
            properties["classification"] = {"name": own["class"], "color": colour}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    document: Row = {"type": "FeatureCollection", "features": features}
    if epsg:
        document["crs"] = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{epsg}"}}
    return json.dumps(document).encode()


def _oriented(rings: Polygon, affine: Floats | None) -> list[Any]:
    """Convert rings to map coordinates, with the outer one anticlockwise and holes clockwise."""
    if affine is not None:
        rings = [(ring[:, ::-1] - 0.5) @ affine[:2, :2].T + affine[:2, -1] for ring in rings]
    outer, *holes = (ring if area_of(ring) > 0 else ring[::-1] for ring in rings)
    return [outer.tolist(), *(hole[::-1].tolist() for hole in holes)]
