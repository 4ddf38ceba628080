"""From the command's paths to one job an image, with no output on top of an input or another."""

import os
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

from .._io import names
from .._io.formats import NAMES, SUFFIXES, format_of
from .job import Job

_EXTRAS = ("overlay", "cutout", "soft_mask")
_LOSSLESS = (".png", ".tif", ".tiff", ".npy")


def plan(arguments: Namespace, options: dict[str, object]) -> list[Job]:
    """List the jobs, or raise before any work is done."""
    images = _images(arguments.images)
    output = Path(arguments.output)
    is_folder = output.is_dir() or arguments.output.endswith(("/", os.sep))
    to_file = output.suffix.lower() in SUFFIXES and not is_folder
    if to_file and len(images) > 1:
        raise ValueError(f"{output} can hold one mask, not {len(images)}; give -o a folder")
    if not to_file and output.exists() and not output.is_dir():
        raise ValueError(f"{output} is a file; give -o a folder, or a name such as mask.png")

    # Images from several folders keep those folders, so that equal names do not collide.
    root = os.path.commonpath([os.path.abspath(image.parent) for image in images])
    seeds, probability = _matcher(arguments, "seeds"), _matcher(arguments, "probability")
    jobs = []
    for image in images:
        if to_file:
            base, suffix = output.with_suffix(""), output.suffix
        else:
            base = output / os.path.relpath(image, root)
            suffix = {"TIFF": ".tif", "NPY": ".npy"}.get(_format(image) or "", ".png")
        outputs = {}
        for kind in _EXTRAS:
            if (wanted := getattr(arguments, kind)) is True:
                outputs[kind] = names.output(base, kind, ".png" if kind == "overlay" else suffix)
            elif wanted and not to_file:
                flag = kind.replace("_", "-")
                raise ValueError(f"--{flag} takes no file name ({wanted}) when -o is a folder")
            elif wanted:
                outputs[kind] = wanted
        # Last, so that a mask on disk means that its image is done.
        outputs["mask"] = output if to_file else names.output(base, "mask", suffix)
        jobs.append(Job(image, seeds(image), probability(image), outputs, options))
    _check_outputs(jobs)
    return jobs


def _format(path: Path) -> str | None:
    try:
        return format_of(path) if path.is_file() else None
    except OSError:
        return None


def _pictures_in(folder: Path) -> list[Path]:
    """A damaged file with an image's suffix is listed, so that it is reported."""
    files = [path for path in sorted(folder.iterdir()) if path.is_file()]
    return [
        path
        for path in files
        if not path.name.startswith(".") and (path.suffix.lower() in SUFFIXES or _format(path))
    ]


def _images(paths: Iterable[Path]) -> list[Path]:
    found: dict[str, Path] = {}
    for path in paths:
        listed = (
            [p for p in _pictures_in(path) if not names.is_output(p)] if path.is_dir() else [path]
        )
        for image in listed:
            found.setdefault(os.path.abspath(image), image)
    if not found:
        raise ValueError(f"found no {NAMES} files there; subfolders are not searched")
    return list(found.values())


def _matcher(arguments: Namespace, kind: str) -> Callable[[Path], list[Path] | None]:
    """Make a function that lists the files that could be an image's seeds or probability."""
    path: Path | None = getattr(arguments, kind)
    if path is None:
        return lambda image: None
    if not path.exists():
        raise ValueError(f"--{kind} {path} does not exist")
    if not path.is_dir():
        return lambda image: [path]
    by_stem = defaultdict(list)
    for candidate in _pictures_in(path):
        by_stem[candidate.stem].append(candidate)

    def matches(image: Path) -> list[Path]:
        for stem in (f"{image.name}.{kind}", f"{image.stem}.{kind}", image.name, image.stem):
            if found := [p for p in by_stem[stem] if p.resolve() != image.resolve()]:
                return [p for p in found if p.name == image.name] or found
        return []

    return matches


def _check_outputs(jobs: list[Job]) -> None:
    inputs = {
        names.identity(path)
        for job in jobs
        for path in (job.image, *(job.seeds or ()), *(job.probability or ()))
    }
    written = set()
    for job in jobs:
        for kind, path in job.outputs.items():
            allowed = (*_LOSSLESS, ".jpg", ".jpeg") if kind == "overlay" else _LOSSLESS
            if (identity := names.identity(path)) in inputs:
                raise ValueError(
                    f"{path} is an input and would be overwritten; choose another name"
                )
            if identity in written:
                raise ValueError(f"two outputs would both be {path}; give each its own name")
            if path.suffix.lower() not in allowed:
                raise ValueError(f"cannot write {path}; end its name in one of {' '.join(allowed)}")
            written.add(identity)
