"""Each image's part of a batch's COCO file and table, which lets the batch resume."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..write import replacing
from .box_rows import BoxFile, Row
from .coco_writer import Categories, coco_of, merge_coco
from .export import LabelImage, Table, csv_lines, rows_of


def encode_part(source: LabelImage, table: Table, tolerance: float, name: str) -> bytes:
    coco = coco_of(source, tolerance, name) if source.labels.ndim == 2 else None
    part = {"name": name, "coco": coco, "columns": [*table], "rows": rows_of(table)}
    return json.dumps(part).encode()


def merge_parts(paths: list[Path], coco: Path, table: Path, given: BoxFile) -> list[Path]:
    """Write the COCO file and the table, with one part in memory at a time. Return their paths."""

    def parts() -> Iterator[Row]:
        return (json.loads(path.read_bytes()) for path in paths)

    def cocos() -> Iterator[Row]:
        for one in filter(None, (part["coco"] for part in parts())):
            if one["image"]["id"] is None:
                one["image"]["id"] = given.images.get(one["image"]["file_name"], {}).get("id")
            yield one

    categories = Categories(given.categories.values())
    columns, is_ascii, has_outlines = {"image": None}, True, False
    for part in parts():
        for name in part["columns"]:
            columns |= dict.fromkeys([name, "class_id"] if name == "class" else [name])
        is_ascii &= json.dumps([part["name"], part["rows"]], ensure_ascii=False).isascii()
        has_outlines |= part["coco"] is not None  # A volume has none.
        for row in part["rows"]:
            if "class" in row and not part["coco"]:
                categories.add({"id": row.get("class_id"), "name": row["class"]})

    def rows() -> Iterator[Row]:
        for part in parts():
            for row in part["rows"]:
                if "class" in row:
                    row["class_id"] = categories.id_of(row.get("class_id"), row["class"])
                yield {"image": part["name"], **row}

    if has_outlines:
        _write_text(coco, merge_coco(cocos, categories, given.extras.get("COCO")), "utf-8")
    categories.finish()
    _write_text(table, csv_lines([*columns], rows()), "utf-8" if is_ascii else "utf-8-sig")
    return [coco, table] if has_outlines else [table]


def _write_text(path: Path, pieces: Iterable[str], encoding: str) -> None:
    with (
        replacing(path) as temporary,
        temporary.open("w", encoding=encoding, errors="replace", newline="") as file,
    ):
        file.writelines(pieces)
