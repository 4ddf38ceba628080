"""DICOM, through pydicom: one file, or a folder of slices. The axes are (slice, row, column)."""

from collections import defaultdict
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .._core.arrays import Array, Floats
from .._core.metadata import Metadata, Placement
from .decoded import Decoded, Refusal, Request, medical
from .scans import LPS

# Slices may be unevenly spaced by this share, as scanners round their positions.
_UNEVEN = 0.1


class _Frame(NamedTuple):
    """One plane of pixels, which is not yet read."""

    source: Path | BinaryIO
    header: Any
    number: int

    def get(self, keyword: str) -> Any:
        """Look a value up in the frame's own groups, in those that all share, or in the header."""
        own = self.header.get("PerFrameFunctionalGroupsSequence") or []
        shared = self.header.get("SharedFunctionalGroupsSequence") or []
        for groups in (*own[self.number : self.number + 1], *shared):
            for group in groups:
                if group.VR == "SQ" and group.value and keyword in group.value[0]:
                    return group.value[0].get(keyword)
        return self.header.get(keyword)

    def vector(self, keyword: str) -> Floats | None:
        return np.array(value, float) if (value := self.get(keyword)) else None


def read_dicom(file: BinaryIO, request: Request) -> Decoded:
    request.choose_series(1)
    frames = _frames(file)
    if not frames:
        raise Refusal("is a DICOM file that holds no image")
    return _volume(frames, request)


def read_dicom_folder(paths: list[Path], request: Request) -> Decoded:
    by_series = defaultdict(list)
    for frame in (frame for path in paths for frame in _frames(path)):
        header, facing = frame.header, frame.vector("ImageOrientationPatient")
        number = int(header.get("SeriesNumber") or 0)
        # A scout view may share a series with the slices that were planned on it.
        kind = header.Rows, header.Columns, () if facing is None else tuple(facing.round(2))
        by_series[number, str(header.get("SeriesInstanceUID")), kind].append(frame)
    if not by_series:
        raise Refusal("has DICOM files, but none that holds an image")
    keys = sorted(by_series)
    return _volume(by_series[keys[request.choose_series(len(keys))]], request)


def are_slices(paths: list[Path]) -> bool:
    """Tell a series from a collection of radiographs, each of which is a series by itself."""
    try:
        headers = [medical("pydicom").dcmread(path, stop_before_pixels=True) for path in paths]
    except Exception:  # Reading them as a series will say what is wrong.
        return True
    return len({header.get("SeriesInstanceUID") for header in headers}) < len(paths)


def _frames(source: Path | BinaryIO) -> list[_Frame]:
    header = medical("pydicom").dcmread(source, stop_before_pixels=True)
    count = int(header.get("NumberOfFrames") or 1) if "Rows" in header else 0
    if not count and "Image Storage" in getattr(header.get("SOPClassUID"), "name", "Image Storage"):
        raise OSError(f"{getattr(source, 'name', 'it')} ends before its pixels")
    return [_Frame(source, header, number) for number in range(count)]


def _volume(frames: list[_Frame], request: Request) -> Decoded:
    frames, step = _in_order(frames, request)
    first = frames[0]
    header = first.header
    request.check_size(len(frames) * header.Rows * header.Columns, 4 * header.SamplesPerPixel)
    planes = [_pixels(frame) for frame in frames]
    array = np.stack(planes) if len(planes) > 1 else planes[0]
    has_channels = planes[0].ndim == 3

    sizes = first.vector("PixelSpacing")
    sizes = first.vector("ImagerPixelSpacing") if sizes is None else sizes
    is_measured = sizes is not None and bool(np.all(sizes > 0))
    down, across = sizes if sizes is not None and is_measured else (1, 1)
    facing = first.vector("ImageOrientationPatient")
    rightward, downward = np.eye(3)[:2] if facing is None else facing.reshape(2, 3)
    if step is None:
        thickness = first.get("SpacingBetweenSlices") or first.get("SliceThickness") or 1
        step = np.cross(rightward, downward) * (abs(float(thickness)) if is_measured else 1)
    origin = first.vector("ImagePositionPatient")
    affine = np.eye(4)
    affine[:3, :3] = np.column_stack([across * rightward, down * downward, step])
    affine[:3, 3] = 0 if origin is None else origin
    size = (float(np.linalg.norm(step)), float(down), float(across))[len(planes) == 1 :]
    metadata = Metadata(
        voxel_size=size if is_measured else None,
        unit="mm" if is_measured else None,
        placement=Placement(LPS @ affine, is_reversed=True),
    )
    return Decoded(array, -1 if has_channels else None, metadata, has_alpha=False)


def _in_order(frames: list[_Frame], request: Request) -> tuple[list[_Frame], Floats | None]:
    """Sort one time point's slices along their normal, and find the step between them."""
    frames = sorted(frames, key=lambda f: (int(f.header.get("InstanceNumber") or 0), f.number))
    facing = frames[0].vector("ImageOrientationPatient")
    places = [p for frame in frames if (p := frame.vector("ImagePositionPatient")) is not None]
    header = frames[0].header
    if "FrameTime" in header or "FrameTimeVector" in header:  # A film.
        return [frames[request.choose_time_point(len(frames))]], None
    # Older files of many frames give one position for them all.
    is_old = frames[-1].number > 0 and "PerFrameFunctionalGroupsSequence" not in header
    if facing is None or len(places) < len(frames) or is_old:
        request.choose_time_point(1)
        return frames, None

    normal = np.cross(*facing.reshape(2, 3))
    by_height = defaultdict(list)
    for frame, place in zip(frames, places, strict=True):
        by_height[round(float(place @ normal), 3)].append((frame, place))
    heights = sorted(by_height)
    repeats = {len(found) for found in by_height.values()}
    gaps = np.diff(heights)
    if len(repeats) > 1 or (gaps.size and np.ptp(gaps) > _UNEVEN * np.median(gaps)):
        raise Refusal(
            "has slices that are unevenly spaced, so some may be missing or doubled; "
            "complete the series, or resample it"
        )
    time_point = request.choose_time_point(repeats.pop())
    chosen = [by_height[height][time_point] for height in heights]
    step = (chosen[-1][1] - chosen[0][1]) / gaps.size if gaps.size else None
    return [frame for frame, _ in chosen], step


def _pixels(frame: _Frame) -> Array:
    """Decode a frame, in the scanner's units."""
    pixels, header = medical("pydicom.pixels"), frame.header
    syntax = header.file_meta.TransferSyntaxUID
    if syntax.is_deflated:
        if not isinstance(frame.source, Path):
            frame.source.seek(0)
        array = pixels.pixel_array(medical("pydicom").dcmread(frame.source), index=frame.number)
    elif pixels.get_decoder(syntax).is_available:
        if not isinstance(frame.source, Path):
            frame.source.seek(0)
        array = pixels.pixel_array(frame.source, index=frame.number)
    else:
        raise Refusal(f"needs a codec for {syntax.name}; run: pip install python-gdcm")
    if header.PhotometricInterpretation == "PALETTE COLOR":
        return np.asarray(pixels.apply_color_lut(array, header))
    slope, intercept = (
        float(frame.get("RescaleSlope") or 1),
        float(frame.get("RescaleIntercept") or 0),
    )
    return np.asarray(
        array if (slope, intercept) == (1, 0) else array * np.float32(slope) + intercept
    )
