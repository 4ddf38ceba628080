"""DICOM, through pydicom: one file, or a folder of slices. The axes are (slice, row, column)."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..._core.arrays import Array, Floats, Mask
from ..._core.file_metadata import Metadata, ScanGeometry
from ..decoded import Decoded, ReadRequest, UnsupportedFile, medical
from .dicom_frames import DicomFrame, frames_of, in_order, one_series
from .geometry import LPS


def read_dicom(file: BinaryIO, request: ReadRequest) -> Decoded:
    request.choose_series(1)
    if not (frames := frames_of(file)):
        raise UnsupportedFile("is a DICOM file that holds no image")
    return _volume(frames, request)


def read_dicom_folder(paths: list[Path], request: ReadRequest) -> Decoded:
    if not (frames := [frame for path in paths for frame in frames_of(path)]):
        raise UnsupportedFile("has DICOM files, but none that holds an image")
    return _volume(one_series(frames, request), request)


def are_slices(paths: list[Path]) -> bool:
    """Tell a series from a collection of radiographs, each of which is a series by itself."""
    try:
        headers = [medical("pydicom").dcmread(path, stop_before_pixels=True) for path in paths]
    except Exception:  # Reading them as a series will say what is wrong.
        return True
    return len({header.get("SeriesInstanceUID") for header in headers}) < len(paths)


def _volume(frames: list[DicomFrame], request: ReadRequest) -> Decoded:
    frames, step = in_order(frames, request)
    header = frames[0].header
    request.check_size(len(frames) * header.Rows * header.Columns, 4 * header.SamplesPerPixel)
    pairs = list(zip(frames, _stored(frames), strict=True))
    planes = [_rescaled(*pair) for pair in pairs]
    array = np.stack(planes) if len(planes) > 1 else planes[0]
    missing = None
    if "PixelPaddingValue" in header and planes[0].ndim == 2:
        missing = np.reshape([_padding(*pair) for pair in pairs], array.shape)
    channel_axis = -1 if planes[0].ndim == 3 else None
    return Decoded(array, channel_axis, _metadata(frames, step), has_alpha=False, missing=missing)


def _metadata(frames: list[DicomFrame], step: Floats | None) -> Metadata:
    first = frames[0]
    sizes = first.vector("PixelSpacing")
    sizes = first.vector("ImagerPixelSpacing") if sizes is None else sizes
    is_measured = sizes is not None and bool(np.all(sizes > 0))
    down, across = sizes if sizes is not None and is_measured else (1, 1)
    rightward, downward, normal = first.facing
    if step is None:
        thickness = first.get("SpacingBetweenSlices") or first.get("SliceThickness") or 1
        step = normal * (abs(float(thickness)) if is_measured else 1)
    origin = first.vector("ImagePositionPatient") if first.place is None else first.place
    affine = np.eye(4)
    affine[:3, :3] = np.column_stack([across * rightward, down * downward, step])
    affine[:3, 3] = 0 if origin is None else origin
    size = (float(np.linalg.norm(step)), float(down), float(across))[len(frames) == 1 :]
    return Metadata(
        voxel_size=size if is_measured else None,
        unit="mm" if is_measured else None,
        placement=ScanGeometry(LPS @ affine, is_reversed=True),
        display=_display(frames[len(frames) // 2]),
        negative=_negative(first),
    )


def _display(frame: DicomFrame) -> tuple[float, float] | None:
    centres, widths = frame.vector("WindowCenter"), frame.vector("WindowWidth")
    is_grey = frame.header.PhotometricInterpretation.startswith("MONOCHROME")
    if centres is None or widths is None or widths[0] <= 0 or not is_grey:
        return None
    return float(centres[0] - widths[0] / 2), float(centres[0] + widths[0] / 2)


def _stored(frames: list[DicomFrame]) -> Iterator[Array]:
    """Decode the frames, and parse each file's header only once."""
    pixels = medical("pydicom.pixels")
    for source, group in itertools.groupby(frames, lambda frame: frame.source):
        first, *others = group
        syntax = first.header.file_meta.TransferSyntaxUID
        if not (syntax.is_deflated or pixels.get_decoder(syntax).is_available):
            raise UnsupportedFile(f"needs a codec for {syntax.name}; run: pip install python-gdcm")
        if not isinstance(source, Path):
            source.seek(0)
        opened = medical("pydicom").dcmread(source) if syntax.is_deflated else source
        yield from pixels.iter_pixels(opened, indices=[frame.number for frame in (first, *others)])


def _rescaled(frame: DicomFrame, stored: Array) -> Array:
    """Apply the palette, or else convert stored values to the scanner's units."""
    if frame.header.PhotometricInterpretation == "PALETTE COLOR":
        return np.asarray(medical("pydicom.pixels").apply_color_lut(stored, frame.header))
    slope = float(frame.get("RescaleSlope") or frame.get("DoseGridScaling") or 1)
    intercept = float(frame.get("RescaleIntercept") or 0)
    return stored if (slope, intercept) == (1, 0) else stored * np.float32(slope) + intercept


def _negative(frame: DicomFrame) -> float | None:
    header = frame.header
    if header.PhotometricInterpretation != "MONOCHROME1":
        return None
    least = -header.PixelRepresentation * 2 ** (header.BitsStored - 1)
    total: float = _rescaled(frame, least + np.array([0, 2**header.BitsStored - 1])).sum().item()
    return total


def _padding(frame: DicomFrame, stored: Array) -> Mask:
    """Find the pixels that only fill the frame. Some scanners store the value's sign wrongly."""
    if (value := frame.get("PixelPaddingValue")) is None:
        return np.zeros(stored.shape, bool)
    limit = frame.get("PixelPaddingRangeLimit")
    low, high = np.sort(np.array([value, value if limit is None else limit]).astype(stored.dtype))
    padding: Mask = (stored >= low) & (stored <= high)
    return padding
