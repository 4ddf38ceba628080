"""The editor's keys, and the lines that list them."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # They import matplotlib.
    from .controls import Controls
    from .view import View

Action = Callable[[], object]
HELP = (
    "click: select     drag: box     Delete: no box     right button: background     "
    "wheel or [ ]: brush\n"
    "Ctrl-wheel or + - 0: zoom     middle button: pan     O: overlay     C: preview the cut-out\n"
    "Ctrl-Z, Y: undo, redo     Ctrl-S: save     Ctrl-E: save the cut-out     "
    "K: keep it"
)
FOLDER_HELP = "     N, P: next, previous     L: learn"
_PAN_STEP = 100


def keys_for(actions: dict[str, Action], view: "View", controls: "Controls") -> dict[str, Action]:
    keys = {
        "ctrl+z": actions["Undo"],
        "ctrl+y ctrl+Z ctrl+shift+z": actions["Redo"],
        "o O": actions["Overlay"],
        "c C": actions["Preview"],
        "l L": actions["Learn"],
        "k K": actions["Keep"],
        "delete backspace": actions["Unframe"],
        "ctrl+s": actions["Save"],
        "ctrl+e": actions["Cut-out"],
        "p P pageup": actions["Previous"],
        "n N pagedown": actions["Next"],
        "[": lambda: controls.resize_brush(-1),
        "]": lambda: controls.resize_brush(1),
        "+ =": lambda: view.zoom(1),
        "-": lambda: view.zoom(-1),
        "0": view.fit,
        "up": lambda: view.pan(_PAN_STEP, 0),
        "down": lambda: view.pan(-_PAN_STEP, 0),
        "left": lambda: view.pan(0, _PAN_STEP),
        "right": lambda: view.pan(0, -_PAN_STEP),
    }
    keys |= {str(n + 1): partial(controls.choose, n) for n in range(controls.tool_count)}
    return {key: action for group, action in keys.items() for key in group.split()}
