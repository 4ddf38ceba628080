"""Each image's part of a batch's COCO file and tables, which lets the batch resume.

A part has a line of JSON for each piece of the image. Only the first has the image's summary.
"""

import json
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from ..._core.warn import warn
from ..provenance import note_of, write_with_note
from ..write import replacing
from .box_rows import BoxFile, Row
from .coco_writer import Categories, coco_of, merge_coco
from .export import LabelImage, Table, area_summary, csv_lines, rows_of


def encode_part(
    pieces: Iterable[tuple[LabelImage, Table]], summary: Row, tolerance: float, name: str
) -> Iterator[bytes]:
    for number, (source, table) in enumerate(pieces):
        coco = coco_of(source, tolerance, name) if source.labels.ndim == 2 else None
        piece = {"name": name, "coco": coco, "columns": [*table], "rows": rows_of(table)}
        yield json.dumps(piece if number else piece | {"summary": summary}).encode() + b"\n"


def merge_parts(
    paths: list[Path], coco: Path, table: Path, summary: Path, given: BoxFile
) -> list[Path]:
    """Write the COCO file and the tables, with one piece in memory at a time. Return the paths."""

    def pieces() -> Iterator[Row]:
        return (piece for path in paths for piece in _pieces_of(path))

    def cocos() -> Iterator[Row]:
        for rest in map(_pieces_of, paths):
            if one := next(rest)["coco"]:
                if one["image"]["id"] is None:
                    one["image"]["id"] = given.images.get(one["image"]["file_name"], {}).get("id")
                later = (each for piece in rest for each in piece["coco"]["annotations"])
                yield one | {"annotations": chain(one["annotations"], later)}

    categories = Categories(given.categories.values())
    columns, is_ascii, has_outlines = {"image": None}, True, False
    for piece in pieces():
        for name in piece["columns"]:
            columns |= dict.fromkeys([name, "class_id"] if name == "class" else [name])
        text = json.dumps([piece["name"], piece["rows"]], ensure_ascii=False)
        is_ascii &= text.isascii() and "".join(columns).isascii()
        has_outlines |= piece["coco"] is not None  # A volume has none.
        for row in piece["rows"]:
            if "class" in row and not piece["coco"]:
                categories.add({"id": row.get("class_id"), "name": row["class"]})

    def rows() -> Iterator[Row]:
        for piece in pieces():
            for row in piece["rows"]:
                if "class" in row:
                    row["class_id"] = categories.id_of(row.get("class_id"), row["class"])
                yield {"image": piece["name"], **row}

    if has_outlines:
        _write_text(coco, merge_coco(cocos, categories, given.extras.get("COCO")), True)
    categories.finish()
    _write_text(table, csv_lines([*columns], rows()), is_ascii)
    return [coco] * has_outlines + [table] + [summary] * _write_summaries(summary, paths)


def _pieces_of(path: Path) -> Iterator[Row]:
    with path.open("rb") as file:
        yield from map(json.loads, file)


def _write_summaries(path: Path, parts: list[Path]) -> bool:
    """Write a row for each image, unless the user has written or changed a file of that name."""
    if path.exists() and not note_of(path):
        warn(
            f"{path} was changed or not written by segkit, so it is kept and not updated; move it, "
            "and run again with --skip-existing to get the summary"
        )
        return False
    rows = []
    for piece in (next(_pieces_of(part)) for part in parts):
        # Earlier releases stored no summary.
        areas = np.array([row["area"] for row in piece["rows"]])
        rows.append({"image": piece["name"]} | (piece.get("summary") or area_summary(areas)))
    text = "".join(csv_lines([*dict.fromkeys(name for row in rows for name in row)], rows))
    content = text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")
    write_with_note(path, content, {"images": len(rows)})
    return True


def _write_text(path: Path, pieces: Iterable[str], is_ascii: bool) -> None:
    encoding = "utf-8" if is_ascii else "utf-8-sig"
    with (
        replacing(path) as temporary,
        temporary.open("w", encoding=encoding, errors="replace", newline="") as file,
    ):
        file.writelines(pieces)
