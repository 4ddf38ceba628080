"""Start the slow work on a folder: batches, learning, exports, and renewing outputs."""

import os
import shutil
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import TypeVar

from ..._io.annotations.box_rows import Row
from ..._io.filenames import safe_name
from ..._io.provenance import HIDDEN, note_of
from ..batch.annotations import MERGED_FILES
from ..jobs import JOBS
from . import work
from .annotation import Annotation
from .background import Activity, reason
from .document import DEFAULT_CLASS, Mode
from .export import Export, classes_in, cutout_of, stem_of
from .folder import LEARNED, Folder
from .gallery import Entry
from .imports import is_merged_file
from .mask_store import renew_outputs

T = TypeVar("T")
# The tables of a whole folder are slow to merge, so that waits for a pause in the work.
_MERGE_DELAY = 5
# How long a stopping server goes on renewing outputs. A later run would renew the rest.
_CLOSING_SECONDS = 20


class Tasks:
    """`defaults` has a value for each flag of each job's command."""

    def __init__(
        self, folder: Folder, defaults: Mapping[str, Row], pool: Executor, workers: int
    ) -> None:
        self._folder, self._defaults, self._pool = folder, defaults, pool
        self._batch, self._renewing = Activity(workers), Activity()
        self._learning, self._export = Activity(), Activity(workers)
        # By the image's id. A second run on an image would be refused, so it waits for the first.
        self.locks = defaultdict[str, threading.Lock](threading.Lock)
        self._timer: threading.Timer | None = None
        self._export_folder = folder.output / HIDDEN / "export"
        # The latest export, once it is complete.
        self.archive: Path | None = None

    def describe(self) -> Row:
        activities = {"batch": self._batch, "learning": self._learning, "renewing": self._renewing}
        export = self._export.describe()
        export["is_ready"] = self.archive is not None and not export["is_busy"]
        return {name: one.describe() for name, one in activities.items()} | {"export": export}

    def stop(self) -> None:
        """Drop the images that a batch or an export has not reached."""
        self._batch.cancel()
        self._export.cancel()

    def close(self) -> None:
        self._renewing.wait(_CLOSING_SECONDS)
        if self._timer is not None and self._timer.is_alive():
            self._timer.cancel()
            self._timer.function()
            self._renewing.wait(_CLOSING_SECONDS)
        self._renewing.cancel()
        shutil.rmtree(self._export_folder, ignore_errors=True)

    def is_queued(self, entry: Entry, mode: Mode) -> bool:
        return (mode, entry.id) in self._batch

    def run(self, entries: Sequence[Entry], mode: Mode, is_urgent: bool = False) -> None:
        """Run the model on these images. What a person has saved stays as it is."""
        for entry in entries:
            if is_urgent or not self.is_queued(entry, mode):
                self._folder.gallery.failures.pop((mode, entry.id), None)
                self._batch.add((mode, entry.id), partial(self._run, entry, mode), is_urgent)

    def renew(self, entry: Entry, mode: Mode) -> None:
        """Bring up to date the files that are made from an image's mask or objects."""
        if mode == "mask":
            call = partial(renew_outputs, entry.path, entry.files, self._folder.reading)
            self._renewing.add((mode, entry.id), partial(self._named, entry, call))
        elif entry.files.objects.exists():
            self._renewing.add((mode, entry.id), partial(self._run, entry, mode))

    def find_objects(self, entry: Entry, class_name: str) -> list[Annotation]:
        options = self._folder.typed | self._folder.model_options("objects")
        return self._call(partial(work.find_objects, entry.path, options, class_name))

    def cutout(self, entry: Entry) -> bytes:
        folder = self._folder
        return self._call(partial(cutout_of, entry, folder.settings.style, folder.reading))

    def learn(self, entries: Sequence[Entry], mode: Mode) -> None:
        if not entries:
            raise ValueError("Approve a few images first. The model learns from those.")
        folder = self._folder
        examples = [(entry, folder.places_of(entry)) for entry in entries]
        call = partial(work.learn, examples, mode, folder.reading, folder.model_file(mode))

        def step() -> None:
            self._learning.message = self._call(call)
            folder.choose_model(mode, LEARNED)

        self._learning.add(mode, step)

    def export(self, entries: Sequence[Entry], mode: Mode, format: str, simplify: float) -> None:
        """Start to make a ZIP file. If an image fails, the others are still in it."""
        if self._export.is_busy:
            raise ValueError("Another export is still running. Wait until it ends.")
        folder, parent = self._folder, self._export_folder
        places = {entry.id: folder.places_of(entry) for entry in entries}
        classes = {DEFAULT_CLASS: 1}
        if mode == "objects":
            names = dict.fromkeys([*folder.classes, *classes_in([*places.values()])])
            classes = folder.imports.numbered([*names] or [DEFAULT_CLASS])
        style, stems = folder.settings.style, Counter(map(stem_of, entries))
        twins = frozenset(stem for stem in stems if stems[stem] > 1)
        export = Export(
            parent / "files", format, mode, style, simplify, classes, folder.reading, twins
        )
        export.check(entries)
        name = safe_name(
            f"{folder.root.name}-" * (not folder.takes_uploads) + f"{export.title}.zip"
        )
        self.archive = None
        shutil.rmtree(parent, ignore_errors=True)
        export.folder.mkdir(parents=True)
        left, lock = {*places}, threading.Lock()

        def step(entry: Entry) -> None:
            try:
                self._named(entry, partial(export.write, entry, places[entry.id]))
            finally:
                with lock:
                    left.remove(entry.id)
                    is_last = not left
                if is_last and any(export.folder.iterdir()):
                    self.archive = self._call(partial(export.finish, parent / name))

        self._export.add_all({entry.id: partial(step, entry) for entry in entries})

    def _call(self, call: Callable[[], T]) -> T:
        return self._pool.submit(call).result()

    def _named(self, entry: Entry, call: Callable[[], T]) -> T:
        try:
            self._folder.gallery.check(entry)
            with self.locks[entry.id]:
                return self._call(call)
        except Exception as error:
            why = reason(error).replace(f"{entry.path} ", "it ").removeprefix(f"{entry.path}: ")
            raise ValueError(f"{entry.name}: {why}") from None

    def _run(self, entry: Entry, mode: Mode) -> None:
        options, failures = self._options(entry, mode), self._folder.gallery.failures
        try:
            self._named(entry, partial(work.run_job, options))
        except ValueError as error:
            failures[mode, entry.id] = str(error).removeprefix(f"{entry.name}: ")
            raise
        failures.pop((mode, entry.id), None)
        if mode == "mask" and not options["cutout"] and entry.files.saved("cutout"):
            self.renew(entry, mode)
        if mode == "objects":
            if self._timer is not None:
                self._timer.cancel()
            step = partial(self._renewing.add, "merge", partial(self._merge, entry))
            self._timer = timer = threading.Timer(_MERGE_DELAY, step)
            timer.daemon = True
            timer.start()

    def _merge(self, entry: Entry) -> None:
        """Write the folder's tables, unless they are the user's own or would lose images."""
        folder = self._folder
        tables = [folder.output / name for name in MERGED_FILES]
        if any(map(Path.exists, tables)):
            # A copy of a folder may lack the hidden parts.
            places = map(folder.places_of, folder.gallery.entries())
            is_whole = all(x.part.exists() or not x.files.path("labels").exists() for x in places)
            if not (is_whole and is_merged_file(tables[0])):
                return
        if entry.path.exists():
            self._named(entry, partial(work.run_job, self._options(entry, "objects"), merges=True))

    def _options(self, entry: Entry, mode: Mode) -> Row:
        """Return the options of the command that would make this image's outputs."""
        folder, name = self._folder, "segment" if mode == "mask" else "objects"
        typed = {key: value for key, value in folder.typed.items() if key in self._defaults[name]}
        typed |= folder.model_options(mode) | {"output": os.path.join(folder.output, "")}
        # An output that an earlier run has made is made again. One with no note is from an earlier
        # release, or it is the user's own.
        main = entry.files.path(JOBS[name].output)
        is_old = folder.has_only_outputs and main.exists() and "made_from" not in note_of(main)
        is_ours = os.path.exists if is_old else note_of
        kinds = JOBS[name].extra_outputs.keys() - {"cutout"}
        typed |= {kind: True for kind in kinds if is_ours(entry.files.path(kind))}
        if mode == "mask" and folder.takes_uploads and not entry.files.saved("cutout"):
            typed["cutout"] = [True]
        running = {"images": [entry.path], "root": folder.root, "skip_existing": True, "jobs": 1}
        return self._defaults[name] | typed | running | {"given": {*typed}}
