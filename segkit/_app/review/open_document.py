"""A document together with its image and its files. It follows what other programs write."""

import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.errors import explain
from ..._core.warn import collect_warnings
from ..._io.annotations.box_rows import Row
from ..._io.write import write
from ..._models.auto import is_auto, is_photograph
from ..editing.image_list import OpenImage
from ..editing.solver import SolverInput
from ..output_folder import ImageFiles
from ..saved_objects import VERSION
from .document import Document, Mode, State, revisions
from .gallery import Entry, stamp_of
from .mask_store import MaskStore
from .object_store import ObjectStore
from .runs import Runs
from .views import Views

Store = MaskStore | ObjectStore
# A photograph with this many objects, each of under this share of it, is treated as a micrograph.
_MANY, _SMALL = 10, 0.01


class _Found(NamedTuple):
    """What was on disk at one time."""

    opened: OpenImage
    store: Store
    state: State
    review: Row
    stamps: tuple[object, object]
    warnings: list[str]


class OpenDocument:
    """Hold `lock` to use `document`. No slow work is done under it, so painting never waits."""

    def __init__(
        self, entry: Entry, mode: Mode, open_files: Callable[[], tuple[OpenImage, Store]]
    ) -> None:
        self.entry, self.image_stamp = entry, stamp_of([entry.path])
        self._open_files, self.lock, self._file_lock = (
            open_files,
            threading.RLock(),
            threading.Lock(),
        )
        self._source: tuple[object, SolverInput] | None = None
        # The latest message for the user with its revision, and why saving fails if it does.
        self.message, self.save_error = (0, ""), ""
        # Whether the model is looking for all objects.
        self.is_searching = False
        self._saved: State
        self._take(found := self._read())
        self.opened, image = found.opened, found.opened.image
        absent = Runs.empty(image.shape) if image.absent is None else Runs.of(image.absent)
        self.document = Document(mode, image.shape, absent, found.state)
        self.document.edits = self.saved_edits = dict(found.review.get("edits", {}))
        self.views = Views(image)

    @property
    def is_saved(self) -> bool:
        is_current = self.document.state == self._saved and self.document.edits is self.saved_edits
        return is_current and not self.is_busy

    @property
    def is_busy(self) -> bool:
        return self.is_searching or self.document.state.is_pending

    def tell(self, message: str) -> None:
        with self.lock:
            self.message = next(revisions), message
            self.document.touch()

    def source(self, chosen: dict[str, Any]) -> SolverInput:
        """Return the solver's input. It is the same object each time, so the workers keep it."""
        is_for_cells = self.document.mode == "objects" and self._has_many_small_objects()
        # A model may be learned again, under the same name.
        key = chosen, is_for_cells, stamp_of([Path(chosen["model"])])
        if self._source is None or self._source[0] != key:
            source = replace(self.opened.source, probability=None, saved=None)
            options: Any = source.options | chosen
            if is_auto(chosen["model"]) and self.document.mode == "mask":
                options = source.options  # These made the saved mask.
            elif is_auto(chosen["model"]) and is_for_cells:
                options["model"] = "cells"
            self._source = key, replace(source, options=options)
        return self._source[1]

    def _has_many_small_objects(self) -> bool:
        areas = [one.mask.area for one in self.document.state.annotations.values() if one.mask]
        is_small = len(areas) >= _MANY and np.median(areas) < _SMALL * np.prod(self.document.shape)
        return bool(is_small) or not is_photograph(self.opened.image)

    def follow_files(self) -> None:
        """Show what another program has saved, as a step that can be undone."""
        if not self._file_lock.acquire(blocking=False):
            return
        try:
            if self.is_saved and _stamps(self.store) != self._stamps:
                found = self._read()
                with self.lock:
                    # If the user has edited meanwhile, `save` keeps both.
                    if self.is_saved and found.opened.image.shape == self.document.shape:
                        self.document.push(found.state, can_undo=self.store.has_result)
                        self._take(found)
        finally:
            self._file_lock.release()

    def save(self) -> bool:
        """Write the state, unless it waits for the model. Return whether files were written."""
        with self._file_lock:
            with self.lock:
                state, edits = self.document.state, self.document.edits
            if state.is_pending or (state == self._saved and edits is self.saved_edits):
                return False
            try:
                if is_written := state != self._saved:
                    self._write(state, edits, state.annotations != self._saved.annotations)
            except Exception as error:  # The work stays in memory, and is written again later.
                self.save_error, is_written = explain(error), False
            else:
                self._saved, self.saved_edits, self.save_error = state, edits, ""
            with self.lock:
                self.document.touch()
            return is_written

    def _read(self) -> _Found:
        with collect_warnings() as caught:
            opened, store = self._open_files()
            stamps = _stamps(store)
            try:
                return _Found(opened, store, *store.read(), stamps, caught)
            except ValueError as error:
                names = " and ".join(path.name for path in store.watched() if path.exists())
                fix = f". To start again, move away {names}." if names else ""
                raise ValueError(f"{error}{fix}") from None

    def _take(self, found: _Found) -> None:
        self.store, self._stamps = found.store, found.stamps
        # Seeds with no mask stay as they are if the model fails on them.
        settled = {n: one.without_query() for n, one in found.state.annotations.items()}
        self._saved = found.state._replace(annotations=settled)
        self._is_changed = bool(found.review.get("changed"))
        if found.warnings:
            self.message = next(revisions), found.warnings[0]

    def _write(self, state: State, edits: dict[str, int], has_new_pixels: bool) -> None:
        store = self.store
        if store.own.exists() and _stamps(store)[0] != self._stamps[0]:
            self._keep_copy(store.files, store.own)
        self._is_changed |= has_new_pixels
        if self._is_changed or state.is_approved:
            review = {"version": VERSION, "approved": state.is_approved, "edits": edits}
            store.write(state, review | {"changed": self._is_changed}, has_new_pixels)
        else:
            store.own.unlink(missing_ok=True)  # It held only an approval.
        self._stamps = _stamps(store)

    def _keep_copy(self, files: ImageFiles, path: Path) -> None:
        ending = path.name.removeprefix(files.base.name)
        copy = next(p for f in files.numbered() if not (p := Path(f"{f.base}{ending}")).exists())
        write(copy, path.read_bytes())
        self._stamps = _stamps(self.store)  # If saving fails, the next try makes no other copy.
        self.tell(f"Another program saved this image too. Its work is kept as {copy.name}.")

    def describe(self, since: int) -> Row:
        """Describe the state for a page, with the pixels of those objects that are new to it."""
        with self.lock:
            document, objects = self.document, []
            for label, one in document.state.annotations.items():
                record: Row = {"label": label, "revision": document.changed_at[label]}
                if document.changed_at[label] > since:
                    strokes = [s for s in one.strokes if not s.is_exact]
                    record["change"] = {
                        "class_name": str(one.tags.get("class", "")),
                        "runs": document.shown(one).edges.tolist(),
                        "box": one.box,
                        "strokes": [(s.label == 1, s.pixels.edges.tolist()) for s in strokes],
                        "figures": {} if one.pending else _finite(one.figures),
                        "is_pending": one.pending is not None,
                        "is_preview": one.pending in document.previews,
                    }
                objects.append(record)
            return {
                "revision": document.revision,
                "shape": document.shape,
                "image": self.opened.digest,
                "objects": objects,
                "next_label": max(document.changed_at, default=0) + 1,
                "has_result": self.store.has_result or document.can_undo,
                "is_approved": document.state.is_approved,
                "can_undo": document.can_undo,
                "can_redo": document.can_redo,
                "is_searching": self.is_searching,
                "is_saved": self.is_saved,
                "save_error": self.save_error,
                "message": self.message,
                "edits": document.edits,
                "saved_edits": self.saved_edits,
            }


def _stamps(store: Store) -> tuple[object, object]:
    return stamp_of([store.own]), stamp_of(store.watched())


def _finite(figures: Any) -> Row:
    """JSON has no infinity. A model's file is shown without its folder."""
    named = {k: Path(v).name if isinstance(v, str) else v for k, v in figures.items()}
    return {k: v for k, v in named.items() if isinstance(v, str) or np.isfinite(v)}
