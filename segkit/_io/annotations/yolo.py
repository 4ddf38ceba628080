"""Read and write YOLO."""

from pathlib import Path

from ..._core.warn import warn
from .box_rows import BoxFile, BoxRow, as_numbers, read_text
from .export import LabelImage, instances_of
from .polygons import polygons_of


def read_yolo(path: Path, text: str) -> BoxFile:
    found, legend = BoxFile(), path.with_name("classes.txt")
    if legend.is_file():
        names = read_text(legend).strip().split("\n")
        found.categories = dict(enumerate(map(str.strip, names)))

    def read(place: str, words: list[str]) -> BoxRow:
        if len(words) > 6 and len(words) % 2:  # A polygon gives its bounds.
            vertices = as_numbers(words[1:], len(words) - 1, has_decimal_comma=True)
            ends = [(min(vertices[axis::2]), max(vertices[axis::2])) for axis in (0, 1)]
            words = [words[0], *(str((a + b) / 2) for a, b in ends), *(str(b - a) for a, b in ends)]
        # A sixth number is a detector's confidence.
        if len(words) not in (5, 6):
            raise ValueError(f"expected a class and 4 numbers, not {len(words)} values")
        kind, *numbers = as_numbers(words[:5], 5, has_decimal_comma=True)
        if kind < 0 or kind % 1 or not all(-0.1 <= number <= 1.1 for number in numbers):
            raise ValueError("expected a class from 0, and a centre and a size from 0 to 1")
        tags = {"class": found.categories.get(int(kind), str(int(kind))), "class_id": int(kind)}
        return BoxRow(place, tuple(numbers), "yolo", None, tags)

    for number, line in enumerate(text.split("\n"), start=1):
        if words := line.partition("#")[0].split():
            found.add(f"{path}:{number}", read, words)
    return found


def encode_yolo(source: LabelImage, tolerance: float) -> bytes:
    lines, changed = [], 0
    for _, origin, mask, own in instances_of(source):
        (outer, *holes), *others = polygons_of(mask, origin, tolerance)
        changed += bool(holes or others)
        vertices = (outer[:-1] / source.labels.shape[::-1]).ravel()
        lines.append(f"{own.get('class_id') or 0} {' '.join(f'{x:.6f}' for x in vertices)}\n")
    if changed:
        warn(
            f"YOLO holds one outline per object, so {changed} lost their holes or smaller pieces; "
            "COCO and GeoJSON keep them"
        )
    return "".join(lines).encode()
