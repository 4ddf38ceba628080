"""The thread that answers the pending queries of the open documents, on one editing `Session`."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._io.annotations.box_rows import known
from ..._results.base import FIGURES
from ..editing.requests import CorrectRequest, SolveRequest
from ..editing.session import Session
from ..editing.solver import Reply, SolverInput
from .annotation import Annotation, Query, as_prompt
from .document import Mode
from .open_document import OpenDocument
from .runs import Runs

_POLL_SECONDS = 0.005


class _Work(NamedTuple):
    owner: OpenDocument
    annotation: Annotation
    query: Query


class Solving:
    """A query that an edit or an undo has replaced is cancelled."""

    def __init__(
        self,
        documents: Callable[[], list[OpenDocument]],
        model_of: Callable[[Mode], dict[str, Any]],
        on_answer: Callable[[], None],
    ) -> None:
        self._documents, self._model_of, self._on_answer = documents, model_of, on_answer
        self._session = Session(self._answer, self._fail)
        self._running: _Work | None = None
        self._to_prepare: OpenDocument | None = None
        self._wake, self._is_closed = threading.Event(), False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._wake.set()

    def prepare(self, owner: OpenDocument) -> None:
        """Let the model look at an image while the user does, so that a first click is quick."""
        self._to_prepare = owner
        self.wake()

    def close(self) -> None:
        self._is_closed = True
        self.wake()
        self._thread.join()

    def _run(self) -> None:
        while not self._is_closed:
            self._wake.clear()
            try:
                self._choose()
                self._session.poll(_POLL_SECONDS)
            except Exception as error:  # If this thread ended, no stroke would ever be answered.
                self._fail(repr(error))
            if not self._session.is_busy:
                self._wake.wait()
        self._session.close()

    def _choose(self) -> None:
        """Give every query its preview first. The newest document comes first."""
        running = self._running and self._running.query
        waiting = [
            _Work(owner, one, one.pending)
            for owner in reversed(self._documents())
            for one in owner.document.state.annotations.values()
            if one.pending
        ]
        waiting.sort(key=lambda w: (w.query in w.owner.document.previews, w.query is not running))
        if waiting and waiting[0].query is not running:
            self._running = waiting[0]
            self._session.solve(self._source(waiting[0].owner), _request(waiting[0]))
        elif not waiting and running:
            self._running = None
            self._session.drop()
        if not waiting and (owner := self._to_prepare):
            self._to_prepare = None
            self._session.prepare(self._source(owner))

    def _source(self, owner: OpenDocument) -> SolverInput:
        return owner.source(self._model_of(owner.document.mode))

    def _answer(self, reply: Reply) -> None:
        assert self._running is not None
        owner, _, query = self._running
        mask = Runs.of(reply.at_full_size(owner.document.shape) > 0)
        figures = known({name: getattr(reply, name) for name in (*FIGURES, "model")})
        with owner.lock:
            if reply.is_preview:
                return owner.document.preview(query, mask)
            owner.document.answer(query, lambda one: one.with_answer(mask, figures))
        if not mask:
            owner.tell("The model found nothing there. Try a box, or draw the object yourself.")
        self._finish()

    def _fail(self, error: str) -> None:
        if self._running is not None:
            owner, _, query = self._running
            with owner.lock:
                owner.document.answer(query, Annotation.without_query)
                owner.tell(f"The model failed: {error}")
            self._finish()

    def _finish(self) -> None:
        self._running = None
        self._on_answer()
        self.wake()


def _request(work: _Work) -> SolveRequest | CorrectRequest:
    owner, annotation, query = work
    prompt = as_prompt(annotation.mask.shape, query.box, query.strokes)
    if query.start is None:
        return SolveRequest(prompt, is_one_of_many=owner.document.mode == "objects")
    return CorrectRequest(query.start.patch, prompt, annotation.marked().patch)
