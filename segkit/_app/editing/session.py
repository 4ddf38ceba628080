"""After each stroke, a preview and then the certified mask. The editor and napari both use this."""

from collections.abc import Callable
from operator import methodcaller
from pathlib import Path
from typing import Any

from ..._core.arrays import Array
from .marks import Marks
from .process import Job, SolverProcess
from .solver import Answer, Subject


class Session:
    """No method waits, but `wait` and `close`. The interface calls `poll` from a timer."""

    def __init__(
        self, on_answer: Callable[[Answer], None], on_error: Callable[[str], None]
    ) -> None:
        self._on_answer, self._on_error = on_answer, on_error
        # Two, so that a preview never waits for a long cut to end.
        self._quick, self._full = SolverProcess(is_preview=True), SolverProcess(is_preview=False)

    @property
    def is_busy(self) -> bool:
        return self._quick.is_busy or self._full.is_busy

    def solve(self, subject: Subject, marks: Marks) -> None:
        """Ask for the answers to these marks, in place of those to any earlier ones."""
        self.drop()
        ask = methodcaller("answer", marks)
        full = Job(subject, ask, self._on_answer, self._on_error)

        def go_on(preview: Answer | str) -> None:
            self._full.add(full)
            # If the preview failed, the full solve will say why in the image's own terms.
            if isinstance(preview, Answer):
                self._on_answer(preview)

        if subject.has_preview:
            self._quick.add(Job(subject, ask, go_on, go_on))
        else:
            self._full.add(full)

    def drop(self) -> None:
        """Give up on the answers that have not come yet."""
        self._quick.drop()
        self._full.drop()

    def cut_out(
        self, subject: Subject, marks: Marks, hard: bool, on_done: Callable[[Array], None]
    ) -> None:
        """Ask for the cut-out to look at. A newer stroke outdates it."""
        self._full.add(Job(subject, methodcaller("cutout", marks, hard), on_done, self._on_error))

    def encode(
        self,
        subject: Subject,
        marks: Marks,
        kinds: dict[Path, str],
        note: dict[str, Any],
        on_done: Callable[[dict[Path, bytes]], None],
        on_error: Callable[[str], None],
    ) -> None:
        """Ask for the files of these very marks, whatever is drawn meanwhile."""
        ask = methodcaller("files", marks, kinds, note)
        self._full.add(Job(subject, ask, on_done, on_error, can_drop=False))

    def run(
        self, work: Callable[[], Any], on_done: Callable[[Any], None], can_drop: bool = False
    ) -> None:
        """Do other long work, after the saves that are waiting."""
        self._full.add(Job(None, work, on_done, self._on_error, can_drop))

    def poll(self) -> None:
        if self._quick.is_busy and not self._full.is_busy:
            self._full.start()
        self._quick.poll()
        self._full.poll()

    def wait(self) -> None:
        while self.is_busy:
            self._quick.poll(0.01)
            self._full.poll(0.01)

    def close(self) -> None:
        """Finish what is to be saved, and end all other work at once. A new `solve` may follow."""
        self._quick.close()
        self._full.drop()
        while self._full.has_work_to_keep:
            self._full.poll(0.1)
        self._full.close()
