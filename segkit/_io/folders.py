"""The images in a folder, and the prompt files that go with them."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from .filenames import is_output, split
from .formats import OTHER_SUFFIXES, SUFFIXES, dicom_files, format_of, is_zarr
from .series import in_order

# The words that data sets put before or after a name, as in x_masks.tif or img_01.png.
_MASK_WORDS = (
    "(?:cp|seg|gt)[-_]?masks?|masks?|msk|labels?|lbl|seg|segm|segmentation|gt|ground[-_ ]?truth"
    "|truth|annotations?"
)
_IMAGE_WORDS = "images?|img|im|raw"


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
    return in_order([path for path in images if not is_output(path)] or images, what, folder)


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


def _without(words: str, stem: str) -> str | None:
    """Return a name without one of these words at its end or its start, or None if it has none."""
    patterns = rf"(.+?)(?:[-_. ]+|(?<=\d))(?:{words})", rf"(?:{words})(?:[-_. ]+|(?=\d))(.+)"
    matches = (re.fullmatch(pattern, stem, re.IGNORECASE) for pattern in patterns)
    return next((match[1] for match in matches if match), None)


def prompt_matcher(
    prompts: Path, kind: str, root: Path, recursive: bool
) -> Callable[[Path], list[Path]]:
    """Make a function that lists an image's prompt files.

    It looks in the subfolder of `prompts` that has the image's path below `root`. If the run is not
    recursive, it then looks in `prompts` itself. A probability may also be named as a mask is, such
    as x_mask.png, and may then lie among the images.
    """

    @cache
    def files_by_stem(folder: Path) -> dict[str, list[Path]]:
        by_stem = defaultdict(list)
        for candidate in _images_in(folder) if folder.is_dir() else ():
            by_stem[split(candidate)[0]].append(candidate)
        return by_stem

    @cache
    def masks_by_stem(folder: Path) -> dict[str | None, list[Path]]:
        by_stem: dict[str | None, list[Path]] = defaultdict(list)
        for stem, paths in [*files_by_stem(folder).items()] if kind == "probability" else ():
            if of_image := _without(_MASK_WORDS, stem):
                by_stem[of_image] += paths
        return by_stem

    def matches(image: Path) -> list[Path]:
        parent, name = os.path.split(os.path.abspath(image))
        mirrored, short = prompts / os.path.relpath(parent, root), split(Path(name))[0]
        own = [f"{name}.mask", f"{name}.labels"] if kind == "probability" else []
        for folder in [mirrored] if recursive else [mirrored, prompts]:
            files, masks = files_by_stem(folder), masks_by_stem(folder)
            named = [files[f"{name}.{kind}"], files[f"{short}.{kind}"], files[name]]
            as_masks = [masks[stem] for stem in (name, short, _without(_IMAGE_WORDS, short))]
            others = [files[short], *(files[stem] for stem in own), *as_masks]
            if folder.resolve() == Path(parent).resolve():
                # Among the images, a file of the same stem is more likely a copy than a mask.
                is_mask = bool(masks[_without(_MASK_WORDS, short)])
                others = others[1:] + others[: not is_mask]
            for candidates in (*named, *others):
                if found := [p for p in candidates if p.resolve() != image.resolve()]:
                    return [p for p in found if p.name == image.name] or found
        return []

    return matches
