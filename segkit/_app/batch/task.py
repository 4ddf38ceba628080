"""The work on one image, on any worker. It returns outputs as bytes, but writes a Zarr itself."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import USER_ERRORS, explain
from ..._core.kwargs import pick_options
from ..._core.warn import collect_warnings
from ..._io import filenames
from ..._io.annotations.box_rows import BoxFile
from ..._io.formats import is_zarr
from ..._models.registry import as_model, is_file
from ..jobs import Job
from ..output_folder import Correction, only_match


@dataclass(frozen=True)
class Outcome:
    """The bytes of each output and the numbers to report, or else an error."""

    files: dict[str, bytes] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    # Whether every other image would fail in the same way.
    stops_batch: bool = False
    is_photograph: bool = False


@dataclass(frozen=True)
class ImageTask:
    job: Job
    options: dict[str, Any]
    image: Path
    # The image's path, relative to the folder that holds all the images.
    name: str
    # The files that match the image, for "seeds" and "probability" if those were given.
    prompt_files: dict[str, Sequence[Path]]
    outputs: dict[str, Path]
    # The mask's folder. The paths that the mask records are relative to it.
    folder: Path
    # The options of the cut-outs, by their suffix.
    cutouts: dict[str, Any] = field(default_factory=dict)
    correction: Correction | None = None
    boxes: BoxFile | None = None

    @property
    def is_done(self) -> bool:
        """Whether all outputs exist, and are no older than the correction or the fitted model."""
        sources = [self.correction.path] if self.correction else []
        if is_file(model := self.options["model"]) and Path(model).exists():
            sources.append(Path(model))
        since = max((path.stat().st_mtime_ns for path in sources), default=0)
        paths = self.outputs.values()
        return all(path.exists() and path.stat().st_mtime_ns >= since for path in paths)

    @property
    def zarr_output(self) -> Path | None:
        """A Zarr output is too large to send back, so the task writes it."""
        paths = self.outputs.values()
        return next((path for path in paths if filenames.output_suffix(path) == ".zarr"), None)

    @property
    def is_tiled(self) -> bool:
        """Whether the task stays in the main process, which sends its tiles to the workers."""
        return self.zarr_output is not None or is_zarr(self.image)

    def absolute(self) -> "ImageTask":
        """Make the input paths absolute, for a worker that has another working directory."""
        saved, matches = self.correction, self.prompt_files
        return replace(
            self,
            image=self.image.absolute(),
            folder=self.folder.absolute(),
            correction=saved and saved._replace(path=saved.path.absolute()),
            prompt_files={kind: [*map(Path.absolute, matches[kind])] for kind in matches},
        )

    def run(self, progress: bool, threads: int | None, executor: Executor | None = None) -> Outcome:
        """Run the job and encode its outputs."""
        # These are slow to import, and the process that only hands out tasks does not need them.
        from ..._io.inputs import ReadOptions, open_image
        from ..._results.outputs import encode_output
        from ..saved_options import recipe_of

        try:
            as_model(self.options["model"], self.options["checkpoint"]).load()
        except USER_ERRORS as error:
            return Outcome(error=explain(error), stops_batch=True)
        start = time.perf_counter()
        try:
            options = self.options | self._prompt() | {"out": self.zarr_output}
            options |= {"progress": progress, "workers": threads, "executor": executor}
            with collect_warnings() as caught:
                image = open_image(self.image, **pick_options(ReadOptions, options))
                result = self.job.run(image, options)
                # The mask's file records the options that made it.
                note = {"recipe": recipe_of(options, self.folder), "cutouts": self.cutouts}
                simplify, files = self.options.get("simplify", 0), {}
                for kind, path in self.outputs.items():
                    if path != self.zarr_output:
                        suffix = filenames.split(path)[1]
                        files[kind] = encode_output(result, kind, suffix, note, simplify, self.name)
            figures = _figures_of(result)
        except Exception as error:
            if self.correction is not None:
                hint = f"{self.correction.path} was used; pass --ignore-corrections to skip it"
                return Outcome(error=f"{explain(error)} ({hint})")
            return Outcome(error=explain(error))
        figures["seconds"] = round(time.perf_counter() - start, 4)
        return Outcome(files, figures, caught, is_photograph=_is_photograph(image))

    def _prompt(self) -> dict[str, Any]:
        """Return the options that differ from image to image."""
        from ..saved_options import as_corrected

        if (saved := self.correction) is not None:
            probability = next(iter(self.prompt_files.get("probability", ())), None)
            recorded = as_corrected(saved.note, saved.path.parent, self.options["given"])
            return {"probability": probability, **recorded, "seeds": saved.content}
        options: dict[str, Any] = {"boxes": self.boxes}
        for kind, matches in self.prompt_files.items():
            if not matches:
                raise ValueError(f"no file in the --{kind} folder has this image's name; add one")
            options[kind] = only_match(matches, kind)
        return options


def _figures_of(result: Any) -> dict[str, Any]:
    from ..._results.base import FIGURES
    from ..._results.objects import Objects
    from ..._results.partition import Partition
    from ..._results.segmentation import Segmentation

    figures = {name: getattr(result, name) for name in FIGURES}
    if isinstance(result, Segmentation):
        figures["pixels"] = int(result.mask.sum())
    elif isinstance(result, Objects):
        figures["objects"] = len(result)
    elif isinstance(result, Partition):
        colours = result.colours
        figures["pixels"] = {label: int((result.labels == label).sum()) for label in colours}
        figures["colours"] = {label: f"#{bytes(rgb).hex()}" for label, rgb in colours.items()}
    return figures


def _is_photograph(image: Any) -> bool:
    """Say whether an image is in memory and in colour, and is not a map, scan or micrograph."""
    from ..._core.image import ImageData

    tags = image.metadata
    if not isinstance(image, ImageData) or tags.voxel_size or tags.georeference or tags.is_ome:
        return False
    return image.pixels.shape[2:] == (3,) and bool(np.ptp(image.pixels[::8, ::8], -1).any())
