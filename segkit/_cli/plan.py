"""From the command's paths to one job an image, with no output on top of an input or another."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from .._io import folders, names
from .._io.formats import (
    JPEG_SUFFIXES,
    MEDICAL_SUFFIXES,
    NAMES,
    OTHER_SUFFIXES,
    SUFFIXES,
    format_of,
    is_zarr,
)
from .job import Job

_EXTRAS = ("overlay", "cutout", "soft_mask")
# The suffixes of a mask and of a cut-out, for the formats that a PNG would not do justice to.
_OUTPUTS = {
    "TIFF": (".tif", ".tif"),
    "NPY": (".npy", ".npy"),
    "NIFTI": (".nii.gz", ".tif"),
    "NRRD": (".nrrd", ".tif"),
    "DICOM": (".nii.gz", ".tif"),
    "ZARR": (".zarr", ".tif"),
}


def plan(arguments: Namespace) -> list[Job]:
    """List the jobs, or raise before any work is done."""
    images = _images(arguments.images)
    output = Path(arguments.output)
    is_folder = output.is_dir() or arguments.output.endswith(("/", os.sep))
    ending = names.output_suffix(output)
    to_file = ending == ".zarr" or (ending in SUFFIXES | OTHER_SUFFIXES and not is_folder)
    if to_file and len(images) > 1:
        raise ValueError(f"{output} can hold one mask, not {len(images)}; give -o a folder")
    if not to_file and output.exists() and not output.is_dir():
        raise ValueError(f"{output} is a file; give -o a folder, or a name such as mask.png")

    # Images from several folders keep those folders, so that equal names do not collide.
    root = os.path.commonpath([os.path.dirname(os.path.abspath(image)) for image in images])
    seeds, probability = _matcher(arguments, "seeds"), _matcher(arguments, "probability")
    main = "labels" if arguments.command == "partition" else "mask"
    style = _style(arguments) if main == "mask" else {}
    flags = {name: value for name, value in vars(arguments).items() if name != "images"}
    jobs = []
    for image in images:
        if to_file:
            # Other outputs go beside the store, not into it.
            inside = names.is_label_image(output)
            base = output.parents[1] if inside else output.with_name(names.split(output)[0])
            suffixes = ending, ".tif" if ending in (*MEDICAL_SUFFIXES, ".zarr") else ending
        else:
            base = output / os.path.relpath(image, root)
            found = "ZARR" if is_zarr(image) else "DICOM" if image.is_dir() else format_of(image)
            suffixes = _OUTPUTS.get(found or "", (".png", ".png"))
        suffix = suffixes[0]
        soft = ".tif" if suffix == ".zarr" else suffix
        cutout = f".{chosen}" if (chosen := vars(arguments).get("cutout_format")) else suffixes[1]
        outputs = {}
        for kind in _EXTRAS:
            if (wanted := vars(arguments).get(kind)) is True:
                outputs[kind] = names.output(
                    base, kind, {"overlay": ".png", "cutout": cutout}.get(kind, soft)
                )
            elif wanted and not to_file:
                flag = kind.replace("_", "-")
                raise ValueError(f"--{flag} takes no file name ({wanted}) when -o is a folder")
            elif wanted:
                outputs[kind] = wanted
        # Last, so that a mask on disk means that its image is done.
        outputs[main] = output if to_file else names.output(base, main, suffix)
        jobs.append(Job(image, seeds(image), probability(image), outputs, flags, style))
    _check_outputs(jobs)
    return jobs


def _style(arguments: Namespace) -> dict[str, Any]:
    """Gather the options of a cut-out, and check them before any work is done."""
    style = {
        "hard": arguments.hard_edge,
        "crop": arguments.crop is not None,
        "margin": arguments.crop or 0,
        "background": arguments.background,
    }
    if not arguments.cutout and (any(style.values()) or arguments.cutout_format):
        raise ValueError("--hard-edge, --crop, --background and --cutout-format need --cutout")
    if arguments.background:
        from .._matting.cutout import as_style

        as_style(False, 0, arguments.background)
    return style


def _images(paths: Iterable[Path]) -> list[Path]:
    found: dict[str, Path] = {}
    for path in paths:
        for image in folders.images_in(path) if path.is_dir() and not is_zarr(path) else [path]:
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
    if not path.is_dir() or is_zarr(path):
        return lambda image: [path]
    return folders.matcher(path, kind)


def _check_outputs(jobs: list[Job]) -> None:
    inputs = {
        names.identity(path)
        for job in jobs
        for path in (job.image, *(job.seeds or ()), *(job.probability or ()))
    }
    written = set()
    for job in jobs:
        for kind, path in job.outputs.items():
            if (identity := names.identity(path)) in inputs:
                raise ValueError(
                    f"{path} is an input and would be overwritten; choose another name"
                )
            if identity in written:
                raise ValueError(f"two outputs would both be {path}; give each its own name")
            suffix = names.writable_suffix(path, kind)
            if kind == "cutout" and suffix in JPEG_SUFFIXES and not job.style["background"]:
                raise ValueError(
                    f"{path} would be a JPEG, which has no transparency; add --background"
                )
            written.add(identity)
