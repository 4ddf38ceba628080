"""The row of tools and buttons under the image."""

import math
from collections.abc import Callable
from functools import partial

from matplotlib import widgets
from matplotlib.figure import Figure

from .blitting import Blitter

_TOOLS = ("box", "object", "background", "erase", "click", "pan")


class Controls:
    """The choice of tool, the brush's width, and a button for each action."""

    def __init__(
        self, figure: Figure, blitter: Blitter, actions: dict[str, Callable[[], object]]
    ) -> None:
        self._canvas = figure.canvas
        self._tools = widgets.RadioButtons(
            figure.add_axes((0.02, 0.01, 0.13, 0.15), frame_on=False),
            [f"{number} {tool}" for number, tool in enumerate(_TOOLS, start=1)],
            useblit=False,
        )
        self._tools.on_clicked(lambda label: self._leave_toolbar())
        choose = self._tools.set_active
        self.tool_keys = {str(n + 1): partial(choose, n) for n in range(len(_TOOLS))}
        ax = figure.add_axes((0.21, 0.115, 0.15, 0.03))
        self._brush = widgets.Slider(ax, "brush", 1, 2, valinit=1, valstep=1)
        for name, area, widget in (
            ("tools", (0, 0, 0.16, 0.165), self._tools),
            ("brush", (0.16, 0.1, 0.25, 0.06), self._brush),
        ):
            widget.drawon = False
            widget.ax.set_navigate(False)
            blitter.add(name, area, widget.ax)
        self._tools.on_clicked(lambda label: blitter.redraw("tools"))
        self._brush.on_changed(lambda width: blitter.redraw("brush"))
        self._buttons = []
        width = min(0.56 / len(actions), 0.09)
        for number, (label, action) in enumerate(actions.items(), start=-len(actions)):
            ax = figure.add_axes((0.985 + number * width, 0.105, width - 0.005, 0.05))
            button = widgets.Button(ax, label, color="0.9", hovercolor="0.9", useblit=False)
            button.on_clicked(lambda event, action=action: action())  # type: ignore[misc]
            self._buttons.append(button)

    @property
    def tool(self) -> str:
        return str(self._tools.value_selected).split()[1]

    @property
    def brush(self) -> float:
        """The brush's width, in the image's pixels."""
        return float(self._brush.val)

    def fit_to_image(self, longest_side: int) -> None:
        """Scale the brush to a new image, unless the previous image had the same size."""
        if self._canvas.toolbar is not None:
            self._canvas.toolbar.update()  # Its Home button would restore the previous view.
        if (widest := max(longest_side // 8, 2)) != self._brush.valmax:
            self._brush.valmax = widest
            self._brush.ax.set_xlim(1, widest)
            self._brush.set_val(max(longest_side // 80, 1))

    def resize_brush(self, direction: float) -> None:
        size = self.brush + math.copysign(math.ceil(self.brush / 5), direction)
        self._brush.set_val(int(min(max(size, 1), self._brush.valmax)))

    def _leave_toolbar(self) -> None:
        """Switch off the toolbar's zoom or pan, when the user chooses a tool."""
        if (toolbar := self._canvas.toolbar) is not None and toolbar.mode:
            switch_off = toolbar.pan if toolbar.mode.name == "PAN" else toolbar.zoom
            switch_off()
