"""The `GridProblem` of a large image, whose full-size arrays are built only when they are used."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._core import arrays, memory
from ..._core.arrays import FREE, Floats, States
from ..._core.lazy_image import AnyImage
from ..._core.sparse_prompt import SparsePrompt
from ..._solver.problem import GridProblem
from .band_energy import BandEnergy

_LAZY_ATTRIBUTES = ("unary", "edges", "regions", "region_weight", "_energy")


class TiledProblem(GridProblem):
    """A `GridProblem` that builds its arrays from a `BandEnergy` on first access."""

    def __init__(
        self, image: AnyImage, prompt: SparsePrompt, band: BandEnergy, weights: Floats
    ) -> None:
        self.shape = image.shape
        self._parts = image, prompt, band, weights

    @property
    def parts(self) -> tuple[AnyImage, SparsePrompt, BandEnergy, Floats]:
        return self._parts

    @property
    def open_share(self) -> float:
        band = self._parts[2]
        return int(band.cells.sizes[band.pinned == FREE].sum()) / math.prod(self.shape)

    @cached_property
    def fixed(self) -> States:  # type: ignore[override]
        image, prompt, _, _ = self._parts
        return arrays.frozen(prompt.fixed(prompt.marks(), image.read().absent))

    def __getattr__(self, name: str) -> Any:
        if name not in _LAZY_ATTRIBUTES:
            raise AttributeError(name)
        self._build()
        return vars(self)[name]

    def __repr__(self) -> str:
        return f"Problem(shape={self.shape}, by tile)"

    def _build(self) -> None:
        image, _, band, weights = self._parts
        shape, ndim = self.shape, len(self.shape)
        needed = math.prod(shape) * (28 + 8 * ndim)
        memory.require(needed, f"the whole problem of shape {shape}", "use the mask alone")
        unary, regions = np.zeros(shape, np.float32), np.full(shape, len(weights) - 1, np.int32)
        edges = [np.zeros_like(unary[arrays.neighbours(axis)[0]]) for axis in range(ndim)]
        for block in band.cells.blocks(None):
            # Blocks overlap, so that the edges between them are built too.
            part = band.crop(arrays.widened(block, 1, band.cells.shape))
            window = part.cells.pixels
            unary[window], inner = part.terms(image.crop(window).read())
            regions[window] = part.cells.spread(part.regions)
            origin = arrays.ends(window)[0]
            for whole, block_edges in zip(edges, inner, strict=True):
                whole[arrays.window_between(origin, origin + block_edges.shape)] = block_edges
        super().__init__(unary, edges, regions, weights, self.fixed)
