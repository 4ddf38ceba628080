"""Make a task for each image, and check that no output would overwrite an input or another output.

`options` has a value for each flag of the job's command. Its "given" names those that were typed.
"""

import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..._core.label_colours import as_rgb
from ..._io import filenames, folders
from ..._io.formats import JPEG_SUFFIXES, NAMES, mask_suffix_for
from ..._io.provenance import HIDDEN
from ..jobs import Job
from ..output_folder import ImageFiles, OutputFolder, is_folder
from .task import ImageTask

PROMPTS = {"box", "seeds", "points", "background_points", "probability"}
CUTOUT_FLAGS = {"hard_edge", "soft_edge", "crop", "background"}
# The folder that holds each image's part of the merged COCO file and table.
PARTS = HIDDEN


def plan(job: Job, options: dict[str, Any]) -> list[ImageTask]:
    """List the tasks, or raise before any work is done."""
    kinds = "seeds", "probability", "labels"
    sources = {kind: options[kind] for kind in kinds if options.get(kind)}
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
    folder = OutputFolder(output, Path(os.path.commonpath(parents)), options["recursive"])
    matchers = {kind: _prompt_matcher(folder, kind, options) for kind in sources}
    cutout = _cutout_options(options) if "cutout" in job.extra_outputs else {}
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
        tasks.append(ImageTask(job, shared, image, name, matches, outputs, main.parent, cutout))
    _check_streams(tasks, options)
    _check_outputs(tasks)
    return tasks


def find_images(options: dict[str, Any], *skipped: Path) -> list[Path]:
    """List the images that the options name. A search leaves out the `skipped` folders."""
    found: dict[str, Path] = {}
    recursive, stack = options["recursive"], options["stack"]
    for path in options["images"]:
        below = folders.search(path, recursive, stack, *skipped) if is_folder(path) else [path]
        for image in below:
            found.setdefault(os.path.abspath(image), image)
    if not found:
        hint = "" if recursive else "; add --recursive to search subfolders"
        raise ValueError(f"found no {NAMES} files there{hint}")
    return list(found.values())


def _prompt_matcher(
    folder: OutputFolder, kind: str, options: dict[str, Any]
) -> Callable[[Path], Sequence[Path]]:
    if not (path := options[kind]).exists():
        raise ValueError(f"--{kind} {path} does not exist")
    if not is_folder(path):  # One file is used for every image.
        return lambda image: [path]
    matches = folder.prompt_matcher(path, "probability" if kind == "labels" else kind)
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
    outputs = {}
    for kind in job.extra_outputs:
        if (wanted := options[kind]) is True:
            chosen = kind == "cutout" and options["cutout_format"]
            outputs[kind] = files.path(kind, f".{chosen}" if chosen else mask_suffix)
        elif wanted and not takes_names:
            flag = kind.replace("_", "-")
            raise ValueError(
                f"--{flag} takes no file name ({wanted}) with several images, or if -o is a folder"
            )
        elif wanted:
            outputs[kind] = wanted
    return outputs


def _cutout_options(options: dict[str, Any]) -> dict[str, Any]:
    """Check the options of the cut-out, and return those that are set."""
    cutout = {
        "hard": options.get("hard_edge"),
        "crop": options["crop"] is not None,
        "margin": options["crop"],
        "background": options["background"],
    }
    if not options["cutout"] and ({*CUTOUT_FLAGS, "cutout_format"} & options["given"]):
        raise ValueError("--hard-edge, --crop, --background and --cutout-format need --cutout")
    if options["background"]:
        as_rgb(options["background"], "background")
    soft = {"hard": False} if options.get("soft_edge") else {}
    return {name: value for name, value in cutout.items() if value} | soft


def _check_streams(tasks: list[ImageTask], options: dict[str, Any]) -> None:
    if len(tasks) > 1 and any(filenames.is_standard_stream(task.image) for task in tasks):
        raise ValueError("- is the standard input, which holds one image; name no other")
    if not any(map(filenames.is_standard_stream, tasks[0].outputs.values())):
        if options["format"]:
            raise ValueError("--format is for the standard output; add -o -, or leave it out")
    elif options["json"]:
        raise ValueError("--json and - would both use the standard output; leave one out")
    elif sys.stdout.isatty() and options["format"] not in ("csv", "json", "geojson", "txt"):
        raise ValueError("- is the standard output, which is a terminal; redirect it with >")


def _check_outputs(tasks: list[ImageTask]) -> None:
    prompts = [path for task in tasks for paths in task.prompt_files.values() for path in paths]
    images = [task.image for task in tasks if not filenames.is_standard_stream(task.image)]
    inputs = set(map(filenames.identity, [*images, *prompts]))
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
                filenames.writable_suffix(path, kind)
            is_jpeg = task.suffix(kind) in JPEG_SUFFIXES
            if kind == "cutout" and is_jpeg and not task.options["background"]:
                raise ValueError(
                    f"{path} would be a JPEG, which has no transparency; add --background"
                )
            written.add(identity)
