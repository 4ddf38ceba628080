"""Run the tracker both ways from the prompted frame, and save each frame's labels at once."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ..._core import arrays, cancel, memory
from ..._core.arrays import Ints, Mask
from ..._core.image import ImageData
from ..._core.intensity import video_rgb
from ..._core.label_colours import colours_of
from ..._io.digests import digest
from ..._io.video.frames import Clip, Frame, FrameCache
from ..._io.video.label_files import LabelFiles
from ..._models.matching.frame_features import load_matcher
from ..energy import UNFIXED
from ..options import Settings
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
        folder: Path | None,
    ) -> None:
        load_matcher(settings.model)  # A failed download must stop the run before it writes.
        self.clip, self.folder, self.colours = clip, folder, colours_of(prompts.numbers[1:])
        self._prompts, self._settings, self._eps, self._segment = prompts, settings, eps, segment
        self._dtype = np.min_scalar_type(prompts.numbers[-1])
        self._labels: dict[int, Ints] = {}
        self._files: LabelFiles | None = None
        # Each finished frame's ratio, energy, lower bound, confidence and time.
        self.finished: dict[int, tuple[float, ...]] = {}

    def run(self, source: Iterator[Frame], options_key: str) -> Iterator[int]:
        """Label the prompted frame, those before it, and then the rest. Yield each number."""
        start, numbers = self._prompts.start, self._prompts.numbers
        earlier = self.clip if self.clip.can_step_back else FrameCache(self.folder)
        key = digest(__version__, options_key, str(numbers))
        forward = Tracker(len(numbers) - 1, self._settings)
        for number, frame in enumerate(source):
            if number < start:
                if isinstance(earlier, FrameCache):
                    earlier.append(frame)
                continue
            if number == start:
                self._begin(frame.image)
            key = self._step(forward, key, number, frame)
            yield number
            if number == start:
                backward, backward_key = forward.fork(), key
                for before in reversed(range(start)):
                    backward_key = self._step(backward, backward_key, before, earlier[before])
                    yield before
                del backward, earlier
        if not self.finished:
            raise ValueError(f"the clip ends before frame {start}; frames count from 0")

    def take_labels(self) -> Ints | LabelFiles:
        """Return the labels of the finished frames, which must include the first frame."""
        if self._files is not None:
            return self._files.first(len(self.finished))
        labels = np.empty((len(self.finished), *self.first.shape), self._dtype)
        # One at a time, so that the frames are not held twice.
        for number in range(len(labels)):
            labels[number] = self._labels.pop(number)
        return labels

    def _begin(self, image: ImageData) -> None:
        self.first, self._to_rgb = image, video_rgb(image.shown(), brightens=True)
        pixels = int(np.prod(image.shape))
        what, advice, needed = f"a frame of shape {image.shape}", "shrink the clip", 200 * pixels
        if (count := len(self._prompts.numbers) - 1) > 1:
            # Each object has a colour histogram. The cut makes a check of its own.
            what, advice = f"{what} with {count:,} objects", f"{advice}, or track fewer at a time"
            needed = 250 * pixels + 200_000 * count
        memory.require(needed, what, advice)
        if self.folder is not None:
            self._files = LabelFiles(self.folder, self.clip.stems, (0, *image.shape), self._dtype)
        else:
            needed = (self.clip.estimated_count or 0) * pixels * self._dtype.itemsize
            memory.require(needed, "keeping the labels of every frame", 'pass out="labels"')

    def _step(self, tracker: Tracker, key: str, number: int, given: Frame) -> str:
        """Finish a frame. Return `key`, a hash of the inputs so far for resuming, with its own."""
        cancel.check()
        image, prompts = given.image, self._prompts.by_frame.get(number, [])
        frame = TrackedFrame(image, self._to_rgb(image.shown()), self._settings, self._eps)
        # A model may see more of the frame than its colours.
        seen = frame.rgb, image.pixels, () if image.absent is None else image.absent
        pixels = [hashlib.sha256(np.ascontiguousarray(one).data).hexdigest() for one in seen]
        key = digest(key, pixels, *(one.digest() for one in prompts))
        if (result := self._load(number, key)) is None:
            result = self._label(tracker, frame, prompts)
            if number == self._prompts.start and not result.labels.any():
                raise ValueError(
                    f"there is no object on frame {number}; mark it, or choose a frame"
                )
            self._save(number, result, key)
        tracker.remember(frame, result, is_prompted=bool(prompts))
        self.finished[number] = *(getattr(result, name) for name in _FIGURES), given.time
        return key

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
            self._files.write(number, labels, self.colours, note)

    def _load(self, number: int, key: str) -> FrameResult | None:
        """Reuse a frame from an earlier run, if it was made from the same inputs."""
        if self._files is not None and (note := self._files.note(number)).get("key") == key:
            with suppress(OSError):
                labels = self._prompts.numbers.searchsorted(self._files.read(number))
                window = arrays.window_between(*np.array(note["window"]))
                return FrameResult(labels.astype(np.int32), window, *(note[x] for x in _FIGURES))
        return None
