"""The images in a folder, and the prompt files that go with them."""

import os
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from . import names
from .formats import OTHER_SUFFIXES, SUFFIXES, dicom_files, format_of, is_zarr


def _pictures_in(folder: Path) -> list[Path]:
    """A damaged file with an image's suffix is listed, so that it is reported."""
    files = [path for path in sorted(folder.iterdir()) if path.is_file() or is_zarr(path)]
    return [
        path
        for path in files
        if not path.name.startswith((".", "DICOMDIR"))
        and (names.split(path)[1] in SUFFIXES | OTHER_SUFFIXES or format_of(path) or path.is_dir())
    ]


def images_in(folder: Path) -> list[Path]:
    """List a folder's images. If it holds DICOM slices, the folder itself stands for those."""
    images = [path for path in _pictures_in(folder) if not names.is_output(path)]
    if len(slices := dicom_files(folder)) > 1:
        from .dicom import are_slices

        if are_slices(slices):
            return [folder, *(path for path in images if path not in slices)]
    return images


def matcher(folder: Path, kind: str) -> Callable[[Path], list[Path]]:
    """Make a function that lists the files that could be an image's seeds or probability."""
    by_stem = defaultdict(list)
    for candidate in _pictures_in(folder):
        by_stem[names.split(candidate)[0]].append(candidate)

    def matches(image: Path) -> list[Path]:
        name = os.path.basename(os.path.abspath(image))
        short = names.split(Path(name))[0]
        for stem in (f"{name}.{kind}", f"{short}.{kind}", name, short):
            if found := [p for p in by_stem[stem] if p.resolve() != image.resolve()]:
                return [p for p in found if p.name == image.name] or found
        return []

    return matches
