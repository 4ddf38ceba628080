"""What `track` returns."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, cast

import numpy as np

from .._compat import public
from .._core.arrays import Array, Floats
from .._core.file_metadata import Metadata
from .._core.image import ImageData
from .._core.intensity import video_rgb
from .._core.label_colours import Colour, Colours
from .._io import formats
from .._io.annotations.export import LabelImage, Table, table_of
from .._io.targets import Target, chosen_suffix, is_stream, write_to
from .._io.video.frames import Clip
from .._io.video.label_files import write_folder
from .._io.video.video_reader import DEFAULT_RATE
from .._io.video.video_writer import FORMATS as VIDEO_FORMATS
from .._io.video.video_writer import Source, write_video
from .._io.write import encode, write
from .._models.refiner.matte import matte_of
from .._render.cutout import cut_out
from .._render.layer import opacity_of
from .._render.overlays import label_overlay
from .base import Result
from .video_outputs import TrackOutput, as_track_output, kinds_by_suffix

_CHUNK_BYTES = 2**24


@public
@dataclass(frozen=True, eq=False, repr=False)
class Track(Result):
    """The labels of every frame, each with its certificate. It unpacks as ``labels, ratio``.

    Attributes
    ----------
    labels : ndarray of int, shape (T, M, N)
        Each pixel's object, or 0 for background. With ``out=`` they stay in their files, and are
        read as they are indexed. ``np.asarray`` reads them all.
    ratio, energy, lower_bound : ndarray of shape (T,)
        As in `Labelling`, for each frame's own energy. They do not cover the clip as a whole.
    confidence : ndarray of shape (T,)
        How well each frame's labels agree with the matching, from 0 to 1. Check the lowest first.
    timestamps : ndarray of shape (T,)
        Each frame's time in seconds, or NaN if neither the source nor ``fps`` gives it.
    table : dict of str to ndarray
        A row for each object on each frame that it is in. The columns are ``frame``, ``time`` if it
        is known, and those of `Objects`. Intensities are measured by reading the frames again.
        They are left out if that is not possible, as in a pickled track.
    stopped : str or None
        Where and why the frames ended early, if they did.
    model, colours, spacing
        As in `Partition`.

    Examples
    --------
    >>> import numpy as np, segkit
    >>> from skimage import data
    >>> frames = [data.coins()[10:90, 290 - step : 380 - step] for step in (0, 4, 8)]
    >>> table = segkit.track(frames, box=(0, 10, 70, 80), model="colour").table
    >>> np.diff(table["centroid-1"]).round().tolist()
    [4.0, 4.0]
    """

    labels: Any
    ratio: Floats
    energy: Floats
    lower_bound: Floats
    confidence: Floats
    timestamps: Floats
    stopped: str | None
    colours: Colours
    spacing: tuple[float, ...]
    _metadata: Metadata
    _stems: list[str] | None
    _clip: Clip | None
    model: str | None = None

    @cached_property
    def table(self) -> Table:
        if self._clip is not None:
            # An iterator may be used up, or a file removed or shortened.
            with suppress(OSError, ValueError, LookupError, StopIteration):
                return self._measure(self._clip)
        return self._measure(None)

    def save(
        self,
        path: Target,
        *,
        cutout: bool = False,
        background: Colour | None = None,
        format: str | None = None,
    ) -> None:
        """Write the labels, the table, COCO or a video. Each file is written atomically.

        Parameters
        ----------
        path : path or binary file
            A folder for a PNG of labels per frame, .tif or .zarr for a stack, .csv for the `table`,
            or a video. A .json file is COCO, with an image for each frame and a ``track_id`` on
            each annotation.
        cutout : bool, optional
            Make the video a cut-out, and not the overlay.
        background : str or sequence, optional
            The colour behind the cut-out. It implies `cutout`. Without it, the video has alpha.
        format : str, optional
            The format, as a suffix such as "mp4". An open file needs it, unless its name has a
            suffix. The path "-" means the standard output, and gets a TIFF stack by default.

        Raises
        ------
        ValueError, ImportError, OSError
            If the format cannot hold that or needs an extra, or the file cannot be written.

        Examples
        --------
        >>> import segkit
        >>> from skimage import data
        >>> segkit.track([data.coins()] * 2, data.coins() > 150, model="colour").save("coins.tif")
        """
        kind = "cutout" if cutout or background is not None else None
        suffix = chosen_suffix(path, format, [*kinds_by_suffix()])
        if kind and suffix and suffix not in VIDEO_FORMATS:
            raise ValueError('a cut-out is a video; give a format such as format="mov"')
        if not is_stream(path):
            path = cast("os.PathLike[str] | str", path)
            self._write(as_track_output(path, self._clip, kind, background, suffix))
            return
        # Videos and stacks are written with seeks, and may not fit in memory.
        with tempfile.TemporaryDirectory() as folder:
            whole = Path(folder, f"track{suffix}")
            self._write(as_track_output(whole, self._clip, kind, background))
            with whole.open("rb") as file:
                while chunk := file.read(_CHUNK_BYTES):
                    write_to(path, chunk)

    def _write(self, output: TrackOutput) -> None:
        path, suffix = output.path, output.suffix
        if output.kind == "table":
            write(path, encode("table", suffix, self.table))
        elif output.kind == "tracks":
            write(path, encode("tracks", suffix, self._label_images()))
        elif output.kind == "frames":
            interval = self._interval()
            formats.with_suffix(suffix).load("frames")(path, self.labels, self._metadata, interval)
        elif output.kind == "folder":
            write_folder(path, self.labels, self._stems, self.colours, self.stopped is None)
        elif self._clip is None:
            raise ValueError("a pickled track has no frames to make a video of; track them again")
        else:
            self._write_video(output, self._clip)

    def _interval(self) -> float:
        """Return the time between frames. If it varies, return the one that was planned, or NaN."""
        if (gaps := np.diff(self.timestamps)).size and np.allclose(gaps, gaps[0]):
            return float(gaps[0])
        return self._clip.time_axis.interval if self._clip and self._clip.time_axis else np.nan

    def _write_video(self, output: TrackOutput, clip: Clip) -> None:
        times = self.timestamps
        # A time-lapse is played at the usual frame rate, not in real time.
        if not clip.plays_in_real_time or np.isnan(times).any():
            times = np.arange(len(times)) / DEFAULT_RATE
        aspect, views = self.spacing[1] / self.spacing[0], self._views(output, clip)
        source = Source(clip.video, not self.stopped) if clip.video and not clip.fps else None
        write_video(output.path, output.suffix, views, times.tolist(), aspect, source)

    def _views(self, output: TrackOutput, clip: Clip) -> Iterator[tuple[Array, float]]:
        """Yield the overlay or the cut-out of each frame, with its duration."""
        to_rgb = None
        for number, (image, _, duration) in zip(range(len(self)), clip, strict=False):
            to_rgb = to_rgb or video_rgb(image.shown())
            pixels, labels = to_rgb(image.shown()), self.labels[number]
            if output.kind == "overlay":
                yield label_overlay(pixels, labels, self.colours, are_objects=True), duration
            else:
                # As a float, because the frame's alpha may have more bits than the view.
                alpha = None if image.alpha is None else opacity_of(image, np.ones(image.shape))
                view, mask = ImageData(pixels, alpha, image.spacing), labels > 0
                matte = matte_of(view, mask, np.zeros(mask.shape, np.uint8))
                yield cut_out(view, mask, matte, output.style).values, duration

    def _label_images(self) -> Iterator[LabelImage]:
        """Yield each frame's labels, named after the frame's file or else its number."""
        suffix = PurePosixPath(self._metadata.name or "").suffix
        for number in range(len(self)):
            name = self._stems[number] + suffix if self._stems else f"{number:05}.png"
            metadata = replace(self._metadata, name=name)
            yield LabelImage(self.labels[number], {}, metadata, self.spacing)

    def _measure(self, clip: Clip | None) -> Table:
        """Join the tables of the frames, which are read one at a time."""
        frames = iter(clip or ())
        read_pixels = (lambda: next(frames).image.pixels) if clip else None
        tables = [table_of(one._replace(read_pixels=read_pixels)) for one in self._label_images()]
        frame = np.repeat(np.arange(len(self)), [len(table["label"]) for table in tables])
        time = {} if np.isnan(self.timestamps).all() else {"time": self.timestamps[frame]}
        columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        return {"frame": frame, **time, **columns}

    def __len__(self) -> int:
        return len(self.ratio)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_clip": None}

    def __repr__(self) -> str:
        objects = f"{len(self.colours)} object{'s' * (len(self.colours) != 1)}"
        return f"Track({objects} in {len(self)} frames, worst ratio={self.ratio.max():.7g})"
