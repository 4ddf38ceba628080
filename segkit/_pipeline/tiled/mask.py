"""The mask of a large image, stored in compressed form and decoded one window at a time."""

import numpy as np

from ..._core import arrays
from ..._core.arrays import Ints, Mask, Shape, Slices
from .cell_grid import CellGrid
from .tile import unpacked

# A tile's window, its compressed mask, and the object pixels that the final solve added.
SolvedTile = tuple[Slices, bytes, Ints]


class TiledMask:
    """The coarse mask, overwritten by each tile's mask and then by the final solve's pixels."""

    dtype = np.dtype(bool)

    def __init__(
        self, shape: Shape, cells: CellGrid, coarse: Mask, tiles: list[SolvedTile], has_object: bool
    ) -> None:
        self.shape, self._has_object = shape, has_object
        self._cells, self._coarse, self._tiles = cells, coarse, tiles
        corners = np.array([arrays.ends(core) for core, _, _ in tiles]).reshape(-1, 2, len(shape))
        self._lows, self._highs = corners.swapaxes(0, 1)

    def any(self) -> bool:
        return self._has_object

    def __getitem__(self, window: Slices) -> Mask:
        low, high = arrays.ends(window)
        mask = np.zeros(high - low, bool)

        def paste(values: Mask, source: Slices) -> None:
            mask[arrays.within(source, window)] = values[arrays.within(window, source)]

        covering = self._cells.covering(window)
        if mask[arrays.within(self._cells.pixels, window)].size and self._coarse[covering].any():
            cells = self._cells.crop(covering)
            paste(cells.spread(self._coarse[covering]), cells.pixels)
        for number in np.flatnonzero(((self._lows < high) & (self._highs > low)).all(axis=1)):
            core, bits, added = self._tiles[number]
            selected = unpacked(bits, tuple(self._highs[number] - self._lows[number]))
            selected.put(added, True)
            paste(selected, core)
        return mask
