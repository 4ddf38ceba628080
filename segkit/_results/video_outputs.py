"""Check the outputs of a track, and write its videos one frame at a time."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array, Floats
from .._core.errors import import_extra
from .._core.image import ImageData
from .._core.intensity import video_rgb
from .._core.label_colours import Colour, Colours
from .._io import filenames, formats
from .._io.video import video_reader, video_writer
from .._io.video.frames import Clip
from .._io.video.label_files import check_folder
from .._io.zarr.zarr_writer import check_path
from .._render.cutout import Style, as_style, cut_out
from .._render.matte import matte_of
from .._render.overlays import label_overlay


class TrackOutput(NamedTuple):
    """A file or a folder to write, and its kind."""

    path: Path
    # "folder", "overlay", "cutout", or the function of its `Format`: "frames", "table", "tracks".
    kind: str
    style: Style = Style()

    @property
    def is_video(self) -> bool:
        return self.kind in ("overlay", "cutout")

    @property
    def reads_frames(self) -> bool:
        return self.is_video or self.kind == "table"


def as_track_output(
    path: os.PathLike[str] | str,
    clip: Clip | None,
    kind: str | None = None,
    background: Colour | None = None,
) -> TrackOutput:
    """Find an output's kind from its name, and refuse one that could not be written."""
    text, path = os.fspath(path), Path(path)
    kinds = {end: one for one in ("frames", "table", "tracks") for end in formats.suffixes_for(one)}
    kinds |= dict.fromkeys(video_writer.FORMATS, "overlay")
    kind = kind or kinds.get(filenames.output_suffix(path))
    is_folder = path.is_dir() or text.endswith(("/", os.sep))
    has_suffix = not is_folder and re.fullmatch(r"\.[a-z]\w{1,3}", path.suffix, re.I)
    if not text or (kind is None and (has_suffix or filenames.is_file_name(text))):
        raise ValueError(f"cannot write {text!r}; name a folder, or end it in {' '.join(kinds)}")
    if background is not None and kind != "cutout":
        raise ValueError("a background is for a cut-out; ask for one, or leave it out")
    output = TrackOutput(path, kind or "folder", as_style(False, 0, background))
    if (above := next(one for one in path.absolute().parents if one.exists())).is_file():
        raise ValueError(f"cannot write {path}, as {above} is a file; choose another folder")
    inputs = set(map(filenames.identity, clip.paths if clip else ()))
    if filenames.identity(path) in inputs:
        raise ValueError(f"{path} holds the frames, which would be overwritten; choose another")
    is_image = kind == "frames" and not filenames.is_output(path)
    if is_image and clip and clip.stems and filenames.identity(path.parent) in inputs:
        raise ValueError(f"{path} would be taken for one of the frames; choose another folder")
    if output.is_video:
        video_writer.check(path, has_alpha=kind == "cutout" and background is None)
    if kind == "frames" and filenames.output_suffix(path) == ".zarr":
        import_extra("zarr")
        check_path(path)
    elif kind is None:
        check_folder(path, clip.stems if clip else None)
    elif path.is_dir():
        raise ValueError(f"{path} is a folder; choose another name for the file")
    return output


def write_video(
    output: TrackOutput,
    clip: Clip,
    labels: Any,
    colours: Colours,
    times: Floats,
    spacing: tuple[float, ...],
) -> None:
    """Write the overlay or the cut-out of each frame."""

    def views() -> Iterator[Array]:
        to_rgb = None
        for number, (image, _) in zip(range(len(times)), clip, strict=False):
            to_rgb = to_rgb or video_rgb(image.shown())
            pixels = to_rgb(image.shown())
            if output.kind == "overlay":
                yield label_overlay(pixels, labels[number], colours, are_objects=True)
            else:
                view, mask = ImageData(pixels, image.alpha, image.spacing), labels[number] > 0
                matte = matte_of(view, mask, np.zeros(mask.shape, np.uint8))
                yield cut_out(view, mask, matte, output.style).values

    # A time-lapse is played at the usual frame rate, not in real time.
    if clip.video is None and clip.fps is None:
        times = np.arange(len(times)) / video_reader.DEFAULT_RATE
    sound = clip.video if clip.fps is None else None
    video_writer.write_video(output.path, views(), times.tolist(), spacing[1] / spacing[0], sound)
