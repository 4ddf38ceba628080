"""The `preprocessing` option: its presets, its checks, and its form on the command line."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..registry import either


class Preprocessing(NamedTuple):
    """How an image becomes a network's input, and how its output becomes a probability."""

    # The input is (pixel / divisor - mean) / std. "max" is the resized image's largest value.
    divisor: float | str = 255.0
    mean: tuple[float, ...] = (0.0,)
    std: tuple[float, ...] = (1.0,)
    order: str = "rgb"
    size: tuple[int, int] | None = None
    resize: str = "stretch"
    output: int | str | None = None
    output_divisor: float = 1.0
    activation: str = "auto"
    minmax: bool = False
    # The settings that the user gave. Those of a preset give way to what the file needs.
    given: tuple[str, ...] = ()


_IMAGENET = Preprocessing(mean=(0.485, 0.456, 0.406), std=(0.229, 0.224, 0.225))
# Each family is set as its authors run it. docs/onnx.md names the sources.
PRESETS = {
    "plain": Preprocessing(),
    "imagenet": _IMAGENET,
    "u2net": _IMAGENET._replace(divisor="max", size=(320, 320), activation="none", minmax=True),
    "isnet": Preprocessing(mean=(0.5,), size=(1024, 1024), activation="none", minmax=True),
    "isnet-anime": Preprocessing(size=(1024, 1024), resize="pad", activation="none"),
    "birefnet": _IMAGENET._replace(size=(1024, 1024), activation="sigmoid"),
}
# The words in the names of each family's files. The first match counts.
_FAMILIES = {
    "isnet-anime": r"is-?net-?(anime|is)",
    "birefnet": r"birefnet",
    "isnet": r"is-?net",
    "u2net": r"u-?2-?netp?|silueta",
}


def resolve(preprocessing: object, file_name: str = "") -> Preprocessing:
    """Check the option, and complete it from its preset, or else from that of the file's name."""
    if preprocessing is None or isinstance(preprocessing, str):
        preprocessing = {"preset": preprocessing}
    if not isinstance(preprocessing, Mapping):
        raise ValueError(f"preprocessing must be a preset's name or a dict, not {preprocessing!r}")
    given = {key: value for key, value in preprocessing.items() if value is not None}
    if (name := given.pop("preset", None)) is None:
        preset = _preset_in(file_name) or "plain"
    # A name with a dot is a file that was meant for another argument.
    elif "." in str(name) or (preset := _preset_in(str(name)) or str(name).lower()) not in PRESETS:
        raise ValueError(f"preprocessing has no preset {name!r}; use {either([*PRESETS])}")
    for key, value in given.items():
        if key not in _CHECKS:
            known = ", ".join(["preset", *_CHECKS])
            raise ValueError(f"preprocessing has no setting {key!r}; it has {known}")
        check, expected = _CHECKS[key]
        if (checked := check(value)) is None:
            raise ValueError(f"{key} in preprocessing must be {expected}, not {value!r}")
        given[key] = checked
    return PRESETS[preset]._replace(**given, given=tuple(sorted(given)))


def from_words(words: list[str]) -> str | dict[str, Any]:
    """Read words such as ``u2net`` or ``mean=0.5,0.5,0.5 std=1``, and check them."""
    settings: dict[str, Any] = {}
    for word in re.sub(r"\s*([=,])\s*", r"\1", " ".join(words)).split():
        key, text = word.split("=", 1) if "=" in word else ("preset", word)
        if (key := key.lower().replace("-", "_")) in settings:
            raise ValueError(
                f"preprocessing has a second {key}, {text!r}; give one preset, and then settings "
                "such as mean=0.5,0.5,0.5"
            )
        parts = re.split("[,xX]" if key == "size" else ",", text)
        values = [*map(_value_of, parts)]
        settings[key] = text if key == "preset" else values if len(values) > 1 else values[0]
    if not settings:
        raise ValueError("preprocessing needs a preset, or settings such as mean=0.5 std=1")
    resolve(settings)
    return str(settings["preset"]) if [*settings] == ["preset"] else settings


def _preset_in(name: str) -> str | None:
    words = re.sub(r"[\W_]+", "-", name.lower().replace("²", "2"))
    found = (key for key, one in _FAMILIES.items() if re.search(rf"\b({one})(?![a-z])", words))
    return next(found, None)


def _value_of(text: str) -> object:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "yes": True, "false": False, "no": False}.get(text.lower(), text)


def _numbers(value: object, counts: tuple[int, ...], above: float) -> tuple[float, ...] | None:
    """Return a number or a list of them as a tuple, or None if any is wrong."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    values: list[Any] = [*value] if isinstance(value, list | tuple) else [value]
    are_numbers = all(type(one) is not bool and isinstance(one, numbers.Real) for one in values)
    is_valid = are_numbers and len(values) in counts and all(above < v < math.inf for v in values)
    return tuple(map(float, values)) if is_valid else None


def _positive(value: object) -> float | None:
    values = _numbers(value, (1,), 0)
    return values[0] if values else None


def _size(value: object) -> tuple[int, int] | None:
    sides = _numbers(value, (1, 2), 3)
    if sides is None or any(side % 1 or side > 8192 for side in sides):
        return None
    return int(sides[0]), int(sides[-1])


def _one_of(*words: str) -> tuple[Callable[[object], str | None], str]:
    return lambda value: word if (word := str(value).lower()) in words else None, either([*words])


# For each setting: a function that returns its value, or None if that is wrong, and what is right.
_CHECKS: dict[str, tuple[Callable[[Any], object], str]] = {
    "divisor": (lambda v: "max" if str(v) == "max" else _positive(v), 'above 0, or "max"'),
    "mean": (lambda v: _numbers(v, (1, 3), -math.inf), "one number or three"),
    "std": (lambda v: _numbers(v, (1, 3), 0), "one number or three, above 0"),
    "order": _one_of("rgb", "bgr"),
    "size": (_size, "one side, or a height and a width, in whole pixels from 4 to 8192"),
    "resize": _one_of("stretch", "pad"),
    "output": (lambda v: v if type(v) in (int, str) else None, "an output's name or index"),
    "output_divisor": (_positive, "above 0"),
    "activation": _one_of("auto", "sigmoid", "softmax", "none"),
    "minmax": (lambda v: v if isinstance(v, bool) else None, "true or false"),
}
