"""The mask of a large image, which is kept small until a window of it is asked for."""

import numpy as np

from ..._core import arrays
from ..._core.arrays import Ints, Mask, Shape, Slices
from .cell_grid import CellGrid
from .tile import unpacked

# A tile's place, its zipped bits, and the pixels that the last solve added.
Solved = tuple[Slices, bytes, Ints]


class TiledMask:
    """Whole cells, overlaid with the bits of the tiles and then with the last solve's pixels."""

    dtype = np.dtype(bool)

    def __init__(
        self, shape: Shape, cells: CellGrid, coarse: Mask, tiles: list[Solved], is_found: bool
    ) -> None:
        self.shape, self._is_found = shape, is_found
        self._cells, self._coarse, self._tiles = cells, coarse, tiles
        corners = np.array([arrays.ends(core) for core, _, _ in tiles]).reshape(-1, 2, len(shape))
        self._lows, self._highs = corners.swapaxes(0, 1)

    def any(self) -> bool:
        return self._is_found

    def __getitem__(self, window: Slices) -> Mask:
        low, high = arrays.ends(window)
        mask = np.zeros(high - low, bool)

        def paste(values: Mask, place: Slices) -> None:
            mask[arrays.within(place, window)] = values[arrays.within(window, place)]

        seen = self._cells.covering(window)
        if mask[arrays.within(self._cells.pixels, window)].size and self._coarse[seen].any():
            cells = self._cells.crop(seen)
            paste(cells.spread(self._coarse[seen]), cells.pixels)
        for number in np.flatnonzero(((self._lows < high) & (self._highs > low)).all(axis=1)):
            core, bits, added = self._tiles[number]
            selected = unpacked(bits, tuple(self._highs[number] - self._lows[number]))
            selected.put(added, True)
            paste(selected, core)
        return mask
