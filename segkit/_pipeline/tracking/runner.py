"""Take a clip's frames in their order from the prompt, and keep each one's labels as it is cut."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ... import __version__
from ..._core import arrays, cancel, memory
from ..._core.arrays import Ints, Mask
from ..._core.image import ImageData
from ..._core.intensity import steady_rgb
from ..._core.label_colours import colours_of
from ..._io.video.frames import Clip, Frame, FrameCache
from ..._io.video.label_files import LabelFiles
from ..._models.matching.frame_features import FrameFeatures
from ..._results.segmentation import Segmentation
from ..._results.track import Track
from .prompts import ClipPrompts, FramePrompt
from .solve import OPEN
from .tracker import FrameResult, Tracker

# Gives the mask of a prompt and its figures, from the image and what was tracked there.
Ask = Callable[[ImageData, FramePrompt, Mask], Segmentation]
_FIGURES = "ratio", "energy", "lower_bound", "confidence"


@dataclass
class Direction:
    """One direction. Its key stands for the options, and every frame and mark so far."""

    follower: Tracker
    key: str


class ClipRunner:
    def __init__(
        self, clip: Clip, marks: ClipPrompts, checkpoint: str | None, ask: Ask, folder: Path | None
    ) -> None:
        self._clip, self._marks, self._checkpoint, self._ask = clip, marks, checkpoint, ask
        self.folder, self._dtype = folder, np.min_scalar_type(marks.numbers[-1])
        self._colours = colours_of(marks.numbers[1:])
        self._labels: dict[int, Ints] = {}
        self._files: LabelFiles | None = None
        # Each finished frame's figures and time.
        self.finished: dict[int, tuple[float, ...]] = {}

    def frames(self, source: Iterator[Frame], follower: Tracker, recipe: str) -> Iterator[int]:
        """Cut the prompted frame, those before it and then the rest. Yield each one's number."""
        start = self._marks.start
        earlier: Clip | FrameCache = (
            self._clip if self._clip.can_step_back else FrameCache(self.folder)
        )
        for number, frame in enumerate(source):
            if number < start:
                if isinstance(earlier, FrameCache):
                    earlier.append(frame)
                continue
            if number == start:
                self._begin(frame.image)
                onward = Direction(follower, _digest(__version__, recipe, str(self._marks.numbers)))
            yield self._step(onward, number, frame)
            if number == start:
                back = Direction(follower.fork(), onward.key)
                yield from (self._step(back, n, earlier[n]) for n in reversed(range(start)))
                del back, earlier
        if not self.finished:
            raise ValueError(f"the clip ends before frame {start}; frames count from 0")

    def result(self, stopped: str | None) -> Track | None:
        """Gather the frames that are finished, if they begin with the first."""
        if 0 not in self.finished:
            return None
        count = len(self.finished)
        labels = self._stacked(count) if self._files is None else self._files.first(count)
        ratio, energy, bound, confidence, times = np.array(
            [*map(self.finished.get, range(count))]
        ).T
        facts = self._colours, self._first.spacing, self._first.metadata, self._clip.stems
        return Track(labels, ratio, energy, bound, confidence, times, stopped, *facts, self._clip)

    def _stacked(self, count: int) -> Ints:
        """Move the frames one by one, so that they are not held twice."""
        labels = np.empty((count, *self._first.shape), self._dtype)
        for number in range(count):
            labels[number] = self._labels.pop(number)
        return labels

    def _begin(self, image: ImageData) -> None:
        self._first, self._to_rgb = image, steady_rgb(image.shown(), brightens=True)
        pixels = int(np.prod(image.shape))
        memory.require(200 * pixels, f"a frame of shape {image.shape}", "shrink the clip")
        if self.folder is not None:
            self._files = LabelFiles(self.folder, self._clip.stems, (0, *image.shape), self._dtype)
        else:
            needed = (self._clip.about or 0) * pixels * self._dtype.itemsize
            memory.require(needed, "keeping the labels of every frame", 'pass out="labels"')

    def _step(self, way: Direction, number: int, frame: Frame) -> int:
        cancel.check()
        image, marks = frame.image, self._marks.by_frame.get(number, [])
        shot = FrameFeatures(self._to_rgb(image.shown()), image.spacing, self._checkpoint)
        seen = hashlib.sha256(np.ascontiguousarray(shot.rgb).data).hexdigest()
        way.key = _digest(way.key, seen, *(mark.digest() for mark in marks))
        if (step := self._recalled(number, way.key)) is None:
            step = self._cut(way.follower, image, shot, marks)
            if number == self._marks.start and not step.labels.any():
                raise ValueError(
                    f"there is no object on frame {number}; mark it, or choose a frame"
                )
            self._keep(number, step, way.key)
        way.follower.remember(shot, step, is_marked=bool(marks))
        self.finished[number] = *(getattr(step, name) for name in _FIGURES), frame.time
        return number

    def _cut(
        self, follower: Tracker, image: ImageData, shot: FrameFeatures, marks: list[FramePrompt]
    ) -> FrameResult:
        """Fix each marked object as the model cuts it, and then follow the others around those."""
        fixed, numbers = np.full(shot.shape, OPEN, np.int32), self._marks.numbers
        if (absent := image.absent) is not None:
            fixed[absent] = 0
        asked, gone, tracked = [], set[int](), None
        for mark in marks:
            if mark.labels is not None:
                fixed[...] = numbers.searchsorted(mark.labels)
                continue
            index, mask = int(numbers.searchsorted(mark.label or 0)), mark.mask
            if mask is None:
                tracked = tracked or follower.follow(shot, fixed)
                mask = (fixed == index) | (tracked.labels == index)
                # On the first frame an empty prompt means the main object, but not on a later one.
                if mask.any() or not (mark.only_removes and self.finished):
                    asked.append(self._ask(image, mark, mask))
                    mask = asked[-1].mask
            fixed[fixed == index] = 0
            fixed[mask] = index
            gone |= set() if mask.any() else {index}
        step = follower.follow(shot, fixed, gone)
        if len(asked) == 1 and np.array_equal(step.labels > 0, (own := asked[0]).mask):
            # Then the model's own cut was the only one that had a choice.
            figures = {name: getattr(own, name) for name in _FIGURES}
            return step._replace(**{k: v for k, v in figures.items() if v is not None})
        return step

    def _keep(self, number: int, step: FrameResult, key: str) -> None:
        labels = self._marks.numbers.astype(self._dtype)[step.labels]
        if self._files is None:
            self._labels[number] = labels
        else:
            note = {name: getattr(step, name) for name in _FIGURES}
            note |= {"key": key, "window": np.array(arrays.ends(step.window)).tolist()}
            self._files.write(number, labels, self._colours, note)

    def _recalled(self, number: int, key: str) -> FrameResult | None:
        """Take a frame from an earlier run, if all that it was made from is the same."""
        if self._files is not None and (note := self._files.note(number)).get("key") == key:
            with suppress(OSError):
                labels = self._marks.numbers.searchsorted(self._files.read(number)).astype(np.int32)
                window = arrays.window_between(*np.array(note["window"]))
                return FrameResult(labels, window, *(note[name] for name in _FIGURES))
        return None


def _digest(*parts: str) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]
