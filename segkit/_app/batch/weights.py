"""Download a model's weights before the workers start, for one progress bar or one warning."""

from contextlib import suppress
from dataclasses import replace

from ..._core.errors import BAD_INPUT
from ..._core.kwargs import pick_options
from ..._core.warn import collect_warnings
from ..._io.formats import format_of
from ..._models import auto
from ..._models.registry import AUTO, as_model
from .task import ImageTask


def with_weights_fetched(tasks: list[ImageTask]) -> list[ImageTask]:
    """Get those of "dino" if an image needs them. If that fails, "auto" must not try again."""
    new = [task for task in tasks if not (task.finished or task.correction or task.refusal)]
    named = [task for task in new if task.options.get("model") == "dino"]
    free = [task for task in new if task.is_auto and _may_use_dino(task)]
    if not (named or free) or auto.has_downloaded_dino():
        return tasks
    if named:
        as_model("dino", named[0].options).load()
    elif any(map(_is_photograph, free)) and auto.chosen(AUTO, "dino") != "dino":
        return [replace(task, options=task.options | {"lacks_weights": True}) for task in tasks]
    return tasks


def _may_use_dino(task: ImageTask) -> bool:
    has_boxes = task.boxes is not None or task.options.get("boxes") is not None
    return task.job.prompts != "instances" or has_boxes


def _is_photograph(task: ImageTask) -> bool:
    from ..._io.inputs import ReadOptions, open_image

    if format_of(task.image) in (None, "DICOM", "NIfTI", "NRRD"):
        return False
    # The task itself reports any fault.
    with suppress(*BAD_INPUT), collect_warnings():
        return auto.is_photograph(open_image(task.image, **pick_options(ReadOptions, task.options)))
    return False
