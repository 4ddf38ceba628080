"""The editor's matplotlib window."""

import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _render
from .._core.arrays import FREE, IN, OUT
from .._core.picture import ChannelAxis
from .._io import names
from .._io.formats import MAX_PIXELS
from .._io.inputs import Source, load_picture, load_prompt
from .._result import Segmentation
from .._segment import Segmenter
from .drawing import Drawing, Point, unused

_TOOLS = {"box": None, "object": IN, "background": OUT, "erase": FREE}
_INK = {None: "cyan", IN: "red", OUT: "blue", FREE: "white"}
_HELP = "1-4 tool    right button: background    [ ] or wheel: brush    Ctrl-Z undo    Ctrl-S save"
_LONGEST_SIDE = 1600
_FILE_BACKENDS = {"agg", "cairo", "pdf", "pgf", "ps", "svg", "template"}


def edit(
    image: Source,
    *,
    output: os.PathLike[str] | str | None = None,
    box: Sequence[float] | None = None,
    seeds: Source | None = None,
    eps: float = 1.0,
    smoothness: float = 1.0,
    region_weight: float = 1.0,
    superpixels: int | ArrayLike | None = None,
    channel_axis: ChannelAxis = "auto",
    max_pixels: int = MAX_PIXELS,
) -> "Editor":
    """Open a window in which to drag a box, paint strokes and watch the mask follow.

    Like ``pyplot.show``, it returns when the window is closed, or at once in interactive mode.
    Strokes that are unsaved at closing are written to ``NAME.unsaved.seeds.png``.

    Parameters
    ----------
    image : array_like of shape (M, N[, C]), PIL image or path
        A 2-D image.
    output : path, optional
        The folder in which to save ``NAME.mask.png`` and ``NAME.seeds.png``. By default it is
        the image's folder, or for an array the current one.
    box, seeds : optional
        A prompt to start from, as for `segment`. By default, the seeds saved for this file.
    eps, smoothness, region_weight, superpixels, channel_axis, max_pixels : optional
        As for `segment`.

    Returns
    -------
    editor : Editor
        Its ``result`` is the latest `Segmentation`, and its ``figure`` is the window.

    Raises
    ------
    RuntimeError
        If there is no display.
    ValueError, TypeError, OSError
        As for `segment`, and if the image is a volume.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> editor = segkit.edit(data.coffee())
    >>> editor.result.mask.shape
    (400, 600)
    """
    picture = load_picture(image, channel_axis, None, max_pixels)
    if len(picture.shape) != 2:
        raise ValueError("the editor shows 2-D images; for a volume, pass seeds to segment")
    segmenter = Segmenter(
        picture, smoothness=smoothness, region_weight=region_weight, superpixels=superpixels
    )
    if output is not None and Path(output).is_file():
        raise ValueError(f"output must be a folder, but {output} is a file")

    if isinstance(image, str | os.PathLike):
        base = Path(Path(image).parent if output is None else output, Path(image).name)
        saved = names.output(base, "seeds")
        if saved.exists() and seeds is None:
            seeds = saved
        elif saved.exists() and not _is_file(seeds, saved):
            # Saving must not replace strokes that this window never showed.
            base = unused(base)
    else:
        base = unused(Path(output or ".", "image"))
    prompt = load_prompt(picture, box, seeds, None, None, None, max_pixels)

    from matplotlib import pyplot

    _require_display()
    editor = Editor(Drawing(picture, segmenter, prompt, eps, base))
    try:
        pyplot.show()
    except KeyboardInterrupt:
        editor._on_close(None)
        raise
    return editor


def _is_file(source: Source | None, path: Path) -> bool:
    return isinstance(source, str | os.PathLike) and path.samefile(source)


def _require_display() -> None:
    from matplotlib import pyplot

    backend = pyplot.get_backend().lower()
    if "inline" in backend:
        raise RuntimeError(
            "the editor needs a live figure; install ipympl and run %matplotlib widget"
        )
    if backend in _FILE_BACKENDS:
        raise RuntimeError(
            "the editor has no display. Run it on a desktop or over `ssh -X`, with Tk or Qt "
            "installed (pip install PySide6); or paint red and blue strokes in any drawing "
            "program and pass them to `segkit segment --seeds`"
        )


class Editor:
    """The window that `edit` opens. Only `edit` makes one.

    Attributes
    ----------
    result : Segmentation
        The result of what has been drawn so far.
    figure : matplotlib.figure.Figure
        The window.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> isinstance(segkit.edit(data.coins()), segkit.Editor)
    True
    """

    def __init__(self, drawing: Drawing) -> None:
        from matplotlib import pyplot, widgets

        self._drawing = drawing
        self._path: list[Point] = []
        self._state: int | None = None
        self.figure = pyplot.figure(figsize=(10, 7.5))
        if manager := self.figure.canvas.manager:
            manager.set_window_title("segkit")
            # Matplotlib's own keys would open a save dialog, or change the axes' scale.
            self.figure.canvas.mpl_disconnect(manager.key_press_handler_id or 0)

        height, width = drawing.seeds.shape
        self._ax = self.figure.add_axes((0.02, 0.17, 0.96, 0.77), autoscale_on=False)
        self._ax.set_axis_off()
        extent = (-0.5, width - 0.5, height - 0.5, -0.5)
        self._view = self._ax.imshow(np.zeros((1, 1, 3)), extent=extent)
        self._ax.axis(extent)
        (self._trail,) = self._ax.plot([], [], solid_capstyle="round", alpha=0.7)

        self._tools = widgets.RadioButtons(
            self.figure.add_axes((0.03, 0.02, 0.16, 0.13)), [*_TOOLS]
        )
        side = max(height, width)
        self._brush = widgets.Slider(
            self.figure.add_axes((0.27, 0.1, 0.35, 0.03)),
            "brush",
            valmin=1,
            valmax=max(side // 8, 2),
            valinit=max(side // 80, 1),
            valstep=1,
        )
        self._undo = widgets.Button(self.figure.add_axes((0.71, 0.09, 0.12, 0.05)), "Undo")
        self._save = widgets.Button(self.figure.add_axes((0.85, 0.09, 0.12, 0.05)), "Save")
        self._undo.on_clicked(self._on_undo)
        self._save.on_clicked(self._on_save)
        self._status = self.figure.text(0.22, 0.04, "", color="0.3", parse_math=False)

        # Through lambdas, as matplotlib would hold methods weakly and let the editor die.
        connect = self.figure.canvas.mpl_connect
        connect("button_press_event", lambda event: self._on_press(event))
        connect("motion_notify_event", lambda event: self._on_motion(event))
        connect("button_release_event", lambda event: self._on_release(event))
        connect("scroll_event", lambda event: self._on_scroll(event))
        connect("key_press_event", lambda event: self._on_key(event))
        connect("close_event", lambda event: self._on_close(event))
        self._refresh()

    @property
    def result(self) -> Segmentation:
        return self._drawing.result

    def __repr__(self) -> str:
        return f"Editor({self.result})"

    def _refresh(self, status: str = _HELP) -> None:
        result = self.result
        self._view.set_data(
            _render.overlay(result.image, result.mask, result.seeds, result.box, _LONGEST_SIDE)
        )
        found = _render.certificate(result.ratio) if result.mask.any() else "no object"
        self._ax.set_title(found + ("  (unsaved)" if self._drawing.unsaved else ""))
        self._status.set_text(status)
        self.figure.canvas.draw_idle()

    def _on_press(self, event: Any) -> None:
        # The toolbar holds the lock while it pans or zooms.
        if event.inaxes is not self._ax or self.figure.canvas.widgetlock.locked() or self._path:
            return
        self._state = OUT if event.button == 3 else _TOOLS[self._tools.value_selected]
        self._path = [(event.ydata, event.xdata)]
        points_per_pixel = abs(self._ax.transData.get_matrix()[0, 0]) * 72 / self.figure.dpi
        width = 1.5 if self._state is None else self._brush.val * points_per_pixel
        self._trail.set(color=_INK[self._state], linewidth=width)
        self._on_motion(event)

    def _on_motion(self, event: Any) -> None:
        if not self._path:
            return
        # A drag may leave the image, where the event has no data coordinates.
        column, row = self._ax.transData.inverted().transform((event.x, event.y))
        self._path.append((row, column))
        if self._state is None:
            top, left = self._path[0]
            self._trail.set_data([left, column, column, left, left], [top, top, row, row, top])
        else:
            self._trail.set_data(*np.transpose(self._path)[::-1])
        self.figure.canvas.draw_idle()

    def _on_release(self, event: Any) -> None:
        if not self._path:
            return
        self._on_motion(event)
        path, self._path = self._path, []
        self._trail.set_data([], [])
        if self._state is None:
            self._drawing.frame(path[0], path[-1])
        else:
            self._drawing.paint(path, self._brush.val / 2, self._state)
        self._refresh()

    def _on_scroll(self, event: Any) -> None:
        self._resize_brush(event.step)

    def _resize_brush(self, direction: float) -> None:
        size = self._brush.val + math.copysign(math.ceil(self._brush.val / 5), direction)
        self._brush.set_val(int(min(max(size, 1), self._brush.valmax)))

    def _on_key(self, event: Any) -> None:
        key = (event.key or "").replace("cmd+", "ctrl+")
        if key in ("1", "2", "3", "4"):
            self._tools.set_active(int(key) - 1)
        elif key in ("[", "]"):
            self._resize_brush(1 if key == "]" else -1)
        elif key == "ctrl+z":
            self._on_undo(event)
        elif key == "ctrl+s":
            self._on_save(event)

    def _on_undo(self, event: Any) -> None:
        self._drawing.undo()
        self._refresh()

    def _on_save(self, event: Any) -> None:
        try:
            status = "saved " + " and ".join(path.name for path in self._drawing.save())
        except OSError as error:
            status = f"could not save {error.filename}: {error.strerror}"
        self._refresh(status)

    def _on_close(self, event: Any) -> None:
        if self._drawing.unsaved:
            path = self._drawing.rescue()
            print(f"segkit: kept your unsaved strokes; reopen with --seeds {path}", file=sys.stderr)
