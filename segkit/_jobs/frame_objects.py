"""Give `track` the objects of each frame: those that `objects` finds, or finished labels."""

import hashlib
import io
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from scipy import ndimage

from .. import __version__
from .._core.arrays import Ints
from .._core.image import ImageData
from .._core.kwargs import pick_options
from .._core.warn import collect_warnings, warn
from .._io.annotations.export import packed_labels
from .._io.digests import digest
from .._io.video.finished_labels import label_frames
from .._io.video.frames import Clip, Frame
from .._io.write import write
from .._pipeline.linking.runner import FrameObjects
from .._pipeline.options import ObjectsCall, PipelineOptions, TrackOptions
from .._pipeline.pipeline import Pipeline
from .._results.objects import confidences_of
from .from_labels import from_labels
from .objects import run_objects


class FoundObjects:
    """Runs `objects` on a frame. With a folder, it keeps the result there for a later run."""

    def __init__(
        self, options: TrackOptions, shared: PipelineOptions, key: str, folder: Path | None
    ) -> None:
        own = {name: options.get(name) for name in ("diameter", "dark", "min_size", "eps")}
        self._call, self._shared = pick_options(ObjectsCall, own), shared
        self._key, self._folder = digest(__version__, key, repr(own)), folder
        # The frames that gave each warning. Those that differ only in numbers count as one.
        self._warnings = defaultdict[str, list[tuple[int, str]]](list)

    def __call__(self, frame: Frame) -> FrameObjects:
        image, path = frame.image, self._folder and self._folder / f"{frame.number:05}.npz"
        seen = image.pixels, () if image.absent is None else image.absent
        pixels = [hashlib.sha256(np.ascontiguousarray(one).data).hexdigest() for one in seen]
        key = digest(self._key, pixels, str(image.shape), str(image.spacing))
        if path is None or (saved := _saved(path, key)) is None:
            saved = self._find(image)
            if path is not None:
                np.savez_compressed(content := io.BytesIO(), key=key, **saved)
                write(path, content.getvalue())
        for warning in map(str, saved["warnings"]):
            self._warnings[re.sub(r"[\d.]", "", warning)].append((frame.number, warning))
        *certificate, confidence = saved["figures"].tolist()
        return FrameObjects(saved["labels"], (*certificate,), confidence, saved.get("confidences"))

    def finish(self) -> None:
        for (number, warning), *others in self._warnings.values():
            more = f" and {len(others)} more" * bool(others)
            warn(f"frame {number}{more}: {warning.replace('with boxes or points', 'with a mask')}")

    def _find(self, image: ImageData) -> dict[str, Any]:
        with collect_warnings() as caught:
            found = run_objects(Pipeline(image, self._shared), self._call)
        numbers, labels = packed_labels(found.labels)
        confidence = np.nan if found.confidence is None else found.confidence
        figures = np.array([found.ratio, found.energy, found.lower_bound, confidence])
        saved = {"labels": labels, "figures": figures, "warnings": np.array(caught, str)}
        if (own := confidences_of(found)) is not None:
            saved["confidences"] = np.take(own, numbers - 1)
        return saved


def _saved(path: Path, key: str) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(path) as file:
        return {**file} if file["key"] == key else None
    return None


class GivenObjects:
    """Reads the finished labels of each frame in turn. No outline is changed."""

    def __init__(self, source: Any, clip: Clip, first: int) -> None:
        self._frames, count = label_frames(source, first)
        self._count, self._clip, self._next = count, clip, first
        self._are_masks = True
        if clip.count is not None:
            self._require_count(clip.count)

    def __call__(self, frame: Frame) -> FrameObjects:
        if (source := next(self._frames, None)) is None:
            raise ValueError(f"objects has no labels for frame {frame.number}; give every frame's")
        self._next = frame.number + 1
        labels = _read(frame, source)
        self._are_masks &= bool(labels.max() <= 1)
        if self._are_masks:
            return FrameObjects(ndimage.label(labels, np.ones((3,) * labels.ndim))[0])
        return FrameObjects(packed_labels(labels)[1])

    def finish(self) -> None:
        if self._clip.span.end is None and self._next < (self._count or 0):
            warn(f"objects has {self._count} frames, but the clip ends after {self._next}")

    def _require_count(self, count: int) -> None:
        if self._count not in (None, count):
            raise ValueError(
                f"objects has the labels of {self._count} frames, but there are {count}; "
                "give a stack with the labels of every frame"
            )


def _read(frame: Frame, source: Any) -> Ints:
    try:
        return from_labels(frame.image, source).labels
    except ValueError as error:
        raise ValueError(f"frame {frame.number}: {error}") from None
