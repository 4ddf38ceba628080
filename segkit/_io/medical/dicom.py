"""DICOM, through pydicom: one file, or a folder of slices. The axes are (slice, row, column)."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..._core.arrays import Array, Floats, Mask
from ..._core.file_metadata import Metadata, ScanGeometry
from ..._core.warn import warn
from ..decoded import Decoded, ReadRequest, UnsupportedFile, medical
from .geometry import LPS

# Slices may be unevenly spaced by this share, as scanners round their positions.
_UNEVEN = 0.1


class DicomFrame(NamedTuple):
    """One plane of pixels, which is not yet read."""

    source: Path | BinaryIO
    header: Any
    number: int
    # The datasets in which an attribute is looked up, from the frame's own to the header.
    groups: list[Any]

    def get(self, keyword: str) -> Any:
        values = (group.get(keyword) for group in self.groups if keyword in group)
        return next((value for value in values if value is not None and value != ""), None)

    def vector(self, keyword: str) -> Floats | None:
        value = self.get(keyword)
        return None if value is None else np.atleast_1d(np.array(value, float))

    @property
    def axes(self) -> Floats:
        """The directions of a row, of a column, and of the normal."""
        given = self.vector("ImageOrientationPatient")
        along, down = np.eye(3)[:2] if given is None else given.reshape(2, 3)
        return np.array([along, down, np.cross(along, down)])

    @property
    def position(self) -> Floats | None:
        """The position of the first pixel, or None if the file does not place its frames."""
        header, origin = self.header, self.vector("ImagePositionPatient")
        if "GridFrameOffsetVector" in header:
            offsets = self.vector("GridFrameOffsetVector")
            height = 0 if offsets is None else offsets[self.number] - offsets[0]
        elif "SliceVector" in header:
            step = float(self.get("SpacingBetweenSlices") or self.get("SliceThickness") or 1)
            height = step * (np.atleast_1d(header.SliceVector)[self.number] - 1)
        elif "PerFrameFunctionalGroupsSequence" in header or _count(header) == 1:
            return None if self.get("ImageOrientationPatient") is None else origin
        else:
            return None
        return np.asarray((0 if origin is None else origin) + height * self.axes[2])


def _frames_of(source: Path | BinaryIO) -> list[DicomFrame]:
    header = medical("pydicom").dcmread(source, stop_before_pixels=True)
    count = _count(header)
    if not count and "Image Storage" in getattr(header.get("SOPClassUID"), "name", "Image Storage"):
        raise OSError(f"{getattr(source, 'name', 'it')} ends before its pixels")
    if "TotalPixelMatrixRows" in header and count > 1:
        raise UnsupportedFile("is a whole-slide DICOM, made of tiles; convert it to OME-Zarr")
    if "MOSAIC" in (header.get("ImageType") or ()):
        raise UnsupportedFile("is a mosaic, with many slices in one image; convert it to NIfTI")

    def items(groups: Any) -> list[Any]:
        return [group.value[0] for group in groups if group.VR == "SQ" and group.value]

    own = header.get("PerFrameFunctionalGroupsSequence") or [()] * count
    common = header.get("SharedFunctionalGroupsSequence") or ()
    shared = [item for one in common for item in items(one)]
    # Nuclear medicine keeps a volume's position with its detector.
    shared += [header, *(header.get("DetectorInformationSequence") or ())]
    return [DicomFrame(source, header, n, items(own[n]) + shared) for n in range(count)]


def _count(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1) if "Rows" in header else 0


def _one_series(frames: list[DicomFrame], request: ReadRequest) -> list[DicomFrame]:
    """Choose a series. Scout views are skipped, unless they are asked for by number."""
    grouped = defaultdict(list)
    for frame in frames:
        header, number = frame.header, int(frame.header.get("SeriesNumber") or 0)
        kind = header.Rows, header.Columns, tuple(frame.axes[:2].ravel().round(2))
        grouped[number, str(header.get("SeriesInstanceUID")), kind].append(frame)
    stacks = {key[:2] for key, group in grouped.items() if len(group) > 2}
    wanted = [
        group
        for key, group in grouped.items()
        if not all("LOCALIZER" in (frame.header.get("ImageType") or ()) for frame in group)
        and (len(group) > 1 or key[:2] not in stacks)
    ]
    if request.series is None and len(wanted) == 1:
        return wanted[0]
    return grouped[sorted(grouped)[request.choose_series(len(grouped))]]


def _in_order(
    frames: list[DicomFrame], request: ReadRequest
) -> tuple[list[DicomFrame], Floats | None]:
    """Sort one time point's slices along their normal, and find the step between them."""
    frames = sorted(frames, key=lambda f: (int(f.header.get("InstanceNumber") or 0), f.number))
    positions = [position for frame in frames if (position := frame.position) is not None]
    if len(positions) < len(frames):
        header = frames[0].header
        # In nuclear medicine, frames with no position are times, angles or detectors.
        if "FrameTime" in header or "FrameTimeVector" in header or header.get("Modality") == "NM":
            return [frames[request.choose_time_point(len(frames))]], None
        request.choose_time_point(1)
        return frames, None

    normal, by_height = frames[0].axes[2], defaultdict(list)
    for frame, position in zip(frames, positions, strict=True):
        by_height[round(float(position @ normal), 3)].append((frame, position))
    heights = sorted(by_height)
    repeats = {len(found) for found in by_height.values()}
    thicknesses = [float(by_height[height][0][0].get("SliceThickness") or 0) for height in heights]
    if len(repeats) > 1 or not _is_complete(np.array(heights), np.array(thicknesses)):
        raise UnsupportedFile(
            "has slices that are unevenly spaced, so some may be missing or doubled; "
            "complete the series, or resample it"
        )
    time_point = request.choose_time_point(repeats.pop())
    for found in by_height.values():
        found.sort(key=lambda pair: float(pair[0].get("TriggerTime") or 0))
    chosen = [by_height[height][time_point] for height in heights]
    step = (chosen[-1][1] - chosen[0][1]) / (len(chosen) - 1) if len(chosen) > 1 else None
    return [frame for frame, _ in chosen], step


def _is_complete(heights: Floats, thicknesses: Floats) -> bool:
    """Check that slices are evenly spaced, or that their thicknesses explain the gaps."""
    gaps = np.diff(heights)
    if not gaps.size or np.ptp(gaps) <= _UNEVEN * np.median(gaps):
        return True
    if not (np.ptp(thicknesses) and thicknesses.all()):
        return False
    pitches = gaps / np.maximum(thicknesses[1:], thicknesses[:-1])
    if pitches.max() > (1 + _UNEVEN) * max(np.median(pitches), 1):
        return False
    off = np.abs(heights - np.linspace(heights[0], heights[-1], len(heights))).max()
    warn(
        f"the slices are {gaps.min():g} to {gaps.max():g} mm apart. Each gets its mask, but a "
        f"saved affine has their mean spacing, and misplaces them by up to {off:.1f} mm"
    )
    return True


def read_dicom(file: BinaryIO, request: ReadRequest) -> Decoded:
    request.choose_series(1)
    if not (frames := _frames_of(file)):
        raise UnsupportedFile("is a DICOM file that holds no image")
    return _volume(frames, request)


def read_dicom_folder(paths: list[Path], request: ReadRequest) -> Decoded:
    if not (frames := [frame for path in paths for frame in _frames_of(path)]):
        raise UnsupportedFile("has DICOM files, but none that holds an image")
    return _volume(_one_series(frames, request), request)


def are_slices(paths: list[Path]) -> bool:
    """Tell a series from a collection of radiographs, each of which is a series by itself."""
    try:
        headers = [medical("pydicom").dcmread(path, stop_before_pixels=True) for path in paths]
    except Exception:  # The error is reported when the series is read.
        return True
    return len({header.get("SeriesInstanceUID") for header in headers}) < len(paths)


def _volume(frames: list[DicomFrame], request: ReadRequest) -> Decoded:
    frames, step = _in_order(frames, request)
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
    rightward, downward, normal = first.axes
    if step is None:
        thickness = first.get("SpacingBetweenSlices") or first.get("SliceThickness") or 1
        step = normal * (abs(float(thickness)) if is_measured else 1)
    origin = first.vector("ImagePositionPatient") if first.position is None else first.position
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
    """Find the padding pixels. Some scanners store the padding value with the wrong sign."""
    if (value := frame.get("PixelPaddingValue")) is None:
        return np.zeros(stored.shape, bool)
    limit = frame.get("PixelPaddingRangeLimit")
    low, high = np.sort(np.array([value, value if limit is None else limit]).astype(stored.dtype))
    padding: Mask = (stored >= low) & (stored <= high)
    return padding
