"""Put the files of a series of slices or frames in order, by the numbers in their names."""

import re
from itertools import pairwise
from pathlib import Path

from .filenames import split

# A number in a name. A date or a time is one number of several fields, the largest unit first.
_Number = tuple[float, ...]

_HOUR, _SIXTY = r"(?:[01]\d|2[0-3])", r"[0-5]\d"
_DATE = r"(?:19|20)\d\d[-_.]?(?:0\d|1[0-2])[-_.]?[0-3]\d"
_MILLISECONDS = r"(?:[-_.,]\d{3,6})?"
_CLOCK = rf"{_HOUR}(?P<mark>[-_.:]?){_SIXTY}(?:(?P=mark){_SIXTY}{_MILLISECONDS})?"
_UNIT = r"(?:days?|hrs?|min|sec|ms|[ydhms])(?![a-z])"
_NUMBER = re.compile(
    "|".join(
        [
            rf"(?P<decimal>\d+\.\d+)(?={_UNIT})",
            rf"(?:{_DATE}[-_ ])?(?:\d+{_UNIT}[-_ ]?)+\d+(?={_UNIT})",  # 01d12h30m
            r"(?<=day)\d+[-_ ]\d+(?=h)",
            rf"\d+h{_SIXTY}(?!\d)",
            rf"{_DATE}(?:(?:[-_ T]| at ){_CLOCK}|[-_ ]\d+(?=h))?(?!\d)",
            rf"{_HOUR}(?:[-.:]{_SIXTY}|(?:[-_.:]{_SIXTY}){{2}}{_MILLISECONDS})(?![-.:]?\d)",
            r"\d+",
        ]
    ),
    re.IGNORECASE,
)
# A field of a date or a time starts again only after about this value. A channel's does so sooner.
_LEAST_PERIOD = 12


def in_order(paths: list[Path], what: str, folder: Path) -> list[Path]:
    """Sort "slices" or "frames", so that 2 precedes 10. Refuse what is not one whole series."""
    stems = [split(path)[0] for path in paths]
    numbers = _varying(stems, re.compile(r"\d+"))
    if what == "frames" and (not numbers or len(numbers[0]) > 1):
        numbers = _varying(stems, _NUMBER)
    is_allowed = len(paths) > 1 and numbers and (what == "frames" or len(numbers[0]) == 1)
    if not is_allowed or not _is_one_series(sorted(numbers)):
        also = ", or in a date and a time" if what == "frames" else ""
        raise ValueError(
            f"{folder} does not hold {what} whose names differ in one number only, as z1.png and "
            f"z2.png do{also}; keep one series in a folder, and nothing else"
        )
    numbered = sorted(zip((one[0] for one in numbers), paths, strict=True))
    step = min(after[0][0] - before[0][0] for before, after in pairwise(numbered))
    for (number, before), (following, after) in pairwise(numbered):
        # A clip may have dropped frames, but a volume with a gap would be measured wrongly.
        if following == number or (what == "slices" and following[0] - number[0] != step):
            raise ValueError(
                f"{after.name} follows {before.name} in {folder}, so a {what[:-1]} is missing or "
                "doubled; complete the series, or number it again"
            )
    return [path for _, path in numbered]


def _varying(stems: list[str], pattern: re.Pattern[str]) -> list[tuple[_Number, ...]]:
    """Return the numbers of each name that differ among the names, or [] if the text differs."""
    if len({pattern.sub("0", stem) for stem in stems}) != 1:
        return []
    columns = zip(*(pattern.finditer(stem) for stem in stems), strict=False)
    varying = [column for column in columns if len({match[0] for match in column}) > 1]
    return [*zip(*(map(_fields, column) for column in varying), strict=True)]


def _fields(match: re.Match[str]) -> _Number:
    if match.groupdict().get("decimal"):
        return (float(match[0]),)
    return tuple(map(int, re.findall(r"\d+", match[0])))


def _is_one_series(numbers: list[tuple[_Number, ...]]) -> bool:
    """In one series all the numbers rise together. That of a channel or a well repeats."""
    for column in zip(*numbers, strict=True):
        if len(numbers[0]) > 1 and any(before >= after for before, after in pairwise(column)):
            return False
        if len({*map(len, column)}) > 1:
            return False
        for field in zip(*column, strict=True):
            if list(field) != sorted(field) and max(field) < _LEAST_PERIOD:
                return False
    return True
