"""The energy of a large image, written so that any window of it can be built alone.

The reduced copy is cut first. In a band along that outline and around its strays, a pixel takes the
unaries of the cells and strays around it that it resembles. Beyond the band, its unary is so large
that it *pins* the pixel to the reduced copy's label. Edges are those of the true pixels, and
regions are the copy's superpixels.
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
from .cell_grid import CellGrid
from .colour_scale import ColourScale
from .thin_parts import ThinParts


@dataclass(frozen=True)
class BandEnergy:
    """All that a window's terms need besides its own pixels.

    A stored result builds its energy from this again, so nothing here may read a tuned number.
    """

    cells: CellGrid
    contrast: ColourScale
    # The weight of an edge across flat colour, along each axis, and the size of a pin.
    edge_scales: tuple[float, ...]
    pin: float
    # For each cell: its label or FREE if it is in the band, and its region.
    pinned: States
    regions: Ints
    # Each cell's unary and its mean pixel, with one more cell on every side.
    unaries: Floats
    means: Floats
    # As they were tuned when the guide was made. The defaults are for pickles that lack them.
    edge_sharpness: float = 0.3
    edge_floor: float = 0.03
    alike: float = 25.0
    far_say: float = 0.02
    quantum: float = 2.0**-16
    # Laid out as those two are, for the pixels that disagree with their cell.
    strays: ThinParts | None = None

    def crop(self, window: Slices) -> "BandEnergy":
        around = tuple(slice(side.start, side.stop + 2) for side in window)
        strays = self.strays and ThinParts(*(values[around] for values in self.strays))
        return replace(
            self,
            strays=strays if strays and strays.unaries.any() else None,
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
        pins = np.zeros(3, np.float32)
        pins[[IN, OUT]] = -self.pin, self.pin
        filled = tuple(np.multiply(shape, steps).tolist())
        whole_cells = CellGrid(arrays.whole(filled), steps)
        unaries = np.ascontiguousarray(whole_cells.spread(pins[self.pinned]))
        if (band := np.nonzero(self.pinned == FREE))[0].size:
            spare = [(0, 0), *((0, n) for n in np.subtract(filled, self.cells.extent))]
            padded = np.pad(colours, spare) if np.any(spare) else colours
            in_band: Any = (..., *band)
            inner = np.array([self._by_cell(channel)[in_band] for channel in padded])
            self._by_cell(unaries)[in_band] = self._round(self._upsampled(inner, band))
        return unaries[arrays.whole(self.cells.extent)]

    def _by_cell(self, values: Floats) -> Floats:
        """View pixels with the place within a cell as the first axes, and the cell as the last."""
        sides = [n for pair in zip(self.cells.shape, self.cells.steps, strict=True) for n in pair]
        return values.reshape(sides).transpose(*range(1, len(sides), 2), *range(0, len(sides), 2))

    def _upsampled(self, colours: Floats, band: tuple[Ints, ...]) -> Floats:
        """Average the unaries of the cells around each pixel, by nearness and likeness of colour.

        This is Kopf et al., "Joint Bilateral Upsampling", SIGGRAPH 2007,
        with a heavy tail, so that the least unlike cell wins even if none is alike.
        """
        steps = self.cells.steps
        alike = np.float32(self.alike + min(self.contrast.mean_squares))
        layers = [(self.unaries, self.means), *([self.strays] if self.strays else [])]
        total, weights = np.zeros((2, *colours.shape[1:]), np.float32)
        places = np.transpose(band) + 1
        for is_sparse, (unaries, pixels) in enumerate(layers):
            evidence = np.array([unaries, *self.contrast.colours(pixels)])
            evidence = evidence.reshape(len(evidence), -1)
            for offsets in itertools.product(*[(-1, 0, 1) if n > 1 else (0,) for n in steps]):
                around = np.ravel_multi_index(tuple((places + offsets).T), unaries.shape)
                heard: Any = np.s_[..., unaries.take(around) != 0] if is_sparse else ...
                unary, *colour = evidence.take(around, axis=1)[heard]
                say = np.full_like(total[heard], alike)
                for channel, of_cell in zip(colours[heard], colour, strict=True):
                    difference = channel - of_cell
                    say += np.square(difference, out=difference)
                nearness = math.prod(np.ix_(*map(self._nearness, steps, offsets)))
                np.divide(np.asarray(nearness)[..., None], np.square(say, out=say), out=say)
                weights[heard] += say
                total[heard] += np.multiply(say, unary, out=say)
        return np.asarray(total / weights)

    def _nearness(self, step: int, offset: int) -> Floats:
        """Weigh a cell for each pixel of the one `offset` away, by a quadratic B-spline."""
        place = (np.arange(step) + 0.5) / step - 0.5
        spline = 0.75 - place**2 if offset == 0 else (0.5 + offset * place) ** 2 / 2
        return (spline + self.far_say).astype(np.float32)

    def _round(self, costs: Floats) -> Floats:
        costs /= np.float32(self.quantum)
        np.rint(costs, out=costs)
        costs *= np.float32(self.quantum)
        return costs
