"""The files that are made of a track, a frame at a time."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._core.arrays import Array, Ints
from .._core.errors import import_extra
from .._core.image import ImageData
from .._core.intensity import steady_rgb
from .._core.label_colours import Colour
from .._io import filenames
from .._io.annotations import export
from .._io.images.tiff import write_pages
from .._io.video import video_reader, video_writer
from .._io.video.frames import Clip
from .._io.video.label_files import LabelFiles, check_folder
from .._io.write import replacing, write
from .._io.zarr.zarr_writer import check_path, write_frames
from .._render.cutout import Style, as_style, cut_out
from .._render.matte import matte_of
from .._render.overlays import label_overlay

if TYPE_CHECKING:
    from .track import Track

_KINDS = {".tif": "tiff", ".tiff": "tiff", ".zarr": "zarr", ".csv": "table"}
_KINDS |= dict.fromkeys(video_writer.FORMATS, "overlay")


class Reel(NamedTuple):
    """A file or a folder to write, and its kind."""

    path: Path
    kind: str
    style: Style = Style()

    @property
    def is_video(self) -> bool:
        return self.kind in ("overlay", "cutout")


def as_reel(
    path: os.PathLike[str] | str,
    clip: Clip | None,
    kind: str | None = None,
    background: Colour | None = None,
) -> Reel:
    """Tell an output's kind from its name, and refuse one that could not be written."""
    text, path = os.fspath(path), Path(path)
    kind = kind or _KINDS.get(filenames.output_suffix(path))
    is_folder = path.is_dir() or text.endswith(("/", os.sep))
    has_suffix = not is_folder and re.fullmatch(r"\.[a-z]\w{1,3}", path.suffix, re.I)
    if not text or (kind is None and (has_suffix or filenames.is_file_name(text))):
        raise ValueError(f"cannot write {text!r}; name a folder, or end it in {' '.join(_KINDS)}")
    if background is not None and kind != "cutout":
        raise ValueError("a background is for a cut-out; ask for one, or leave it out")
    reel = Reel(path, kind or "folder", as_style(False, 0, background))
    if (above := next(one for one in path.absolute().parents if one.exists())).is_file():
        raise ValueError(f"cannot write {path}, as {above} is a file; choose another folder")
    inputs = set(map(filenames.identity, clip.places if clip else ()))
    if filenames.identity(path) in inputs:
        raise ValueError(f"{path} holds the frames, which would be overwritten; choose another")
    is_image = kind in ("tiff", "zarr") and not filenames.is_output(path)
    if is_image and clip and clip.stems and filenames.identity(path.parent) in inputs:
        raise ValueError(f"{path} would be taken for one of the frames; choose another folder")
    if reel.is_video:
        video_writer.check(path, has_alpha=kind == "cutout" and background is None)
    if kind == "zarr":
        import_extra("zarr")
        check_path(path)
    elif kind is None:
        check_folder(path, clip.stems if clip else None)
    elif path.is_dir():
        raise ValueError(f"{path} is a folder; choose another name for the file")
    return reel


def write_reel(track: "Track", reel: Reel) -> None:
    path, labels = reel.path, track.labels
    if reel.kind == "table":
        write(path, export.encode_csv([*track.table], export.rows_of(track.table)))
    elif reel.kind == "zarr":
        write_frames(path, labels, track._metadata)
    elif reel.kind == "tiff":
        with replacing(path) as temporary:
            write_pages(temporary, labels, track._metadata, _interval(track.timestamps))
    elif reel.kind == "folder":
        files = LabelFiles(path, track._stems, labels.shape, labels.dtype)
        if not isinstance(labels, LabelFiles) or labels.folder != files.folder:
            for number in range(len(labels)):
                files.write(number, labels[number], track.colours, {})
        if track.stopped is None:
            files.remove_the_rest()
    else:
        _write_video(track, reel)


def _interval(times: Array) -> float:
    gaps = np.diff(times)
    return float(gaps[0]) if gaps.size and np.allclose(gaps, gaps[0]) else np.nan


def _write_video(track: "Track", reel: Reel) -> None:
    if (clip := track._clip) is None:
        raise ValueError("a pickled track has no frames to make a video of; track them again")

    def views() -> Iterator[Array]:
        to_rgb = None
        for number, (image, _) in zip(range(len(track)), clip, strict=False):
            to_rgb = to_rgb or steady_rgb(image.shown())
            pixels, labels = to_rgb(image.shown()), track.labels[number]
            if reel.kind == "overlay":
                yield label_overlay(pixels, labels, track.colours, are_objects=True)
            else:
                yield _cut_out(ImageData(pixels, image.alpha, image.spacing), labels, reel.style)

    # A time-lapse is not meant to be played in its own time.
    is_timed = clip.video is not None or clip.fps is not None
    times = track.timestamps if is_timed else np.arange(len(track)) / video_reader.USUAL_RATE
    sound = clip.video if clip.fps is None else None
    width = track.spacing[1] / track.spacing[0]
    video_writer.write_video(reel.path, views(), times.tolist(), width, sound)


def _cut_out(image: ImageData, labels: Ints, style: Style) -> Array:
    matte = matte_of(image, labels > 0, np.zeros(labels.shape, np.uint8))
    return cut_out(image, labels > 0, matte, style).values
