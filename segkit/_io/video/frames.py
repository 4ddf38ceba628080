"""The frames of a clip, one at a time: from an array, an iterable, a folder, a stack or a video."""

import hashlib
import os
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
from PIL import Image

from ..._core.arrays import Array
from ..._core.image import MAX_COLOUR_CHANNELS, ImageData
from .. import filenames
from ..folders import numbered_in
from ..formats import format_of, is_zarr
from ..inputs import ReadOptions, Source, load_image
from ..zarr.ome_zarr import is_group, open_node
from ..zarr.zarr_writer import path_of
from . import animation, timelapse, video_reader
from .frame_range import FrameRange

# What loads a frame, and the frame's time and duration.
_Unread = tuple[Callable[[], ImageData], float, float]
_WHOLE = FrameRange()


class Frame(NamedTuple):
    """An image, its number in the whole clip, and its time and duration in seconds, or NaN."""

    image: ImageData
    number: int
    time: float
    duration: float = np.nan


class FrameCache:
    """A list of frames on disk, for those that cannot be read again or backwards."""

    def __init__(self, folder: Path | None = None) -> None:
        self._file, self._starts = tempfile.TemporaryFile(dir=folder), list[int]()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, frame: Frame) -> None:
        self._starts.append(self._file.seek(0, os.SEEK_END))
        pickle.dump(frame, self._file)

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, number: int) -> Frame:
        self._file.seek(self._starts[number])
        frame: Frame = pickle.load(self._file)
        return frame


class Clip:
    """The frames of a clip, of one shape and dtype. Those of an iterator are kept in `kept`.

    Iterating gives only those in `span`. Numbers and `count` are those of the whole clip.
    """

    def __init__(
        self,
        frames: Any,
        reading: ReadOptions,
        fps: float | None,
        span: FrameRange = _WHOLE,
        allows_volumes: bool = False,
    ) -> None:
        self._reading, self.fps, self._first = reading, fps, ""
        self.span, self._allows_volumes = span, allows_volumes
        self.time_axis: timelapse.TimeAxis | None = None
        # At most one is set: a function that loads a frame by number, or a one-pass iterator.
        self._load_frame: Callable[[int], ImageData] | None = None
        self._stream: Iterator[Frame] | None = None
        self._read_count = 0
        self.kept: list[Frame] | FrameCache | None = []
        self.count: int | None = None
        self.video: Path | None = None
        self._animation: Path | None = None
        # Whether the frames' own times are meant for playing, as a time-lapse's are not.
        self.plays_in_real_time = fps is not None
        self.stems: list[str] | None = None
        # The files and folders that are read, which no output may replace.
        self.paths = paths_of(frames)
        if isinstance(frames, str | os.PathLike):
            frames = self._open_path(Path(frames))
        if is_group(frames):
            self._use_time_points(frames, timelapse.of_zarr(frames, reading))
        elif isinstance(frames, Image.Image):
            self._stream = self._in_range(self._unread(animation.pages_of(frames)))
            self.plays_in_real_time = True
        elif frames is not None or not self.paths:
            self._use_frames(frames)
        if self.count == 0:
            raise ValueError("there are no frames; check what was passed")

    @property
    def estimated_count(self) -> int | None:
        """The number of frames in the range, or an estimate, if known before they are read."""
        count, (start, end) = self.count, self.span
        if isinstance(start, float) or isinstance(end, float):
            return None
        if self._animation is not None:
            count = animation.estimate_count(self._animation)
        elif self.video is not None:
            count = video_reader.estimate_count(self.video)
        return count and len(range(count)[start:end])

    @property
    def can_step_back(self) -> bool:
        return self._load_frame is not None

    def _open_path(self, path: Path) -> Any:
        """Return a folder's files or a file's array. For other paths, set up a reader."""
        if is_zarr(path):
            if not is_group(node := open_node(path)):
                return node
            self._use_time_points(path, timelapse.of_zarr(path, self._reading))
            return None
        if path.is_dir():
            paths = numbered_in(path, "frames")
            self.paths += paths
            self.stems = [filenames.split(one)[0] for one in paths]
            return paths
        path.open("rb").close()
        if (kind := format_of(path)) == "NPY":
            return np.load(path, mmap_mode="r")
        if kind == "TIFF":
            axis, page = timelapse.of_tiff(path, self._reading)
            self._use_time_points(path, axis)
            self._load_frame = page or self._load_frame
        elif kind is None:
            video_reader.check(path, self._reading["max_pixels"])
            self.video, self.plays_in_real_time = path.absolute(), True
        elif animation.is_animation(path, kind, self._reading["max_pixels"]):
            self._animation, self.plays_in_real_time = path.absolute(), True
        else:
            raise ValueError(f"{path} is one image; give a video, a stack, or its folder")
        return None

    def _use_time_points(self, source: Any, axis: timelapse.TimeAxis) -> None:
        self.count, self.time_axis = len(axis.times), axis
        self._load_frame = lambda number: self._load(source, time_point=number)

    def _use_frames(self, frames: Any) -> None:
        is_file = isinstance(frames, bytes) or hasattr(frames, "read")
        if hasattr(frames, "shape"):
            shape = tuple(frames.shape)
            is_one = len(shape) < 3 or (len(shape) == 3 and shape[-1] <= MAX_COLOUR_CHANNELS)
            axis = self._reading["channel_axis"]
            if len(shape) >= 4 and isinstance(axis, int | np.integer):
                if axis in (0, -len(shape)):
                    raise ValueError("the first axis of frames is time; put channels after it")
                self._reading = self._reading | {"channel_axis": int(axis) - (axis > 0)}
            if is_one or len(shape) > 4 + self._allows_volumes:
                raise ValueError(
                    f"frames has shape {shape}, but must be (T, M, N) or (T, M, N, C); "
                    "for one image, use segment"
                )
        elif is_file or not isinstance(frames, Iterable):
            raise TypeError(f"frames must be images or a path, not {type(frames).__name__}")
        if hasattr(frames, "shape") or isinstance(frames, Sequence):
            self.count = frames.shape[0] if hasattr(frames, "shape") else len(frames)
            self._load_frame = lambda number: self._load(frames[number])
        else:
            self._stream = self._in_range(self._unread((one, np.nan, np.nan) for one in frames))

    def _load(self, source: Source, **overrides: Unpack[ReadOptions]) -> ImageData:
        return load_image(source, **self._reading | overrides)

    def _load_video_frame(self, frame: video_reader.VideoFrame) -> ImageData:
        pixels, aspect = frame.read()
        image = self._load(pixels, spacing=self._reading["spacing"] or (1, aspect))
        return replace(image, metadata=replace(image.metadata, display=frame.display))

    def __getitem__(self, number: int) -> Frame:
        return self._checked(number, *self._unread_frame(number))

    def __iter__(self) -> Iterator[Frame]:
        if self.video is not None:
            frames = video_reader.frames_of(self.video)
            unread = ((partial(self._load_video_frame, x), x.time, x.duration) for x in frames)
            return self._in_range(unread)
        if self._animation is not None:
            return self._in_range(self._unread(animation.pages_in(self._animation)))
        if self._stream is not None:
            return self._iter_stream(self._stream)
        return self._in_range(map(self._unread_frame, range(self.count or 0)))

    def _unread(self, sources: Iterable[tuple[Source, float, float]]) -> Iterator[_Unread]:
        return ((partial(self._load, one), time, duration) for one, time, duration in sources)

    def _unread_frame(self, number: int) -> _Unread:
        assert self._load_frame is not None
        time = float(self.time_axis.times[number]) if self.time_axis else np.nan
        return partial(self._load_frame, number), time, np.nan

    def _in_range(self, frames: Iterable[_Unread]) -> Iterator[Frame]:
        number, origin, has_begun = -1, np.nan, False
        for number, (load, time, duration) in enumerate(frames):
            origin = origin if number else time
            seconds = time - origin if self.fps is None else number / self.fps
            if self.span.has_ended(number, seconds):
                if not has_begun:
                    raise ValueError("no frame lies between start and end; widen the range")
                break
            if has_begun := self.span.has_begun(number, seconds):
                yield self._checked(number, load, time, duration)
                # The next frame need not be decoded, or waited for.
                if isinstance(self.span.end, int) and number + 1 == self.span.end:
                    break
        else:
            if number >= 0 and not has_begun:
                raise ValueError(f"start is after the last frame, which is {number}; start earlier")

    def _iter_stream(self, stream: Iterator[Frame]) -> Iterator[Frame]:
        """Yield the cached frames, and then new ones. Without a cache, this works only once."""
        if self._read_count and self.kept is None:
            raise ValueError(
                "the frames came from an iterator, and are gone; track a list or a file"
            )
        if self.kept is not None:
            yield from map(self.kept.__getitem__, range(self._read_count))
        for frame in stream:
            if self.kept is not None:
                self.kept.append(frame)
            self._read_count += 1
            yield frame

    def _checked(
        self, number: int, load: Callable[[], ImageData], time: float, duration: float
    ) -> Frame:
        try:
            image = load()
        except ValueError as error:
            raise ValueError(f"frame {number}: {error}") from None
        if len(image.shape) != 2 and not self._allows_volumes:
            raise ValueError(
                f"frame {number} is a volume of shape {image.shape}, but marked objects are "
                "followed in 2-D; use objects=True, or pass channel_axis if it has channels"
            )
        kind = f"{image.shape} with {image.pixels.shape[-1]} channels of {image.pixels.dtype}"
        if kind != (first := self._first or kind):
            raise ValueError(f"frame {number} is {kind}, but another is {first}; make them alike")
        self._first = first
        timing = (time, duration) if self.fps is None else (number / self.fps,)
        return Frame(image, number, *timing)


def pixel_hashes(image: ImageData, *views: Array) -> list[str]:
    """Hash some views of a frame, and all that a model may see of it, for resuming a run."""
    seen = *views, image.pixels, () if image.absent is None else image.absent
    return [hashlib.sha256(np.ascontiguousarray(one).data).hexdigest() for one in seen]


def paths_of(given: Any) -> list[Path]:
    """List the paths of a source, or of lists and dicts of sources."""
    if isinstance(given, Mapping) and not is_group(given):
        given = list(given.values())
    if isinstance(given, list | tuple):
        sources = (one for one in given if isinstance(one, str) or not np.isscalar(one))
        return [place for source in sources for place in paths_of(source)]
    place = path_of(getattr(given, "filename", None) or given)
    return [place] if place else []
