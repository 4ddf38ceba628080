"""The editor's matplotlib window."""

import sys
import textwrap
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..._app.editing import actions
from ..._app.editing.drawing import Drawing
from ..._app.editing.image_list import ImageList, OpenImage
from ..._app.editing.requests import CutoutRequest
from ..._app.editing.session import Session
from ..._app.editing.solver import Reply, Solver
from ..._compat import public
from ..._core.arrays import Array
from ..._core.label_colours import as_rgb
from ..._jobs.from_labels import from_labels
from ..._results.labelled import Labelled
from ..._results.objects import Objects
from ..._results.partition import Partition
from ..._results.saved_mask import SavedMask
from ..._results.segmentation import Segmentation

# Left, bottom, width and height, as fractions of the window.
_IMAGE, _TITLE, _STATUS = (0.02, 0.17, 0.96, 0.78), (0, 0.952, 1, 0.048), (0.16, 0, 0.84, 0.1)
_STATUS_WIDTH = 120
_HELP = (
    "click: select     drag: box     Delete: no box     right button: background     "
    "wheel or [ ]: brush\n"
    "Ctrl-wheel or + - 0: zoom     middle button: pan     O: overlay     C: preview the cut-out\n"
    "Ctrl-Z, Y: undo, redo     Ctrl-S: save     Ctrl-E: save the cut-out     K: keep it"
)
_FOLDER_HELP = "     N, P: next, previous     L: learn"
_PAN_STEP = 100
_POLL_MILLISECONDS = 5


@public
class Editor:
    """The window that `edit` opens. Do not construct it directly.

    Attributes
    ----------
    result : Segmentation
        The full-size result of what has been drawn on the current image. It is never a preview,
        so reading it may take as long as `segment` does. A model of several classes gives a
        `Partition`. A saved mask that the model no longer gives is a `Labelled`.
    figure : matplotlib.figure.Figure
        The window.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> isinstance(segkit.edit(data.coins()), segkit.Editor)
    True
    """

    def __init__(self, images: ImageList, opened: OpenImage, skipped: list[str]) -> None:
        # These are imported late, so that `segkit.Editor` does not import matplotlib.
        from matplotlib import pyplot

        from .blitting import Blitter
        from .controls import Controls
        from .pointer import Pointer
        from .toolkits import SIZE, ShrinkingText, adapt
        from .view import View

        self._images = images
        self._session = Session(self._on_reply, self._on_error)
        self._solver: Solver | None = None
        self._is_drawn = self._is_closed = False
        self.figure = pyplot.figure(figsize=SIZE)
        canvas = self.figure.canvas
        if canvas.manager:
            # Matplotlib's own keys would open a save dialog, or change the axes' scale.
            canvas.mpl_disconnect(canvas.manager.key_press_handler_id or 0)

        self._ax = self.figure.add_axes(_IMAGE, autoscale_on=False)
        self._ax.set_axis_off()
        self._view = View(self._ax, opened.image, opened.drawing)
        self._blitter = Blitter(self.figure)
        # The keys of each action, and the label of its button if it has one.
        commands: list[tuple[str, str, Callable[[], object]]] = [
            ("ctrl+z", "Undo", lambda: self._change(Drawing.undo)),
            ("ctrl+y ctrl+Z ctrl+shift+z", "Redo", lambda: self._change(Drawing.redo)),
            ("o O", "Overlay", self._toggle_overlay),
            ("c C", "Preview", self._next_background),
            ("ctrl+s", "Save", self._save),
            ("ctrl+e", "Cut-out", lambda: self._save(with_cutout=True)),
            ("p P pageup", "Previous" if len(images) > 1 else "", lambda: self._step(-1)),
            ("n N pagedown", "Next" if len(images) > 1 else "", lambda: self._step(1)),
            ("k K", "", self._keep),
            ("l L", "", self._learn),
            ("delete backspace", "", lambda: self._change(Drawing.remove_box)),
            ("[", "", lambda: self._controls.resize_brush(-1)),
            ("]", "", lambda: self._controls.resize_brush(1)),
            ("+ =", "", lambda: self._view.zoom(1)),
            ("-", "", lambda: self._view.zoom(-1)),
            ("0", "", self._view.fit),
            ("up", "", lambda: self._view.pan(_PAN_STEP, 0)),
            ("down", "", lambda: self._view.pan(-_PAN_STEP, 0)),
            ("left", "", lambda: self._view.pan(0, _PAN_STEP)),
            ("right", "", lambda: self._view.pan(0, -_PAN_STEP)),
        ]
        buttons = {label: action for _, label, action in commands if label}
        self._controls: Controls = Controls(self.figure, self._blitter, buttons)
        self._keys = {key: action for keys, _, action in commands for key in keys.split()}
        self._keys |= self._controls.tool_keys
        self._pointer = Pointer(self._ax, self._view, self._controls, self._blitter, self._change)
        self._help = _HELP + _FOLDER_HELP * (len(images) > 1)
        self._status = self.figure.text(
            0.17, 0.085, "", color="0.3", size=9, va="top", parse_math=False
        )
        self._blitter.add("image", _IMAGE, self._view, *self._view.decorations)
        # With a fixed y, matplotlib does not position the title again at every draw.
        self._blitter.add("title", _TITLE, self._ax.set_title("", y=1))
        self._blitter.add("status", _STATUS, self._status)
        texts = [text for ax in self.figure.axes for text in (*ax.texts, ax.title)]
        self.figure.set_layout_engine(ShrinkingText([*texts, self._status]))
        adapt(self.figure, self._save, self._may_close)
        self._timer = canvas.new_timer(_POLL_MILLISECONDS)
        self._timer.add_callback(self._poll)

        # Matplotlib keeps only weak references to methods. The lambdas keep the editor alive.
        connect = canvas.mpl_connect
        connect("button_press_event", lambda event: self._pointer.on_press(event))
        connect("motion_notify_event", lambda event: self._pointer.on_motion(event))
        connect("button_release_event", lambda event: self._pointer.on_release(event))
        connect("scroll_event", lambda event: self._pointer.on_scroll(event))
        connect("key_press_event", lambda event: self._on_key(event))
        connect("draw_event", lambda event: self._on_draw())
        connect("close_event", lambda event: self._on_close())
        self._show(opened, skipped)

    @property
    def result(self) -> Segmentation | Labelled | Partition | Objects:
        self._run_requests()
        self._solver = self._solver or Solver(self._opened.source)
        shown, cut = (
            self._solver.result(self._drawing.prompt),
            self._solver.cut(self._drawing.prompt),
        )
        if isinstance(shown, SavedMask) and not np.array_equal(shown.mask, next(iter(cut))):
            return from_labels(self._opened.image, shown.mask)
        return cut

    def __repr__(self) -> str:
        return f"Editor({self.result})"

    def _on_key(self, event: Any) -> None:
        if action := self._keys.get((event.key or "").replace("cmd+", "ctrl+")):
            action()
            self._pointer.redraw("image")

    def _toggle_overlay(self) -> None:
        self._view.toggle_overlay()
        self._blitter.redraw("image")

    def _next_background(self) -> None:
        """Cycle through the backgrounds of the saved cut-outs, white, black and the overlay."""
        saved = [one.get("background") for one in self._drawing.files.cutout_options.values()]
        colours: list[Any] = [None]
        for name in [*filter(None, saved), "white", "black"]:
            with suppress(ValueError):  # A picture or a blur is not previewed.
                if (colour := as_rgb(name, "background")) not in colours:
                    colours.append(colour)
        before = self._view.background
        index = colours.index(before) + 1 if before in colours else 0
        self._view.set_background(colours[index % len(colours)])
        if before is None and self._state != "no mask":
            self._request_cutout()
        self._report(None)

    def _request_cutout(self) -> None:
        def show(rgba: Array) -> None:
            self._view.show_cutout(rgba)
            self._report(None)

        is_hard = any(one.get("hard") for one in self._drawing.files.cutout_options.values())
        request = CutoutRequest(self._drawing.prompt, is_hard)
        self._session.send(request, self._opened.source, show, can_drop=True)
        self._start_polling()

    def _save(self, with_cutout: bool = False) -> bool:
        if is_saved := actions.save(self._session, self._opened, with_cutout, self._report):
            self._run_requests()
        return is_saved

    def _keep(self) -> None:
        """Keep the current object. Clear its prompt afterwards, unless that has changed."""
        self._pointer.finish()
        opened, prompt = self._opened, self._drawing.prompt

        def show(added: Array) -> None:
            if opened is self._opened and not self._is_closed:
                self._view.show_kept(added)
                if self._drawing.prompt is prompt:
                    self._change(Drawing.clear)

        actions.keep(self._session, opened, show, self._report)
        self._run_requests()

    def _learn(self) -> None:
        self._pointer.finish()
        if self._save():
            actions.learn(self._session, self._images, self._report)
            self._run_requests()

    def _may_close(self, ask: Callable[[], bool | None]) -> bool:
        self._pointer.finish()
        if not self._drawing.unsaved:
            return True
        if (wants_saving := ask()) is False:
            self._drawing.discard()
        return wants_saving is False or (wants_saving is True and self._save())

    def _show(self, opened: OpenImage, skipped: list[str]) -> None:
        self._opened, self._solver = opened, None
        self._drawing: Drawing = opened.drawing
        self._controls.fit_to_image(max(opened.image.shape))
        if manager := self.figure.canvas.manager:
            position = f" ({opened.number + 1} of {len(self._images)})" * (len(self._images) > 1)
            manager.set_window_title(f"segkit {self._images.name(opened.number)}{position}".strip())
        with suppress(OSError, ValueError):  # The error is shown when the user keeps an object.
            if (kept := self._drawing.files.kept_objects(opened.image.shape)).any():
                self._view.show_kept(kept)
        self._run_job()
        self._report("\n".join([*skipped, *opened.warnings][-3:]) or self._help)

    def _step(self, step: int) -> None:
        """Save the strokes on this image, and go to the next one that can be opened."""
        self._pointer.finish()
        opened, skipped = self._images.open_next(self._opened.number, step)
        if opened is None:
            end = "last" if step > 0 else "first"
            self._report("\n".join([*skipped[-2:], f"this is the {end} image"]))
        elif not self._drawing.unsaved or self._save():
            self._view.show_image(opened.image, opened.drawing)
            self._show(opened, skipped)

    def _change(self, change: Callable[[Drawing], None]) -> None:
        before = self._drawing.prompt
        change(self._drawing)
        if self._drawing.prompt is not before:
            self._run_job()
            self._view.show_prompt(self._drawing)
        self._report(self._help)

    def _run_job(self) -> None:
        self._session.solve(self._opened.source, self._drawing.prompt)
        self._start_polling()
        self._state = "working..."

    def _on_reply(self, reply: Reply) -> None:
        self._view.show_reply(reply)
        if self._view.background is not None and not reply.is_preview:
            self._request_cutout()
        self._state = "preview, working..." if reply.is_preview else reply.summary
        self._report("\n".join(reply.warnings) or None)

    def _on_error(self, message: str) -> None:
        self._view.show_reply(None)
        self._state = "no mask"
        self._report(message)

    def _report(self, status: str | None) -> None:
        if self._is_closed:
            if status and status != self._help:
                print(f"segkit: {status}", file=sys.stderr)
            return
        texts = {"title": (self._ax.title, self._state + "  (unsaved)" * self._drawing.unsaved)}
        if status:
            lines = (textwrap.fill(line, _STATUS_WIDTH) for line in status.splitlines())
            texts["status"] = self._status, "\n".join(lines)
        for name, (artist, text) in texts.items():
            if text != artist.get_text():
                artist.set_text(text)
                self._blitter.redraw(name)
        self._blitter.redraw("image")

    def _on_draw(self) -> None:
        self._blitter.on_draw()
        if not self._is_drawn:
            self._is_drawn = True
            self._timer.start()

    def _start_polling(self) -> None:
        # Starting the solver before the first draw would delay the image.
        if self._is_drawn and not self._is_closed:
            self._session.poll()
            self._timer.start()

    def _poll(self) -> None:
        self._session.poll()
        if not self._session.is_busy:
            self._timer.stop()

    def _run_requests(self) -> None:
        """Start the requests. Wait for them if no event loop will poll them, as in a script."""
        self._start_polling()
        if not self._blitter.has_event_loop:
            self._session.wait()

    def _on_close(self) -> None:
        self._is_closed = True
        self._timer.stop()
        self._pointer.finish()
        self._blitter.close()
        if self._drawing.unsaved:
            backup = self._drawing.save_backup()
            self._report(f"kept your unsaved strokes; reopen with --seeds {backup}")
        self._session.close()
