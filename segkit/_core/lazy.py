"""Read chunked arrays (Zarr, Dask) one window at a time, without importing either library."""

import math
import sys
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from . import memory
from .arrays import Array, Shape, Slices

Loaded = TypeVar("Loaded")


def is_lazy(values: object) -> bool:
    return bool(getattr(values, "chunks", None)) and hasattr(values, "dtype")


@dataclass(frozen=True)
class LazyArray:
    """A view of a chunked array. Taking a window of it reads nothing."""

    source: Any
    # For each axis of the source, the single index or the range that this view selects.
    index: tuple[int | range, ...]
    # The axes of the source that remain, in this view's order.
    axes: tuple[int, ...]

    @classmethod
    def of(cls, values: Any, name: str) -> "LazyArray":
        if isinstance(values, cls):
            return values
        source = values.data if hasattr(values, "dims") else values  # Unwrap xarray.
        if np.dtype(source.dtype).kind not in "buif":
            raise TypeError(f"{name} must be an array of real numbers, not dtype {source.dtype}")
        if any(map(math.isnan, source.shape)):
            raise ValueError(f"{name} has an unknown shape; call its compute_chunk_sizes()")
        source = _with_absolute_path(source)
        return cls(source, tuple(map(range, source.shape)), tuple(range(len(source.shape))))

    @property
    def shape(self) -> Shape:
        return tuple(len(self._range(axis)) for axis in self.axes)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = self.source.dtype
        return dtype

    @property
    def chunks(self) -> Shape:
        sides = getattr(self.source, "chunksize", None) or self.source.chunks
        return tuple(sides[axis] for axis in self.axes)

    def __getitem__(self, window: Slices) -> "LazyArray":
        index = list(self.index)
        for axis, side in zip(self.axes, window, strict=False):
            index[axis] = self._range(axis)[side]
        return replace(self, index=tuple(index))

    def at(self, axis: int, position: int) -> "LazyArray":
        """Keep one position along an axis, and drop that axis."""
        index, axes = list(self.index), list(self.axes)
        dropped = axes.pop(axis)
        index[dropped] = self._range(dropped)[position]
        return LazyArray(self.source, tuple(index), tuple(axes))

    def with_last(self, axis: int) -> "LazyArray":
        axes = list(self.axes)
        axes.append(axes.pop(axis))
        return replace(self, axes=tuple(axes))

    def portable(self) -> "LazyArray":
        """Return the same view in a form that is cheap to send to another process."""
        if _is_shared(self.source):
            return self
        part = self.source[self._key]
        if hasattr(part, "dask"):
            (part,) = sys.modules["dask"].optimize(part)
            # A task on a worker cannot fetch data that the cluster holds, so compute it here.
            if "distributed" in sys.modules and sys.modules["distributed"].futures_of(part):
                part = part.compute()
            elif self.needs_this_process:
                part = part.compute(scheduler="synchronous")
        return LazyArray(part, tuple(map(range, part.shape)), self._order)

    @property
    def needs_this_process(self) -> bool:
        """Whether it reads a Zarr store that no other process could open."""
        return not all(map(_is_shared, _zarr_sources(self.source)))

    def read(self) -> Array:
        needed = 2 * math.prod(self.shape) * self.dtype.itemsize
        memory.require(needed, f"reading an array of shape {self.shape}", "take a part of it")
        view = self.portable()
        _require_visible(view.source)
        part = view.source[view._key]
        if hasattr(part, "dask"):
            part = part.compute(scheduler="synchronous")
        values: Array = np.asanyarray(part).transpose(view._order)
        return values

    def _range(self, axis: int) -> range:
        selected = self.index[axis]
        assert isinstance(selected, range)
        return selected

    @property
    def _key(self) -> tuple[int | slice, ...]:
        return tuple(slice(i.start, i.stop) if isinstance(i, range) else i for i in self.index)

    @property
    def _order(self) -> tuple[int, ...]:
        return tuple(map(sorted(self.axes).index, self.axes))


def in_memory(values: Loaded | LazyArray) -> Loaded | Array:
    return values.read() if isinstance(values, LazyArray) else values


def part_of(values: Array | LazyArray, window: Slices) -> Array | LazyArray:
    """Take a window of an array, in a form that can be sent to a worker."""
    return values[window].portable() if isinstance(values, LazyArray) else values[window]


def _is_shared(source: Any) -> bool:
    """Return whether this is a Zarr array that another process can open, from any folder."""
    store: Any = getattr(source, "store", None)
    if (kind := type(store).__name__) == "LocalStore":
        return bool(store.root.is_absolute())
    if kind == "FsspecStore":
        return not {"memory", "file", "local"} & set(np.atleast_1d(store.fs.protocol))
    return kind == "ObjectStore" and type(store.store).__name__ != "MemoryStore"


def _with_absolute_path(source: Any) -> Any:
    """Reopen a Zarr array by its absolute path, so that the working directory does not matter."""
    store: Any = getattr(source, "store", None)
    if type(store).__name__ != "LocalStore" or store.root.is_absolute():
        return source
    return sys.modules["zarr"].open_array(store.root.absolute(), path=source.path, mode="r")


def _zarr_sources(source: Any) -> list[Any]:
    """List the Zarr arrays that a Zarr or Dask array reads."""
    layers = getattr(getattr(source, "dask", None), "layers", {})
    found = [layer[name] for name, layer in layers.items() if name.startswith("original-")]
    candidates = [source, *(getattr(task, "value", task) for task in found)]
    return [array for array in candidates if hasattr(array, "store_path")]


def _require_visible(source: Any) -> None:
    """Raise if this process cannot see the store. Zarr would read the missing chunks as zeros."""
    root = getattr(getattr(source, "store", None), "root", None)
    if root is not None and not (root / source.path).is_dir():
        raise FileNotFoundError(
            f"{root / source.path} cannot be found; every worker must see it at that absolute path"
        )
