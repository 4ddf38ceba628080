"""A folder with the labels of each frame. A note in each PNG lets a run resume."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..._core.arrays import Ints, Shape
from ..._core.file_metadata import Metadata
from ..._core.image import NO_METADATA
from ..._core.label_colours import Colours
from ..write import encode_labels
from .frame_files import FrameFiles
from .label_stack import LabelStack


class LabelFiles(LabelStack):
    """Labels that are read from their PNG files. `start` is the number of the first frame."""

    # Tracks that earlier releases stored lack this.
    _start = 0

    def __init__(
        self, folder: Path, stems: Sequence[str] | None, start: int, shape: Shape, dtype: Any
    ) -> None:
        self.folder, self._stems, self._start = folder.absolute(), stems, start
        self.shape, self.dtype = shape, np.dtype(dtype)

    @property
    def files(self) -> FrameFiles:
        return FrameFiles(self.folder, self._stems)

    def first(self, count: int) -> "LabelFiles":
        shape = count, *self.shape[1:]
        return LabelFiles(self.folder, self._stems, self._start, shape, self.dtype)

    def frame(self, index: int) -> Ints:
        with Image.open(self.files.path(self._start + index)) as image:
            return np.asarray(image).astype(self.dtype)

    def __repr__(self) -> str:
        return f"<labels of shape {self.shape} in {self.folder}>"


def write_labels(
    files: FrameFiles, labels: Any, first: int, colours: Colours, metadata: Metadata
) -> FrameFiles:
    """Write each frame's labels, as TIFF if a PNG cannot hold them. Return those files."""
    if labels.ndim > 3 or labels.dtype.itemsize > 2:
        (files := files._replace(suffix=".tif")).check()
    else:
        metadata = NO_METADATA
    if not isinstance(labels, LabelFiles) or labels.folder != files.folder.absolute():
        frames = (labels[index] for index in range(len(labels)))
        files.write_all((encode_labels(x, files.suffix, metadata, colours) for x in frames), first)
    return files
