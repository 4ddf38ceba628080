"""A rerun that names no model keeps the one that made the outputs."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._io import filenames
from ..._io.provenance import note_of
from ..._models.registry import AUTO, MODELS, is_file
from ..output_folder import ImageFiles
from ..records import with_moved_model
from .task import ImageTask

_OF_MODEL = "checkpoint", "preprocessing"


def with_saved_models(tasks: list[ImageTask], options: dict[str, Any]) -> list[ImageTask]:
    """Give each image the model of its own output, and a new image that of the newest output."""
    if "model" not in options or "model" in options["given"]:
        return tasks
    job, output = tasks[0].job, Path(options["output"])
    mains = [task.outputs[job.output] for task in tasks]
    if mains == [output] and not _is_made_from(output, tasks[0].image):
        return tasks
    saved = {path: _model_of(path, options["command"]) for path in mains}
    # The model of a corrected mask may have been a choice for that image alone.
    own = {path: model for path, model in saved.items() if model and not _is_corrected(path)}
    usual = None
    if "output" in options["given"] and len(own) < len(mains) and output.is_dir():
        paths = filter(os.path.exists, {*mains, *output.glob(f"*.{job.output}.*")})
        newest = sorted(paths, key=lambda path: (_is_corrected(path), -os.path.getmtime(path)))
        usual = next(filter(None, (_model_of(path, options["command"]) for path in newest)), None)
    usual = usual and usual | {"earlier_model": None}
    models = (own.get(path) or usual or saved[path] for path in mains)
    return [*map(_with_model, tasks, models)]


def _is_corrected(mask: Path) -> bool:
    return os.path.exists(ImageFiles.of_mask(mask).seeds)


def _is_made_from(output: Path, image: Path) -> bool:
    recorded = output.parent / note_of(output).get("image", "")
    return filenames.identity(recorded) == filenames.identity(image)


def _model_of(path: Path, command: str) -> dict[str, Any] | None:
    recipe = (note := note_of(path)).get("recipe")
    if not isinstance(recipe, dict) or note.get("made_from", {}).get("command", command) != command:
        return None
    recipe = with_moved_model(recipe, path.parent)
    model = {"model": recipe.get("model", "colour")} | {key: recipe.get(key) for key in _OF_MODEL}
    return model | {"model": AUTO, "earlier_model": model["model"]} if "auto" in note else model


def _with_model(task: ImageTask, saved: dict[str, Any] | None) -> ImageTask:
    if saved is None:
        return task
    if not (
        os.path.isfile(model) if is_file(model := saved["model"]) else model in (AUTO, *MODELS)
    ):
        raise ValueError(
            f"the outputs in {task.folder} were made by the model {model}, which is missing; "
            "name a model with --model"
        )
    typed = {key: task.options[key] for key in _OF_MODEL if task.options[key]}
    return replace(task, options=task.options | saved | typed)
