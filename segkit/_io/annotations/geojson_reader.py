"""Read GeoJSON polygons, from QuPath or a map."""

from pathlib import Path
from typing import Any

from .box_rows import BoxFile, BoxRow, known, without


def read_geojson(path: Path, features: list[Any]) -> BoxFile:
    def read(place: str, feature: Any) -> BoxRow:
        try:
            geometry, properties = feature["geometry"], dict(feature.get("properties") or {})
            if (kind := geometry["type"]) not in ("Polygon", "MultiPolygon"):
                raise ValueError(f"a {kind} has no area; give polygons")
            polygons = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
            polygons = [[[point[:2] for point in ring] for ring in rings] for rings in polygons]
        except KeyError as error:
            raise ValueError(f"this feature has no {error}") from None
        name = properties.get("classification", properties.get("class"))
        name = name.get("name") if isinstance(name, dict) else name
        read_already = "classification", "class", "source_id", "objectType", "measurements"
        tags = {
            "id": properties.get("source_id", feature.get("id")),
            "class": None if name is None else str(name),
            "fields": without(properties, *read_already),
        }
        return BoxRow(place, (), None, None, known(tags), None, ("geojson", polygons))

    found = BoxFile()
    for number, feature in enumerate(features, start=1):
        found.add(f"{path} (feature {number})", read, feature)
    return found
