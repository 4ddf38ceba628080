"""The table of built-in models. It imports none of them, so the command's help stays fast."""

import os
from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple, cast

if TYPE_CHECKING:
    from .protocol import Model


class Entry(NamedTuple):
    """Where a model's class is, and what a user interface must know before it is loaded."""

    location: str
    summary: str
    # Its default weights, if it has any. The class is called with these or with the user's.
    checkpoint: str | None = None
    # The packages that it imports from an extra.
    packages: tuple[str, ...] = ()
    # If one process keeps every core busy, a batch starts no more, which saves memory.
    uses_every_core: bool = False
    # Raise it with any change that alters the model's masks. Saved outputs are then out of date.
    revision: int = 1
    # The options of the job that the class is also called with.
    options: tuple[str, ...] = ()


MODELS = {
    "colour": Entry("colour.model:ColourModel", "needs no download, and takes any image or volume"),
    "dino": Entry(
        "dino.model:Dino",
        "knows what an object is, is best for photographs, and downloads 88 to 244 MB once",
        "facebook/dinov2-small",
        revision=3,
        options=("device",),
    ),
    "sam": Entry(
        "sam.model:Sam",
        "Segment Anything, which is slow, and needs the sam extra",
        "facebook/sam-vit-base",
        packages=("torch", "transformers"),
        uses_every_core=True,
    ),
    "sam2": Entry(
        "sam.model:Sam2",
        "its faster successor, which is best with a prompt, and needs the sam extra",
        "facebook/sam2.1-hiera-tiny",
        packages=("torch", "transformers"),
        uses_every_core=True,
    ),
    "cells": Entry(
        "cells.model:Cells", "finds cells, grains and particles in 2-D, and needs no download"
    ),
}
# The models that are given as a file, by its suffix. The class is called with the path.
_FILES = {
    ".npz": Entry("fitted.model:load_model", "a model that was fitted to examples"),
    ".onnx": Entry(
        "onnx_file.model:OnnxModel", "a user's network", options=("preprocessing", "device")
    ),
}
AUTO = "auto"
_AUTO = Entry("", "cells to count in 2-D, dino for colour photographs, and otherwise colour")


class _Default(str):
    """The default of ``model=``. Unlike an "auto" that the user gave, SEGKIT_MODEL replaces it."""


DEFAULT = _Default(AUTO)


def with_default(model: Any) -> Any:
    """Replace the default by the model that SEGKIT_MODEL names, if it is set."""
    if not isinstance(model, _Default):
        return model
    name = os.environ.get("SEGKIT_MODEL", "").strip() or AUTO
    try:
        return name if is_file(name) else canonical(name)
    except ValueError as error:
        raise ValueError(f"SEGKIT_MODEL is set, and the {error}") from None


def is_file(model: object, suffix: str | tuple[str, ...] = tuple(_FILES)) -> bool:
    """Say whether a model is given as a file."""
    return isinstance(model, str | os.PathLike) and os.fspath(model).lower().endswith(suffix)


def entry_of(name: str) -> Entry:
    for suffix, entry in _FILES.items():
        if is_file(name, suffix):
            return entry
    return MODELS.get(canonical(name), _AUTO)


def canonical(name: str) -> str:
    """Spell a model's name as the table does."""
    if (key := name.lower().replace("color", "colour")) not in (AUTO, *MODELS):
        raise ValueError(
            f"model must be {either([AUTO, *MODELS])}, or a fitted model's .npz file, "
            f"or a network's .onnx file, not {name!r}"
        )
    return key


def name_of(model: Any) -> str:
    """Name a model for a result: as the table does, by its file, or by its class."""
    if not isinstance(model, str | os.PathLike):
        return type(model).__name__
    return str(os.fspath(model) if is_file(model) else canonical(os.fspath(model)))


def summaries(separator: str) -> str:
    entries = {AUTO: _AUTO} | MODELS
    return separator.join(f"{name}: {entry.summary}" for name, entry in entries.items())


def either(names: list[str]) -> str:
    return " or ".join(f'"{name}"' for name in names)


def check_model_options(model: object, given: Mapping[str, Any]) -> None:
    """Refuse a checkpoint, a preprocessing or a device that the model would not use."""
    entry = entry_of(os.fspath(model)) if isinstance(model, str | os.PathLike) else Entry("", "")
    if given.get("checkpoint") is not None and not entry.checkpoint:
        able = either([name for name in MODELS if MODELS[name].checkpoint])
        raise ValueError(f"a checkpoint is for model={able} (--model); add that, or leave it out")
    if given.get("preprocessing") is not None and "preprocessing" not in entry.options:
        raise ValueError(
            "preprocessing is for a model that is an .onnx file; give one, or leave it out"
        )
    takes_device = "device" in entry.options or entry in (_AUTO, MODELS["colour"])
    if given.get("device", "cpu") != "cpu" and not takes_device:
        raise ValueError('a device is for model="dino" or an .onnx file; leave it out')


def as_model(model: "Model | os.PathLike[str] | str", given: Mapping[str, Any] = {}) -> "Model":
    """Make a `Model` of any ``model=`` but "auto", with its options. No weights are loaded yet."""
    from .protocol import BASIC_METHODS, Model, ModelAdapter

    check_model_options(model, given)
    if isinstance(model, str | os.PathLike):
        entry = entry_of(name := os.fspath(model))
        weights = name if is_file(name) else entry.checkpoint
        if (checkpoint := given.get("checkpoint")) is not None:
            # A folder's path is made absolute, as it may be loaded later, from another folder.
            weights = (os.path.abspath if os.path.exists(checkpoint) else os.fspath)(checkpoint)
        options = {key: given[key] for key in entry.options if key in given}
        make = resolve_name(f"{__package__}.{entry.location}")
        model = make() if weights is None else make(weights, **options)
    if isinstance(model, type) or not all(hasattr(model, name) for name in BASIC_METHODS):
        raise ValueError(f"model must be a name or an instance of segkit.Model, not {model!r}")
    checked = cast(Model, model)
    return checked if Model in type(model).__mro__ else ModelAdapter(checked)


def require_suitable(model: "Model", ndim: int, channels: int) -> None:
    """Refuse an image that a model cannot take, and name one that can."""

    def refusal(model: "Model") -> str | None:
        if ndim not in model.dimensions:
            return f"takes only {'2-D images' if ndim == 3 else 'volumes'}, and this is {ndim}-D"
        if model.channels is not None and channels not in model.channels:
            return f"takes {' or '.join(map(str, model.channels))} channels, not {channels} bands"
        return None

    if reason := refusal(model):
        # "cells" only counts, so it replaces no other model.
        able = either([name for name in MODELS if name != "cells" and not refusal(as_model(name))])
        if model.known_labels:
            raise ValueError(f"the fitted model {reason}; give it images like its examples")
        raise ValueError(f"the model {type(model).__name__} {reason}; use model={able}")
