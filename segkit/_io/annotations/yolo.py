"""Read and write YOLO's boxes and polygons."""

from pathlib import Path

from ..._core.warn import warn
from ..write import write
from .box_rows import BoxFile, BoxRow, Row, as_numbers
from .coco_writer import categories_of
from .export import LabelImage, instances_of
from .polygons import joined, polygons_of
from .yolo_classes import (
    CLASS_FILES,
    class_names,
    class_number,
    names_in_folders,
    write_class_names,
)


def read_yolo(path: Path, text: str, names: list[str]) -> BoxFile:
    """A row has a class, a box or a polygon, and then perhaps a score and a track's id."""
    found = BoxFile(categories={n: {"id": n, "name": name} for n, name in enumerate(names)})
    lines = [line.partition("#")[0].split() for line in text.split("\n")]
    is_tracked = _is_tracked([words for words in lines if words])

    def read(place: str, words: list[str]) -> BoxRow:
        if len(words) < 5:
            raise ValueError(f"expected a class and 4 numbers, not {len(words)} values")
        kind, *numbers = as_numbers(words, len(words), has_decimal_comma=True)
        fields: Row = {}
        if len(numbers) > 4 and words[-1].isdecimal() and (is_tracked or numbers[-1] > 1):
            fields["track_id"] = int(numbers.pop())
        if len(numbers) % 2:
            fields["score"] = numbers.pop()
        if kind < 0 or kind % 1 or not all(-0.1 <= number <= 1.1 for number in numbers):
            raise ValueError("expected a class from 0, and coordinates from 0 to 1")
        name = names[int(kind)] if kind < len(names) else str(int(kind))
        tags = {"class": name, "class_id": int(kind), "fields": fields}
        if len(numbers) == 4:
            return BoxRow(place, tuple(numbers), "yolo", None, tags)
        ends = [(min(numbers[axis::2]), max(numbers[axis::2])) for axis in (0, 1)]
        box = *((a + b) / 2 for a, b in ends), *(b - a for a, b in ends)
        return BoxRow(place, box, "yolo", None, tags, None, ("yolo", numbers))

    for number, words in enumerate(lines, start=1):
        if words:
            found.add(f"{path}:{number}", read, words)
    if found.rows:
        # The classes count from 0, even if no object has the first.
        found.categories.setdefault(0, {"id": 0, "name": "0"})
    return found


def _is_tracked(lines: list[list[str]]) -> bool:
    """Tell whether a final 1 is a track's id. It could also be a score, or a vertex's y."""
    if not all(words[-1].isdecimal() and words[-1] != "0" for words in lines):
        return False
    if any(words[-1] != "1" for words in lines):
        return True
    # A polygon that ends on the image's lower border has, as a rule, another vertex there.
    return (
        len(lines) == 1
        and len(lines[0]) % 2 == 1
        and lines[0].count("1") == 1 + (lines[0][0] == "1")
    )


def encode_yolo(source: LabelImage, tolerance: float, names: list[str] | None = None) -> bytes:
    """Write a polygon for each object. Its holes and pieces are joined by seams of no width."""
    lines, names = [], names or class_names(categories_of(source))
    crowds = 0
    for _, origin, mask, own in instances_of(source):
        crowds += bool((own.get("fields") or {}).get("iscrowd"))
        vertices = joined(polygons_of(mask, origin, tolerance)) / source.labels.shape[::-1]
        number = own["yolo_class"] if "yolo_class" in own else class_number(names, own)
        lines.append(f"{number} {' '.join(f'{x:.6f}' for x in vertices.ravel())}\n")
    if crowds:
        warn(f"YOLO cannot mark a crowd, so {crowds} became single objects; COCO keeps them")
    return "".join(lines).encode()


def save_yolo(path: Path, source: LabelImage, tolerance: float) -> None:
    """Write the polygons, with the names of their classes beside them."""
    if path.name.lower() in CLASS_FILES:
        raise ValueError(f"{path} is for the names of the classes; choose another name")
    names = names_in_folders(class_names(categories_of(source)), [path.parent], [path])
    content = encode_yolo(source, tolerance, names)
    write_class_names(path.parent, names)
    write(path, content)
