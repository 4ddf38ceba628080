"""Run a batch in this process, in worker processes or on a Dask cluster, and write its files."""

import os
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..._core.errors import explain, requires_extra
from ..._core.parallel import cores, run_calls
from ..._core.worker import THREAD_VARIABLES, ProcessPool
from ..._models.registry import entry_of
from ..jobs import Job
from . import annotations
from .plan import plan
from .task import ImageTask, Outcome

Outcomes = Generator[tuple[ImageTask, Outcome], None, None]
# Enough to keep a large cluster busy, without flooding its scheduler.
_CLUSTER_BACKLOG = 1000
_CONNECT_SECONDS = 10
# JPEG compression and soft brushes change an 8-bit channel of a stroke by up to this much.
_INK_TOLERANCE = 24


class Batch:
    """A job on many images. Making one checks the options, and does no work."""

    def __init__(self, job: Job, options: dict[str, Any]) -> None:
        self._options = options
        self.tasks, self.box_file = annotations.assign_boxes(plan(job, options), options)
        self.to_do = [t for t in self.tasks if not (options["skip_existing"] and t.is_done)]
        self.failed: list[Path] = []
        # Each label and colour of stroke that has been seen, and the first image that had it.
        self._inks: dict[tuple[int, str], Path] = {}

    def run(self, progress: bool) -> Outcomes:
        """Yield each task with its outcome, as soon as it has failed or its files are written."""
        checks_inks = "inks" in self._options and not self._options["inks"]
        with closing(self._outcomes(progress)) as finished:
            for task, outcome in finished:
                if outcome.stops_batch:
                    raise RuntimeError(outcome.error)
                if error := outcome.error or _write(task, outcome):
                    self.failed.append(task.image)
                elif checks_inks:
                    outcome.warnings.extend(self._conflicts(task.image, outcome.figures["colours"]))
                yield task, replace(outcome, error=error)

    def merge_annotations(self) -> list[Path]:
        """Write the COCO file and the table of all finished images, if the job has those."""
        failed = set(self.failed)
        tasks = [task for task in self.tasks if "part" in task.outputs and task.image not in failed]
        parts = {task.outputs["part"] for task in tasks if task.is_done}
        return annotations.merge(parts, self._options, self.box_file) if parts else []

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
        scheduler, model = self._options["scheduler"], entry_of(self._options["model"])
        processes = self._options["jobs"] or (1 if model.uses_every_core else None)
        is_single = len(self.to_do) == 1 and scheduler is None
        remote = [task for task in self.to_do if not (is_single or task.is_tiled)]
        with _cluster(scheduler) if scheduler else nullcontext() as cluster:
            for task in self.to_do:
                if is_single or task.is_tiled:
                    yield task, task.run(progress, processes, cluster)
            if cluster is not None:
                calls = (partial(ImageTask.run, task.absolute(), False, 1) for task in remote)
                yield from _as_completed(remote, calls, cluster, _CLUSTER_BACKLOG)
            elif remote:
                count = min(processes or cores(), len(remote))
                threads = max((processes or cores()) // count, 1)
                calls = (partial(ImageTask.run, task, False, threads) for task in remote)
                # If every worker had a thread for every core, they would slow each other down.
                limit = str(max(cores() // count, 1))
                limits = {name: os.environ.get(name, limit) for name in THREAD_VARIABLES}
                with ProcessPool(count, limits) as pool:
                    yield from _as_completed(remote, calls, pool, count)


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
    from ..._io.write import write  # It is slow to import, so the workers start first.

    try:
        for kind, content in outcome.files.items():
            write(task.outputs[kind], content)
    except OSError as error:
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
