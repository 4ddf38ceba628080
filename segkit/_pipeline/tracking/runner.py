"""Run the tracker both ways from the prompted frame, and save each frame's labels at once."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ..._core import arrays, cancel, memory
from ..._core.arrays import Ints, Mask
from ..._core.image import NO_METADATA, ImageData
from ..._core.intensity import video_rgb
from ..._core.label_colours import Colours, colours_of
from ..._core.warn import warn
from ..._io.digests import digest
from ..._io.video.frames import Clip, Frame, FrameCache, pixel_hashes
from ..._io.video.label_files import LabelFiles
from ..._io.write import encode_labels
from ..._models.matching.frame_features import load_matcher
from ..energy import UNFIXED
from ..options import Settings
from .divisions import DivisionCheck
from .frame import FrameResult, TrackedFrame
from .prompts import ClipPrompts, FramePrompt
from .tracker import Tracker

# Gives the `Segmentation` of a prompt, from the image and the mask that was tracked there.
SegmentFrame = Callable[[ImageData, FramePrompt, Mask], Any]
_FIGURES = "ratio", "energy", "lower_bound", "confidence"


class ClipRunner:
    def __init__(
        self,
        clip: Clip,
        prompts: ClipPrompts,
        settings: Settings,
        eps: float,
        segment: SegmentFrame,
        options_key: str,
        folder: Path | None,
        first: int,
    ) -> None:
        load_matcher(settings.model)  # A failed download must stop the run before it writes.
        self._clip, self._folder, self._colours = clip, folder, colours_of(prompts.numbers[1:])
        self._options_key, self._first = options_key, first
        self._prompts, self._settings, self._eps, self._segment = prompts, settings, eps, segment
        self._dtype = np.min_scalar_type(prompts.numbers[-1])
        self._labels: dict[int, Ints] = {}
        self._files: LabelFiles | None = None
        self._divisions: DivisionCheck | None = None
        # Each finished frame's ratio, energy, lower bound, confidence and time.
        self.finished: dict[int, tuple[float, ...]] = {}

    def run(self, source: Iterator[Frame]) -> Iterator[int]:
        """Label the prompted frame, those before it, and then the rest. Yield each number."""
        start, numbers = self._prompts.start, self._prompts.numbers
        earlier = self._clip if self._clip.can_step_back else FrameCache(self._folder)
        key = digest(__version__, self._options_key, str(numbers))
        forward = Tracker(len(numbers) - 1, self._settings)
        for frame in source:
            if (number := frame.number) < start:
                if isinstance(earlier, FrameCache):
                    earlier.append(frame)
                continue
            if number == start:
                self._begin(frame.image)
            key, labels = self._step(forward, key, frame)
            if self._divisions is None:
                self._divisions = DivisionCheck(frame.image, labels)
            else:
                self._divisions.add(frame.image)
            yield number
            if number == start:
                backward, backward_key = forward.fork(), key
                for before in reversed(range(self._first, start)):
                    index = before - self._first * isinstance(earlier, FrameCache)
                    backward_key, _ = self._step(backward, backward_key, earlier[index])
                    yield before
                del backward, earlier
        if not self.finished:
            what = "clip" if self._clip.span.end is None else "range"
            raise ValueError(f"the {what} ends before frame {start}; frames count from 0")

    def finish(self) -> None:
        """Warn of marks that were not used, and lower the confidence after a division."""
        assert self._divisions is not None
        counts = dict(enumerate(self._divisions.largest_families(), self._prompts.start))
        if divided := [number for number, count in counts.items() if count > 1]:
            warn(
                f"a marked object divides at frame {divided[0]}, but its parts get no labels of "
                "their own; to follow objects that divide or enter, use objects=True (--objects)"
            )
        for number in divided:
            *certificate, confidence, time = self.finished[number]
            self.finished[number] = *certificate, confidence / counts[number], time
        if unused := sorted(self._prompts.by_frame.keys() - self.finished.keys()):
            frames = f"{self._first} to {max(self.finished)}"
            warn(f"the frames are {frames}, so the marks on {unused} were not used")

    def take(self) -> tuple[Ints | LabelFiles, Colours, None, None]:
        """Return the labels of the finished frames, which must include the first, and colours."""
        if self._files is not None:
            return self._files.first(len(self.finished)), self._colours, None, None
        labels = np.empty((len(self.finished), *self._shape), self._dtype)
        # One at a time, so that the frames are not held twice.
        for index in range(len(labels)):
            labels[index] = self._labels.pop(self._first + index)
        return labels, self._colours, None, None

    def _begin(self, image: ImageData) -> None:
        self._shape, self._to_rgb = image.shape, video_rgb(image.shown(), brightens=True)
        pixels = int(np.prod(image.shape))
        what, advice, needed = f"a frame of shape {image.shape}", "shrink the clip", 200 * pixels
        if (count := len(self._prompts.numbers) - 1) > 1:
            # Each object has a colour histogram. The cut makes a check of its own.
            what, advice = f"{what} with {count:,} objects", f"{advice}, or track fewer at a time"
            needed = 250 * pixels + 200_000 * count
        memory.require(needed, what, advice)
        if self._folder is not None:
            layout = self._first, (0, *image.shape), self._dtype
            self._files = LabelFiles(self._folder, self._clip.stems, *layout)
        else:
            needed = (self._clip.estimated_count or 0) * pixels * self._dtype.itemsize
            memory.require(needed, "keeping the labels of every frame", 'pass out="labels"')

    def _step(self, tracker: Tracker, key: str, given: Frame) -> tuple[str, Ints]:
        """Label a frame. Add its inputs to `key`, which is a hash of those so far, for resuming."""
        cancel.check()
        image, number = given.image, given.number
        prompts = self._prompts.by_frame.get(number, [])
        frame = TrackedFrame(image, self._to_rgb(image.shown()), self._settings, self._eps)
        key = digest(key, pixel_hashes(image, frame.rgb), *(one.digest() for one in prompts))
        if (result := self._load(number, key)) is None:
            result = self._label(tracker, frame, prompts)
            if number == self._prompts.start and not result.labels.any():
                raise ValueError(
                    f"there is no object on frame {number}; mark it, or choose a frame"
                )
            self._save(number, result, key)
        tracker.remember(frame, result, is_prompted=bool(prompts))
        self.finished[number] = *(getattr(result, name) for name in _FIGURES), given.time
        return key, result.labels

    def _label(
        self, tracker: Tracker, frame: TrackedFrame, prompts: list[FramePrompt]
    ) -> FrameResult:
        """Fix each prompted object as `segment` cuts it. Then track the others around those."""
        fixed, numbers = np.full(frame.shape, UNFIXED, np.int32), self._prompts.numbers
        if (absent := frame.image.absent) is not None:
            fixed[absent] = 0
        segmented, gone, tracked = [], set[int](), None
        for prompt in prompts:
            if prompt.labels is not None:
                fixed[...] = numbers.searchsorted(prompt.labels)
                continue
            index, mask = int(numbers.searchsorted(prompt.label or 0)), prompt.mask
            if mask is None:
                tracked = tracked or tracker.follow(frame, fixed)
                mask = (fixed == index) | (tracked.labels == index)
                # On the first frame an empty prompt means the main object, but not on a later one.
                if mask.any() or not (prompt.only_removes and self.finished):
                    segmented.append(self._segment(frame.image, prompt, mask))
                    mask = segmented[-1].mask
            fixed[fixed == index] = 0
            fixed[mask] = index
            gone |= set() if mask.any() else {index}
        result = tracker.follow(frame, fixed, gone)
        if len(segmented) == 1 and np.array_equal(result.labels > 0, segmented[0].mask):
            # Only the cut of `segment` had a choice, so its certificate is the one to report.
            figures = {name: getattr(segmented[0], name) for name in _FIGURES}
            return result._replace(**{k: v for k, v in figures.items() if v is not None})
        return result

    def _save(self, number: int, result: FrameResult, key: str) -> None:
        labels = self._prompts.numbers.astype(self._dtype)[result.labels]
        if self._files is None:
            self._labels[number] = labels
        else:
            note = {name: getattr(result, name) for name in _FIGURES}
            note |= {"key": key, "window": np.array(arrays.ends(result.window)).tolist()}
            content = encode_labels(labels, ".png", NO_METADATA, self._colours)
            self._files.files.write(number, content, note)

    def _load(self, number: int, key: str) -> FrameResult | None:
        """Reuse a frame from an earlier run, if it was made from the same inputs."""
        if self._files is not None and (note := self._files.files.note(number)).get("key") == key:
            with suppress(OSError):
                labels = self._prompts.numbers.searchsorted(self._files.frame(number - self._first))
                window = arrays.window_between(*np.array(note["window"]))
                return FrameResult(labels.astype(np.int32), window, *(note[x] for x in _FIGURES))
        return None
