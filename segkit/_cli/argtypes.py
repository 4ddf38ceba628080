"""The argparse types and actions that read and check the values of flags."""

import argparse
import math
import os
import re
from typing import Any

from .._models.registry import AUTO, MODELS, canonical, either, is_file, with_default


class NumberList(argparse.Action):
    """Take numbers that are separated by commas or spaces."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        words = re.findall(r"[^\s,()\[\]]+", " ".join(values))
        try:
            numbers = tuple(map(float, words))
        except ValueError:
            message = f"expected {self.metavar}, not {' '.join(values)!r}; name the images first"
            raise argparse.ArgumentError(self, message) from None
        if getattr(namespace, self.dest) not in (None, numbers):
            raise argparse.ArgumentError(self, "is given twice, but a run takes only one")
        if len(numbers) not in self.const:
            volume = "".join(f", or {n} for a volume" for n in self.const[1:])
            message = f"expected {self.const[0]} numbers{volume}, not {len(numbers)}"
            raise argparse.ArgumentError(self, message)
        setattr(namespace, self.dest, numbers)


class PointList(argparse.Action):
    """Take points such as 40,60 that are separated by spaces, and add them to earlier ones."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        points = [*(getattr(namespace, self.dest) or [])]
        for word in " ".join(values).replace(", ", ",").split():
            try:
                points.append(tuple(map(float, word.strip("()[],").split(","))))
            except ValueError:
                message = f"expected {self.metavar}, not {word!r}; name the images first"
                raise argparse.ArgumentError(self, message) from None
            if len(points[-1]) not in (2, 3):
                message = f"expected {self.metavar}, or three numbers for a volume, not {word!r}"
                raise argparse.ArgumentError(self, message)
        setattr(namespace, self.dest, points)


class ColourLabels(argparse.Action):
    """Take colours with their labels, such as red=1. Without labels they are numbered from 1."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        inks = dict(getattr(namespace, self.dest) or {})
        # A comma separates two colours, unless it is part of R,G,B.
        for word in re.findall(r"(?:\d+,\d+,\d+|[^\s,=]+)(?:=[^\s,]*)?", " ".join(values)):
            ink, has_label, label = word.partition("=")
            if has_label and not label.isdecimal():
                raise argparse.ArgumentError(self, f"expected {self.metavar}, not {word!r}")
            inks[colour(ink)] = int(label) if has_label else len(inks) + 1
        setattr(namespace, self.dest, inks)


class Preprocessing(argparse.Action):
    """Take a preset's name, or words such as mean=0.5."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        from .._models.onnx_file.preprocessing import from_words

        try:
            setattr(namespace, self.dest, from_words(values))
        except ValueError as error:
            raise argparse.ArgumentError(self, str(error)) from None


class OutputFile(argparse.Action):
    """Take an optional file name, but not one that may have been meant as the first image."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        if values is not True and namespace.images is None and values.exists():
            raise argparse.ArgumentError(self, f"would overwrite {values}; name the images first")
        setattr(namespace, self.dest, values)


class OutputFiles(OutputFile):
    """Like `OutputFile`, for a flag that may be repeated."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        earlier = getattr(namespace, self.dest) or []
        super().__call__(parser, namespace, values, flag)
        setattr(namespace, self.dest, [*dict.fromkeys([*earlier, values])])


class CutoutFormats(argparse.Action):
    """Take formats that are separated by commas, and add them to earlier ones."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        formats = [suffix(word.strip()) for word in values.split(",")]
        if not set(formats) <= {"png", "webp", "tif", "jpg"}:
            message = f"expected png, webp, tif or jpg, or several as in jpg,png, not {values!r}"
            raise argparse.ArgumentError(self, message)
        earlier = getattr(namespace, self.dest) or []
        setattr(namespace, self.dest, [*dict.fromkeys([*earlier, *formats])])


def number(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"must be finite and not negative, but it is {text}")
    return float(text)


def diameter(text: str) -> float:
    if number(text) < 1:
        raise argparse.ArgumentTypeError(f"is in pixels, and must be at least 1, but it is {text}")
    return float(text)


def count(text: str) -> int:
    if not (number(text) >= 1 and number(text).is_integer()):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1, but it is {text}")
    return int(float(text))


def index(text: str) -> int:
    if not text.isdigit():
        raise argparse.ArgumentTypeError(f"must be a whole number from 0, but it is {text}")
    return int(text)


def port(text: str) -> int:
    if index(text) > 65535:
        raise argparse.ArgumentTypeError(f"must be from 0 to 65535, but it is {text}")
    return int(text)


def margin(text: str) -> int | str:
    if not (text.isdecimal() or text.endswith("%")):
        raise argparse.ArgumentTypeError(f"must be pixels or a share, as 20 or 8%, not {text}")
    return int(text) if text.isdecimal() else text


def size(text: str) -> list[int]:
    if not (sides := re.fullmatch(r"(\d+)(?: *[xX,\N{MULTIPLICATION SIGN}] *(\d+))?", text)):
        raise argparse.ArgumentTypeError(f"must be a width and a height, as 1200x800, not {text}")
    return [int(sides[1]), int(sides[2] or sides[1])]


def correction(text: str) -> tuple[int, str]:
    frame, _, path = text.partition("=")
    if not (frame.isdecimal() and path):
        raise argparse.ArgumentTypeError(f"must be a frame and a file, as 45=mask.png, not {text}")
    return int(frame), path


def model(text: str) -> str:
    try:
        name = with_default(text)
        return os.path.abspath(name) if is_file(name) else canonical(name)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def downloadable(text: str) -> str:
    names = [name for name, entry in MODELS.items() if entry.checkpoint]
    if (name := text.lower().replace(AUTO, "dino")) not in names:
        raise argparse.ArgumentTypeError(f"must be {either(names)}, not {text!r}")
    return name


def channels(text: str) -> list[int | str]:
    words = [word.strip() for word in text.split(",")]
    return [int(word) if word.isdecimal() else word for word in words]


def suffix(text: str) -> str:
    word = text.lower().lstrip(".")
    return {"jpeg": "jpg", "tiff": "tif"}.get(word, word)


def colour(text: str) -> str:
    is_numbers = text[:1].isdigit() and "," in text and not os.path.isfile(text)
    return f"rgb({text})" if is_numbers else text


def axis(text: str) -> int | str | None:
    return None if text.lower() == "none" else text if text == "auto" else int(text)
