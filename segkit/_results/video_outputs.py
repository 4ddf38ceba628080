"""Check the outputs of a track, before any frame is tracked."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from .._core.errors import import_extra
from .._core.label_colours import Colour, as_rgb
from .._io import filenames, formats
from .._io.video import video_writer
from .._io.video.frames import Clip
from .._io.video.label_files import check_folder
from .._io.zarr.zarr_writer import check_path
from .._render.style import Style


class TrackOutput(NamedTuple):
    """A file or a folder to write, and its kind."""

    path: Path
    # "folder", "overlay", "cutout", or the function of its `Format`: "frames", "table", "tracks".
    kind: str
    # That of the format, which the user may choose apart from the name.
    suffix: str
    style: Style = Style()

    @property
    def is_video(self) -> bool:
        return self.kind in ("overlay", "cutout")

    @property
    def reads_frames(self) -> bool:
        return self.is_video or self.kind == "table"


def kinds_by_suffix() -> dict[str, str]:
    """Map the suffix of each format to the kind of output that it holds."""
    kinds = {end: one for one in ("frames", "table", "tracks") for end in formats.suffixes_for(one)}
    return kinds | dict.fromkeys(video_writer.FORMATS, "overlay")


def as_track_output(
    path: os.PathLike[str] | str,
    clip: Clip | None,
    kind: str | None = None,
    background: Colour | None = None,
    suffix: str | None = None,
) -> TrackOutput:
    """Find an output's kind from its suffix, and refuse one that could not be written."""
    if filenames.is_standard_stream(path):
        raise ValueError("track writes files; for the standard output, use the result's save('-')")
    text, path = os.fspath(path), Path(path)
    kinds, suffix = kinds_by_suffix(), suffix or filenames.output_suffix(path)
    kind = kind or kinds.get(suffix)
    is_folder = path.is_dir() or text.endswith(("/", os.sep))
    has_suffix = not is_folder and re.fullmatch(r"\.[a-z]\w{1,3}", path.suffix, re.I)
    if not text or (kind is None and (has_suffix or filenames.is_file_name(text))):
        raise ValueError(f"cannot write {text!r}; name a folder, or end it in {' '.join(kinds)}")
    if background is not None and kind != "cutout":
        raise ValueError("a background is for a cut-out; ask for one, or leave it out")
    colour = None if background is None else as_rgb(background, "background")
    output = TrackOutput(path, kind or "folder", suffix, Style(background=colour))
    if (above := next(one for one in path.absolute().parents if one.exists())).is_file():
        raise ValueError(f"cannot write {path}, as {above} is a file; choose another folder")
    inputs = set(map(filenames.identity, clip.paths if clip else ()))
    if filenames.identity(path) in inputs:
        raise ValueError(f"{path} holds the frames, which would be overwritten; choose another")
    is_image = kind == "frames" and not filenames.is_output(path)
    if is_image and clip and clip.stems and filenames.identity(path.parent) in inputs:
        raise ValueError(f"{path} would be taken for one of the frames; choose another folder")
    if output.is_video:
        video_writer.check(path, kind == "cutout" and background is None, suffix)
    if kind == "frames" and suffix == ".zarr":
        import_extra("zarr")
        check_path(path)
    elif kind is None:
        check_folder(path, clip.stems if clip else None)
    elif path.is_dir():
        raise ValueError(f"{path} is a folder; choose another name for the file")
    return output
