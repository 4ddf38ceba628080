"""Build an image's problem for each prompt, and cache the work that no prompt changes."""

import threading
import time
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from .._core import memory
from .._core.arrays import Array, Floats, Ints, Mask, Slices
from .._core.image import ImageData
from .._core.parallel import Workers
from .._core.prompt import Prompt, cropped
from .._core.sparse_prompt import SparsePrompt
from .._models.protocol import overrides
from .._scene.scene import Scene, superpixels_of
from .._scene.small_components import mute_label_specks, mute_specks
from .._solver.labels.problem import LabelProblem
from .._solver.problem import GridProblem
from .background import has_every_core, in_background
from .corrections.replay import CorrectionReplay
from .energy import Smoothing, build_problem, checked_costs, model_edges, smoothing_terms
from .options import Settings
from .outline import OutlineRefinement, weakened

# A smaller image needs no progress bar.
_SLOW_PIXELS = 2**21
# Threads may share a model, whose `load` need not be safe for that.
_LOADING = threading.RLock()


class Stopwatch:
    """The seconds that each stage took."""

    def __init__(self) -> None:
        self.times: dict[str, float] = {}
        self._start = time.perf_counter()

    def lap(self, stage: str) -> None:
        start, self._start = self._start, time.perf_counter()
        self.times[stage] = self._start - start


class Preview(NamedTuple):
    """A reduced copy, its prompt and its mask, to show in place of an image that is not read."""

    image: ImageData
    prompt: Prompt
    mask: Mask


class BuiltProblem(NamedTuple):
    """A problem, with what its `Segmentation` needs besides the solution."""

    problem: GridProblem
    seeds: Ints | None
    # Gives the model's confidence in a mask.
    confidence: Callable[[Mask], float | None]
    preview: Preview | None = None
    # Whether the unaries are the refiner's.
    is_refined: bool = False


class EnergyBuilder:
    """Computes the terms within a region of interest. Outside it the box fixes every pixel."""

    def __init__(
        self, image: ImageData, roi: Slices, settings: Settings, reduction: int = 1
    ) -> None:
        self.image, self.roi = image, roi
        self._settings, self._scene = settings, Scene(crop := image.crop(roi), reduction)
        self._replay = CorrectionReplay(self._scene, crop.absent)
        # Memory peaks as the Problem copies its arrays. Measured peaks are below this.
        needed = image.pixels[..., 0].size * (24 + 12 * len(roi)) + 4 * crop.pixels.size
        memory.require(needed, f"an image of shape {image.shape}", "shrink or crop it")

    @cached_property
    def encoding(self) -> object:
        with _LOADING:
            self._settings.model.load()
        return self._settings.model.encode(self._scene)

    def prepare(self, progress: bool) -> None:
        """Compute all that no prompt changes, and free the features, which are large."""
        steps = [name for name in ("encoding", "_roi_smoothing") if name not in vars(self)]
        # Even a disabled tqdm makes a multiprocessing lock, which a killed worker would leak.
        shown = steps and progress and np.prod(self._scene.shape) > _SLOW_PIXELS
        for name in tqdm(steps, "potentials", leave=False, unit="step") if shown else steps:
            getattr(self, name)
        if steps:
            self._scene.once(superpixels_of)
            vars(self._scene).pop("features", None)

    def build(self, prompt: SparsePrompt, workers: Workers, clock: Stopwatch) -> BuiltProblem:
        dense, model = prompt.read(self.image), self._settings.model
        if overrides(model, "_prefetch") and "encoding" not in vars(self) and has_every_core():
            # The analysis of the image keeps only one core busy.
            with in_background(lambda: self.prepare(workers.progress)):
                model._prefetch(self._scene, cropped(dense, self.roi))
        self.prepare(workers.progress)
        clock.lap("image")
        return self.object_problem(dense)

    def object_problem(self, prompt: Prompt) -> BuiltProblem:
        """Build the problem of one object against its background."""
        inside = cropped(prompt, self.roi)
        if is_refined := self._is_refined(inside):
            steps = self._replay.steps(inside, self._model_unaries)
            unaries = self._refinement.unaries(steps)
            smoothing = weakened(self._roi_smoothing)
        else:
            unaries, smoothing = self.roi_unaries(inside), self._roi_smoothing

        def confidence(mask: Mask) -> float | None:
            return self._settings.model.confidence(self.encoding, inside, mask[self.roi])

        problem = build_problem(self._padded(unaries), self._padded_terms(smoothing), prompt.fixed)
        return BuiltProblem(problem, prompt.seeds, confidence, is_refined=is_refined)

    def label_problem(self, prompt: Prompt) -> LabelProblem:
        """Build the problem of several labels. The region of interest must be the whole image."""
        shape = len(prompt.classes), *self._scene.shape
        unaries = checked_costs(self._settings.model.label_unaries(self.encoding, prompt), shape)
        if not self._settings.keep_specks:
            mute_label_specks(unaries, prompt.fixed > 0)
        classes = np.array(prompt.classes, prompt.fixed.dtype)
        return build_problem(unaries, self.smoothing(), prompt.fixed, classes)

    def unaries(self, prompt: SparsePrompt) -> Floats:
        return self.object_problem(prompt.read(self.image)).problem.unary.copy()

    def roi_unaries(self, prompt: Prompt) -> Floats:
        """Return the unaries of the region of interest, for a prompt that is cropped to it."""
        unaries = self._replay.unaries(prompt, self._model_unaries)
        if not self._settings.keep_specks:
            mute_specks(unaries, self._scene.superpixels, prompt.seeds)
        return unaries

    def smoothing(self, prompt: SparsePrompt | None = None) -> Smoothing:
        """Return the edges and regions. With a prompt, they are those of one object's final cut."""
        smoothing = self._roi_smoothing
        if prompt is not None and self._is_refined(cropped(prompt.read(self.image), self.roi)):
            smoothing = weakened(smoothing)
        return self._padded_terms(smoothing)

    def _is_refined(self, prompt: Prompt) -> bool:
        model = self._settings.model
        return overrides(model, "_wants_refiner") and model._wants_refiner(self.encoding, prompt)

    @cached_property
    def _refinement(self) -> OutlineRefinement:
        return OutlineRefinement(self._scene, self._roi_smoothing, self._settings.keep_specks)

    def _padded_terms(self, smoothing: Smoothing) -> Smoothing:
        edges, regions, weights = smoothing
        if regions.shape == self.image.shape:
            return smoothing
        # All that is outside the region of interest is one more region, of weight 0.
        regions = self._padded(regions, len(weights))
        return Smoothing([*map(self._padded, edges)], regions, np.append(weights, 0))

    def _model_unaries(self, prompt: Prompt) -> Floats:
        return checked_costs(self._settings.model.unaries(self.encoding, prompt), self._scene.shape)

    @cached_property
    def _roi_smoothing(self) -> Smoothing:
        model, smoothness, region_weight, superpixels, _ = self._settings
        if isinstance(superpixels, np.ndarray):
            superpixels = superpixels[self.roi]
        edges = model_edges(model, lambda: self.encoding, self._scene.shape)
        return smoothing_terms(self._scene, smoothness, region_weight, superpixels, edges=edges)

    def _padded(self, values: Array, fill: int = 0) -> Array:
        sides = zip(self.roi, self.image.shape, strict=True)
        margins = [(side.start, length - side.stop) for side, length in sides]
        return np.pad(values, margins, constant_values=fill) if np.any(margins) else values
