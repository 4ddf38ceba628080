"""Redraw only the changed parts of the window. A full redraw takes longer than a preview."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.backend_bases import TimerBase
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import Bbox, TransformedBbox

# Left, bottom, width and height, as fractions of the window.
Area = tuple[float, float, float, float]


class Blitter:
    """Draws named parts, which must not overlap, and animated artists over one of them."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        self._canvas: Any = figure.canvas
        self._parts: dict[str, tuple[TransformedBbox, list[Artist]]] = {}
        self._animated: Sequence[Artist] = ()
        self._base, self._background = "", None
        self._stale: set[str] = set()
        # Drawing waits until the queued events are handled, so that it never lags behind them.
        self._timer = self._canvas.new_timer(1)
        self._timer.add_callback(self._flush)

    @property
    def has_event_loop(self) -> bool:
        return type(self._timer) is not TimerBase

    def add(self, name: str, area: Area, *artists: Artist) -> None:
        blank = Rectangle(area[:2], *area[2:], lw=0, color=self._figure.get_facecolor())
        blank.set(transform=self._figure.transFigure, antialiased=False)
        bounds = TransformedBbox(Bbox.from_bounds(*area), self._figure.transFigure)
        self._parts[name] = bounds, [blank, *artists]

    def animate_over(self, name: str, *artists: Artist) -> None:
        self._base, self._animated = name, artists
        for artist in artists:
            artist.set_animated(self._canvas.supports_blit and self.has_event_loop)

    def redraw(self, *names: str) -> None:
        """Draw these parts and the animated artists soon."""
        if self._background is not None:
            if not self._stale:
                self._timer.start()
            self._stale |= {"", *names}
        elif self.has_event_loop:
            self._canvas.draw_idle()

    def on_draw(self) -> None:
        """Save what is below the animated artists, and draw them."""
        if self._canvas.supports_blit and self.has_event_loop and not self._canvas.is_saving():
            self._background = self._canvas.copy_from_bbox(self._parts[self._base][0])
            self._draw(self._animated)

    def close(self) -> None:
        self._timer.stop()

    def _flush(self) -> None:
        self._timer.stop()
        stale, self._stale = self._stale - {""}, set()
        for name in stale:
            self._draw(self._parts[name][1])
        if self._base not in stale:
            self._canvas.restore_region(self._background)
        self.on_draw()
        self._canvas.blit(Bbox.union([self._parts[name][0] for name in {self._base, *stale}]))

    def _draw(self, artists: Sequence[Artist]) -> None:
        for artist in artists:
            self._figure.draw_artist(artist)
