"""Redraw only the parts of the window that have changed. All of it takes longer than a preview."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.backend_bases import TimerBase
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import Bbox, TransformedBbox

# Left, bottom, width and height, as shares of the window.
Area = tuple[float, float, float, float]


class Screen:
    """Named parts, which must not overlap, and some artists that float over one of them."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        self._canvas: Any = figure.canvas
        self._parts: dict[str, tuple[TransformedBbox, list[Artist]]] = {}
        self._floating: Sequence[Artist] = ()
        self._floor, self._backdrop = "", None
        self._stale: set[str] = set()
        # Changes wait for the events that have queued up, so that drawing never falls behind.
        self._timer = self._canvas.new_timer(1)
        self._timer.add_callback(self._flush)

    @property
    def has_event_loop(self) -> bool:
        return type(self._timer) is not TimerBase

    def add(self, name: str, area: Area, *artists: Artist) -> None:
        blank = Rectangle(area[:2], *area[2:], lw=0, color=self._figure.get_facecolor())
        blank.set(transform=self._figure.transFigure, antialiased=False)
        place = TransformedBbox(Bbox.from_bounds(*area), self._figure.transFigure)
        self._parts[name] = place, [blank, *artists]

    def float_over(self, name: str, *artists: Artist) -> None:
        self._floor, self._floating = name, artists
        for artist in artists:
            artist.set_animated(self._canvas.supports_blit and self.has_event_loop)

    def redraw(self, *names: str) -> None:
        """Draw these parts soon, and whatever floats."""
        if self._backdrop is not None:
            if not self._stale:
                self._timer.start()
            self._stale |= {"", *names}
        elif self.has_event_loop:
            self._canvas.draw_idle()

    def on_draw(self) -> None:
        """Take over after matplotlib has drawn the whole window."""
        if self._canvas.supports_blit and self.has_event_loop and not self._canvas.is_saving():
            self._backdrop = self._canvas.copy_from_bbox(self._parts[self._floor][0])
            self._draw(self._floating)

    def close(self) -> None:
        self._timer.stop()

    def _flush(self) -> None:
        self._timer.stop()
        stale, self._stale = self._stale - {""}, set()
        for name in stale:
            self._draw(self._parts[name][1])
        if self._floor not in stale:
            self._canvas.restore_region(self._backdrop)
        self.on_draw()
        self._canvas.blit(Bbox.union([self._parts[name][0] for name in {self._floor, *stale}]))

    def _draw(self, artists: Sequence[Artist]) -> None:
        for artist in artists:
            self._figure.draw_artist(artist)
