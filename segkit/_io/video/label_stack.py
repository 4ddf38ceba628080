"""The labels of all frames, as an array that makes each frame only when it is indexed."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..._core.arrays import Ints, Shape


class LabelStack(NDArrayOperatorsMixin, ABC):
    """Labels of shape (T, [P,] M, N)."""

    shape: Shape
    dtype: np.dtype[Any]

    @abstractmethod
    def frame(self, index: int) -> Ints: ...

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        time, *rest = key if isinstance(key, tuple) else (key,)
        if time is Ellipsis or time is None or np.ndim(time) > 1:
            return np.asarray(self)[key]
        if not np.ndim(indices := np.arange(len(self))[time]):
            return self.frame(int(indices))[*rest]
        frames = np.empty((len(indices), *self.shape[1:]), self.dtype)
        for frame, index in zip(frames, indices, strict=True):
            frame[...] = self.frame(index)
        selection = slice(None) if isinstance(time, slice) else np.arange(len(frames))
        return frames[selection, *rest]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(one is self for one in options.get("out", ())):
            return NotImplemented
        read = (np.asarray(one) if isinstance(one, LabelStack) else one for one in inputs)
        return getattr(ufunc, method)(*read, **options)

    def __getattr__(self, name: str) -> Any:
        """Provide every other attribute of an array, by reading all frames."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)


class CompressedLabels(LabelStack):
    """Each frame's objects as `compressed` gives them, and the label of each object."""

    def __init__(self, frames: Sequence[bytes], labels: Sequence[Ints], shape: Shape) -> None:
        self.shape = len(frames), *shape
        self.dtype = np.min_scalar_type(max(one.max(initial=0) for one in labels))
        self._frames, self._labels = (
            frames,
            [np.append(0, one).astype(self.dtype) for one in labels],
        )

    def frame(self, index: int) -> Ints:
        return np.asarray(self._labels[index][decompressed(self._frames[index], self.shape[1:])])

    def __repr__(self) -> str:
        return f"<compressed labels of shape {self.shape}>"


def compressed(objects: Ints) -> bytes:
    return zlib.compress(
        objects.astype(f"<u{np.min_scalar_type(objects.max()).itemsize}", "C").data, 1
    )


def decompressed(content: bytes, shape: Shape) -> Ints:
    raw = zlib.decompress(content)
    return np.frombuffer(raw, f"<u{len(raw) // np.prod(shape)}").reshape(shape)
