"""The colours in which labels are painted and shown."""

import colorsys
from collections.abc import Iterable
from typing import TypeAlias

Colours: TypeAlias = dict[int, tuple[int, int, int]]

# Red and blue come first, as they are the seeds of `segment`.
NAMED: Colours = {
    1: (255, 0, 0),  # red
    2: (0, 0, 255),  # blue
    3: (0, 200, 0),  # green
    4: (255, 255, 0),  # yellow
    5: (255, 0, 255),  # magenta
    6: (0, 255, 255),  # cyan
    7: (255, 140, 0),  # orange
    8: (128, 0, 160),  # purple
    9: (255, 255, 255),  # white
    10: (0, 0, 0),  # black
}
_GOLDEN = 0.618034


def colours_of(labels: Iterable[int]) -> Colours:
    """Give each label a colour of its own. Black and white would not show, so are not used."""

    def colour(label: int) -> tuple[int, int, int]:
        hue = colorsys.hsv_to_rgb(label * _GOLDEN % 1, 0.9 - 0.2 * (label % 3), 1)
        red, green, blue = (round(255 * part) for part in hue)
        return NAMED[label] if 1 <= label <= 8 else (red, green, blue)

    return {int(label): colour(int(label)) for label in labels}
