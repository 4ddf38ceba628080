"""The files that name YOLO's classes: classes.txt and data.yaml."""

from collections.abc import Collection, Iterable
from pathlib import Path

import yaml

from ..write import write
from .box_rows import Row, read_text

CLASS_FILES = "classes.txt", "data.yaml"
_HEADING = "# Written by segkit. Put the images beside these labels, or change train and val.\n"
# Greater ids are codes, and not positions in a list of classes.
_MAX_CLASSES = 100_000


def find_class_names(folder: Path) -> list[str]:
    """Look beside the label files. If they are under labels/, look in the data set's folder too."""
    folders = [folder := folder.absolute()]
    if "labels" in folder.parts[-2:]:
        folders += folder.parents[:2]
    paths = (one / name for one in folders for name in (*CLASS_FILES, "dataset.yaml", "obj.names"))
    return next(filter(None, map(_read_names, paths)), [])


def _read_names(path: Path) -> list[str]:
    if not path.is_file():
        return []
    if path.suffix != ".yaml":
        lines = read_text(path).strip().splitlines()
        return [line.strip() or str(number) for number, line in enumerate(lines)]
    try:
        # This loader leaves names such as "no" and "01" as text.
        names = yaml.load(read_text(path), yaml.BaseLoader).get("names", [])
        if isinstance(names, list):
            return [*map(str, names)]
        return _by_position({int(key): str(name) for key, name in names.items()})
    except (yaml.YAMLError, AttributeError, ValueError):
        raise ValueError(f"cannot read the class names in {path}; list them under names:") from None


def _by_position(names: dict[int, str]) -> list[str]:
    count = min(max(names, default=-1) + 1, _MAX_CLASSES)
    return [names.get(number, str(number)) for number in range(count)]


def class_names(categories: Iterable[Row]) -> list[str]:
    """Order the classes by id. Ids that count from 0 already are kept as YOLO's numbers."""
    names = {one["id"]: _one_line(one["name"]) for one in categories}
    if min(names, default=1) == 0 and max(names) < _MAX_CLASSES:
        return _by_position(names)
    return [names[key] for key in sorted(names)]


def class_number(names: list[str], tags: Row) -> int:
    name, key = _one_line(tags.get("class", "object")), tags.get("class_id")
    # Two classes may have the same name.
    is_kept = isinstance(key, int) and names[key : key + 1] == [name] and key >= 0
    return int(tags["class_id"]) if is_kept else names.index(name)


def _one_line(name: str) -> str:
    return " ".join(name.splitlines()).strip() or "object"


def names_in_folders(
    names: list[str], folders: Collection[Path], replaced: Collection[Path]
) -> list[str]:
    """Put first the classes that these folders have already, so that other files keep theirs.

    A list that segkit wrote is dropped if every label file that used it is `replaced`.
    """
    for folder in sorted(folders):
        lists = [_read_names(folder / name) for name in CLASS_FILES]
        if not (old := lists[0] or lists[1]):
            continue
        is_ours = lists[0] == lists[1] and read_text(folder / "data.yaml").startswith(_HEADING)
        files = (path for one in folders for path in one.glob("*.txt"))
        if not is_ours or any(one not in replaced and one.name != "classes.txt" for one in files):
            return old + [name for name in names if name not in old]
    return names


def write_class_names(folder: Path, names: list[str]) -> None:
    """Write both files, unless they are right. The other keys of a data.yaml stay."""
    text, data = (folder / name for name in CLASS_FILES)
    if _read_names(data) != names:
        old = read_text(data) if data.is_file() else _HEADING + "train: .\nval: ."
        settings = yaml.safe_load(old) | {"nc": len(names), "names": dict(enumerate(names))}
        content = yaml.safe_dump(settings, allow_unicode=True, sort_keys=False)
        write(data, (_HEADING * old.startswith(_HEADING) + content).encode())
    if _read_names(text) != names:
        write(text, "".join(f"{name}\n" for name in names).encode(errors="replace"))
