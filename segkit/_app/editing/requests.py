"""The messages that a `Session` sends to its worker process. Each holds only data.

The worker calls `run` with the `Solver` of the request's image, and sends the result back.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.intensity import rgb
from ..._core.sparse_prompt import SparsePrompt
from ..._core.warn import collect_warnings
from ..._io.annotations.raster import Patch
from ..._io.filenames import split
from ..._io.inputs import ReadOptions
from ..._io.provenance import Note, with_note
from ..._jobs.fit import expected_score, fit
from ..._jobs.track import track
from ..._models.auto import is_auto
from ..._models.protocol import Model
from ..._results.cutouts import CutoutResult
from ..._results.outputs import encode_output
from ..._results.saved_mask import SavedMask
from ..._results.segmentation import Segmentation
from ..._results.track import Track
from ..finished_masks import note_with_mask
from ..output_folder import ImageFiles
from ..records import note_for, pixel_digest, sources_of_finished
from .solver import Reply, Solver


class SolveRequest(NamedTuple):
    prompt: SparsePrompt
    # Whether the prompt is for one of many objects. See `Solver.select`.
    is_one_of_many: bool = False

    def run(self, solver: Solver) -> Reply:
        return (solver.select if self.is_one_of_many else solver.solve)(self.prompt)


class CorrectRequest(NamedTuple):
    """Correct a mask that no prompt gives. Only the surroundings of each stroke change."""

    start: Patch
    # Ordered corrections, and no box.
    prompt: SparsePrompt
    # The pixels that keep their value in `start`, unless a stroke covers them.
    painted: Patch

    def run(self, solver: Solver) -> Reply:
        return solver.correct(self.start, self.prompt, self.painted)


class CutoutRequest(NamedTuple):
    prompt: SparsePrompt
    hard: bool

    def run(self, solver: Solver) -> Array:
        """Return the cut-out as 8-bit RGBA, for display."""
        result = solver.result(self.prompt)
        if not isinstance(result, Segmentation | SavedMask):
            raise ValueError("several labels have no cutout; use a model of two classes")
        colours = rgb(solver.source.image.read().shown())
        if result.image.dtype == np.uint8 and result.image.shape[-1] == 3:
            colours = result.cutout(hard=self.hard)[..., :3]
        alpha = np.rint(255 * (result.mask if self.hard else result.alpha)).astype(np.uint8)
        return np.dstack([colours, alpha])


class EncodeRequest(NamedTuple):
    prompt: SparsePrompt
    # The seeds' file, without a note.
    seeds: bytes
    # The keys of the mask's note that the editor knows.
    note: Note
    image_digest: str | None
    kinds: dict[Path, str]
    # The options of the cut-outs, by their suffix.
    cutouts: dict[str, Any]

    def run(self, solver: Solver) -> tuple[dict[Path, tuple[bytes, Note]], bytes]:
        """Encode each output with its note. Also return the seeds, with the mask stored in them."""
        cut = solver.cut(self.prompt) if "soft_mask" in self.kinds.values() else None
        return self.encode(solver.result(self.prompt), {}, cut)

    def encode(
        self, result: Any, more: Note, cut: Any = None
    ) -> tuple[dict[Path, tuple[bytes, Note]], bytes]:
        """`more` is added to the note of the seeds. Only a soft mask needs the model's `cut`."""
        recipe = self.note["recipe"]
        if is_auto(recipe.get("model")) and result.model:
            recipe = recipe | {"model": result.model}
        description = self.note | {"recipe": recipe}
        own = description | {"made_from": {"image": self.image_digest}} | more
        if result.confidence is not None:
            description["confidence"] = round(result.confidence, 3)
        if isinstance(result, CutoutResult):
            own |= note_with_mask(self.seeds, result, self.image_digest)
            description["certificate"] = own["certificate"]
        seeds, files = with_note(self.seeds, own), {}
        sources = sources_of_finished(self.image_digest, seeds, None)
        for path, kind in self.kinds.items():
            style = self.cutouts.get(suffix := split(path)[1]) or {}
            shown = cut if kind == "soft_mask" else result
            content, note = (
                encode_output(shown, kind, suffix, style),
                note_for(kind, sources, style),
            )
            if kind == "mask":
                note |= description | {"pixels": pixel_digest(content)}
            files[path] = content, note
        return files, seeds


class FitRequest(NamedTuple):
    # Each image, with its labels or with the `ImageFiles` that may have a corrected mask for it.
    examples: list[tuple[Any, Any]]
    reading: ReadOptions
    save_to: Path | None = None

    def run(self, solver: None) -> tuple[Model, str]:
        """Return the model and a summary. Masks are looked up now, after any queued saves."""
        images, masks = [], []
        for image, labels in self.examples:
            mask: Any = labels.corrected_mask() if isinstance(labels, ImageFiles) else labels
            if mask is not None:
                images.append(image)
                masks.append(mask)
        with collect_warnings() as caught:
            model = fit(images, masks, **self.reading)
        if self.save_to is not None:
            model.save(self.save_to)
        count = f"{len(images)} example{'s' * (len(images) > 1)}"
        summary = f"learned from {count}, {expected_score(model)}"
        return model, "; ".join([summary, *caught])


class TrackRequest(NamedTuple):
    frames: Any
    # The keywords of `track`.
    options: dict[str, Any]

    def run(self, solver: None) -> tuple[Track, list[str]]:
        """Return the track and its warnings."""
        with collect_warnings() as caught:
            result = track(self.frames, **self.options)
        return result, caught


SessionRequest = (
    SolveRequest | CorrectRequest | CutoutRequest | EncodeRequest | FitRequest | TrackRequest
)
