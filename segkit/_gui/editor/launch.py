"""Open the editor, and wait for it."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Unpack

from ..._app.editing.image_list import ImageList, OpenImage
from ..._core.kwargs import check_options, expand_signature
from ..._io.inputs import Source
from ..._pipeline.options import MaskOptions
from .window import Editor

_FILE_BACKENDS = {"agg", "cairo", "pdf", "pgf", "ps", "svg", "template"}


@expand_signature
def edit(
    image: Source,
    *,
    output: os.PathLike[str] | str | None = None,
    least_confident: bool = False,
    recursive: bool = False,
    **options: Unpack[MaskOptions],
) -> Editor:
    """Open a window in which you correct a mask with a box, clicks and strokes.

    Like ``pyplot.show``, it returns when the window is closed, or at once in interactive mode.
    Its close button offers to save. If it is closed in another way, unsaved strokes are
    written to ``NAME.unsaved.seeds.png``.

    Parameters
    ----------
    image : array_like of shape (M, N[, C]), PIL image or path
        A 2-D image, or a folder of them to step through.
    output : path, optional
        The folder in which to save ``NAME.mask.png``, ``NAME.seeds.png`` and ``NAME.cutout.png``.
        By default it is the image's folder, or for an array the current one. Saving also updates
        every other file that a batch has written there for the image.
    least_confident : bool, optional
        Start with the least confident masks in `output`, as recorded by
        ``segkit segment``. Images that have saved seeds come last.
    recursive : bool, optional
        Include the images of subfolders, and save in the same subfolders of `output`.
    box, seeds, points, background_points : optional
        A prompt to start from, as for `segment`. By default, the seeds saved for this file.
    probability : optional
        Another model's mask to correct, as for `segment`. This and `seeds` may be folders. Their
        files are matched to the images by name.
    **options : optional
        As for `segment`. By default they are those that made the saved seeds, or the saved mask.

    Returns
    -------
    editor : Editor
        Its ``result`` is the `Segmentation` of what has been drawn, and its ``figure`` the window.

    Raises
    ------
    RuntimeError
        If there is no display.
    ValueError, TypeError, OSError, ImportError
        As for `segment`, and if the image is a volume.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> editor = segkit.edit(data.coffee())
    >>> editor.result.mask.shape
    (400, 600)
    """
    check_options(MaskOptions, options)
    images = ImageList(image, output, recursive, options)
    if least_confident:
        images.sort_by_confidence()
    first, skipped = images.open_next(-1, 1)
    if first is None:
        raise ValueError(f"no image in the folder could be opened; {skipped[0]}")
    return _show(images, first, skipped)


def _show(images: ImageList, opened: OpenImage, skipped: list[str]) -> Editor:
    from matplotlib import pyplot

    _require_display()
    editor = Editor(images, opened, skipped)
    closer = editor.figure.canvas.new_timer(1)
    closer.add_callback(pyplot.close, "all")
    with _deferred_signals(closer.start) as received:
        pyplot.show()
        closer.stop()
        if received:
            editor._on_close()
    return editor


@contextmanager
def _deferred_signals(on_signal: Callable[[], None]) -> Iterator[list[int]]:
    """Delay Ctrl-C, a closed terminal or `kill` until the window has closed. List those received.

    They are raised on exit, because Tk would swallow an exception in a callback, and Qt aborts.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    names = ("SIGINT", "SIGTERM", "SIGHUP") if is_main_thread else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before: dict[int, Any] = {number: signal.getsignal(number) for number in numbers}
    before = {number: old for number, old in before.items() if old not in (signal.SIG_IGN, None)}
    received: list[int] = []

    def record(number: int, frame: object) -> None:
        received.append(number)
        signal.signal(number, before[number])  # A second signal is not delayed.
        on_signal()

    for number in before:
        signal.signal(number, record)
    try:
        yield received
    finally:
        for number, old in before.items():
            signal.signal(number, old)
    for number in received:
        signal.raise_signal(number)


def _require_display() -> None:
    from matplotlib import pyplot

    backend = pyplot.get_backend().lower()
    if "inline" in backend:
        raise RuntimeError(
            "the editor needs a live figure; install ipympl and run %matplotlib widget"
        )
    if backend in _FILE_BACKENDS:
        raise RuntimeError(
            "the editor has no display. Run `segkit serve FOLDER` to edit in a browser, also over "
            "SSH. Or run it on a desktop or over `ssh -X`, with Tk or Qt installed (pip install "
            "PySide6); or paint red and blue strokes in any drawing program and pass them to "
            "`segkit segment --seeds`"
        )
