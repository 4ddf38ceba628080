"""The editor's matplotlib window."""

import sys
import textwrap
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ..._app.editing.drawing import Drawing
from ..._app.editing.image_list import Album, Page
from ..._app.editing.keeping import keep, kept_for
from ..._app.editing.saving import backdrop_after, cutouts_of, renewal_of
from ..._app.editing.session import Session
from ..._app.editing.solver import Answer, Solver
from ..._compat import public
from ..._core.arrays import Array
from ..._core.errors import explain
from ..._io.write import write
from ..._results.segmentation import Segmentation
from . import signals
from .keys import FOLDER_HELP, HELP, Action, keys_for

_PICTURE, _TITLE, _STATUS = (0.02, 0.17, 0.96, 0.78), (0, 0.952, 1, 0.048), (0.16, 0, 0.84, 0.1)
_STATUS_WIDTH = 120
_POLL_MILLISECONDS = 5
_FILE_BACKENDS = {"agg", "cairo", "pdf", "pgf", "ps", "svg", "template"}


def show(album: Album, number: int, page: Page, skipped: list[str]) -> "Editor":
    from matplotlib import pyplot

    _require_display()
    editor = Editor(album, number, page, skipped)
    closer = editor.figure.canvas.new_timer(1)
    closer.add_callback(pyplot.close, "all")
    interrupted = []

    def on_signal() -> None:
        interrupted.append(True)
        closer.start()

    with signals.deferred(on_signal):
        pyplot.show()
        closer.stop()
        if interrupted:
            editor._on_close()
    return editor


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


@public
class Editor:
    """The window that `edit` opens. Only `edit` makes one.

    Attributes
    ----------
    result : Segmentation
        The full-size result of what has been drawn on the present image. It is never a preview,
        so asking for it may take as long as `segment` does.
    figure : matplotlib.figure.Figure
        The window.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> isinstance(segkit.edit(data.coins()), segkit.Editor)
    True
    """

    def __init__(self, album: Album, number: int, page: Page, skipped: list[str]) -> None:
        # Here, so that to name `Editor` does not import matplotlib.
        from matplotlib import pyplot

        from .blitting import Screen
        from .controls import Controls
        from .pointer import Pointer
        from .toolkits import SIZE, ShrinkingText, adapt
        from .view import View

        self._album = album
        self._session = Session(self._on_answer, self._on_error)
        self._solver: Solver | None = None
        self._is_drawn = self._is_closed = False
        self.figure = pyplot.figure(figsize=SIZE)
        canvas = self.figure.canvas
        if canvas.manager:
            # Matplotlib's own keys would open a save dialog, or change the axes' scale.
            canvas.mpl_disconnect(canvas.manager.key_press_handler_id or 0)

        self._ax = self.figure.add_axes(_PICTURE, autoscale_on=False)
        self._ax.set_axis_off()
        self._view = View(self._ax, page.image, page.drawing)
        buttons: dict[str, Action] = {
            "Undo": lambda: self._change(Drawing.undo),
            "Redo": lambda: self._change(Drawing.redo),
            "Overlay": self._toggle_overlay,
            "Preview": self._next_backdrop,
            "Save": lambda: self._save(with_cutout=False),
            "Cut-out": lambda: self._save(with_cutout=True),
        }
        steps = {"Previous": partial(self._step, -1), "Next": partial(self._step, 1)}
        buttons |= steps if len(album) > 1 else {}
        self._screen = Screen(self.figure)
        self._controls = Controls(self.figure, self._screen, buttons)
        others: dict[str, Action] = {
            "Keep": self._keep,
            "Learn": self._learn,
            "Unframe": lambda: self._change(Drawing.unframe),
            **steps,
        }
        self._keys = keys_for(buttons | others, self._view, self._controls)
        self._pointer = Pointer(self._ax, self._view, self._controls, self._screen, self._change)
        self._help = HELP + FOLDER_HELP * (len(album) > 1)
        self._status = self.figure.text(
            0.17, 0.085, "", color="0.3", size=9, va="top", parse_math=False
        )
        self._screen.add("image", _PICTURE, self._view, *self._view.decorations)
        # With its height given, matplotlib does not search for room at every draw.
        self._screen.add("title", _TITLE, self._ax.set_title("", y=1))
        self._screen.add("status", _STATUS, self._status)
        texts = [text for ax in self.figure.axes for text in (*ax.texts, ax.title)]
        self.figure.set_layout_engine(ShrinkingText([*texts, self._status]))
        adapt(self.figure, buttons["Save"], self._may_close)
        self._timer = canvas.new_timer(_POLL_MILLISECONDS)
        self._timer.add_callback(self._poll)

        # Through lambdas, as matplotlib would hold methods weakly and let the editor die.
        connect = canvas.mpl_connect
        connect("button_press_event", lambda event: self._pointer.on_press(event))
        connect("motion_notify_event", lambda event: self._pointer.on_motion(event))
        connect("button_release_event", lambda event: self._pointer.on_release(event))
        connect("scroll_event", lambda event: self._pointer.on_scroll(event))
        connect("key_press_event", lambda event: self._on_key(event))
        connect("draw_event", lambda event: self._on_draw())
        connect("close_event", lambda event: self._on_close())
        self._show(number, page, skipped)

    @property
    def result(self) -> Segmentation:
        self._wait_if_no_timer()
        self._solver = self._solver or Solver(self._page.subject)
        result = self._solver.result(self._page.drawing.marks)
        assert isinstance(result, Segmentation)
        return result

    def __repr__(self) -> str:
        return f"Editor({self.result})"

    def _on_key(self, event: Any) -> None:
        if action := self._keys.get((event.key or "").replace("cmd+", "ctrl+")):
            action()
            self._pointer.redraw("image")

    def _toggle_overlay(self) -> None:
        self._view.toggle_overlay()
        self._screen.redraw("image")

    def _next_backdrop(self) -> None:
        """Show the cut-out on its batch's background, on white, on black, and then the overlay."""
        before = self._view.backdrop
        self._view.choose_backdrop(backdrop_after(before, self._page.drawing.base))
        if before is None and self._state != "no mask":
            self._ask_for_cutout()
        self._say(None)

    def _ask_for_cutout(self) -> None:
        def show(rgba: Array) -> None:
            self._view.show_cutout(rgba)
            self._say(None)

        is_hard = any(one.get("hard") for one in cutouts_of(self._page.drawing.base).values())
        self._session.cut_out(self._page.subject, self._page.drawing.marks, is_hard, show)
        self._wake()

    def _keep(self) -> None:
        """Add the mask of these very marks to the kept objects, and only then clear them."""
        self._pointer.finish()
        page, marks, path = self._page, self._page.drawing.marks, Path("mask.npy")

        def add(files: dict[Path, bytes]) -> None:
            try:
                added = keep(page.drawing.base, files[path], page.image)
            except (OSError, ValueError) as error:
                return self._say(f"could not keep it: {explain(error)}")
            if page is self._page and not self._is_closed:
                self._view.show_kept(added)
                if page.drawing.marks is marks:
                    self._change(Drawing.clear)
            self._say(f"kept object {added.max()} in {page.drawing.base.name}.kept.png")

        self._session.encode(page.subject, marks, {path: "mask"}, {}, add, self._say)
        self._wake()
        self._wait_if_no_timer()

    def _learn(self) -> None:
        """Save this mask, and fit a model to all that are saved."""

        def adopt(report: str) -> None:
            self._album.learned = lesson.path
            self._say(report)

        self._pointer.finish()
        if self._save(with_cutout=False):
            self._session.run((lesson := self._album.lesson()).learn, adopt)
            self._say("learning...")
            self._wake()
            self._wait_if_no_timer()

    def _may_close(self, ask: Callable[[], bool | None]) -> bool:
        self._pointer.finish()
        if not self._page.drawing.unsaved:
            return True
        if (wants_saving := ask()) is False:
            self._page.drawing.discard()
        return wants_saving is False or (wants_saving is True and self._save(with_cutout=False))

    def _show(self, number: int, page: Page, skipped: list[str]) -> None:
        self._number, self._page = number, page
        self._solver = None
        self._controls.suit(max(page.image.shape))
        if manager := self.figure.canvas.manager:
            place = f" ({number + 1} of {len(self._album)})" if len(self._album) > 1 else ""
            manager.set_window_title(f"segkit {self._album.name(number)}{place}".strip())
        with suppress(OSError, ValueError):  # To keep another will say what is wrong.
            if (kept := kept_for(page.drawing.base, page.image.shape)).any():
                self._view.show_kept(kept)
        self._solve()
        self._say("\n".join([*skipped, *page.warnings][-3:]) or self._help)

    def _step(self, way: int) -> None:
        """Go to the next image that opens, and save the strokes on this one."""
        self._pointer.finish()
        skipped: list[str] = []
        numbers = range(self._number + way, len(self._album) if way > 0 else -1, way)
        if (found := self._album.first_to_open(numbers, skipped)) is None:
            self._say(
                "\n".join([*skipped[-2:], f"this is the {'last' if way > 0 else 'first'} image"])
            )
        elif not self._page.drawing.unsaved or self._save(with_cutout=False):
            self._view.show_image(found[1].image, found[1].drawing)
            self._show(*found, skipped)

    def _change(self, change: Callable[[Drawing], None]) -> None:
        before = self._page.drawing.marks
        change(self._page.drawing)
        if self._page.drawing.marks is not before:
            self._solve()
            self._view.show_marks(self._page.drawing)
        self._say(self._help)

    def _solve(self) -> None:
        self._session.solve(self._page.subject, self._page.drawing.marks)
        self._wake()
        self._state = "working..."

    def _on_answer(self, answer: Answer) -> None:
        self._view.show_answer(answer)
        if self._view.backdrop is not None and not answer.is_preview:
            self._ask_for_cutout()
        self._state = "preview, working..." if answer.is_preview else answer.in_words
        self._say("\n".join(answer.warnings) or None)

    def _on_error(self, message: str) -> None:
        self._view.show_answer(None)
        self._state = "no mask"
        self._say(message)

    def _save(self, with_cutout: bool) -> bool:
        """Write the seeds now, and the rest when it is ready. Say whether the seeds are safe."""
        page = self._page

        def write_all(files: dict[Path, bytes]) -> None:
            try:
                for path, content in files.items():
                    write(path, content)
            except OSError as error:
                return self._say(f"could not save {explain(error)}")
            left = "".join(f"; run the batch again to renew {path.name}" for path in stale)
            self._say("saved " + ", ".join(path.name for path in (seeds, *files)) + left)

        def fail(message: str) -> None:
            self._say(f"saved {seeds.name}, but no mask: {message}")

        try:
            seeds: Path = page.drawing.save()
        except OSError as error:
            self._say(f"could not save {explain(error)}")
            return False
        self._album.note_saved(self._number, page.drawing.base)
        kinds, note, stale = renewal_of(page.drawing, with_cutout)
        self._session.encode(page.subject, page.drawing.marks, kinds, note, write_all, fail)
        self._say("saving...")
        self._wake()
        self._wait_if_no_timer()
        return True

    def _say(self, status: str | None) -> None:
        if self._is_closed:
            if status and status != self._help:
                print(f"segkit: {status}", file=sys.stderr)
            return
        texts = {
            "title": (self._ax.title, self._state + "  (unsaved)" * self._page.drawing.unsaved)
        }
        if status:
            lines = (textwrap.fill(line, _STATUS_WIDTH) for line in status.splitlines())
            texts["status"] = self._status, "\n".join(lines)
        for name, (artist, text) in texts.items():
            if text != artist.get_text():
                artist.set_text(text)
                self._screen.redraw(name)
        self._screen.redraw("image")

    def _on_draw(self) -> None:
        self._screen.on_draw()
        if not self._is_drawn:
            self._is_drawn = True
            self._timer.start()

    def _wake(self) -> None:
        # Until the image is on the screen, to start the solver would only delay it.
        if self._is_drawn and not self._is_closed:
            self._session.poll()
            self._timer.start()

    def _poll(self) -> None:
        self._session.poll()
        if not self._session.is_busy:
            self._timer.stop()

    def _wait_if_no_timer(self) -> None:
        """A canvas with no event loop, as in a script, would never be told of an answer."""
        if not self._screen.has_event_loop:
            self._session.wait()

    def _on_close(self) -> None:
        self._is_closed = True
        self._timer.stop()
        self._pointer.finish()
        self._screen.close()
        if self._page.drawing.unsaved:
            self._say(
                f"kept your unsaved strokes; reopen with --seeds {self._page.drawing.rescue()}"
            )
        self._session.close()
