"""Check the outputs of a track, before any frame is tracked."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .._core.errors import import_extra
from .._core.kwargs import pick_options
from .._io import filenames, formats
from .._io.inputs import load_image
from .._io.video import animation_writer, ctc, video_writer
from .._io.video.background import as_clip
from .._io.video.frame_files import FrameFiles
from .._io.video.frames import Clip, paths_of
from .._io.zarr.zarr_writer import check_path
from .._render.style import Style, as_style, is_picture
from .cutouts import CutoutOptions

VIDEO_SUFFIXES = [*video_writer.FORMATS, *animation_writer.FORMATS]
_VIEWS = "overlay", "cutout", "matte"


class Look(NamedTuple):
    """How a cut-out is finished."""

    style: Style = Style()
    is_hard: bool = False
    # It gives the background of each frame, in the place of the style's.
    backdrop: Clip | None = None
    # The background's files, which no output may replace.
    paths: tuple[Path, ...] = ()

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Look":
        options: dict[str, Any] = {**pick_options(CutoutOptions, given)}
        is_hard, backdrop, paths = bool(options.pop("hard")), None, []
        if is_picture(background := options["background"]):
            backdrop, paths = as_clip(background), paths_of(background)
            first = load_image(background) if backdrop is None else next(iter(backdrop)).image
            options["background"] = first
        return cls(as_style(**options), is_hard, backdrop, (*paths,))

    @property
    def is_plain(self) -> bool:
        return self.style.background is None and self == Look()


class TrackOutput(NamedTuple):
    """A file or a folder to write, and its kind."""

    path: Path
    # "folder", "ctc", "overlay", "cutout", "matte", or the function of its `Format`: "frames",
    # "table" or "tracks".
    kind: str
    # That of the format, which the user may choose apart from the name. A folder has none.
    suffix: str
    look: Look = Look()

    @property
    def is_view(self) -> bool:
        return self.kind in _VIEWS

    @property
    def is_image(self) -> bool:
        return self.kind == "frames" or self.suffix in animation_writer.FORMATS

    @property
    def exists(self) -> bool:
        """A run makes its folders at once, so those count only if they hold something."""
        return self.path.exists() if self.suffix else any(self.path.glob("[!.]*"))

    @property
    def reads_frames(self) -> bool:
        return self.is_view or self.kind == "table"

    def files(self, stems: list[str] | None) -> FrameFiles:
        """Name the files in a folder."""
        return FrameFiles(self.path, stems, f".{self.kind}.png" if self.is_view else ".png")


def kinds_by_suffix() -> dict[str, str]:
    """Map the suffix of each format to the kind of output that it holds."""
    kinds = {end: one for one in ("frames", "table", "tracks") for end in formats.suffixes_for(one)}
    return kinds | dict.fromkeys(VIDEO_SUFFIXES, "overlay")


def as_track_output(
    path: os.PathLike[str] | str,
    clip: Clip | None,
    kind: str | None = None,
    look: Look | None = None,
    suffix: str | None = None,
) -> TrackOutput:
    """Find an output's kind from its suffix, and refuse one that could not be written."""
    if filenames.is_standard_stream(path):
        raise ValueError("track writes files; for the standard output, use the result's save('-')")
    text, path = os.fspath(path), Path(path)
    if kind is None and (path.name == ctc.TRACK_FILE or path.name.endswith("_RES")):
        kind, path = "ctc", path.parent if path.name == ctc.TRACK_FILE else path
    kinds = dict.fromkeys(VIDEO_SUFFIXES, kind) if kind in _VIEWS else kinds_by_suffix()
    suffix = suffix or filenames.output_suffix(path)
    if kind == "ctc" or suffix not in kinds:
        is_folder = kind == "ctc" or path.is_dir() or text.endswith(("/", os.sep))
        has_suffix = re.fullmatch(r"\.[a-z]\w{1,3}", path.suffix, re.I)
        if not text or (not is_folder and (has_suffix or filenames.is_file_name(text))):
            raise ValueError(
                f"cannot write {text!r}; name a folder, or end it in {' '.join(kinds)}"
            )
        suffix = ""
    output = TrackOutput(path, kinds.get(suffix) or kind or "folder", suffix, look or Look())
    _check(output, clip)
    return output


def _check(output: TrackOutput, clip: Clip | None) -> None:
    path, kind, suffix, look = output
    if (above := next(one for one in path.absolute().parents if one.exists())).is_file():
        raise ValueError(f"cannot write {path}, as {above} is a file; choose another folder")
    inputs = set(map(filenames.identity, clip.paths if clip else ()))
    if filenames.identity(path) in inputs:
        raise ValueError(f"{path} holds the frames, which would be overwritten; choose another")
    if filenames.identity(path) in map(filenames.identity, look.paths):
        raise ValueError(f"{path} is also an input, as the background; choose another")
    if output.is_image and clip and clip.stems:
        check_outside(path, clip.paths)
    if suffix in video_writer.FORMATS:
        video_writer.check(suffix, kind == "cutout" and look.style.background is None)
    if suffix == ".zarr":
        import_extra("zarr")
        check_path(path)
    elif not suffix:
        stems = clip.stems if clip else None
        (ctc.mask_files(path) if kind == "ctc" else output.files(stems)).check()
    elif path.is_dir():
        raise ValueError(f"{path} is a folder; choose another name for the file")


def check_outside(image: Path, folders: Iterable[Path]) -> None:
    """Refuse to write an image into a folder of frames, unless its name marks it as an output."""
    is_among_frames = filenames.identity(image.parent) in map(filenames.identity, folders)
    if is_among_frames and not filenames.is_output(image):
        raise ValueError(f"{image} would be taken for one of the frames; choose another folder")


def check_ndim(output: TrackOutput, ndim: int) -> None:
    if ndim != 2 and (output.is_view or output.kind == "tracks"):
        raise ValueError(f"cannot write {output.path} for volumes; write a .tif, a .zarr or a .csv")
