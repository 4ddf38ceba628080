"""What `track` returns."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, Unpack, cast

import numpy as np

from .._compat import public
from .._core.arrays import Array, Floats, Ints
from .._core.file_metadata import Metadata
from .._core.image import NO_METADATA, ImageData
from .._core.kwargs import check_options, expand_signature
from .._core.label_colours import Colours
from .._io import formats
from .._io.annotations.export import LabelImage, Table, packed_labels, table_of
from .._io.targets import Target, chosen_suffix, is_stream, write_to
from .._io.video import animation_writer
from .._io.video.ctc import write_ctc
from .._io.video.frames import Clip
from .._io.video.label_files import write_labels
from .._io.video.video_reader import DEFAULT_RATE
from .._io.video.video_writer import Source, write_video
from .._io.write import encode, write
from .._pipeline.linking.moments import Moments
from .base import Result
from .cutouts import CutoutOptions
from .video_outputs import (
    VIDEO_SUFFIXES,
    Look,
    TrackOutput,
    as_track_output,
    check_ndim,
    kinds_by_suffix,
)
from .video_views import views_of

_CHUNK_BYTES = 2**24


@public
@dataclass(frozen=True, eq=False, repr=False)
class Track(Result):
    """The labels of every frame, each with its certificate. It unpacks as ``labels, ratio``.

    Attributes
    ----------
    labels : ndarray of int, shape (T, [P,] M, N)
        Each pixel's object, or 0 for background. Marked objects stay in their files with ``out=``,
        and linked objects stay compressed if they would take over 128 MiB. A frame is then read
        when it is indexed. ``np.asarray`` reads them all.
    ratio, energy, lower_bound : ndarray of shape (T,)
        As in `Labelling`, for each frame's own energy. They do not cover the clip as a whole.
        They are NaN for labels that were given as `objects`.
    confidence : ndarray of shape (T,)
        How well each frame's labels agree with the matching, from 0 to 1. Check the lowest first.
        For linked objects, it is the model's confidence times the mean of ``link_confidence``.
    timestamps : ndarray of shape (T,)
        Each frame's time in seconds, or NaN if neither the source nor ``fps`` gives it.
    table : dict of str to ndarray
        A row for each object on each frame that it is in. The columns are ``frame``, ``time`` if it
        is known, and those of `Objects`. Intensities are measured by reading the frames again.
        They are left out if that is not possible, as in a pickled track. Linked objects also have
        ``parent``, which is 0 for none, and ``link_confidence``.
    parents : dict of int to int
        The label of each daughter's mother. It is the ``graph`` of napari's ``add_tracks``.
    tracks : ndarray of shape (K, 4) or (K, 5)
        For each object on each frame: its label, the index into `labels`, and its centroid in
        pixels. It is the ``data`` of napari's ``add_tracks``.
    lineage : dict of str to ndarray
        A row for each track: its ``label``, its ``first`` and ``last`` frame, and its ``parent``.
    first_frame : int
        The number of ``labels[0]`` in the whole clip. It is 0 unless `start` was given.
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
    first_frame: int = 0
    # Only linked objects have these. The second has more columns of each frame's table.
    _parents: dict[int, int] | None = None
    _columns: list[Table] | None = None

    @cached_property
    def table(self) -> Table:
        if self._clip is not None:
            # An iterator may be used up, or a file removed or shortened.
            with suppress(OSError, ValueError, LookupError, StopIteration):
                return self._measure(self._clip)
        return self._measure(None)

    @property
    def parents(self) -> dict[int, int]:
        return dict(self._parents or {})

    @property
    def tracks(self) -> Floats:
        rows = []
        for index in range(len(self)):
            numbers, packed = packed_labels(self.labels[index])
            centroids = Moments.of(packed, (1,) * packed.ndim).centroids
            rows.append(np.column_stack([numbers, np.full(len(numbers), index), centroids]))
        return (joined := np.vstack(rows))[joined[:, 0].argsort(kind="stable")]

    @property
    def lineage(self) -> Table:
        labels, frames = self.tracks[:, :2].astype(int).T
        numbers, starts, counts = np.unique(labels, return_index=True, return_counts=True)
        first, last = (self.first_frame + frames[row] for row in (starts, starts + counts - 1))
        return {"label": numbers, "first": first, "last": last, "parent": self._parents_of(numbers)}

    @expand_signature
    def save(
        self,
        path: Target,
        *,
        cutout: bool = False,
        matte: bool = False,
        format: str | None = None,
        **options: Unpack[CutoutOptions],
    ) -> None:
        """Write the labels, the table, COCO or a video. Each file is written atomically.

        Parameters
        ----------
        path : path or binary file
            A folder for a PNG of labels per frame, .tif or .zarr for a stack, or .csv for the
            `table`. A .json file is COCO, with an image for each frame and a ``track_id`` on each
            annotation. The overlay is written as .mp4, .mov, .mkv, .webm, .gif or .webp. A path
            that ends in ``res_track.txt`` or ``_RES`` gets the Cell Tracking Challenge's folder.
        cutout, matte : bool, optional
            Write the cut-out, or its alpha in grey, and not the overlay. A folder gets PNG files.
        format : str, optional
            The format, as a suffix such as "mp4", or "ctc". An open file needs it, unless its name
            has a suffix. The path "-" means the standard output, and gets a TIFF stack by default.
        **options : optional
            The cut-out's options, as for `track`. Any of them implies `cutout`.

        Raises
        ------
        ValueError, ImportError, OSError
            If the format cannot hold that or needs an extra, or the file cannot be written.

        Examples
        --------
        >>> import segkit
        >>> from skimage import data
        >>> result = segkit.track([data.coins()] * 2, data.coins() > 150, model="colour")
        >>> result.save("coins.tif")
        >>> result.save("coins.gif", background="blur")
        """
        look = Look.of(check_options(CutoutOptions, options))
        if cutout and matte:
            raise ValueError("a file holds the cut-out or the matte; save them one at a time")
        kind = "matte" if matte else "cutout" if cutout or not look.is_plain else None
        if str(format).lower() == "ctc" and not (kind or is_stream(path)):
            kind, format = "ctc", None
        suffix = chosen_suffix(path, format, [*kinds_by_suffix()])
        if kind and suffix and suffix not in VIDEO_SUFFIXES:
            raise ValueError('a cut-out is a video; give a format such as format="mov"')
        if not is_stream(path):
            path = cast("os.PathLike[str] | str", path)
            self._write(as_track_output(path, self._clip, kind, look, suffix))
            return
        # Videos and stacks are written with seeks, and may not fit in memory.
        with tempfile.TemporaryDirectory() as folder:
            whole = Path(folder, f"track{suffix}")
            self._write(as_track_output(whole, self._clip, kind, look))
            with whole.open("rb") as file:
                while chunk := file.read(_CHUNK_BYTES):
                    write_to(path, chunk)

    def _write(self, output: TrackOutput) -> None:
        path, suffix, files = output.path, output.suffix, output.files(self._stems)
        check_ndim(output, len(self.spacing))
        if output.kind == "table":
            write(path, encode("table", suffix, self.table))
        elif output.kind == "tracks":
            write(path, encode("tracks", suffix, self._label_images()))
        elif output.kind == "frames":
            interval = self._interval()
            formats.with_suffix(suffix).load("frames")(path, self.labels, self._metadata, interval)
        elif output.kind == "ctc":
            write_ctc(path, self.labels, self.parents)
        elif output.kind == "folder":
            files = write_labels(files, self.labels, self.first_frame, self.colours, self._metadata)
        elif self._clip is None:
            raise ValueError("a pickled track has no frames to make a video of; track them again")
        else:
            self._write_views(output, self._clip)
        if not suffix and output.kind != "ctc" and self._reaches_end:
            files.remove_from(self.first_frame + len(self))

    @property
    def _reaches_end(self) -> bool:
        return not self.stopped and (self._clip is None or self._clip.span.end is None)

    def _interval(self) -> float:
        """Return the time between frames. If it varies, return the one that was planned, or NaN."""
        if (gaps := np.diff(self.timestamps)).size and np.allclose(gaps, gaps[0]):
            return float(gaps[0])
        return self._clip.time_axis.interval if self._clip and self._clip.time_axis else np.nan

    def _write_views(self, output: TrackOutput, clip: Clip) -> None:
        path, suffix, times = output.path, output.suffix, self.timestamps
        # A time-lapse is played at the usual frame rate, not in real time.
        if not clip.plays_in_real_time or np.isnan(times).any():
            times = np.arange(len(times)) / DEFAULT_RATE
        views = views_of(output, clip, self.labels, self.colours, times)
        aspect = self.spacing[-1] / self.spacing[-2]
        if not suffix:
            pngs = (_as_png(view[..., :1] if output.kind == "matte" else view) for view, _ in views)
            output.files(self._stems).write_all(pngs, self.first_frame)
        elif suffix in animation_writer.FORMATS:
            animation_writer.write_animation(path, suffix, views, times.tolist(), aspect)
        else:
            ends = not self.first_frame, self._reaches_end
            source = Source(clip.video, *ends) if clip.video and not clip.fps else None
            write_video(path, suffix, views, times.tolist(), aspect, source)

    def _label_images(self) -> Iterator[LabelImage]:
        """Yield each frame's labels, named after the frame's file or else its number."""
        suffix = PurePosixPath(self._metadata.name or "").suffix
        for index, number in enumerate(range(self.first_frame, self.first_frame + len(self))):
            name = self._stems[number] + suffix if self._stems else f"{number:05}.png"
            metadata = replace(self._metadata, name=name)
            yield LabelImage(self.labels[index], {}, metadata, self.spacing)

    def _measure(self, clip: Clip | None) -> Table:
        """Join the tables of the frames, which are read one at a time."""
        tables, frames = [], iter(clip or ())
        for index, source in enumerate(self._label_images()):
            own = self._columns[index] if self._columns else {}
            tables.append(
                table_of(_with_image(source, next(frames).image) if clip else source) | own
            )
        rows = np.repeat(np.arange(len(self)), [len(table["label"]) for table in tables])
        time = {} if np.isnan(self.timestamps).all() else {"time": self.timestamps[rows]}
        # A frame with no object may lack a column.
        tables = [table for table in tables if len(table["label"])] or tables
        columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        parents = {} if self._parents is None else {"parent": self._parents_of(columns["label"])}
        return {"frame": self.first_frame + rows, **time, **columns, **parents}

    def _parents_of(self, labels: Ints) -> Ints:
        parents = self.parents
        return np.array([parents.get(label, 0) for label in labels.tolist()], int)

    def __len__(self) -> int:
        return len(self.ratio)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_clip": None}

    def __repr__(self) -> str:
        objects = f"{len(self.colours)} object{'s' * (len(self.colours) != 1)}"
        ratio = "" if np.isnan(worst := self.ratio.max()) else f", worst ratio={worst:.7g}"
        return f"Track({objects} in {len(self)} frames{ratio})"


def _with_image(source: LabelImage, image: ImageData) -> LabelImage:
    return source._replace(
        read_pixels=lambda: image.pixels, read_channels=lambda: image.named_channels
    )


def _as_png(view: Array) -> bytes:
    return encode("image", ".png", view, NO_METADATA, view.shape[-1] == 4)
