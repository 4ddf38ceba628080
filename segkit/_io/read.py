"""Pass a file to its format's reader."""

import io
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, cast

from .decoded import Decoded, ReadRequest, readable_errors, stacked
from .folders import numbered_in
from .formats import FORMATS, HEAD, NAMES, dicom_files, format_in
from .medical.dicom import read_dicom_folder


def read(path: Path, request: ReadRequest) -> Decoded:
    """Read an image file, whatever its name, or a folder that holds a DICOM series."""
    if path.is_dir() and (slices := dicom_files(path)):
        with readable_errors(str(path)):
            return read_dicom_folder(slices, request)
    if path.is_dir() and request.stack:
        return _read_stack(path, request)
    if path.exists() and not path.is_file():
        raise ValueError(
            f"{path} is not a file; name one image, a Zarr store or a folder of DICOM slices, "
            "or pass stack=True (--stack) if it holds the numbered slices of a volume"
        )
    with path.open("rb") as file:
        return _decode(file, str(path), request)


def _read_stack(folder: Path, request: ReadRequest) -> Decoded:
    paths, pages = numbered_in(folder, "slices"), []
    for path in paths:
        pages.append(page := read(path, request))
        shape = page.array.shape[: page.array.ndim - (page.channel_axis == -1)]
        if len(shape) != 2 or page.array.shape != pages[0].array.shape:
            raise ValueError(
                f"{path} has the shape {page.array.shape}, which does not fit a volume whose "
                f"first slice is {paths[0].name}; move it out of the folder"
            )
        if len(pages) == 1:
            with readable_errors(str(folder)):
                request.check_size(len(paths) * math.prod(shape), page.array[0, 0].nbytes)
    volume = stacked(pages)
    axis = None if volume.channel_axis == "auto" else volume.channel_axis
    metadata = replace(volume.metadata, placement=None, georeference=())
    return replace(volume, channel_axis=axis, metadata=metadata)


def read_bytes(source: bytes | bytearray | BinaryIO, request: ReadRequest) -> Decoded:
    """Read bytes, or all of an open file. The file's position is restored."""
    if isinstance(source, bytes | bytearray):
        return _decode(io.BytesIO(source), "the data", request)
    if isinstance(source, io.TextIOBase):
        raise TypeError("the file is open as text; open it with mode 'rb'")
    position = source.tell() if hasattr(source, "seekable") and source.seekable() else None
    if position is not None:
        source.seek(0)
    content = source.read()
    if position is not None:
        source.seek(position)
    return _decode(io.BytesIO(content), "the file", request)


def read_standard_input() -> bytes:
    if sys.stdin is None or sys.stdin.isatty() or not (content := sys.stdin.buffer.read()):
        raise ValueError("- means the standard input, which is empty; pipe an image into it")
    return content


def _decode(file: BinaryIO, name: str, request: ReadRequest) -> Decoded:
    kind = format_in(file.read(HEAD))
    if kind is None:
        raise ValueError(f"{name} is not an image that segkit reads; convert it to {NAMES}")
    file.seek(0)
    reader = FORMATS[kind].load("read")
    with readable_errors(name):
        decoded = cast(Decoded, reader(file, request))
    return replace(decoded, metadata=replace(decoded.metadata, time_point=request.time_point or 0))
