"""The mouse on the image: strokes, boxes, clicks, zoom and pan, and the brush's outline."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import MouseButton
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from ..._app.editing.drawing import Drawing, Point
from ..._core.arrays import FREE, IN, OUT
from .blitting import Blitter
from .controls import Controls
from .view import View

_BRUSHES = {"object": IN, "background": OUT, "erase": FREE}
_TRAIL_COLOURS = {"box": "cyan", "object": "red", "background": "blue", "erase": "white"}
# A drag of fewer screen pixels than this is a click.
_CLICK_DISTANCE = 5


class Pointer:
    """Turns a drag into a function that changes the drawing, and passes it to `on_drawn`."""

    def __init__(
        self,
        ax: Axes,
        view: View,
        controls: Controls,
        blitter: Blitter,
        on_drawn: Callable[[Callable[[Drawing], None]], None],
    ) -> None:
        self._ax, self._view, self._controls, self._on_drawn = ax, view, controls, on_drawn
        self._blitter = blitter
        self._canvas: Any = ax.figure.canvas
        # The tool, the mouse button and the path of the current drag.
        self._tool, self._button = "", None
        self._path: list[Point] = []
        self._last_position = (0.0, 0.0)
        (self._trail,) = ax.plot([], [], solid_capstyle="round", alpha=0.7)
        self._brush = Circle((0, 0), fill=False, color="white", visible=False)
        self._brush.set_path_effects([withStroke(linewidth=2.5, foreground="black")])
        ax.add_artist(self._brush)
        blitter.animate_over("image", self._trail, self._brush)

    def on_press(self, event: Any) -> None:
        if event.inaxes is not self._ax or self._toolbar_has_mouse() or self._tool:
            return
        self._tool, self._button = self._controls.tool, event.button
        if event.button == MouseButton.MIDDLE:
            self._tool = "pan"
        elif event.button == MouseButton.RIGHT and self._tool != "click":
            self._tool = "background"
        self._path, self._last_position = [self._point_of(event)], (event.x, event.y)
        self.on_motion(event)

    def on_motion(self, event: Any) -> None:
        row, column = point = self._point_of(event)
        if self._tool == "pan":
            self._view.pan(self._last_position[1] - event.y, event.x - self._last_position[0])
            self._last_position = event.x, event.y
            self.redraw("image")
        elif self._tool == "box":
            top, left = self._path[0]
            self._path[1:] = [point]
            self._trail.set_data([left, column, column, left, left], [top, top, row, row, top])
        elif self._tool in _BRUSHES:
            self._path.append(point)
            self._trail.set_data(*np.transpose(self._path)[::-1])
        paints = (self._tool or self._controls.tool) in _BRUSHES and not self._toolbar_has_mouse()
        was_shown, shown = self._brush.get_visible(), paints and event.inaxes is self._ax
        self._brush.set(center=(column, row), visible=shown)
        if self._tool in _TRAIL_COLOURS or shown or was_shown:
            self.redraw()

    def on_release(self, event: Any) -> None:
        if self._tool and event.button == self._button:
            self.on_motion(event)
            self.finish()

    def on_scroll(self, event: Any) -> None:
        if {"ctrl", "cmd"} & event.modifiers or event.key == "control":
            self._view.zoom(event.step, self._point_of(event))
            self.redraw("image")
        elif event.step:
            self._controls.resize_brush(event.step)
            self.redraw()

    def finish(self) -> None:
        """End the current drag, if there is one."""
        tool, path, radius = self._tool, self._path, self._controls.brush / 2
        self._tool, self._path = "", []
        self._trail.set_data([], [])
        self._blitter.redraw()
        if tool == "box" and math.dist(path[0], path[-1]) * self._view.scale < _CLICK_DISTANCE:
            tool = "click"
        if tool == "box":
            self._on_drawn(lambda drawing: drawing.set_box(path[0], path[-1]))
        elif tool == "click":
            state = OUT if self._button == MouseButton.RIGHT else IN
            self._on_drawn(lambda drawing: drawing.click(path[0], state))
        elif tool in _BRUSHES:
            self._on_drawn(lambda drawing: drawing.paint(path, radius, _BRUSHES[tool]))

    def redraw(self, *parts: str) -> None:
        """Show the brush and the trail at their current size."""
        width = self._controls.brush * self._view.scale * 72 / self._canvas.figure.dpi
        colour = _TRAIL_COLOURS.get(self._tool, "white")
        self._trail.set(color=colour, linewidth=1.5 if self._tool == "box" else width)
        self._brush.set_radius(self._controls.brush / 2)
        self._blitter.redraw(*parts)

    def _point_of(self, event: Any) -> Point:
        # A drag may leave the axes, where the event has no data coordinates.
        column, row = self._ax.transData.inverted().transform((event.x, event.y))
        return float(row), float(column)

    def _toolbar_has_mouse(self) -> bool:
        """Whether the toolbar is panning or zooming."""
        return bool(self._canvas.widgetlock.locked() or getattr(self._canvas.toolbar, "mode", ""))
