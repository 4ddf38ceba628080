"""An image's mask or its objects, with every edit and its undo. The caller holds a lock."""

import itertools
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from ..._core.arrays import IN, OUT, Shape
from ..._io.annotations.box_rows import without
from .annotation import Annotation, Query, Stroke
from .runs import Runs, union

# An image has one mask to cut out and, apart from that, any number of objects.
Mode = Literal["mask", "objects"]
_Drawing = Literal["paint", "stroke", "box", "find", "delete"]
_OfObjects = Literal["merge", "split", "classify"]
DEFAULT_CLASS = "object"
_MAX_HISTORY, _MAX_PAGES, _MAX_NUMBER = 1000, 16, 2**53
# Revisions rise across documents and restarts, so a page never takes an old one for a newer.
revisions = itertools.count(time.time_ns() // 1000)


@dataclass(frozen=True)
class Edit:
    """One action of the user. A page numbers its edits, so that none is made twice."""

    kind: _Drawing | _OfObjects | Literal["approve", "undo", "redo"]
    page: str = ""
    number: int = 0
    # The objects that it is for. With `is_new`, the label that the page has chosen.
    labels: list[int] = field(default_factory=list)
    is_new: bool = False
    # The starts and ends of runs of pixels, which are numbered row by row.
    runs: list[int] = field(default_factory=list)
    # min_row, min_col, max_row, max_col
    box: tuple[int, int, int, int] | None = None
    # False removes pixels, or takes back an approval.
    value: bool = True
    class_name: str = DEFAULT_CLASS

    def __post_init__(self) -> None:
        runs = [0, *self.runs, _MAX_NUMBER]
        if len(runs) % 2 or runs != sorted(runs):
            raise ValueError("runs must be pairs of rising pixel numbers, from 0")
        if len(self.page) > 100 or max(map(abs, [self.number, *(self.box or ())])) > _MAX_NUMBER:
            raise ValueError("the page's name is too long, or a number is too large")


class State(NamedTuple):
    """It is never changed, so the history and the thread that saves can share it."""

    annotations: Mapping[int, Annotation]
    is_approved: bool = False

    @property
    def is_pending(self) -> bool:
        return any(one.pending for one in self.annotations.values())


class Document:
    """In the mode "mask" there is always one annotation, with the label 1."""

    def __init__(self, mode: Mode, shape: Shape, absent: Runs, state: State) -> None:
        self.mode, self.shape, self._absent = mode, shape, absent
        self._history, self._undone = [state], list[State]()
        self.revision = next(revisions)
        # The revision at which each object last changed.
        self.changed_at = dict.fromkeys(state.annotations, self.revision)
        # The number of the latest edit of each page.
        self.edits: dict[str, int] = {}
        # The quick mask of a reduced copy, for each query that is pending.
        self.previews: dict[Query, Runs] = {}

    @property
    def state(self) -> State:
        return self._history[-1]

    @property
    def can_undo(self) -> bool:
        return len(self._history) > 1

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def is_repeated(self, edit: Edit) -> bool:
        return bool(edit.page) and edit.number <= self.edits.get(edit.page, -1)

    def count(self, edit: Edit) -> None:
        if edit.page:
            others = [*without(self.edits, edit.page).items()][-_MAX_PAGES:]
            self.edits = {**dict(others), edit.page: edit.number}
        self.touch()

    def apply(self, edit: Edit) -> None:
        before = self.state
        if edit.kind == "undo" and self.can_undo:
            self._undone.append(self._history.pop())
        elif edit.kind == "redo" and self.can_redo:
            self._history.append(self._undone.pop())
        elif edit.kind == "approve":
            if edit.value != before.is_approved:
                self.push(before._replace(is_approved=edit.value))
        elif edit.kind not in ("undo", "redo") and (changed := self._changes(edit)):
            self.push(State(self._tidied({**before.annotations, **changed})))
        self._note_changes(before)

    def push(self, state: State, can_undo: bool = True) -> None:
        before = self.state
        self._history = [*self._history[-_MAX_HISTORY:], state] if can_undo else [state]
        self._undone.clear()
        self._note_changes(before)

    def add(self, found: Sequence[Annotation]) -> int:
        """Add those objects that lie mostly outside the present ones. Return their number."""
        present = self.state.annotations
        taken, labels = union((one.mask for one in present.values()), self.shape), self._unused()
        new = [one for one in found if 2 * (one.mask & taken).area < one.mask.area]
        added = [replace(one.with_mask(one.mask - taken), label=next(labels)) for one in new]
        if added:
            self.push(State({**present, **{one.label: one for one in added}}))
        return len(added)

    def answer(self, query: Query, answered: Callable[[Annotation], Annotation]) -> None:
        """Complete each state of the history that waits for this query."""
        before, done = self.state, dict[Annotation, Annotation]()

        def completed(state: State) -> State:
            waiting = [one for one in state.annotations.values() if one.pending is query]
            done.update({one: answered(one) for one in waiting if one not in done})
            new = {one.label: done[one] for one in waiting}
            if not new:
                return state
            return state._replace(annotations=self._tidied({**state.annotations, **new}))

        # A query that has failed leaves no step to undo.
        self._history = [state for state, _ in itertools.groupby(map(completed, self._history))]
        self._undone = [*map(completed, self._undone)]
        self._note_changes(before)

    def preview(self, query: Query, mask: Runs) -> None:
        self.previews[query] = mask
        self.touch(one.label for one in self.state.annotations.values() if one.pending is query)

    def shown(self, annotation: Annotation) -> Runs:
        preview = self.previews.get(annotation.pending) if annotation.pending else None
        return annotation.mask if preview is None else annotation.with_exact_strokes(preview)

    def touch(self, labels: Iterable[int] = ()) -> None:
        self.revision = next(revisions)
        self.changed_at |= dict.fromkeys(labels, self.revision)

    def _note_changes(self, before: State) -> None:
        now = self.state.annotations
        self.touch(label for label in now if now[label] is not before.annotations.get(label))
        pending = {one.pending for one in now.values()}
        self.previews = {query: mask for query, mask in self.previews.items() if query in pending}

    def _tidied(self, annotations: dict[int, Annotation]) -> dict[int, Annotation]:
        """An object without pixels is deleted."""
        is_kept = self.mode == "mask"
        return {n: one for n, one in annotations.items() if is_kept or one.mask or one.pending}

    def _unused(self) -> "itertools.count[int]":
        return itertools.count(max(self.changed_at, default=0) + 1)

    def _changes(self, edit: Edit) -> dict[int, Annotation]:
        if self.mode == "mask" and edit.kind in get_args(_OfObjects):
            raise ValueError(f"{edit.kind} is for objects, and a cut-out has only one mask")
        targets, pixels = self._targets(edit), Runs.checked(edit.runs, self.shape)
        first, empty = targets[0], Runs.empty(self.shape)
        if edit.kind in ("paint", "stroke"):
            pixels -= self._absent if edit.value else empty
            stroke = Stroke(IN if edit.value else OUT, pixels, is_exact=edit.kind == "paint")
            changed = [first.stroked(stroke)] if pixels else []
        elif edit.kind in ("box", "find"):
            changed = [first.selected(self._box(edit.box) if edit.kind == "box" else None)]
        elif edit.kind == "classify":
            changed = [replace(one, tags=_with_class(one.tags, edit.class_name)) for one in targets]
        elif edit.kind == "delete":
            changed = [Annotation(one.label, empty) for one in targets]
        elif any(one.pending for one in targets):
            raise ValueError("The model is still working on this object. Try again in a moment.")
        elif edit.kind == "merge":
            merged = _remade(first, union((one.mask for one in targets), self.shape))
            changed = [merged, *(Annotation(one.label, empty) for one in targets[1:])]
        else:
            changed = self._split(first, pixels)
        return {one.label: one for one in changed}

    def _targets(self, edit: Edit) -> list[Annotation]:
        present = self.state.annotations
        if self.mode == "mask":
            return [present[1]]
        if edit.is_new:
            # A page is ahead by the objects that it has not sent yet. PNG holds only small labels.
            limit = next(self._unused()) + _MAX_HISTORY
            wanted = [label for label in edit.labels if 0 < label < limit and label not in present]
            label = next(itertools.chain(wanted, self._unused()))
            return [Annotation(label, Runs.empty(self.shape), _with_class({}, edit.class_name))]
        if not edit.labels or not present.keys() >= set(edit.labels):
            raise ValueError("That object is gone. Select another, or start a new one.")
        return [present[label] for label in dict.fromkeys(edit.labels)]

    def _box(self, corners: Sequence[int] | None) -> tuple[int, ...]:
        low, high = np.clip(np.reshape(corners or (0, 0, 0, 0), (2, 2)), 0, self.shape)
        if (high - low < 3).any():
            raise ValueError("That box is too small. Drag a box around the whole object.")
        return *low.tolist(), *high.tolist()

    def _split(self, whole: Annotation, line: Runs) -> list[Annotation]:
        if len(pieces := whole.pieces(line)) < 2:
            raise ValueError("The object is still one piece. Draw the line right across it.")
        other = replace(whole, tags=without(whole.tags, "id"))
        rest = zip(self._unused(), pieces[1:], strict=False)
        return [_remade(whole, pieces[0]), *(replace(_remade(other, m), label=n) for n, m in rest)]


def _remade(annotation: Annotation, mask: Runs) -> Annotation:
    return replace(annotation.with_mask(mask), box=None, strokes=(), answered=None)


def _with_class(tags: dict[str, Any], name: str) -> dict[str, Any]:
    return without(tags, "class_id") | {"class": class_name(name)}


def class_name(text: str) -> str:
    """Make a name of one line, as YOLO's list of classes needs."""
    return " ".join(text.encode(errors="replace").decode().split())[:200] or DEFAULT_CLASS
