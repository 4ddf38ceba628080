"""One image's work, as it runs on any worker. It reads files, and writes none but Zarr."""

import time
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from ..._core.errors import USER_ERRORS, explain
from ..._core.kwargs import pick_options
from ..._core.warn import collect_warnings
from ..._io import filenames
from ..._io.annotations.box_rows import BoxFile
from ..._io.formats import is_zarr
from ..._models.registry import is_file


class Correction(NamedTuple):
    """The seeds that the editor saved. They travel as bytes, since a worker may not see outputs."""

    path: Path
    content: bytes
    note: dict[str, Any]


@dataclass(frozen=True)
class Job:
    """An image, the files that match it as prompts (None if not asked for), and its outputs."""

    image: Path
    seeds: list[Path] | None
    probability: list[Path] | None
    outputs: dict[str, Path]
    flags: dict[str, Any]
    # Where the mask goes, from which its note names other files.
    folder: Path
    # The image's path from the folder that all the images share.
    name: str = ""
    # The options of each format of cut-out.
    cutouts: dict[str, Any] = field(default_factory=dict)
    correction: Correction | None = None
    boxes: BoxFile | None = None

    @property
    def is_done(self) -> bool:
        """Whether its outputs are all there, and no older than its correction or fitted model."""
        sources = [self.correction.path] if self.correction else []
        if is_file(model := self.flags["model"]) and Path(model).exists():
            sources.append(Path(model))
        since = max((path.stat().st_mtime_ns for path in sources), default=0)
        return all(
            path.exists() and path.stat().st_mtime_ns >= since for path in self.outputs.values()
        )

    @property
    def zarr_output(self) -> Path | None:
        """A Zarr output is too large to hand back, so the job writes it."""
        return next(
            (path for path in self.outputs.values() if filenames.output_suffix(path) == ".zarr"),
            None,
        )

    @property
    def goes_by_tile(self) -> bool:
        """Whether the job stays in the command's process, which hands out its tiles."""
        return self.zarr_output is not None or is_zarr(self.image)

    def absolute(self) -> "Job":
        """Make the inputs mean the same to a worker that has another working directory."""
        return replace(
            self,
            image=self.image.absolute(),
            folder=self.folder.absolute(),
            correction=self.correction
            and self.correction._replace(path=self.correction.path.absolute()),
            seeds=self.seeds and [path.absolute() for path in self.seeds],
            probability=self.probability and [path.absolute() for path in self.probability],
        )


@dataclass(frozen=True)
class Outcome:
    """The bytes of each output and the figures to report, or else an error."""

    files: dict[str, bytes] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    # Whether every other image would meet the same error.
    stops_batch: bool = False
    is_photograph: bool = False


def run(
    job: Job, progress: bool = False, threads: int | None = None, executor: Executor | None = None
) -> Outcome:
    """Work on an image and encode its outputs."""
    # Imported here, as the process that hands out a batch has no need of them.
    from ..._io.inputs import ReadOptions, open_image
    from ..._models.registry import as_model
    from ..._results.outputs import product
    from ..saved_options import as_corrected, recipe_of
    from .results import figures_of, is_photograph, result_of

    try:
        as_model(job.flags["model"], job.flags["checkpoint"]).load()
    except USER_ERRORS as error:
        return Outcome(error=explain(error), stops_batch=True)
    start = time.perf_counter()
    try:
        options = job.flags | {"progress": progress, "workers": threads, "executor": executor}
        options |= {"out": job.zarr_output, "boxes": job.boxes}
        if (saved := job.correction) is None:
            options["seeds"] = _only(job.seeds, "seeds")
            options["probability"] = _only(job.probability, "probability")
        else:
            options["probability"] = next(iter(job.probability or ()), None)
            options |= as_corrected(saved.note, saved.path.parent, job.flags["given"])
            options["seeds"] = saved.content
        with collect_warnings() as caught:
            image = open_image(job.image, **pick_options(ReadOptions, options))
            result = result_of(image, options)
            note = {"recipe": recipe_of(options, job.folder), "cutouts": job.cutouts}
            outlining = job.flags.get("simplify", 0), job.name
            files = {
                kind: product(result, kind, filenames.split(path)[1], note, *outlining)
                for kind, path in job.outputs.items()
                if path != job.zarr_output
            }
        figures = figures_of(result)
    except Exception as error:
        if job.correction is not None:
            hint = f"with {job.correction.path}, which --ignore-corrections would leave out"
            return Outcome(error=f"{explain(error)} ({hint})")
        return Outcome(error=explain(error))
    figures["seconds"] = round(time.perf_counter() - start, 4)
    return Outcome(files, figures, caught, is_photograph=is_photograph(image))


def _only(matches: list[Path] | None, kind: str) -> Path | None:
    if matches is None:
        return None
    if not matches:
        raise ValueError(f"no file in the --{kind} folder has this image's name; add one")
    if len(matches) > 1:
        raise ValueError(f"{matches[0]} and {matches[1]} could both be its {kind}; remove one")
    return matches[0]
