"""Make a task for each image, and check that no output would overwrite an input or another output.

`options` has a value for each flag of the job's command. Its "given" names those that were typed.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._core.label_colours import as_rgb
from ..._io import filenames, folders
from ..._io.formats import JPEG_SUFFIXES, NAMES, mask_suffix_for
from ..._models.registry import is_file
from ..jobs import Job
from ..output_folder import ImageFiles, OutputFolder, is_folder
from .task import ImageTask

PROMPTS = {"box", "seeds", "points", "background_points", "probability"}
# The hidden folder that holds each image's part of the merged COCO file and table.
PARTS = ".segkit"


def plan(job: Job, options: dict[str, Any]) -> list[ImageTask]:
    """List the tasks, or raise before any work is done."""
    if job.prompts == "labels" and not (PROMPTS & options["given"] or is_file(options["model"])):
        raise ValueError(f"{options['command']} needs --seeds or --probability, or --points")
    sources = {kind: options[kind] for kind in ("seeds", "probability") if options.get(kind)}
    images, output = find_images(options, *sources.values()), Path(options["output"])
    is_store = filenames.output_suffix(output) == ".zarr"
    to_file = is_store or filenames.is_file_name(options["output"])
    if to_file:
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
    if options["checkpoint"] and os.path.exists(options["checkpoint"]):
        shared["checkpoint"] = os.path.abspath(options["checkpoint"])
    takes_names = to_file or (len(images) == 1 and "output" not in options["given"])
    tasks = []
    for image in images:
        if to_file:
            files, suffix = _named_after(output)
        else:
            files, suffix = folder.files_of(image), mask_suffix_for(image, options["stack"])
        name = Path(folder.name_of(image)).as_posix()
        outputs = _extra_outputs(job, options, files, suffix, takes_names)
        if job.merges_annotations and not to_file:
            outputs["part"] = output / PARTS / f"{name}.part"
        # This is written last, so that a mask on disk means that its image is done.
        outputs[job.output] = main = output if to_file else files.path(job.output, suffix)
        matches = {kind: match(image) for kind, match in matchers.items()}
        task = ImageTask(job, shared, image, name, matches, outputs, main.parent)
        tasks.append(_with_saved_work(task, cutout) if job.output == "mask" else task)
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
    matches = folder.prompt_matcher(path, kind)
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
        "hard": options["hard_edge"],
        "crop": options["crop"] is not None,
        "margin": options["crop"],
        "background": options["background"],
    }
    if not options["cutout"] and (any(cutout.values()) or options["cutout_format"]):
        raise ValueError("--hard-edge, --crop, --background and --cutout-format need --cutout")
    if options["background"]:
        as_rgb(options["background"], "background")
    return {name: value for name, value in cutout.items() if value}


def _with_saved_work(task: ImageTask, cutout: dict[str, Any]) -> ImageTask:
    """Add the options of the old and new cut-outs, and any correction from the editor."""
    mask = task.outputs["mask"]
    files = ImageFiles(mask.with_name(filenames.split(mask)[0].removesuffix(".mask")))
    cutouts, correction = files.cutout_options, None
    if "cutout" in task.outputs:
        cutouts[filenames.split(task.outputs["cutout"])[1]] = cutout
    if not task.options.get("ignore_corrections") and filenames.is_output(mask):
        # With no -o, the editor saves beside the image. A typed prompt overrides those seeds.
        correction = files.correction(None if PROMPTS & task.options["given"] else task.image)
    return replace(task, cutouts=cutouts, correction=correction)


def _check_outputs(tasks: list[ImageTask]) -> None:
    prompts = [path for task in tasks for paths in task.prompt_files.values() for path in paths]
    inputs = set(map(filenames.identity, [*(task.image for task in tasks), *prompts]))
    written = set()
    for task in tasks:
        for kind, path in task.outputs.items():
            if (identity := filenames.identity(path)) in inputs:
                raise ValueError(
                    f"{path} is an input and would be overwritten; choose another name"
                )
            if identity in written:
                raise ValueError(f"two outputs would both be {path}; give each its own name")
            suffix = filenames.writable_suffix(path, kind)
            if kind == "cutout" and suffix in JPEG_SUFFIXES and not task.options["background"]:
                raise ValueError(
                    f"{path} would be a JPEG, which has no transparency; add --background"
                )
            written.add(identity)
