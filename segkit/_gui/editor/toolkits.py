"""Code for Qt and Tk: the toolbar's save button, the close button, the minimum size and signals."""

from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure
from matplotlib.layout_engine import LayoutEngine
from matplotlib.text import Text

# The window's size in inches. Below this fraction of it, the text would be too small to read.
SIZE, _MIN_SCALE = (10, 7.5), 0.65
_QUESTION, _TIP = "Save your changes to the mask?", "Save the mask (Ctrl-S)"
_WAKE_MILLISECONDS = 200


class ShrinkingText(LayoutEngine):
    """The controls are laid out in fractions of the window, so their text must shrink with it."""

    _adjust_compatible, _colorbar_gridspec = True, False

    def __init__(self, texts: list[Text]) -> None:
        super().__init__()
        self._sizes = {text: float(text.get_fontsize()) for text in texts}

    def execute(self, fig: Figure) -> None:
        scale = min(1, *(fig.get_size_inches() / SIZE))
        for text, size in self._sizes.items():
            if text.get_fontsize() != size * scale:
                text.set_fontsize(size * scale)


def adapt(
    figure: Figure,
    save: Callable[[], object],
    may_close: Callable[[Callable[[], bool | None]], bool],
) -> None:
    """Make the toolbar's save button save the mask, and make the close button ask first.

    `may_close` is given a function that asks: True to save, False not to, and None to stay.
    """
    canvas: Any = figure.canvas
    if canvas.toolbar is not None:
        canvas.toolbar.save_figure = lambda *_: save()
    adapter = {"qt": _for_qt, "tk": _for_tk}.get(canvas.required_interactive_framework)
    if canvas.manager and adapter:
        min_size = [round(_MIN_SCALE * 100 * side) for side in SIZE]
        adapter(canvas.manager.window, canvas.toolbar, min_size, save, may_close)
        _wake_for_signals(canvas)


def _wake_for_signals(canvas: Any) -> None:
    """Run some Python regularly. Signal handlers cannot run while the toolkit waits for events."""
    timer = canvas.new_timer(_WAKE_MILLISECONDS)
    timer.add_callback(lambda: None)
    timer.start()
    # The lambda keeps the timer alive.
    canvas.mpl_connect("close_event", lambda event: timer.stop())


def _for_qt(window: Any, toolbar: Any, min_size: list[int], save: Any, may_close: Any) -> None:
    from matplotlib.backends import qt_compat

    qt: Any = qt_compat
    box, close = qt.QtWidgets.QMessageBox, window.closeEvent
    window.setMinimumSize(*min_size)
    for action in toolbar.actions() if toolbar else ():
        if action.text() == "Save":
            action.triggered.disconnect()
            action.triggered.connect(lambda *_: save())
            action.setToolTip(_TIP)

    def ask() -> bool | None:
        buttons = box.StandardButton
        choices = buttons.Save | buttons.Discard | buttons.Cancel
        chosen = box.question(window, "segkit", _QUESTION, choices, buttons.Save)
        return {buttons.Save: True, buttons.Discard: False}.get(chosen)

    # Do not ask if it is a program that closes the window.
    window.closeEvent = lambda event: (
        close(event) if not event.spontaneous() or may_close(ask) else event.ignore()
    )


def _for_tk(window: Any, toolbar: Any, min_size: list[int], save: Any, may_close: Any) -> None:
    from tkinter import messagebox

    window.minsize(*min_size)
    for button in toolbar.winfo_children() if toolbar else ():
        if button.winfo_class() == "Button" and button.cget("text") == "Save":
            button.configure(command=save)

    def on_close(close: str) -> None:
        if may_close(lambda: messagebox.askyesnocancel("segkit", _QUESTION, parent=window)):
            window.tk.call(close)

    # matplotlib sets its own handler when it shows the window, so ours must come after that.
    def take_over(_: object) -> None:
        window.unbind("<Map>")
        window.protocol("WM_DELETE_WINDOW", partial(on_close, window.protocol("WM_DELETE_WINDOW")))

    window.bind("<Map>", take_over)
