"""Read annotation files of any format, and find the annotations of each image."""

import json
import os
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from itertools import takewhile
from pathlib import Path, PurePosixPath

from ..._core.warn import warn
from ..filenames import LABELME, split
from .box_rows import BoxFile, BoxRow, known, read_text, without
from .coco_reader import read_coco
from .coco_writer import Categories
from .csv_boxes import read_csv
from .geojson_reader import read_geojson
from .imagej import read_rois
from .labelme import read_labelme
from .voc import read_voc
from .yolo import read_yolo
from .yolo_classes import CLASS_FILES, find_class_names

# In a folder, these follow an image's name or its stem. The first that exists is used.
_ENDINGS = (
    *(LABELME, ".json", ".xml", ".txt", ".geojson"),
    *(".roi.zip", "_rois.zip", "_RoiSet.zip", ".zip", ".roi"),
)
_SUFFIXES = ".json", ".geojson", ".xml", ".txt", ".csv", ".tsv", ".zip", ".roi"


def is_annotation(path: Path, images: Iterable[Path]) -> bool:
    """Tell an annotation file, or a folder with one for any of the images, from other labels."""
    return any(files_in(path, [*images])) if path.is_dir() else path.suffix.lower() in _SUFFIXES


def read_annotations(
    path: Path, names_in: Callable[[Path], list[str]] = find_class_names
) -> BoxFile:
    if (suffix := path.suffix.lower()) not in _SUFFIXES:
        raise ValueError(
            f"cannot read boxes from {path}; give COCO .json, labelme .json, YOLO .txt, "
            "Pascal VOC .xml, .csv, .geojson or ImageJ .zip"
        )
    if suffix in (".zip", ".roi"):
        return read_rois(path)
    text = read_text(path)
    if suffix == ".txt":
        return read_yolo(path, text, names_in(path.parent))
    if suffix not in (".json", ".geojson"):
        return (read_voc if suffix == ".xml" else read_csv)(path, text)
    try:
        whole = json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}:{error.lineno}: this is not JSON ({error.msg})") from None
    if isinstance(whole, dict) and isinstance(whole.get("shapes"), list):
        return read_labelme(path, whole)
    items = whole.get("features", [whole]) if isinstance(whole, dict) else whole
    if isinstance(items, list) and (
        any(isinstance(one, dict) and "geometry" in one for one in items[:1])
        or (isinstance(whole, dict) and "features" in whole)
    ):
        return read_geojson(path, items)
    return read_coco(path, text, whole)


def files_in(folder: Path, images: list[Path]) -> list[Path | None]:
    """Find each image's own file, in the same subfolder as the image or else at the top."""

    @cache
    def listing(subfolder: Path) -> dict[str, Path]:
        paths = sorted(subfolder.iterdir()) if subfolder.is_dir() else []
        return {_folded(path.name): path for path in paths if path.name not in CLASS_FILES}

    def find(image: Path) -> Path | None:
        names = [name + end for name in (image.name, split(image)[0]) for end in _ENDINGS]
        parents = Path(os.path.abspath(image)).parent.parts
        # Files at the top cannot tell apart two images that have the same name.
        least = len(parents) - root if stems[split(image)[0]] > 1 else 0
        for depth in range(len(parents) - 1, least - 1, -1):
            subfolder = folder.joinpath(*parents[len(parents) - depth :])
            for name in names if listing(subfolder) else ():
                if path := listing(subfolder).get(_folded(name)):
                    return subfolder / name if (subfolder / name).exists() else path
        return None

    if not images:
        return []
    root = len(
        Path(os.path.commonpath([Path(os.path.abspath(one)).parent for one in images])).parts
    )
    stems = Counter(split(image)[0] for image in images)
    return [*map(find, images)]


def read_for_images(path: Path, images: list[Path]) -> tuple[BoxFile, list[BoxFile | None]]:
    """Read a file or a folder. Return all of it, and each image's share if it has one."""
    shares: list[BoxFile | None] = []
    if path.is_dir():
        whole, names_in = BoxFile(), cache(find_class_names)
        for source in files_in(path, images):
            shares.append(share := read_annotations(source, names_in) if source else None)
            if share is not None:
                if len(share.images) > 1:
                    raise ValueError(f"{source} is for several images; give it, not its folder")
                whole.rows += share.rows
                whole.faults += share.faults
                whole.categories = share.categories | whole.categories
    else:
        whole = read_annotations(path)
        share_of, counts = _matcher(whole), Counter(image.name for image in images)
        shares += [share_of(image.absolute(), counts[image.name] > 1) for image in images]
    _complete_categories(whole)
    return whole, shares


def _complete_categories(whole: BoxFile) -> None:
    """List every class of any image. Those that have only a name are numbered alphabetically."""
    classes = {(r.tags.get("class_id"), r.tags["class"]) for r in whole.rows if "class" in r.tags}
    for key, name in sorted((key, name) for key, name in classes if key is not None):
        whole.categories.setdefault(key, {"id": key, "name": name})
    categories = Categories(whole.categories.values())
    for _, name in classes:
        categories.add({"id": None, "name": name})
    whole.categories = {one["id"]: one for one in categories.finish()}


def numbered(share: BoxFile, whole: BoxFile) -> BoxFile:
    """Give an image all the categories of its data set, and give its objects their ids."""
    categories, rows = Categories(whole.categories.values()), []
    for row in share.rows:
        if "class" in row.tags:
            key = categories.id_of(row.tags.get("class_id"), row.tags["class"])
            ordered = known({name: row.tags.get(name) for name in ("id", "class")})
            row = row._replace(tags=ordered | {"class_id": key} | without(row.tags, "class_id"))
        rows.append(row)
    return BoxFile(rows, [], whole.categories, share.images, share.extras)


def read_for_image(path: Path, name: str | None, is_required: bool = False) -> BoxFile:
    """Read the annotations of one image, which has no name if it is an array. Warn of faults."""
    if name is None and path.is_dir():
        raise ValueError(f"{path} is a folder; give one of its files, or the image as a path")
    whole, (share,) = read_for_images(path, [Path(name or "")])
    if is_required and whole.faults and not whole.rows:
        raise ValueError(f"{path} has no usable annotation: {'; '.join(whole.faults[:3])}")
    for fault in whole.faults:
        warn(fault)
    named = {*whole.images, *(row.image for row in whole.rows if row.image)}
    if name is None:
        # In a table, such a name is more likely a row that was commented out.
        if len(images := {one for one in named if one[0] != "#"} or named) > 1:
            raise ValueError(f"{path} is for {len(images)} images; give the image as a path")
        rows = [row for row in whole.rows if row.image is None or row.image in images]
        share = replace(whole, rows=rows)
    elif share is None:
        message = f"{path} has no box or mask for {name}"
        message += f", only for others, such as {min(named)}" if named else ""
        if is_required and len(named) == 1:
            warn(f"{path} names the image {min(named)}, and is used for {name}")
            return numbered(whole, whole)
        if is_required:
            raise ValueError(f"{message}; check the image's name")
        warn(message)
    return numbered(share or BoxFile(), whole)


def _matcher(whole: BoxFile) -> Callable[[Path, bool], BoxFile | None]:
    """Make a function that finds an image's rows by its path, or else by its name or stem.

    If an image in another folder has the same name, a row that names a folder must name this one.
    """
    rows: dict[PurePosixPath, list[BoxRow]] = {_path_of(name): [] for name in whole.images}
    records = {_path_of(name): {name: record} for name, record in whole.images.items()}
    for row in whole.rows:
        if row.image is not None:
            rows.setdefault(_path_of(row.image), []).append(row)
    unnamed, by_name = [row for row in whole.rows if row.image is None], defaultdict(list)
    for path in rows:
        by_name[_folded(path.name)].append(path)

    def share_of(file: Path, has_duplicate_name: bool) -> BoxFile | None:
        image = _path_of(file.as_posix())
        stem = split(Path(image.name))[0]
        # COCO's own images are named by their ids, with zeros in front.
        names = [image.name, stem, image.stem, *([str(int(stem))] if stem.isdecimal() else [])]
        scores = {}
        for rank, name in reversed([*enumerate(names)]):
            for path in by_name.get(_folded(name), ()):
                folders = _common_parts(path.parent, image.parent)
                if folders or not (has_duplicate_name and path.parent.parts):
                    scores[path] = folders, -rank, path.name == name
        best = [path for path in scores if scores[path] == max(scores.values())]
        if len(best) > 1:
            raise ValueError(
                f"the boxes of {best[0]} and of {best[1]} could both be for {image}; rename one"
            )
        if not best:
            return replace(whole, rows=unnamed, images={}) if unnamed or not rows else None
        return replace(whole, rows=rows[best[0]] + unnamed, images=records.get(best[0], {}))

    return share_of


def _path_of(name: str) -> PurePosixPath:
    """macOS stores an accent as a character of its own, and other systems do not."""
    return PurePosixPath(unicodedata.normalize("NFC", name).replace("\\", "/"))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).lower()


def _common_parts(first: PurePosixPath, second: PurePosixPath) -> int:
    """Count the parts at the end of two paths that are equal."""
    return sum(takewhile(bool, map(str.__eq__, first.parts[::-1], second.parts[::-1])))
