"""Compare a task with what is on disk, to keep finished work and to redo what is out of date."""

import errno
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._core.errors import BAD_INPUT
from ..._io import filenames
from ..._io.provenance import Note, note_of
from ..._models.registry import is_file
from .. import records
from ..finished_masks import FinishedMask, final_mask
from ..output_folder import Correction, ImageFiles
from .plan import CUTOUT_FLAGS, PROMPTS
from .task import ImageTask


def with_saved_work(task: ImageTask) -> ImageTask:
    """Add the task's correction, any mask that can be used again, and the outputs to write."""
    main = task.outputs[task.job.output]
    wanted = tuple(kind for kind, path in task.outputs.items() if path != main or _wants_main(task))
    task = replace(task, to_write=wanted, finished=None, finished_sources=None, warnings=())
    if any(map(_is_too_long, task.outputs.values())):
        return replace(task, refusal="its name leaves no room for an output's suffix; shorten it")
    task = replace(task, correction=correction_of(task))
    note = note_of(main)
    # A run of the task reports an input that cannot be read.
    with suppress(*BAD_INPUT):
        if (other := _other_image(task, note)) is not None:
            message = f"{main} is that of another image, {other}"
            if task.correction:
                return replace(task, refusal=f"{message}, and was corrected; choose another -o")
            return replace(task, warnings=(f"{message}, and is replaced",))
        if task.correction and (final := _with_final_mask(task, task.correction, note)):
            return final
        if os.path.exists(main) and not filenames.is_standard_stream(task.image):
            return (
                _with_recorded(task, note) if "made_from" in note else _with_unrecorded(task, note)
            )
    return task


def correction_of(task: ImageTask) -> Correction | None:
    if task.job.output != "mask" or task.options["ignore_corrections"]:
        return None
    if not filenames.is_output(task.outputs["mask"]) or filenames.is_standard_stream(task.image):
        return None
    # With no -o, the editor saves beside the image. A typed prompt overrides those seeds.
    files = ImageFiles.of_mask(task.outputs["mask"])
    return files.correction(None if PROMPTS & task.options["given"] else task.image)


def has_no_record(task: ImageTask) -> bool:
    """Say whether a task keeps a mask or labels that may have been made with other options."""
    is_kept = task.job.output not in task.to_write and _wants_main(task) and not task.correction
    return is_kept and "made_from" not in note_of(task.outputs[task.job.output])


def _is_too_long(path: Path) -> bool:
    try:
        path.stat()
    except OSError as error:
        return error.errno == errno.ENAMETOOLONG
    return False


def _wants_main(task: ImageTask) -> bool:
    """In a pipeline with no -o, only the outputs that were named are written."""
    is_piped = any(map(filenames.is_standard_stream, [task.image, *task.outputs.values()]))
    return not is_piped or "output" in task.options["given"] or len(task.outputs) == 1


def _other_image(task: ImageTask, note: Note) -> Path | None:
    """Find the image of the same name, in another folder, that the saved output was made from."""
    if "image" not in note or not filenames.is_output(task.outputs[task.job.output]):
        return None
    other = Path(os.path.normpath(task.folder / note["image"]))
    if not other.exists() or other.samefile(task.image):
        return None
    ours, theirs = records.image_digest(task.image), records.image_digest(other)
    return other if ours != theirs == note["made_from"]["image"] else None


def _with_final_mask(task: ImageTask, saved: Correction, note: Note) -> ImageTask | None:
    """A mask that a person has saved keeps its pixels, whatever the options are."""
    if (mask := final_mask(saved, task.image, task.own_options())) is None:
        return None
    content = mask.content if mask.path else None
    sources = records.sources_of_finished(records.image_digest(task.image), saved.content, content)
    task = replace(task, finished=mask, finished_sources=sources)
    is_in_place = mask.path == task.outputs["mask"] or note.get("made_from") == sources
    if is_in_place and task.options["skip_existing"]:
        return _without_current(task, sources)
    return _without(task, "mask") if is_in_place else task


def _with_recorded(task: ImageTask, note: Note) -> ImageTask:
    is_skipping = task.options["skip_existing"]
    is_restyled = "cutout" in task.outputs and _cutout_options(task) != task.cutout
    if not (is_skipping or is_restyled):
        return task
    if not _matches(note, task.note_for(task.job.output, sources := task.sources())):
        return task
    task = _without_current(task, sources) if is_skipping else _without(task, task.job.output)
    return _with_mask_on_disk(task)


def _with_unrecorded(task: ImageTask, note: Note) -> ImageTask:
    """The output is from an earlier release, or a person has changed it. Keep it if in doubt."""
    if not task.options["skip_existing"] or _is_outdated(task, note):
        return task
    if task.job.output != "mask":
        missing = (kind for kind in task.to_write if not task.outputs[kind].exists())
        return replace(task, to_write=tuple(missing))
    if (main := task.outputs["mask"]).is_file() and len(task.outputs) > 1:
        image = records.image_digest(task.image)
        task = replace(
            task, finished_sources=records.sources_of_finished(image, None, main.read_bytes())
        )
    return _with_mask_on_disk(_without_current(task, task.finished_sources or {}))


def _is_outdated(task: ImageTask, note: Note) -> bool:
    """Say whether the seeds or the model's file are newer, or a typed option is another."""
    if task.correction is not None:
        return True  # A mask that follows the seeds would be final.
    model, main = task.options.get("model"), task.outputs[task.job.output]
    if is_file(model) and Path(str(model)).stat().st_mtime_ns > main.stat().st_mtime_ns:
        return True
    if "recipe" not in note and "cutouts" not in note:
        return False
    from ..saved_options import recipe_of

    old, new = note.get("recipe", {}), recipe_of(task.own_options(), task.folder)
    return any(old.get(name) != new.get(name) for name in task.options["given"])


def _without_current(task: ImageTask, sources: Note) -> ImageTask:
    """Leave out the mask or labels, and each other output that is up to date."""
    current = [kind for kind in task.to_write if _is_current(task, kind, sources)]
    return _without(task, task.job.output, *current)


def _is_current(task: ImageTask, kind: str, sources: Note) -> bool:
    path, main = task.outputs[kind], task.outputs[task.job.output]
    if filenames.is_standard_stream(path) or not path.exists():
        return False
    if "made_from" in (note := note_of(path)):
        return _matches(note, task.note_for(kind, sources))
    is_typed = kind == "cutout" and CUTOUT_FLAGS & task.options["given"]
    if is_typed and _cutout_options(task) != task.cutout:
        return False
    # One that is newer than a recorded mask has been retouched.
    return "made_from" not in note_of(main) or path.stat().st_mtime_ns > main.stat().st_mtime_ns


def _cutout_options(task: ImageTask) -> Any:
    own = note_of(task.outputs["cutout"]).get("cutout")
    files = ImageFiles.of_mask(task.outputs[task.job.output])
    return files.cutout_options.get(task.suffix("cutout")) if own is None else own


def _matches(note: Note, wanted: Note) -> bool:
    return all(note.get(key) == value for key, value in wanted.items())


def _without(task: ImageTask, *kinds: str) -> ImageTask:
    return replace(task, to_write=tuple(kind for kind in task.to_write if kind not in kinds))


def _with_mask_on_disk(task: ImageTask) -> ImageTask:
    """Make the other outputs from the saved mask, if its format is one of pixels."""
    if task.job.output != "mask" or not task.to_write:
        return task
    is_image = task.suffix("mask") not in (".zarr", *filenames.ANNOTATIONS)
    return replace(task, finished=FinishedMask.read(task.outputs["mask"])) if is_image else task
