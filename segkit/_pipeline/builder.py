"""From a prompt to a problem in one piece, and its solution. What no prompt changes is kept."""

import time
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._core import arrays, memory
from .._core.arrays import Array, Floats, Ints, Mask, Shape, Slices
from .._core.image import ImageData
from .._core.parallel import Workers
from .._core.prompt import Prompt, cropped
from .._core.sparse_prompt import SparsePrompt
from .._scene.edges import edge_weights
from .._scene.scene import Scene, lattice_of, regions_of, superpixels_of
from .._scene.small_components import mute_label_specks, mute_specks
from .._solver.labels.problem import LabelProblem
from .._solver.minimize import Solution, minimize
from .._solver.problem import GridProblem, Problem
from .corrections.replay import CorrectionReplay
from .options import Settings

_WORTH_A_BAR = 2**21


class Stopwatch:
    """The seconds that each stage took."""

    def __init__(self) -> None:
        self.times: dict[str, float] = {}
        self._start = time.perf_counter()

    def lap(self, stage: str) -> None:
        start, self._start = self._start, time.perf_counter()
        self.times[stage] = self._start - start


class Preview(NamedTuple):
    """A reduced copy, its prompt and its cut, to show in place of an image that is not read."""

    image: ImageData
    prompt: Prompt
    mask: Mask


class BuiltProblem(NamedTuple):
    """A problem, and what its result keeps besides."""

    problem: GridProblem
    seeds: Ints | None
    # Gives the model's confidence in the problem's solution.
    judge: Callable[[Mask], float | None]
    sketch: Preview | None = None


class EnergyBuilder:
    """The terms of an image. Outside the focus, where the box fixes all, they are 0."""

    def __init__(self, image: ImageData, focus: Slices, settings: Settings) -> None:
        self.image, self.focus = image, focus
        self._settings, self._scene = settings, Scene(part := image.crop(focus))
        self._replay = CorrectionReplay(self._scene, part.absent, settings.model.knows_objects)
        # Measured peaks, which come as the Problem copies its arrays, are below this.
        needed = image.pixels[..., 0].size * (24 + 12 * len(focus)) + 4 * part.pixels.size
        memory.require(needed, f"an image of shape {image.shape}", "shrink or crop it")

    def pose(self, given: SparsePrompt, workers: Workers, clock: Stopwatch) -> BuiltProblem:
        prompt = given.read(self.image)
        self.prepare(workers.progress)
        clock.lap("image")
        return self.posed(prompt)

    def solve(self, problem: GridProblem, eps: float, workers: Workers) -> Solution:
        return minimize(problem, eps=eps, executor=workers.executor, progress=workers.progress)

    def posed(self, prompt: Prompt) -> BuiltProblem:
        seen = cropped(prompt, self.focus)
        terms = self._padded(self.in_focus(seen)), self.edges(), *self.regions()

        def judge(mask: Mask) -> float | None:
            return self._settings.model.confidence(self._encoding, seen, mask[self.focus])

        return BuiltProblem(Problem.from_grid(*terms, fixed=prompt.fixed), prompt.seeds, judge)

    def label_problem(self, prompt: Prompt) -> LabelProblem:
        """Do the same for several labels. The focus must be the whole image."""
        costs = self._settings.model.label_unaries(self._encoding, prompt)
        unaries = _checked(costs, (len(prompt.classes), *self._scene.shape))
        del costs
        if not self._settings.keep_specks:
            mute_label_specks(unaries, prompt.fixed > 0)
        terms = unaries, self.edges(), *self.regions()
        classes = np.array(prompt.classes, prompt.fixed.dtype)
        return LabelProblem.from_grid(*terms, fixed=prompt.fixed, classes=classes)

    def agreement(self, answer: Array) -> float | None:
        """Ask a fitted model for its confidence in labels or a mask of the whole image."""
        return self._settings.model.label_confidence(self._encoding, answer)

    def unaries(self, given: SparsePrompt) -> Floats:
        return self._padded(self.in_focus(cropped(given.read(self.image), self.focus)))

    def edges(self, given: SparsePrompt | None = None) -> tuple[Floats, ...]:
        return tuple(map(self._padded, self._edges))

    def regions(self, given: SparsePrompt | None = None) -> tuple[Ints, Floats]:
        labels, weights = self._regions
        if labels.shape == self.image.shape:
            return labels, weights
        return self._padded(labels, len(weights)), np.append(weights, 0)

    def prepare(self, progress: bool) -> None:
        """Compute all that no prompt changes, and free the features, which are large."""
        steps = [name for name in ("_encoding", "_edges", "_regions") if name not in vars(self)]
        # Even a disabled tqdm makes a multiprocessing lock, which a killed worker would leak.
        shown = steps and progress and np.prod(self._scene.shape) > _WORTH_A_BAR
        for name in tqdm(steps, "potentials", leave=False, unit="step") if shown else steps:
            getattr(self, name)
        if steps:
            self._scene.once(superpixels_of)
            del self._scene.features

    def in_focus(self, prompt: Prompt) -> Floats:
        """Return the unaries of the focus alone, for a prompt that is cropped to it."""
        unaries = self._replay.unaries(prompt, self._ask)
        if not self._settings.keep_specks:
            mute_specks(unaries, self._scene.superpixels, prompt.seeds)
        return unaries

    def _ask(self, prompt: Prompt) -> Floats:
        return _checked(self._settings.model.unaries(self._encoding, prompt), self._scene.shape)

    @cached_property
    def _encoding(self) -> object:
        self._settings.model.load()
        return self._settings.model.encode(self._scene)

    @cached_property
    def _edges(self) -> list[Floats]:
        scene = self._scene
        return edge_weights(scene.features, lattice_of(scene), self._settings.smoothness)

    @cached_property
    def _regions(self) -> tuple[Ints, Floats]:
        wanted = self._settings.superpixels
        wanted = wanted[self.focus] if isinstance(wanted, np.ndarray) else wanted
        return regions_of(self._scene, wanted, self._settings.region_weight)

    def _padded(self, values: Array, fill: int = 0) -> Array:
        sides = zip(self.focus, self.image.shape, strict=True)
        margins = [(side.start, length - side.stop) for side, length in sides]
        return np.pad(values, margins, constant_values=fill) if np.any(margins) else values


def _checked(answer: ArrayLike, shape: Shape) -> Floats:
    """Return a copy that may be changed, as a model may hand out an array that it keeps."""
    unaries = arrays.costs(answer, "the model's answer", signed=True)
    arrays.require_shape(unaries, shape, "the model's answer", "what it was asked for")
    unaries.flags.writeable = True
    return unaries
