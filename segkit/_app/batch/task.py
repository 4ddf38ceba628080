"""The work on one image, on any worker. It returns outputs as bytes, but writes a Zarr itself."""

import time
from collections.abc import Iterator, Sequence, Sized
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..._core.errors import USER_ERRORS, explain
from ..._core.kwargs import pick_options
from ..._core.parallel import limited_threads
from ..._core.warn import collect_warnings
from ..._io import filenames
from ..._io.annotations.box_rows import BoxFile
from ..._io.formats import is_zarr
from ..._io.provenance import Note
from ..._models import auto
from ..._models.identity import identity_of
from ..._models.registry import AUTO, as_model
from .. import records
from ..finished_masks import FinishedMask, certificate_of
from ..jobs import Job
from ..output_folder import Correction, only_match


@dataclass(frozen=True)
class Outcome:
    """The bytes and the note of each output and the numbers to report, or else an error."""

    files: dict[str, bytes | Iterator[bytes]] = field(default_factory=dict)
    notes: dict[str, Note] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    # Whether every other image would fail in the same way.
    stops_batch: bool = False


@dataclass(frozen=True)
class ImageTask:
    job: Job
    options: dict[str, Any]
    image: Path
    # The image's path, relative to the folder that holds all the images.
    name: str
    # The files that match the image, for each option that names a file or a folder.
    prompt_files: dict[str, Sequence[Path]]
    # By kind. Further cut-outs are "cutout_2" and so on.
    outputs: dict[str, Path]
    # The mask's folder. The paths that the mask records are relative to it.
    folder: Path
    # The options of each cut-out among the outputs.
    cutouts: dict[str, dict[str, Any]] = field(default_factory=dict)
    boxes: BoxFile | None = None
    # The file of objects that a person has saved. `boxes` then has those.
    corrected_objects: Path | None = None
    # `with_saved_work` fills in the rest. These are the kinds of output that are out of date.
    to_write: tuple[str, ...] = ()
    correction: Correction | None = None
    # A mask to use in place of a new cut.
    finished: FinishedMask | None = None
    # What the outputs are made from, if saved work decides that.
    finished_sources: Note | None = None
    # Whether a mask or labels are kept, though nothing says how they were made.
    is_unrecorded: bool = False
    warnings: tuple[str, ...] = ()
    refusal: str | None = None

    @property
    def zarr_output(self) -> Path | None:
        """A Zarr output is too large to send back, so the task writes it."""
        paths = (self.outputs[kind] for kind in self.to_write)
        return next((path for path in paths if filenames.output_suffix(path) == ".zarr"), None)

    @property
    def is_local(self) -> bool:
        """Whether the task stays in the main process, which may send its tiles to the workers."""
        return self.zarr_output is not None or is_zarr(self.image) or self._saves_classes

    @property
    def _saves_classes(self) -> bool:
        """Whether it writes YOLO with classes that only its result knows."""
        is_yolo = filenames.split(self.outputs[self.job.output])[1] == ".txt"
        return is_yolo and self.job.output in self.to_write and not self.job.merges_annotations

    def suffix(self, kind: str) -> str:
        if not filenames.is_standard_stream(path := self.outputs[kind]):
            return filenames.output_suffix(path)
        from ..._io.targets import suffix_of

        chosen = self.options["cutout_format"] if kind_of(kind) == "cutout" else None
        return suffix_of(path, chosen[0] if chosen else self.options["format"], kind_of(kind))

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

    def own_options(self) -> dict[str, Any]:
        """Return the options with this image's prompt, or with those of its correction."""
        options = {k: v for k, v in self.options.items() if k not in self.job.extra_outputs}
        if (saved := self.correction) is not None:
            from ..saved_options import as_corrected

            probability = next(iter(self.prompt_files.get("probability", ())), None)
            recorded = as_corrected(saved.note, saved.path.parent, options["given"])
            return options | {"probability": probability, **recorded, "seeds": saved.content}
        own = "labels" if self.job.prompts == "finished" else "boxes"
        for kind, matches in self.prompt_files.items():
            if kind == own and self.boxes is not None:
                continue
            if not matches:
                raise ValueError(f"no file in the --{kind} folder has this image's name; add one")
            options[kind] = only_match(matches, kind)
        return options if self.boxes is None else options | {own: self.boxes}

    @property
    def is_auto(self) -> bool:
        return self.options.get("model") == AUTO and not (self.correction and self.correction.note)

    def sources(self) -> Note:
        """Describe what the outputs are made from. With "auto", the model is not yet among that."""
        if self.finished_sources is not None:
            return self.finished_sources
        return records.sources_of_run(records.image_digest(self.image), self.own_options())

    def note_for(self, kind: str, sources: Note) -> Note:
        has_outlines = self.suffix(kind) in (*filenames.ANNOTATIONS, ".part")
        simplify = self.options.get("simplify", 0) if has_outlines else 0
        return records.note_for(kind_of(kind), sources, self.cutouts.get(kind, {}), simplify)

    def run(self, progress: bool, threads: int | None, executor: Executor | None = None) -> Outcome:
        """Run the job and encode its outputs."""
        if self.refusal:
            return Outcome(error=self.refusal)
        try:
            if self.options.get("lacks_weights"):
                auto.fall_back()
            model = self.options.get("model", AUTO)
            if model != AUTO and not (self.finished or self.correction):
                as_model(model, self.options).load()
        except USER_ERRORS as error:
            return Outcome(error=explain(error), stops_batch=True)
        start = time.perf_counter()
        try:
            with collect_warnings() as caught, limited_threads(threads):
                outcome = self._outcome(progress=progress, workers=threads, executor=executor)
        except Exception as error:
            hint = ""
            if self.correction is not None:
                hint = f" ({self.correction.path} was used; pass --ignore-corrections to skip it)"
            elif self.finished is not None:
                hint = f" ({self.finished.path} was used; remove it to have it made again)"
            return Outcome(error=explain(error) + hint)
        outcome.figures["seconds"] = round(time.perf_counter() - start, 4)
        return replace(outcome, warnings=[*self.warnings, *caught])

    def _outcome(self, **running: Any) -> Outcome:
        # It is slow to import, and the process that only hands out tasks does not need it.
        from ..._io.inputs import ReadOptions, open_image

        options, store = self.own_options() | running, self.zarr_output
        # If the image changes after this, the next run sees that the outputs are out of date.
        sources = self.sources()
        image = open_image(self.image, **pick_options(ReadOptions, options))
        preferred = auto.preferred_for_masks(image)
        if self.job.prompts == "instances":
            preferred = auto.preferred_for_objects(options, image)
        elif self.is_auto and preferred == self.options.get("earlier_model") == "dino":
            options["model"] = "dino"  # Failing is better than replacing its mask with a worse one.
        if self.finished is None:
            result = cut = self.job.run(image, options | {"out": store})
        else:
            result = cut = self.finished.result(image, options, sources["image"])
            if "soft_mask" in self.to_write:  # Only the model can give that.
                cut = self.job.run(image, options | {"out": None})
            if store is not None:
                result.save(store)
        if self.is_auto and self.finished_sources is None:
            options["model"] = getattr(result, "model", None) or "colour"
            sources["model"] = identity_of(options["model"])
        files = {
            kind: self._encoded(cut if kind == "soft_mask" else result, kind)
            for kind in self.to_write
            if self.outputs[kind] != store
        }
        notes = {kind: self.note_for(kind, sources) for kind in self.to_write}
        if (main := self.job.output) in notes:
            notes[main] |= self._description(result, options, sources, preferred)
            content = files.get(main) or self.outputs[main]
            notes[main]["pixels"] = (
                None if isinstance(content, Iterator) else records.pixel_digest(content)
            )
        if "part" in notes:
            notes["part"] |= records.image_in_note(self.image, self.folder)
        return Outcome(files, notes, _figures_of(result))

    def _encoded(self, result: Any, kind: str) -> bytes | Iterator[bytes]:
        from ..._results.outputs import encode_output, stream_output

        if kind == self.job.output and self._saves_classes:
            result.save(self.outputs[kind])
            return self.outputs[kind].read_bytes()
        simplify, cutout = self.options.get("simplify", 0), self.cutouts.get(kind)
        # The table of a store may not fit in memory. Its task is local, so nothing is sent back.
        encode = stream_output if is_zarr(self.image) else encode_output
        return encode(result, kind_of(kind), self.suffix(kind), cutout, simplify, self.name)

    def _description(
        self, result: Any, options: dict[str, Any], sources: Note, preferred: str
    ) -> Note:
        """Return what the mask or the labels record for later runs and for the editor."""
        from ..saved_options import recipe_of

        note: Note = {"recipe": recipe_of(options, self.folder)}
        note |= records.image_in_note(self.image, self.folder)
        if result.confidence is not None:
            note["confidence"] = round(result.confidence, 3)
        if self.job.merges_annotations and isinstance(result, Sized):
            note["count"] = len(result)
        if self.job.output == "mask" and self.zarr_output is None:
            note["certificate"] = certificate_of(result, sources["image"])
        if self.is_auto and self.finished is None:
            note["auto"] = preferred
        return note


def kind_of(key: str) -> str:
    """Return the kind of one of a task's outputs, without the number of a further one."""
    return key.rstrip("_0123456789")


def _figures_of(result: Any) -> dict[str, Any]:
    from ..._results.base import FIGURES
    from ..._results.partition import Partition

    figures = {name: getattr(result, name) for name in (*FIGURES, "model")}
    if isinstance(result, Partition):
        colours = result.colours
        figures["pixels"] = {label: int((result.labels == label).sum()) for label in colours}
        figures["colours"] = {label: f"#{bytes(rgb).hex()}" for label, rgb in colours.items()}
    elif isinstance(result, Sized):
        figures["objects"] = len(result)
    elif hasattr(result, "mask"):
        figures["pixels"] = int(result.mask.sum())
    return figures
