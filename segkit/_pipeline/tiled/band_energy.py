"""The energy of a large image, defined so that any window of it can be built independently.

The downsampled image is cut first. In a band along that boundary and around thin parts, a pixel's
unary is upsampled from nearby cells and outliers of similar colour, or it is the refiner's. Outside
the band, the unary is so large that it fixes the pixel to its cell's label. Edge weights come from
the full-resolution pixels, and the regions are the superpixels of the downsampled image.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core import arrays
from ..._core.arrays import FREE, IN, OUT, Floats, Ints, Mask, Slices, States, neighbours
from ..._core.image import ImageData
from ..._scene.edges import affinities
from .band_unaries import BandUnaries
from .cell_grid import CellGrid
from .colour_scale import ColourScale
from .thin_parts import ThinParts


@dataclass(frozen=True)
class BandEnergy:
    """Everything except the pixels that is needed to build the energy of a window.

    A pickled result rebuilds its energy from this, so no method may read `params`.
    """

    cells: CellGrid
    contrast: ColourScale
    # The edge weight in flat colour on each axis, and `pin`, the unary that fixes a pixel's label.
    edge_scales: tuple[float, ...]
    pin: float
    # For each cell: its fixed label (FREE in the band), and its region.
    pinned: States
    regions: Ints
    # Each cell's unary and mean pixel value, padded by one cell on every side.
    unaries: Floats
    means: Floats
    # The parameters at the time of creation. The defaults are for old pickles that lack them.
    # `alike` is the squared distance of similar colours, and `far_say` the least spatial weight.
    edge_sharpness: float = 0.3
    edge_floor: float = 0.03
    alike: float = 25.0
    far_say: float = 0.02
    quantum: float = 2.0**-16
    # The thin parts: pixels that disagree with their cell, padded like `unaries` and `means`.
    strays: ThinParts | None = None
    # If the refiner has predicted the band's unaries, they replace the upsampled ones.
    refined: BandUnaries | None = None

    def crop(self, window: Slices) -> "BandEnergy":
        around = tuple(slice(side.start, side.stop + 2) for side in window)
        thin = self.strays and ThinParts(*(values[around] for values in self.strays))
        return replace(
            self,
            strays=thin if thin and thin.unaries.any() else None,
            refined=self.refined and self.refined.crop(window),
            cells=self.cells.crop(window),
            pinned=self.pinned[window],
            regions=self.regions[window],
            unaries=self.unaries[around],
            means=self.means[around],
        )

    def terms(self, image: ImageData) -> tuple[Floats, list[Floats]]:
        """Return the unaries and edges of the pixels that the cells cover."""
        pixels, absent = image.clipped, image.absent
        if absent is not None:
            pixels = np.where(absent[..., None], pixels.dtype.type(0), pixels)
        colours = self.contrast.colours(pixels)
        return self._unaries(colours), self._edges(colours, absent)

    def _edges(self, colours: Floats, absent: Mask | None) -> list[Floats]:
        means = self.contrast.mean_squares
        edges = affinities(colours, self.edge_sharpness, self.edge_floor, means)
        for axis, (weights, scale) in enumerate(zip(edges, self.edge_scales, strict=True)):
            if absent is not None:
                tails, heads = neighbours(axis)
                weights[absent[tails] | absent[heads]] = self.edge_floor
            weights *= scale
            self._round(weights)
        return edges

    def _unaries(self, colours: Floats) -> Floats:
        shape, steps = self.cells.shape, self.cells.steps
        fixed_unaries = np.zeros(3, np.float32)
        fixed_unaries[[IN, OUT]] = -self.pin, self.pin
        padded_shape = tuple(np.multiply(shape, steps).tolist())
        whole_cells = CellGrid(arrays.whole(padded_shape), steps)
        unaries = np.ascontiguousarray(whole_cells.spread(fixed_unaries[self.pinned]))
        if self.refined:
            given = np.moveaxis(self.refined.values, 0, -1).astype(np.float32)
            self._by_cell(unaries)[(..., *self.refined.cells)] = self._round(given)
        elif (band := np.nonzero(self.pinned == FREE))[0].size:
            padding = [(0, 0), *((0, n) for n in np.subtract(padded_shape, self.cells.extent))]
            padded = np.pad(colours, padding) if np.any(padding) else colours
            in_band: Any = (..., *band)
            inner = np.array([self._by_cell(channel)[in_band] for channel in padded])
            self._by_cell(unaries)[in_band] = self._round(self._upsampled(inner, band))
        return unaries[arrays.whole(self.cells.extent)]

    def _by_cell(self, values: Floats) -> Floats:
        """View pixels so that the first axes index within a cell, and the last index the cell."""
        sides = [n for pair in zip(self.cells.shape, self.cells.steps, strict=True) for n in pair]
        return values.reshape(sides).transpose(*range(1, len(sides), 2), *range(0, len(sides), 2))

    def _upsampled(self, colours: Floats, band: tuple[Ints, ...]) -> Floats:
        """Average the unaries of the cells around each pixel, weighted by distance and colour.

        This is joint bilateral upsampling (Kopf et al., SIGGRAPH 2007). The colour kernel has a
        heavy tail, so that the most similar cell dominates even if no cell is very similar.
        """
        steps = self.cells.steps
        bandwidth = np.float32(self.alike + min(self.contrast.mean_squares))
        layers = [(self.unaries, self.means), *([self.strays] if self.strays else [])]
        total, weights = np.zeros((2, *colours.shape[1:]), np.float32)
        centres = np.transpose(band) + 1
        for is_sparse, (unaries, pixels) in enumerate(layers):
            table = np.array([unaries, *self.contrast.colours(pixels)])
            table = table.reshape(len(table), -1)
            for offsets in itertools.product(*[(-1, 0, 1) if n > 1 else (0,) for n in steps]):
                around = np.ravel_multi_index(tuple((centres + offsets).T), unaries.shape)
                active: Any = np.s_[..., unaries.take(around) != 0] if is_sparse else ...
                unary, *colour = table.take(around, axis=1)[active]
                weight = np.full_like(total[active], bandwidth)
                for channel, cell_colour in zip(colours[active], colour, strict=True):
                    difference = channel - cell_colour
                    weight += np.square(difference, out=difference)
                spatial = math.prod(np.ix_(*map(self._spatial_weights, steps, offsets)))
                np.divide(np.asarray(spatial)[..., None], np.square(weight, out=weight), out=weight)
                weights[active] += weight
                total[active] += np.multiply(weight, unary, out=weight)
        return np.asarray(total / weights)

    def _spatial_weights(self, step: int, offset: int) -> Floats:
        """Return each pixel's quadratic B-spline weight for the cell at `offset` from its own."""
        position = (np.arange(step) + 0.5) / step - 0.5
        spline = 0.75 - position**2 if offset == 0 else (0.5 + offset * position) ** 2 / 2
        return (spline + self.far_say).astype(np.float32)

    def _round(self, costs: Floats) -> Floats:
        costs /= np.float32(self.quantum)
        np.rint(costs, out=costs)
        costs *= np.float32(self.quantum)
        return costs
