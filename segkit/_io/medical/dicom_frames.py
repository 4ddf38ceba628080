"""The frames of DICOM files: where each lies, and which of them make one volume."""

from collections import defaultdict
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..._core.arrays import Floats
from ..._core.warn import warn
from ..decoded import ReadRequest, UnsupportedFile, medical

# Slices may be unevenly spaced by this share, as scanners round their positions.
_UNEVEN = 0.1


class DicomFrame(NamedTuple):
    """One plane of pixels, which is not yet read."""

    source: Path | BinaryIO
    header: Any
    number: int
    # Where its values may stand, from its own groups to the header.
    groups: list[Any]

    def get(self, keyword: str) -> Any:
        values = (group.get(keyword) for group in self.groups if keyword in group)
        return next((value for value in values if value is not None and value != ""), None)

    def vector(self, keyword: str) -> Floats | None:
        value = self.get(keyword)
        return None if value is None else np.atleast_1d(np.array(value, float))

    @property
    def facing(self) -> Floats:
        """The directions of a row, of a column, and of the normal."""
        given = self.vector("ImageOrientationPatient")
        along, down = np.eye(3)[:2] if given is None else given.reshape(2, 3)
        return np.array([along, down, np.cross(along, down)])

    @property
    def place(self) -> Floats | None:
        """Its first pixel's position, if the file says which of its frames lies where."""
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
        return np.asarray((0 if origin is None else origin) + height * self.facing[2])


def frames_of(source: Path | BinaryIO) -> list[DicomFrame]:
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


def one_series(frames: list[DicomFrame], request: ReadRequest) -> list[DicomFrame]:
    """Choose a series. Scout views are passed over, unless they are asked for by number."""
    grouped = defaultdict(list)
    for frame in frames:
        header, number = frame.header, int(frame.header.get("SeriesNumber") or 0)
        kind = header.Rows, header.Columns, tuple(frame.facing[:2].ravel().round(2))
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


def in_order(
    frames: list[DicomFrame], request: ReadRequest
) -> tuple[list[DicomFrame], Floats | None]:
    """Sort one time point's slices along their normal, and find the step between them."""
    frames = sorted(frames, key=lambda f: (int(f.header.get("InstanceNumber") or 0), f.number))
    places = [place for frame in frames if (place := frame.place) is not None]
    if len(places) < len(frames):
        header = frames[0].header
        # Such frames in nuclear medicine are moments, angles or detectors.
        if "FrameTime" in header or "FrameTimeVector" in header or header.get("Modality") == "NM":
            return [frames[request.choose_time_point(len(frames))]], None
        request.choose_time_point(1)
        return frames, None

    normal, by_height = frames[0].facing[2], defaultdict(list)
    for frame, place in zip(frames, places, strict=True):
        by_height[round(float(place @ normal), 3)].append((frame, place))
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
    """Say whether slices are evenly spaced, or else as far apart as their thicknesses explain."""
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
