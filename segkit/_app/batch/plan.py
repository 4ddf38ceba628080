"""Make a task for each image, and check that no output would overwrite an input or another output.

`options` has a value for each flag of the job's command. Its "given" names those that were typed.
Its "root", if it has one, is the folder whose subfolders the output mirrors.
"""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._io import filenames
from ..._io.formats import JPEG_SUFFIXES, NAMES, mask_suffix_for
from ..._io.provenance import HIDDEN
from ..jobs import Job
from ..output_folder import ImageFiles, OutputFolder, images_in, is_contact_sheet, is_folder
from .cutouts import cutout_options, options_by_output
from .task import ImageTask, kind_of

PROMPTS = {"box", "seeds", "points", "background_points", "probability"}
# The folder that holds each image's part of the merged COCO file and table.
PARTS = HIDDEN


def plan(job: Job, options: dict[str, Any]) -> list[ImageTask]:
    """List the tasks, or raise before any work is done."""
    kinds = "seeds", "probability", "labels", "region"
    sources = {kind: options[kind] for kind in kinds if options.get(kind)}
    cutout = cutout_options(options) if "cutout" in job.extra_outputs else {}
    pictures = [one for one in cutout.values() if isinstance(one, Path)]
    images, output = find_images(options, *sources.values()), Path(options["output"])
    is_piped = any(map(filenames.is_standard_stream, images))
    if (
        is_piped
        and "output" not in options["given"]
        and not any(map(options.get, job.extra_outputs))
    ):
        output = Path("-")
    is_store, is_stream = (
        filenames.output_suffix(output) == ".zarr",
        filenames.is_standard_stream(output),
    )
    to_file = is_store or is_stream or filenames.is_file_name(options["output"])
    if to_file and not is_stream:
        filenames.writable_suffix(output, job.output)
    if to_file and len(images) > 1:
        raise ValueError(f"{output} can hold one mask, not {len(images)}; give -o a folder")
    if not to_file and output.exists() and not output.is_dir():
        raise ValueError(f"{output} is a file; give -o a folder, or a name such as mask.png")

    # Images from several folders keep those folders, so that equal names do not collide.
    parents = [os.path.dirname(os.path.abspath(image)) for image in images]
    if options["recursive"]:
        parents += [os.path.abspath(path) for path in options["images"] if path.is_dir()]
    root = Path(options.get("root") or os.path.commonpath(parents))
    folder = OutputFolder(output, root, options["recursive"])
    matchers = {kind: _prompt_matcher(folder, kind, images, options) for kind in sources}
    shared = {name: value for name, value in options.items() if name != "images"}
    if options.get("checkpoint") and os.path.exists(options["checkpoint"]):
        shared["checkpoint"] = os.path.abspath(options["checkpoint"])
    takes_names = to_file or (len(images) == 1 and "output" not in options["given"])
    tasks = []
    for image in images:
        named = image.with_name("stdin") if filenames.is_standard_stream(image) else image
        if is_stream:
            files, suffix = ImageFiles(Path(named.name)), ".png"
        elif to_file:
            files, suffix = _named_after(output)
        else:
            files, suffix = folder.files_of(named), mask_suffix_for(image, options["stack"])
        name = Path(folder.name_of(named)).as_posix()
        outputs = _extra_outputs(job, options, files, suffix, takes_names)
        is_piped |= any(map(filenames.is_standard_stream, outputs.values()))
        if (
            job.merges_annotations
            and not to_file
            and (not is_piped or "output" in options["given"])
        ):
            outputs["part"] = output / PARTS / f"{name}.part"
        # This is written last, so that a mask on disk means that its image is done.
        outputs[job.output] = main = output if to_file else files.path(job.output, suffix)
        matches = {kind: match(image) for kind, match in matchers.items()}
        task = ImageTask(job, shared, image, name, matches, outputs, main.parent)
        suffixes = {key: task.suffix(key) for key in outputs if kind_of(key) == "cutout"}
        tasks.append(replace(task, cutouts=options_by_output(cutout, suffixes)))
    _check_streams(tasks, options)
    _check_outputs(tasks, pictures)
    return tasks


def find_images(options: dict[str, Any], *skipped: Path) -> list[Path]:
    """List the images that the options name. A search leaves out the `skipped` folders."""
    found: dict[str, Path] = {}
    recursive, stack = options["recursive"], options["stack"]
    for path in options["images"]:
        below = [path]
        if is_folder(path):
            below = images_in(path, recursive, stack, *skipped)
            below = [one for one in below if not _has_other_use(one, options)]
        for image in below:
            found.setdefault(os.path.abspath(image), image)
    if not found:
        hint = "" if recursive else "; add --recursive to search subfolders"
        raise ValueError(f"found no {NAMES} files there{hint}")
    return list(found.values())


def _has_other_use(path: Path, options: dict[str, Any]) -> bool:
    """Tell whether a file among the images is this run's background or its contact sheet."""
    background, sheet = options.get("background"), options.get("contact_sheet")
    if background and os.path.abspath(background) == os.path.abspath(path):
        return True
    return isinstance(sheet, Path) and is_contact_sheet(path, sheet.stem)


def _prompt_matcher(
    folder: OutputFolder, kind: str, images: list[Path], options: dict[str, Any]
) -> Callable[[Path], Sequence[Path]]:
    if not (path := options[kind]).exists():
        raise ValueError(f"--{kind} {path} does not exist")
    if not is_folder(path):  # One file is used for every image.
        return lambda image: [path]
    matches = folder.prompt_matcher(path, "seeds" if kind == "seeds" else "probability")
    if kind == "region":
        from ..._io.annotations.files import files_in  # It is slow to import.

        outlines = dict(zip(images, files_in(path, images), strict=True))
        return lambda image: matches(image) or [*filter(None, [outlines[image]])]
    # If the only image is a folder of slices, its prompt may be such a folder too.
    if options["stack"] and len(options["images"]) == 1 and not options["recursive"]:
        return lambda image: matches(image) or [path]
    return matches


def _named_after(output: Path) -> tuple[ImageFiles, str]:
    """Name the other outputs after the main one. They go beside a Zarr store, not into it."""
    suffix, stem = filenames.output_suffix(output), filenames.split(output)[0]
    base = output.parents[1] if filenames.is_label_image(output) else output.with_name(stem)
    return ImageFiles(base), ".png" if suffix in filenames.ANNOTATIONS else suffix


def _extra_outputs(
    job: Job, options: dict[str, Any], files: ImageFiles, mask_suffix: str, takes_names: bool
) -> dict[str, Path]:
    outputs: dict[str, Path] = {}
    for kind in job.extra_outputs:
        paths: list[Path] = []
        is_cutout = kind == "cutout"
        for wanted in (options[kind] or []) if is_cutout else [options[kind]]:
            if wanted is True:
                chosen = [f".{one}" for one in options["cutout_format"] or ()] if is_cutout else []
                paths += [files.path(kind, suffix) for suffix in chosen or [mask_suffix]]
            elif wanted and not takes_names:
                flag = kind.replace("_", "-")
                raise ValueError(
                    f"--{flag} takes no file name ({wanted}) with several images, "
                    "or if -o is a folder"
                )
            elif wanted:
                paths.append(wanted)
        outputs |= {f"{kind}_{n}" if n > 1 else kind: path for n, path in enumerate(paths, 1)}
    return outputs


def _check_streams(tasks: list[ImageTask], options: dict[str, Any]) -> None:
    if len(tasks) > 1 and any(filenames.is_standard_stream(task.image) for task in tasks):
        raise ValueError("- is the standard input, which holds one image; name no other")
    if not any(map(filenames.is_standard_stream, tasks[0].outputs.values())):
        if options["format"]:
            raise ValueError("--format is for the standard output; add -o -, or leave it out")
    elif len(options.get("cutout_format") or ()) > 1 and Path("-") in (options["cutout"] or ()):
        raise ValueError("- is the standard output, which holds one file; give one format")
    elif options["json"]:
        raise ValueError("--json and - would both use the standard output; leave one out")
    elif sys.stdout.isatty() and options["format"] not in ("csv", "json", "geojson", "txt"):
        raise ValueError("- is the standard output, which is a terminal; redirect it with >")


def _check_outputs(tasks: list[ImageTask], pictures: list[Path]) -> None:
    prompts = [path for task in tasks for paths in task.prompt_files.values() for path in paths]
    images = [task.image for task in tasks if not filenames.is_standard_stream(task.image)]
    inputs = set(map(filenames.identity, [*images, *prompts, *pictures]))
    written = set()
    for task in tasks:
        for kind, path in task.outputs.items():
            if (identity := filenames.identity(path)) in inputs:
                raise ValueError(
                    f"{path} is an input and would be overwritten; choose another name"
                )
            if identity in written:
                raise ValueError(f"two outputs would both be {path}; give each its own name")
            if not filenames.is_standard_stream(path):
                filenames.writable_suffix(path, kind_of(kind))
            is_jpeg = task.suffix(kind) in JPEG_SUFFIXES
            if kind in task.cutouts and is_jpeg and not task.options["background"]:
                raise ValueError(
                    f"{path} would be a JPEG, which has no transparency; add --background"
                )
            written.add(identity)
