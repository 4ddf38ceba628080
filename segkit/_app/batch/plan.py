"""From the command's paths to one job an image, with no output on top of an input or another."""

import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._io import filenames, folders
from ..._io.formats import (
    JPEG_SUFFIXES,
    MEDICAL_SUFFIXES,
    NAMES,
    SUFFIXES,
    dicom_files,
    format_of,
    is_zarr,
)
from ..._io.provenance import note_of, note_of_mask
from .task import Correction, Job

PROMPTS = {"box", "seeds", "points", "background_points", "probability"}
# The hidden folder in which each image leaves its share of the COCO file and the table.
PARTS = ".segkit"
_EXTRAS = ("overlay", "cutout", "soft_mask", "geojson", "yolo")
# The suffixes of a mask and of a cut-out, for the formats that a PNG would not do justice to.
_OUTPUTS = {
    "TIFF": (".tif", ".tif"),
    "NPY": (".npy", ".npy"),
    "NIFTI": (".nii.gz", ".tif"),
    "NRRD": (".nrrd", ".tif"),
    "DICOM": (".nii.gz", ".tif"),
    "ZARR": (".zarr", ".tif"),
    "STACK": (".tif", ".tif"),
}


def plan(arguments: Namespace) -> list[Job]:
    """List the jobs, or raise before any work is done."""
    output = Path(arguments.output)
    images = images_of(arguments, arguments.seeds, arguments.probability)
    to_file = filenames.output_suffix(output) == ".zarr" or filenames.is_file_name(arguments.output)
    main = "mask" if arguments.command == "segment" else "labels"
    if to_file:
        filenames.writable_suffix(output, main)
    if to_file and len(images) > 1:
        raise ValueError(f"{output} can hold one mask, not {len(images)}; give -o a folder")
    if not to_file and output.exists() and not output.is_dir():
        raise ValueError(f"{output} is a file; give -o a folder, or a name such as mask.png")

    # Images from several folders keep those folders, so that equal names do not collide.
    places = [os.path.dirname(os.path.abspath(image)) for image in images]
    places += [os.path.abspath(p) for p in arguments.images if arguments.recursive and p.is_dir()]
    root = Path(os.path.commonpath(places))
    seeds, probability = (_matcher(arguments, kind, root) for kind in ("seeds", "probability"))
    style = _style(arguments) if main == "mask" else {}
    flags = {name: value for name, value in vars(arguments).items() if name != "images"}
    if arguments.checkpoint and os.path.exists(arguments.checkpoint):
        flags["checkpoint"] = os.path.abspath(arguments.checkpoint)
    takes_names = to_file or (len(images) == 1 and "output" not in arguments.given)
    jobs = []
    for image in images:
        base, suffixes = (
            _named_after(output) if to_file else _in_folder(output, image, root, arguments)
        )
        outputs = _extras(arguments, base, suffixes, takes_names)
        name = Path(os.path.relpath(image, root)).as_posix()
        if arguments.command == "objects" and not to_file:
            outputs["part"] = output / PARTS / f"{name}.part"
        # Last, so that a mask on disk means that its image is done.
        outputs[main] = output if to_file else filenames.output(base, main, suffixes[0])
        job = Job(
            image, seeds(image), probability(image), outputs, flags, outputs[main].parent, name
        )
        jobs.append(job if main == "labels" else _with_history(job, arguments, style))
    _check_outputs(jobs, style)
    return jobs


def _named_after(output: Path) -> tuple[Path, tuple[str, str]]:
    """Other outputs go beside a Zarr store, not into it."""
    ending = filenames.output_suffix(output)
    inside = filenames.is_label_image(output)
    base = output.parents[1] if inside else output.with_name(filenames.split(output)[0])
    ending = ".png" if ending in filenames.ANNOTATIONS else ending
    return base, (ending, ".tif" if ending in (*MEDICAL_SUFFIXES, ".zarr") else ending)


def _in_folder(
    output: Path, image: Path, root: Path, arguments: Namespace
) -> tuple[Path, tuple[str, str]]:
    kind = "ZARR" if is_zarr(image) else format_of(image)
    if kind is None and image.is_dir():
        kind = "STACK" if arguments.stack and not dicom_files(image) else "DICOM"
    return output / os.path.relpath(image, root), _OUTPUTS.get(kind or "", (".png", ".png"))


def _extras(
    arguments: Namespace, base: Path, suffixes: tuple[str, str], takes_names: bool
) -> dict[str, Path]:
    chosen = vars(arguments).get("cutout_format")
    endings = {"overlay": ".png", "cutout": f".{chosen}" if chosen else suffixes[1]}
    endings["soft_mask"] = ".tif" if suffixes[0] == ".zarr" else suffixes[0]
    # YOLO looks for photo.txt, and not for photo.jpg.txt.
    stem = filenames.split(base)[0] if filenames.split(base)[1] in SUFFIXES else base.name
    outlines = {"geojson": Path(f"{base}.geojson"), "yolo": base.with_name(f"{stem}.txt")}
    outputs = {}
    for kind in _EXTRAS:
        if (wanted := vars(arguments).get(kind)) is True:
            outputs[kind] = outlines.get(kind) or filenames.output(base, kind, endings[kind])
        elif wanted and not takes_names:
            flag = kind.replace("_", "-")
            raise ValueError(
                f"--{flag} takes no file name ({wanted}) with several images, or if -o is a folder"
            )
        elif wanted:
            outputs[kind] = wanted
    return outputs


def _with_history(job: Job, arguments: Namespace, style: dict[str, Any]) -> Job:
    """Add the options of every cut-out that is or will be there, and any correction by hand."""
    mask = job.outputs["mask"]
    base = mask.with_name(filenames.split(mask)[0].removesuffix(".mask"))
    cutouts = dict(note_of_mask(base).get("cutouts", {}))
    if "cutout" in job.outputs:
        cutouts[filenames.split(job.outputs["cutout"])[1]] = {k: v for k, v in style.items() if v}
    job = replace(job, cutouts=cutouts)
    if arguments.ignore_corrections or not filenames.is_output(mask):
        return job
    # With no -o, the editor saves beside the image. A prompt that was typed outranks that.
    bases = [
        base,
        *[job.image] * (not PROMPTS & arguments.given and bool(filenames.saved(job.image, "mask"))),
    ]
    found = [path for path in (filenames.output(one, "seeds") for one in bases) if path.is_file()]
    if not found:
        return job
    path = max(found, key=lambda path: path.stat().st_mtime_ns)
    return replace(job, correction=Correction(path, path.read_bytes(), note_of(path)))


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
        from ..._core.label_colours import as_rgb

        as_rgb(arguments.background, "background")
    return style


def images_of(arguments: Namespace, *prompts: Path | None) -> list[Path]:
    found: dict[str, Path] = {}
    for path in arguments.images:
        is_folder = path.is_dir() and not is_zarr(path)
        for image in (
            folders.search(path, arguments.recursive, arguments.stack, *prompts)
            if is_folder
            else [path]
        ):
            found.setdefault(os.path.abspath(image), image)
    if not found:
        hint = "" if arguments.recursive else "; add --recursive to search subfolders"
        raise ValueError(f"found no {NAMES} files there{hint}")
    return list(found.values())


def _matcher(arguments: Namespace, kind: str, root: Path) -> Callable[[Path], list[Path] | None]:
    """Make a function that lists the files that could be an image's seeds or probability."""
    path: Path | None = getattr(arguments, kind)
    if path is None:
        return lambda image: None
    if not path.exists():
        raise ValueError(f"--{kind} {path} does not exist")
    if not path.is_dir() or is_zarr(path):
        return lambda image: [path]
    matches = folders.mirrored(path, kind, root, arguments.recursive)
    # The prompt of a lone stack may be a stack too.
    is_stack = arguments.stack and len(arguments.images) == 1 and not arguments.recursive
    return lambda image: matches(image) or [path] * is_stack


def _check_outputs(jobs: list[Job], style: dict[str, Any]) -> None:
    inputs = {
        filenames.identity(path)
        for job in jobs
        for path in (job.image, *(job.seeds or ()), *(job.probability or ()))
    }
    written = set()
    for job in jobs:
        for kind, path in job.outputs.items():
            if (identity := filenames.identity(path)) in inputs:
                raise ValueError(
                    f"{path} is an input and would be overwritten; choose another name"
                )
            if identity in written:
                raise ValueError(f"two outputs would both be {path}; give each its own name")
            suffix = filenames.writable_suffix(path, kind)
            if kind == "cutout" and suffix in JPEG_SUFFIXES and not style["background"]:
                raise ValueError(
                    f"{path} would be a JPEG, which has no transparency; add --background"
                )
            written.add(identity)
