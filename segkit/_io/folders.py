"""The images in a folder, and the prompt files that go with them."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path

from .filenames import is_output, split
from .formats import OTHER_SUFFIXES, SUFFIXES, dicom_files, format_of, is_zarr


def _images_in(folder: Path) -> list[Path]:
    """List a folder's images. Damaged ones are included, so that they are reported."""
    suffixes = SUFFIXES | OTHER_SUFFIXES
    return [
        path
        for path in sorted(folder.iterdir())
        if not path.name.startswith((".", "DICOMDIR"))
        and ((path.is_file() and split(path)[1] in suffixes) or format_of(path) or is_zarr(path))
    ]


def images_in(folder: Path) -> list[Path]:
    """List a folder's input images. A series of DICOM slices is listed as the folder itself."""
    images = [path for path in _images_in(folder) if not is_output(path)]
    if len(slices := dicom_files(folder)) > 1:
        from .medical.dicom import are_slices

        if are_slices(slices):
            return [folder, *(path for path in images if path not in slices)]
    return images


def numbered_in(folder: Path, what: str) -> list[Path]:
    """List slices or frames in the order of the number in their names, so that 2 precedes 10."""
    images = _images_in(folder)
    paths = [path for path in images if not is_output(path)] or images
    parts = [re.split(r"(\d+)", split(path)[0]) for path in paths]
    varying = [i for i, column in enumerate(zip(*parts, strict=False)) if len(set(column)) > 1]
    if len(paths) < 2 or len(set(map(len, parts))) > 1 or len(varying) != 1 or varying[0] % 2 == 0:
        raise ValueError(
            f"{folder} does not hold {what} whose names differ in one number only, as z1.png and "
            "z2.png do; keep one series in a folder, and nothing else"
        )
    numbered = sorted(zip((int(part[varying[0]]) for part in parts), paths, strict=True))
    step = min(after[0] - before[0] for before, after in pairwise(numbered))
    for (number, before), (following, after) in pairwise(numbered):
        # A clip may have dropped frames, but a volume with a gap would be measured wrongly.
        if following == number or (what == "slices" and following - number != step):
            raise ValueError(
                f"{after.name} follows {before.name} in {folder}, so a {what[:-1]} is missing or "
                "doubled; complete the series, or number it again"
            )
    return [path for _, path in numbered]


def _walk(folder: Path, *skipped: Path | None) -> Iterator[Path]:
    """Yield a folder and its subfolders, except hidden ones, links and Zarr stores."""
    yield folder
    unwanted = {path.resolve() for path in skipped if path}
    for path in sorted(folder.iterdir()):
        is_special = path.name.startswith(".") or path.is_symlink() or is_zarr(path)
        if path.is_dir() and not is_special and path.resolve() not in unwanted:
            yield from _walk(path, *unwanted)


def search(folder: Path, recursive: bool, stack: bool = False, *skipped: Path | None) -> list[Path]:
    """List the images in a folder, or also below it. A folder of slices is one image."""
    found = []
    for place in _walk(folder, *skipped) if recursive else [folder]:
        images = images_in(place)
        found += [place] if stack and images else images
    return found


def prompt_matcher(
    prompts: Path, kind: str, root: Path, recursive: bool
) -> Callable[[Path], list[Path]]:
    """Make a function that lists an image's prompt files.

    It looks in the subfolder of `prompts` that has the image's path below `root`. If the run is not
    recursive, it then looks in `prompts` itself.
    """

    @cache
    def files_by_stem(folder: Path) -> dict[str, list[Path]]:
        by_stem = defaultdict(list)
        for candidate in _images_in(folder) if folder.is_dir() else ():
            by_stem[split(candidate)[0]].append(candidate)
        return by_stem

    def matches(image: Path) -> list[Path]:
        parent, name = os.path.split(os.path.abspath(image))
        mirrored, short = prompts / os.path.relpath(parent, root), split(Path(name))[0]
        own = [f"{name}.mask", f"{name}.labels"] if kind == "probability" else []
        for folder in [mirrored] if recursive else [mirrored, prompts]:
            for stem in (f"{name}.{kind}", f"{short}.{kind}", name, short, *own):
                candidates = files_by_stem(folder)[stem]
                if found := [p for p in candidates if p.resolve() != image.resolve()]:
                    return [p for p in found if p.name == image.name] or found
        return []

    return matches
