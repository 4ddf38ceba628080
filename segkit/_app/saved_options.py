"""Record the options that made a mask, and read them back.

The record is called a recipe. It is part of the JSON note in a mask or in the editor's seeds.
"""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._core.kwargs import pick_options
from .._io.inputs import ReadOptions
from .._io.prompts.load import PromptOptions
from .._models.registry import is_file, name_of, with_default
from .._pipeline.options import MaskOptions
from .records import NEARBY_MODEL, with_moved_model

_FILES = ("seeds", "probability")


def recipe_of(options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Record the model, and the options that differ from their defaults. Paths are from `folder`.

    Arrays and model objects cannot be recorded, and are left out. So is the device, which another
    machine may not have.
    """
    recipe = {}
    for name, default in pick_options(MaskOptions, {}).items():
        value: Any = options.get(name, default)
        if name in _FILES and isinstance(value, str | os.PathLike):
            with suppress(ValueError):  # On another drive.
                recipe[name] = Path(os.path.relpath(value, folder)).as_posix()
        elif name == "model" and is_file(value := with_default(value)):
            recipe[name] = os.path.abspath(value)
            with suppress(ValueError):
                recipe[NEARBY_MODEL] = Path(os.path.relpath(value, folder)).as_posix()
        elif name == "model" and isinstance(value, str):
            recipe[name] = name_of(value)
        elif name == "checkpoint" and value is not None:
            recipe[name] = os.path.abspath(value) if os.path.exists(value) else os.fspath(value)
        elif name not in (*_FILES, "device") and not (name == "superpixels" and np.ndim(value)):
            with suppress(TypeError):
                if (plain := json.loads(json.dumps(value, default=_plain))) != default:
                    recipe[name] = plain
    return recipe


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError


def options_in(note: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return every option of a note's recipe, or nothing if it has none."""
    if not isinstance(recipe := note.get("recipe"), dict):
        return {}
    # Earlier releases left out their default model.
    recipe = {"model": "colour"} | with_moved_model(recipe, folder)
    options: dict[str, Any] = dict(pick_options(MaskOptions, recipe))
    files = (name for name in _FILES if options[name] is not None)
    return options | {name: Path(os.path.normpath(folder / options[name])) for name in files}


def as_corrected(note: Mapping[str, Any], folder: Path, typed: set[str]) -> dict[str, Any]:
    """Return the options that make saved seeds give the same mask as they gave in the editor.

    Options for reading the image are not replaced if the user typed them. Other prompts are
    cleared, because the seeds file includes its box.
    """
    kept = typed & set(pick_options(ReadOptions, {}))
    unprompted = dict.fromkeys(pick_options(PromptOptions, {}).keys() - {*_FILES, "box_format"})
    return {k: v for k, v in options_in(note, folder).items() if k not in kept} | unprompted
