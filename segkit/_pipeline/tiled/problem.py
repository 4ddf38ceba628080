"""The whole energy of a large image as arrays, which are made only if someone asks for them."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._core import arrays, memory
from ..._core.arrays import FREE, Floats, States
from ..._core.image import ImageData
from ..._core.lazy_image import LazyImage
from ..._core.sparse_prompt import SparsePrompt
from ..._solver.problem import GridProblem
from .band_energy import BandEnergy

_BUILT = ("unary", "edges", "regions", "region_weight", "_energy")


class TiledProblem(GridProblem):
    """A `GridProblem` that builds itself when it is first used."""

    def __init__(
        self,
        image: ImageData | LazyImage,
        prompt: SparsePrompt,
        guide: BandEnergy,
        weights: Floats,
    ) -> None:
        self.shape = image.shape
        self._parts = image, prompt, guide, weights

    @property
    def parts(self) -> tuple[ImageData | LazyImage, SparsePrompt, BandEnergy, Floats]:
        return self._parts

    @property
    def open_share(self) -> float:
        guide = self._parts[2]
        return int(guide.cells.sizes[guide.pinned == FREE].sum()) / math.prod(self.shape)

    @cached_property
    def fixed(self) -> States:  # type: ignore[override]
        image, prompt, _, _ = self._parts
        return arrays.frozen(prompt.fixed(prompt.marks(), image.read().absent))

    def __getattr__(self, name: str) -> Any:
        if name not in _BUILT:
            raise AttributeError(name)
        self._build()
        return vars(self)[name]

    def __repr__(self) -> str:
        return f"Problem(shape={self.shape}, by tile)"

    def _build(self) -> None:
        image, _, guide, weights = self._parts
        shape, ndim = self.shape, len(self.shape)
        needed = math.prod(shape) * (28 + 8 * ndim)
        memory.require(needed, f"the whole problem of shape {shape}", "use the mask alone")
        unary, regions = np.zeros(shape, np.float32), np.full(shape, len(weights) - 1, np.int32)
        edges = [
            np.zeros(unary[arrays.neighbours(axis)[0]].shape, np.float32) for axis in range(ndim)
        ]
        for block in guide.cells.blocks(None):
            # Blocks overlap, so that the edges between them are built too.
            part = guide.crop(arrays.widened(block, 1, guide.cells.shape))
            window = part.cells.pixels
            unary[window], inner = part.terms(image.crop(window).read())
            regions[window] = part.cells.spread(part.regions)
            origin = arrays.ends(window)[0]
            for whole, some in zip(edges, inner, strict=True):
                whole[arrays.window_between(origin, origin + some.shape)] = some
        super().__init__(unary, edges, regions, weights, self.fixed)
