"""Give `track` the objects of each frame: those that `objects` finds, or finished labels."""

import io
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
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
from .._io.prompts.masks import MASK_WHITES
from .._io.video.finished_labels import label_stack
from .._io.video.frames import Clip, Frame, pixel_hashes
from .._io.video.video_reader import TruncatedVideo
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
        key = digest(self._key, pixel_hashes(image), str(image.shape), str(image.spacing))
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
            # The advice of `objects` names prompts, which linking does not take.
            warning = re.sub(r"mark [^;,]* with boxes or points", "give finished labels", warning)
            warn(f"frame {number}{more}: {warning}")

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

    def __init__(self, source: Any, clip: Clip, first: Frame) -> None:
        self._clip, self._are_masks = clip, True
        self._frames: Iterator[Any]
        if (stack := label_stack(source, first.image.shape)) is None:
            if not isinstance(source, Iterable):
                raise TypeError(
                    f"objects must be True, or the labels of every frame, not {source!r}"
                )
            self._frames = islice(source, first.number, None)
            return
        read, count = stack
        if count != clip.count and count == _count_in_range(clip):
            indices = range(count)
        elif clip.count in (None, count):
            indices = range(first.number, count)
        else:
            raise ValueError(
                f"objects has the labels of {count} frames, but there are {clip.count}; "
                "give a stack with the labels of every frame"
            )
        # Labels may begin with one object, which looks like a mask but must stay whole.
        self._are_masks = all(
            _is_mask(_read(first._replace(number=number), read(index)))
            for number, index in enumerate(indices[: clip.estimated_count], first.number)
        )
        self._frames = map(read, indices)

    def __call__(self, frame: Frame) -> FrameObjects:
        if (source := next(self._frames, None)) is None:
            raise ValueError(f"objects has no labels for frame {frame.number}; give every frame's")
        labels = _read(frame, source)
        self._are_masks = self._are_masks and _is_mask(labels)
        if self._are_masks:
            return FrameObjects(ndimage.label(labels, np.ones((3,) * labels.ndim))[0])
        return FrameObjects(packed_labels(labels)[1])

    def finish(self) -> None:
        if self._clip.span.end is None and next(self._frames, None) is not None:
            warn("objects has more frames than the clip; check that they belong together")


def _count_in_range(clip: Clip) -> int | None:
    """A range in seconds has to be read to be counted, which an iterator does not allow."""
    if float in map(type, clip.span) and (clip.paths or clip.can_step_back):
        with suppress(TruncatedVideo):
            return sum(1 for _ in clip)
    return clip.estimated_count


def _is_mask(labels: Ints) -> bool:
    white = labels.max()
    return white in (0, 1, *MASK_WHITES) and bool(((labels == 0) | (labels == white)).all())


def _read(frame: Frame, source: Any) -> Ints:
    try:
        if (labels := from_labels(frame.image, source).labels).min() < 0:
            raise ValueError(f"labels contains {labels.min()}; use 0 for the background")
    except ValueError as error:
        raise ValueError(f"frame {frame.number}: {error}") from None
    return labels
