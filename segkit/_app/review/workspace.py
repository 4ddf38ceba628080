"""What the pages can do with a folder. It keeps the open documents, and saves each change."""

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import lru_cache, partial

from ..._core.errors import BAD_INPUT
from ..._core.warn import collect_warnings
from ..._io.annotations.box_rows import Row, without
from . import views
from .background import reason
from .document import Edit, Mode, class_name
from .folder import Folder
from .gallery import Entry, stamp_of
from .open_document import OpenDocument
from .solving import Solving
from .tasks import Tasks

# Each keeps its image in memory, and its history. One that is not yet saved is never closed.
_OPEN_DOCUMENTS = 4
_RETRY_SECONDS = 2
_CACHED_THUMBNAILS = 2000
# The opacity of the background in a folder's thumbnail. It shows what the mask has missed.
_FAINT = 0.2


class Workspace:
    def __init__(
        self, folder: Folder, defaults: Mapping[str, Row], pool: Executor, workers: int
    ) -> None:
        self.folder, self.tasks = folder, Tasks(folder, defaults, pool, workers)
        # From the oldest to the newest.
        self._documents: dict[tuple[str, Mode], OpenDocument] = {}
        self._lock, self._opening = threading.Lock(), threading.Lock()
        self._unsaved, self._is_closed = threading.Event(), False
        self._solving = Solving(self._open_documents, folder.model_options, self._unsaved.set)
        self.thumbnail = lru_cache(_CACHED_THUMBNAILS)(self._draw_thumbnail)
        self._saver = threading.Thread(target=self._keep_saving, daemon=True)
        self._saver.start()

    def close(self) -> None:
        """Save what can be saved, and bring the outputs up to date."""
        self.tasks.stop()
        self._solving.close()
        self._is_closed = True
        self._unsaved.set()
        self._saver.join()
        self._save()
        self.tasks.close()

    def listing(self, mode: Mode, since: int) -> Row:
        """Describe the images that have changed since a revision."""
        records = self.folder.gallery.records(mode)
        return {
            "revision": max((one["revision"] for one in records), default=0),
            "count": len(records),
            "images": [without(one, "stamp") for one in records if one["revision"] > since],
        }

    def with_status(self, mode: Mode, *statuses: str) -> list[Entry]:
        """List images by what is on disk, once the edits that are in memory have been saved."""
        self._save()
        gallery = self.folder.gallery
        wanted = {one["id"] for one in gallery.records(mode) if one["status"] in statuses}
        return [entry for entry in gallery.entries() if entry.id in wanted]

    def run(self, mode: Mode, is_again: bool) -> None:
        """Run the model on the images that have no result, or again on all that are to do."""
        entries = self.with_status(mode, "new", "failed", *["todo"] * is_again)
        self.tasks.run(
            [one for one in entries if mode == "mask" or not self._is_imported(one)], mode
        )

    def cutout(self, entry: Entry) -> bytes:
        self._save()
        return self.tasks.cutout(entry)

    def import_files(self, uploads: Mapping[str, bytes]) -> int:
        count = self.folder.imports.add(uploads, self.folder.gallery.entries(is_fresh=True))
        with self._lock:
            stale = [k for k, one in self._documents.items() if k[1] == "objects" and one.is_saved]
            self._documents = {k: one for k, one in self._documents.items() if k not in stale}
        return count

    def remove(self, entry: Entry) -> None:
        self.folder.require_uploads()
        if self.tasks.is_queued(entry, "mask"):
            raise ValueError("This photograph is still being cut out. Try again in a moment.")
        self._save()
        with self.tasks.locks[entry.id]:
            self.folder.remove_upload(entry)
        with self._lock:
            self._documents = {k: one for k, one in self._documents.items() if k[0] != entry.id}

    def document(self, entry: Entry, mode: Mode) -> OpenDocument:
        if (found := self._opened(entry, mode)) is not None:
            return found
        with self._opening:
            if (found := self._opened(entry, mode)) is None:
                found = OpenDocument(entry, mode, partial(self.folder.open_files, entry, mode))
                with self._lock:
                    idle = [key for key, one in self._documents.items() if one.is_saved]
                    for key in idle[: max(len(idle) + 1 - _OPEN_DOCUMENTS, 0)]:
                        del self._documents[key]
                    self._documents[entry.id, mode] = found
                self._solving.wake()
        return found

    def show(self, entry: Entry, mode: Mode, since: int) -> Row:
        """Describe a document. With no revision, a page has just opened it."""
        opened = self.document(entry, mode)
        self._follow_files(opened)
        if not since:
            self._solving.prepare(opened)
            if opened.store.own.exists():  # The server may have been killed before it got to this.
                self.tasks.renew(entry, mode)
            elif mode == "mask" and not opened.store.has_result and opened.is_saved:
                self.tasks.run([entry], mode, is_urgent=True)
        return self._described(opened, since)

    def edit(self, entry: Entry, mode: Mode, edits: Sequence[Edit], since: int) -> Row:
        """Make edits at once. The model's masks follow, and so does saving."""
        # The gallery approves without opening, so a batch may have replaced what is in memory.
        self._follow_files(opened := self.document(entry, mode))
        with opened.lock:
            for edit in (one for one in edits if not opened.document.is_repeated(one)):
                try:
                    self._apply(opened, edit)
                except ValueError as error:
                    opened.tell(str(error))
                opened.document.count(edit)
        with self._lock:  # It may have been closed while it had nothing to save.
            self._documents.setdefault((entry.id, mode), opened)
        self._solving.wake()
        self._unsaved.set()
        return self._described(opened, since)

    def _follow_files(self, opened: OpenDocument) -> None:
        with suppress(*BAD_INPUT):  # Another program may be in the middle of writing.
            opened.follow_files()
        if opened.is_busy:  # It may have saved seeds with no mask.
            self._solving.wake()

    def _apply(self, opened: OpenDocument, edit: Edit) -> None:
        is_objects = opened.document.mode == "objects"
        has_result = opened.store.has_result or opened.document.can_undo
        if edit.kind == "approve" and not (is_objects or has_result):
            raise ValueError("This image has no mask to approve yet.")
        if not (is_objects and edit.kind == "find"):
            opened.document.apply(edit)
        elif not opened.is_searching:
            opened.is_searching = True
            threading.Thread(target=self._find_all, args=(opened, edit), daemon=True).start()

    def _find_all(self, opened: OpenDocument, edit: Edit) -> None:
        try:
            found = self.tasks.find_objects(opened.entry, class_name(edit.class_name))
            with opened.lock:
                count = opened.document.add(found)
            message = f"Found {count or 'no'} {'new ' * (count < len(found))}object"
            message += "." if count == 1 else "s."
        except Exception as error:
            message = f"The model failed: {reason(error)}"
        with opened.lock:
            opened.is_searching = False
            opened.tell(message)
        self._unsaved.set()

    def _described(self, opened: OpenDocument, since: int) -> Row:
        key = opened.document.mode, opened.entry.id
        return opened.describe(since) | {
            "is_queued": self.tasks.is_queued(opened.entry, key[0]),
            "failure": self.folder.gallery.failures.get(key, ""),
        }

    def _opened(self, entry: Entry, mode: Mode) -> OpenDocument | None:
        with self._lock:
            found = self._documents.pop((entry.id, mode), None)
            if found is None or (found.is_saved and found.image_stamp != stamp_of([entry.path])):
                return None
            self._documents[entry.id, mode] = found
            return found

    def _open_documents(self) -> list[OpenDocument]:
        with self._lock:
            return [*self._documents.values()]

    def _is_imported(self, entry: Entry) -> bool:
        return self.folder.imports.of(entry) is not None

    def _keep_saving(self) -> None:
        while not self._is_closed:
            self._unsaved.wait(_RETRY_SECONDS)
            self._unsaved.clear()
            self._save()

    def _save(self) -> None:
        for opened in self._open_documents():
            if opened.document.mode == "objects" and not opened.is_saved:
                with suppress(OSError):  # Saving the objects fails too, and says why.
                    for one in opened.document.state.annotations.values():
                        self.folder.add_class(str(one.tags["class"]))
            if opened.save():
                self.tasks.renew(opened.entry, opened.document.mode)

    def _draw_thumbnail(self, key: str, mode: Mode, revision: int) -> tuple[bytes, str]:
        folder = self.folder
        entry, faint = folder.gallery.entry(key), 0 if folder.takes_uploads else _FAINT
        try:
            with collect_warnings():
                return views.thumbnail(entry, mode, folder.places_of(entry), folder.reading, faint)
        except ValueError as error:  # The card shows the image's name.
            raise ValueError(str(error).replace(f"{entry.path} ", "it ")) from None
