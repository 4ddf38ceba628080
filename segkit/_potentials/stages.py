"""One picture's potentials: those that no prompt changes are kept, and unaries are added."""

import numbers
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._core import memory
from .._core.arrays import (
    Array,
    Floats,
    Ints,
    Shape,
    Slices,
    label_image,
    non_negative,
    whole_number,
)
from .._core.picture import Picture
from .._core.prompt import Prompt
from .._solver.problem import GridProblem, Problem
from . import tuning
from .colour import graph as scenes
from .colour.likelihoods import ColourModels
from .colour.model import unaries
from .edges import edge_weights
from .features import features as features_of
from .lattice import Lattice
from .superpixels import find_superpixels

_WORTH_A_BAR = 2**21


@dataclass(frozen=True)
class Options:
    """The user's multipliers of the default weights, and a count or label image of superpixels."""

    smoothness: float
    region_weight: float
    superpixels: int | Ints | None


def as_options(
    shape: Shape, smoothness: float, region_weight: float, superpixels: int | ArrayLike | None
) -> Options:
    """Check the options for a picture of this shape."""
    regions: int | Ints | None = None
    if isinstance(superpixels, numbers.Number):
        regions = whole_number(superpixels, "superpixels")
    elif superpixels is not None:
        regions = label_image(superpixels, shape, "superpixels", "the image")
    return Options(
        non_negative(smoothness, "smoothness"),
        non_negative(region_weight, "region_weight"),
        regions,
    )


def window_for(prompt: Prompt) -> Slices:
    """Choose the part of the picture to look at: all of it, unless the box is a small part."""
    shape = prompt.fixed.shape
    whole = tuple(slice(0, length) for length in shape)
    if prompt.box is None:
        return whole
    margins = [max(side.stop - side.start, tuning.LEAST_MARGIN) for side in prompt.box]
    near = tuple(
        slice(max(side.start - margin, 0), min(side.stop + margin, length))
        for side, margin, length in zip(prompt.box, margins, shape, strict=True)
    )
    return near if prompt.fixed[near].size < tuning.SMALL_FOCUS * prompt.fixed.size else whole


@contextmanager
def _steps(total: int, shown: bool) -> Iterator[Callable[[], object]]:
    # Even a disabled tqdm makes a multiprocessing lock, which a killed worker would leak.
    if shown:
        with tqdm(desc="potentials", total=total, leave=False, unit="step") as bar:
            yield bar.update
    else:
        yield lambda: None


class Model:
    """The scene, edges and regions of a window of a picture."""

    def __init__(
        self, picture: Picture, window: Slices, options: Options, progress: bool = False
    ) -> None:
        self.window = window
        self._shape = picture.shape
        part = picture.crop(window)
        # Measured peaks, which come as the Problem copies its arrays, are below this.
        needed = picture.pixels[..., 0].size * (24 + 12 * len(window)) + 4 * part.pixels.size
        memory.require(needed, f"an image of shape {picture.shape}", "shrink or crop it")

        with _steps(3, shown=progress and part.pixels[..., 0].size > _WORTH_A_BAR) as advance:
            grid = Lattice.of(part.shape, part.spacing)
            features = features_of(part)
            advance()

            self._scene = scenes.describe(features, find_superpixels(features, grid))
            self._colours = ColourModels(self._scene)
            advance()

            self._edges = edge_weights(features, grid, options.smoothness)
            self._regions = self._choose_regions(options.superpixels, features)
            sizes = np.maximum(np.bincount(self._regions.ravel()), 1)
            self._region_weights = options.region_weight * tuning.REGION_WEIGHT / sizes
            advance()

    def _choose_regions(self, superpixels: int | Ints | None, features: Floats) -> Ints:
        if superpixels is None:
            return self._scene.labels
        if isinstance(superpixels, int):
            return find_superpixels(features, self._scene.grid, superpixels).labels
        _, renumbered = np.unique(superpixels[self.window], return_inverse=True)
        return renumbered.reshape(features.shape[1:]).astype(np.int32)

    def problem(self, prompt: Prompt) -> GridProblem:
        """Build the whole picture's problem. Outside the window, all is fixed and costs nothing."""
        unary = unaries(self._scene, self._colours, prompt.crop(self.window))
        edges, regions, weights = self._edges, self._regions, self._region_weights
        if unary.shape != self._shape:
            unary, edges = self._padded(unary), [*map(self._padded, edges)]
            regions, weights = self._padded(regions, len(weights)), np.append(weights, 0)
        return Problem.from_grid(unary, edges, regions, weights, fixed=prompt.fixed)

    def _padded(self, values: Array, fill: int = 0) -> Array:
        margins = [(s.start, n - s.stop) for s, n in zip(self.window, self._shape, strict=True)]
        return np.pad(values, margins, constant_values=fill)
