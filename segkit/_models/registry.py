"""The table of built-in models. It imports none of them, so the command's help stays fast."""

import os
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple, cast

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


MODELS = {
    "colour": Entry("colour.model:ColourModel", "needs no download, and takes any image or volume"),
    "dino": Entry(
        "dino.model:Dino",
        "knows what an object is, is best for photographs, and downloads 84 MB once",
        "facebook/dinov2-small",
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
}
_FITTED = Entry("fitted.model:load_model", "a model that was fitted to examples")


def is_file(model: object) -> bool:
    """Say whether a model is given as the file of a fitted one."""
    return isinstance(model, str | os.PathLike) and os.fspath(model).lower().endswith(".npz")


def entry_of(name: str) -> Entry:
    return _FITTED if is_file(name) else MODELS[canonical(name)]


def canonical(name: str) -> str:
    """Spell a model's name as the table does."""
    if (key := name.lower().replace("color", "colour")) not in MODELS:
        names = either(list(MODELS))
        raise ValueError(f"model must be {names}, or a fitted model's .npz file, not {name!r}")
    return key


def summaries(separator: str) -> str:
    return separator.join(f"{name}: {entry.summary}" for name, entry in MODELS.items())


def either(names: list[str]) -> str:
    return " or ".join(f'"{name}"' for name in names)


def as_model(
    model: "Model | os.PathLike[str] | str", checkpoint: os.PathLike[str] | str | None = None
) -> "Model":
    """Turn the user's ``model=`` into a `Model`. No weights are loaded yet."""
    from .protocol import BASIC_METHODS, Model, ModelAdapter

    name = os.fspath(model) if isinstance(model, str | os.PathLike) else None
    entry = None if name is None else entry_of(name)
    if checkpoint is not None and not (entry and entry.checkpoint):
        able = either([name for name in MODELS if MODELS[name].checkpoint])
        raise ValueError(f"a checkpoint is for model={able} (--model); add that, or leave it out")
    if entry is not None:
        weights = name if entry is _FITTED else entry.checkpoint
        if checkpoint is not None:
            # A folder's path is made absolute, as it may be loaded later, from another folder.
            weights = (os.path.abspath if os.path.exists(checkpoint) else os.fspath)(checkpoint)
        make = resolve_name(f"{__package__}.{entry.location}")
        model = make() if weights is None else make(weights)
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
        able = either([name for name in MODELS if not refusal(as_model(name))])
        if model.known_labels:
            raise ValueError(f"the fitted model {reason}; give it images like its examples")
        raise ValueError(f"the model {type(model).__name__} {reason}; use model={able}")
