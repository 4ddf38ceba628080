"""Take the objects of one frame after another, and link them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Floats, Ints
from ..._core.image import ImageData
from ..._core.label_colours import Colours, colours_of
from ..._io.annotations.export import Table
from ..._io.video.frames import Frame
from ..._io.video.label_stack import CompressedLabels, compressed
from .linker import Linker

# Labels of more bytes than this stay compressed.
_MAX_ARRAY_BYTES = 2**27


class FrameObjects(NamedTuple):
    """A frame's objects, numbered from 1 without gaps. Given labels have no figures."""

    labels: Ints
    # The ratio, the energy and the lower bound.
    certificate: tuple[float, ...] = (np.nan,) * 3
    # The model's confidence in the frame, and in each object.
    confidence: float = np.nan
    confidences: Floats | None = None


class LinkRunner:
    """It keeps each frame's labels compressed, so its memory follows the number of objects."""

    def __init__(self, first: ImageData, objects_in: Callable[[Frame], FrameObjects]) -> None:
        self._objects_in, self._shape = objects_in, first.shape
        self._linker = Linker(first.shape, first.spacing)
        self._frames, self._columns = list[bytes](), list[Table]()
        # Each finished frame's ratio, energy, lower bound, confidence and time.
        self.finished: dict[int, tuple[float, ...]] = {}

    def run(self, source: Iterator[Frame]) -> Iterator[int]:
        for frame in source:
            found = self._objects_in(frame)
            links = self._linker.add(found.labels)
            own = {} if found.confidences is None else {"confidence": found.confidences}
            self._frames.append(compressed(found.labels))
            self._columns.append(own | {"link_confidence": links.round(3)})
            confidence = np.nan_to_num(found.confidence, nan=1) * (
                links.mean() if len(links) else 1
            )
            self.finished[frame.number] = *found.certificate, confidence, frame.time
            yield frame.number

    def take(self) -> tuple["Ints | CompressedLabels", Colours, dict[int, int], list[Table]]:
        """Return the labels, their colours, the parents, and each frame's columns of the table."""
        tracks, parents = self._linker.lineage()
        # A run may have been interrupted in the middle of a frame.
        tracks = tracks[: (count := len(self.finished))]
        labels = CompressedLabels(self._frames[:count], tracks, self._shape)
        columns = [
            {name: column[own.argsort()] for name, column in table.items()}
            for own, table in zip(tracks, self._columns, strict=False)
        ]
        is_small = np.prod(labels.shape) * labels.dtype.itemsize <= _MAX_ARRAY_BYTES
        colours = colours_of(np.unique(np.concatenate(tracks)))
        return np.asarray(labels) if is_small else labels, colours, parents, columns
