"""Run a batch in this process, in worker processes or on a Dask cluster, and write its files."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..._core.errors import USER_ERRORS, explain, requires_extra
from ..._core.parallel import cores, pool_sharing_cores, run_calls
from ..._io import filenames
from ..._io.claims import check_writable, claimed
from ..._io.provenance import add_note_to_store, write_with_note
from ..._models.registry import MODELS, check_model_options, entry_of, is_file
from ..._models.runtime import provider_of
from .. import pictures
from ..jobs import Job
from . import annotations, contact_sheet
from .parts import parts_to_merge
from .plan import PARTS, PROMPTS, plan
from .saved_models import with_saved_models
from .saved_work import correction_of, with_saved_work
from .task import ImageTask, Outcome
from .weights import with_weights_fetched

Outcomes = Generator[tuple[ImageTask, Outcome], None, None]
# Enough to keep a large cluster busy, without flooding its scheduler.
_CLUSTER_BACKLOG = 1000
_CONNECT_SECONDS = 10
_MERGE_SECONDS = 600
# JPEG compression and soft brushes change an 8-bit channel of a stroke by up to this much.
_INK_TOLERANCE = 24


class Batch:
    """A job on many images. Making one checks the options, and does no work."""

    def __init__(self, job: Job, options: dict[str, Any]) -> None:
        self._options = options
        if job.prompts == "instances":
            _check_hints(options)
        tasks = with_saved_models(plan(job, options), options)
        self._pages = contact_sheet.plan_pages(tasks, options)
        has_classes = any(is_file(task.options.get("model"), ".npz") for task in tasks)
        if job.prompts == "labels" and not (PROMPTS & options["given"] or has_classes):
            raise ValueError(f"{options['command']} needs --seeds or --probability, or --points")
        if "model" in options:
            check_model_options(tasks[0].options["model"], tasks[0].options)
            provider_of(options["device"])
        tasks, self.box_file = annotations.assign_boxes(tasks, options)
        tasks = [annotations.with_corrected_objects(task, self.box_file) for task in tasks]
        self.tasks = [with_saved_work(task) for task in tasks]
        self.to_do = [task for task in self.tasks if task.to_write or not options["skip_existing"]]
        if len(self.to_do) > 1 and options["scheduler"] is None:
            self.to_do = with_weights_fetched(self.to_do)
        self.failed: list[Path] = []
        self._paths = [task.outputs[kind] for task in self.to_do for kind in task.to_write]
        self._paths = [path for path in self._paths if not filenames.is_standard_stream(path)]
        for path in {path.parent: path for path in self._paths}.values():
            check_writable(path)
        # Each label and colour of stroke that has been seen, and the first image that had it.
        self._inks: dict[tuple[int, str], Path] = {}

    def run(self, progress: bool) -> Outcomes:
        """Yield each task with its outcome, as soon as it has failed or its files are written."""
        checks_inks = "inks" in self._options and not self._options["inks"]
        with self._claimed(), closing(self._outcomes(progress)) as finished:
            for task, outcome in finished:
                # A correction may have been saved since the batch started.
                while not outcome.error and correction_of(task) != task.correction:
                    task = with_saved_work(task)
                    outcome = task.run(False, 1)
                if outcome.stops_batch:
                    raise RuntimeError(outcome.error)
                if error := outcome.error or _write(task, outcome):
                    self.failed.append(task.image)
                elif checks_inks:
                    outcome.warnings.extend(self._conflicts(task.image, outcome.figures["colours"]))
                yield task, replace(outcome, error=error)

    def merge_annotations(self) -> list[Path]:
        """Write the files that cover the whole folder: COCO, the table and YOLO's classes."""
        if "part" not in self.tasks[0].outputs:
            return annotations.merge(set(), self._options, self.box_file)
        folder = Path(self._options["output"])
        # Runs that share the folder take turns, so the last one sees the parts of all.
        with claimed(folder, [folder / PARTS], _MERGE_SECONDS):
            parts = parts_to_merge(self.tasks, self.failed, self._options)
            return annotations.merge(parts, self._options, self.box_file)

    def write_contact_sheet(self) -> list[Path]:
        """Write the sheet of all the images, if one was asked for. Return its new pages."""
        if not self._pages:
            return []
        with claimed(self._pages[0].parent, self._pages, _MERGE_SECONDS):
            skips = self._options["skip_existing"]
            return contact_sheet.write_pages(self._pages, self.tasks, self.failed, skips)

    def _claimed(self) -> AbstractContextManager[None]:
        if not self._paths:
            return nullcontext()
        output = Path(self._options["output"])
        is_folder = all(path.is_relative_to(output) and path != output for path in self._paths)
        return claimed(output if is_folder else self._paths[-1].parent, self._paths)

    def _conflicts(self, image: Path, colours: dict[int, str]) -> Iterator[str]:
        """Warn, once, if an earlier image gave a stroke's colour another label, or the reverse."""
        for label, colour in colours.items():
            if (label, colour) in self._inks:
                continue
            for (other, its_colour), where in self._inks.items():
                if where != image and (label == other) != _are_alike(colour, its_colour):
                    yield (
                        f"the ink {colour} is label {label} here, but {its_colour} is label "
                        f"{other} in {where}; say which ink is which label with --inks"
                    )
                    break
            self._inks[label, colour] = image

    def _outcomes(self, progress: bool) -> Outcomes:
        scheduler = self._options["scheduler"]
        models = {task.options.get("model") for task in self.to_do if not task.finished} - {None}
        is_heavy = any(entry_of(str(model)).uses_every_core for model in models)
        processes = self._options["jobs"] or (1 if is_heavy else None)
        is_single = len(self.to_do) == 1 and scheduler is None
        remote = [task for task in self.to_do if not (is_single or task.is_local)]
        with _cluster(scheduler) if scheduler else nullcontext() as cluster:
            for task in self.to_do:
                if is_single or task.is_local:
                    yield task, task.run(progress, processes, cluster)
            if cluster is not None:
                calls = (partial(ImageTask.run, task.absolute(), False, 1) for task in remote)
                yield from _as_completed(remote, calls, cluster, _CLUSTER_BACKLOG)
            elif remote:
                count = min(processes or cores(), len(remote))
                threads = max((processes or cores()) // count, 1)
                calls = (partial(ImageTask.run, task, False, threads) for task in remote)
                with pool_sharing_cores(count) as pool:
                    yield from _as_completed(remote, calls, pool, count)


def _check_hints(options: dict[str, Any]) -> None:
    """Refuse the flags of `objects` with which every image would fail."""
    has_diameter, has_dark = options["diameter"] is not None, options["dark"] is not None
    dark = "--dark" if options["dark"] else "--no-dark"
    if options["keep_others"] and not (options["boxes"] or options["points"]):
        raise ValueError("--keep-others adds to --boxes or --points; give those, or leave it out")
    if has_diameter and has_dark:
        raise ValueError(f"--diameter is for --model cells and {dark} for colour; give one of them")
    if has_diameter and options["model"] in MODELS.keys() - {"cells"}:
        raise ValueError("--diameter is for --model cells; use that, or leave it out")
    if has_dark and options["model"] == "cells":
        raise ValueError(f"{dark} is for --model colour; use that, or leave it out")


def _are_alike(first: str, second: str) -> bool:
    pairs = zip(bytes.fromhex(first[1:]), bytes.fromhex(second[1:]), strict=True)
    return max(abs(a - b) for a, b in pairs) <= _INK_TOLERANCE


def _as_completed(
    tasks: list[ImageTask], calls: Iterator[Callable[[], Outcome]], executor: Executor, backlog: int
) -> Outcomes:
    died = "its worker died, perhaps for lack of memory; try fewer --jobs"
    with closing(run_calls(executor, calls, backlog, in_order=False)) as finished:
        for index, future in finished:
            if (error := future.exception()) is None:
                yield tasks[index], future.result()
            else:
                message = died if isinstance(error, BrokenExecutor) else explain(error)
                yield tasks[index], Outcome(error=message)


def _write(task: ImageTask, outcome: Outcome) -> str | None:
    """Write an image's outputs. Return the error, if there is one."""
    from ..._io.targets import write_to  # It is slow to import, so the workers start first.

    try:
        for kind, note in outcome.notes.items():
            if filenames.is_standard_stream(path := task.outputs[kind]):
                write_to(path, outcome.files[kind])
            elif kind in outcome.files:
                if kind in task.cutouts and filenames.is_output(path):
                    pictures.remember(task.cutouts[kind], path.parent)
                write_with_note(path, outcome.files[kind], note)
            else:
                add_note_to_store(path, note)
    except USER_ERRORS as error:  # A table that streams is measured here.
        return explain(error)
    return None


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    with requires_extra("dask"):
        from distributed import Client
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise OSError(f"no Dask scheduler answers at {address}; start `dask scheduler`") from None
    # Closing the client cancels the remaining calls. Closing the executor would wait for them.
    with client:
        yield client.get_executor(pure=False)
