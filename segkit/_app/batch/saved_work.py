"""Compare a task with what is on disk, to keep finished work and to redo what is out of date."""

import errno
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..._core.errors import BAD_INPUT
from ..._io import filenames
from ..._io.provenance import Note, note_of
from ..._models.auto import chosen
from ..._models.identity import identity_of
from ..._models.registry import AUTO, is_file
from .. import pictures, records
from ..finished_masks import FinishedMask, final_mask
from ..output_folder import Correction, ImageFiles
from .plan import PROMPTS
from .task import ImageTask


def with_saved_work(task: ImageTask) -> ImageTask:
    """Add the task's correction, any mask that can be used again, and the outputs to write."""
    main = task.outputs[task.job.output]
    wanted = tuple(kind for kind, path in task.outputs.items() if path != main or _wants_main(task))
    task = replace(task, to_write=wanted, finished=None, finished_sources=None, warnings=())
    if any(map(_is_too_long, task.outputs.values())):
        return replace(task, refusal="its name leaves no room for an output's suffix; shorten it")
    task = replace(task, correction=correction_of(task))
    if (yolo := task.outputs.get("yolo")) and _is_users_own(task, yolo):
        return replace(task, refusal=f"{yolo} was not written by segkit; choose another -o")
    # A run of the task reports an input that cannot be read.
    with suppress(*BAD_INPUT):
        if task.correction:
            saved = task.correction
            if (task := _with_checked_image(task, saved)).refusal:
                return task
            if final := _with_final_mask(task, saved):
                return final
        if not os.path.exists(main) or filenames.is_standard_stream(task.image):
            return task
        other = filenames.is_output(main) and records.other_image(
            note_of(main), task.folder, task.image
        )
        if other and other.exists():
            return replace(
                task, warnings=(f"{main} is that of another image, {other}, and is replaced",)
            )
        if task.options["skip_existing"] or _is_restyled(task):
            note = records.record_of(main)
            return (_with_recorded if "made_from" in note else _with_unrecorded)(task, note)
    return task


def correction_of(task: ImageTask) -> Correction | None:
    if task.job.output != "mask" or task.options["ignore_corrections"]:
        return None
    if not filenames.is_output(task.outputs["mask"]) or filenames.is_standard_stream(task.image):
        return None
    # With no -o, the editor saves beside the image. A typed prompt overrides those seeds.
    files = ImageFiles.of_mask(task.outputs["mask"])
    return files.correction(None if PROMPTS & task.options["given"] else task.image)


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


def _is_users_own(task: ImageTask, yolo: Path) -> bool:
    """Earlier releases wrote no note, but they wrote a part for each image."""
    part = task.outputs.get("part")
    return part is not None and not part.exists() and yolo.exists() and not note_of(yolo)


def _with_checked_image(task: ImageTask, saved: Correction) -> ImageTask:
    """Refuse the correction of another image. Warn if this image has changed since."""
    if other := records.other_image(saved.note, saved.path.parent, task.image):
        message = f"{saved.path} is the correction of another image, {other}; choose another -o"
        return replace(task, refusal=message)
    if saved.note.get("made_from", {}).get("image") in (None, records.image_digest(task.image)):
        return task
    warning = (
        f"the image has changed since you corrected it; check its mask, or remove {saved.path}"
    )
    return replace(task, warnings=(warning,))


def _with_final_mask(task: ImageTask, saved: Correction) -> ImageTask | None:
    """A mask that a person has saved keeps its pixels, whatever the options are."""
    if (mask := final_mask(saved, task.image, task.own_options())) is None:
        return None
    content = mask.content if mask.path else None
    sources = records.sources_of_finished(records.image_digest(task.image), saved.content, content)
    task = replace(task, finished=mask, finished_sources=sources)
    main = task.outputs["mask"]
    is_in_place = mask.path == main or records.record_of(main).get("made_from") == sources
    if is_in_place and task.options["skip_existing"]:
        return _without_current(task, sources)
    return _without(task, "mask") if is_in_place else task


def _is_restyled(task: ImageTask) -> bool:
    return any(_has_other_style(task, kind) for kind in task.cutouts)


def _with_recorded(task: ImageTask, note: Note) -> ImageTask:
    is_skipping = task.options["skip_existing"]
    sources = task.sources()
    if task.is_auto and "auto" in note:
        # A mask that was made without the weights is out of date once they can be had.
        used = note["recipe"]["model"]
        sources["model"] = identity_of(used if used == note["auto"] else chosen(AUTO, note["auto"]))
    if not _matches(note, task.note_for(task.job.output, sources)):
        return task
    task = replace(task, finished_sources=sources)
    task = _without_current(task, sources) if is_skipping else _without(task, task.job.output)
    return _with_mask_on_disk(task)


def _with_unrecorded(task: ImageTask, note: Note) -> ImageTask:
    """The output is from an earlier release, or a person has changed it. Keep it if in doubt."""
    if _is_outdated(task, note) or not (
        task.options["skip_existing"] or _wants_same_mask(task, note)
    ):
        return task
    task = replace(task, is_unrecorded=True)
    if task.job.output != "mask":
        missing = (kind for kind in task.to_write if not task.outputs[kind].exists())
        return replace(task, to_write=tuple(missing))
    if (main := task.outputs["mask"]).is_file() and len(task.outputs) > 1:
        image = records.image_digest(task.image)
        task = replace(
            task, finished_sources=records.sources_of_finished(image, None, main.read_bytes())
        )
    if task.options["skip_existing"]:
        task = _without_current(task, task.finished_sources or {})
    return _with_mask_on_disk(_without(task, "mask"))


def _wants_same_mask(task: ImageTask, note: Note) -> bool:
    """Say whether a run changes nothing but the cut-out of a mask that has no record."""
    if task.job.output != "mask" or note or task.options["ignore_corrections"]:
        return False
    sources, before = task.sources(), note_of(task.outputs["cutout"]).get("made_from")
    if before is not None and "mask" not in before:
        return bool(before == {"model": before.get("model")} | sources)
    is_newer = task.outputs["mask"].stat().st_mtime_ns >= task.image.stat().st_mtime_ns
    return is_newer and not task.options["given"] & sources.keys()


def _is_outdated(task: ImageTask, note: Note) -> bool:
    """Say whether a person's work or the model's file is newer, or a typed option is another."""
    if task.correction is not None:
        return True  # A mask that follows the seeds would be final.
    model, main = task.options.get("model"), task.outputs[task.job.output]
    source = task.corrected_objects or (is_file(model) and Path(str(model)))
    if source and source.stat().st_mtime_ns > main.stat().st_mtime_ns:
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
    is_typed = kind in task.cutouts and records.CUTOUT_FLAGS & task.options["given"]
    if is_typed and _has_other_style(task, kind):
        return False
    # One that is newer than a recorded mask has been retouched.
    return (
        task.is_unrecorded
        or "made_from" not in note_of(main)
        or path.stat().st_mtime_ns > main.stat().st_mtime_ns
    )


def _has_other_style(task: ImageTask, kind: str) -> bool:
    """Say whether a cut-out was saved with other options, or is not known to have been saved."""
    if (saved := note_of(task.outputs[kind]).get("cutout")) is None:
        files = ImageFiles.of_mask(task.outputs[task.job.output])
        saved = files.cutout_options.get(task.suffix(kind))
    return saved != pictures.recorded(task.cutouts[kind])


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
