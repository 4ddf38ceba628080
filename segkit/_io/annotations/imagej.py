"""Read and write ImageJ's ROI sets."""

import io
import json
import struct
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from ..._core.arrays import Floats
from .box_rows import BoxFile, BoxRow, Row, as_key, as_value, known, without
from .export import LabelImage, instances_of
from .polygons import polygons_of

# The commands of a composite ROI's path.
_MOVE, _LINE, _CLOSE = 0, 1, 4
_MAX_BYTES = 2**28


def read_rois(path: Path) -> BoxFile:
    """Read a .zip from the ROI Manager, or one .roi file."""
    found = BoxFile()
    if path.suffix.lower() == ".roi":
        found.add(str(path), _read_roi, path.read_bytes(), path.stem)
        return found
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            rois = [name for name in names if name.lower().endswith(".roi")]
            if names and not rois:
                raise ValueError(f"{path} holds no ImageJ .roi file; unpack it")
            for name in rois:
                with archive.open(name) as file:
                    found.add(f"{path} ({name})", _read_roi, file.read(_MAX_BYTES), Path(name).stem)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"cannot read {path} as an ImageJ ROI set: {error}") from None
    slices = {(row.tags["fields"].get("slice"), row.tags["fields"].get("t")) for row in found.rows}
    if len(slices := slices - {(None, None)}) > 1:
        found.faults.append(f"{path} has ROIs of {len(slices)} slices; all are used on one image")
    return found


def _read_roi(place: str, content: bytes, name: str) -> BoxRow:
    try:
        roi = ImagejRoi.frombytes(content)
        outline = _outline(roi)
    except (struct.error, IndexError, RuntimeError) as error:
        raise ValueError(f"cannot read this ROI ({error})") from None
    lines = (line.partition(": ") for line in roi.props.splitlines())
    texts = {key: text for key, _, text in lines if text}
    fields: Row = {key: as_value(text) for key, text in without(texts, "class", "id").items()}
    position = {"slice": roi.z_position or roi.position, "t": roi.t_position, "group": roi.group}
    fields |= {"name": roi.name or name} | {key: value for key, value in position.items() if value}
    tags = {"id": as_key(texts.get("id")), "class": texts.get("class"), "fields": fields}
    return BoxRow(place, (), None, None, known(tags), None, outline)


def _outline(roi: ImagejRoi) -> tuple[str, Any]:
    is_polygon = roi.roitype in (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)
    if is_polygon and roi.options & ROI_OPTIONS.SPLINE_FIT:
        raise ValueError("a spline is not stored as an outline; use Edit > Selection > Interpolate")
    if is_polygon or roi.composite:
        return "polygons", [[ring.tolist() for ring in roi.coordinates(multi=True)]]
    is_drawing = roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE)
    if is_drawing or roi.roitype not in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        kind = (roi.subtype if is_drawing else roi.roitype).name.lower()
        raise ValueError(f"an ROI of the type {kind} has no area; give an area selection")
    corner = np.inf if roi.roitype == ROI_TYPE.OVAL else roi.rounded_rect_arc_size
    return "rounded box", (roi.left, roi.top, roi.right, roi.bottom, corner, corner)


def encode_rois(source: LabelImage, tolerance: float) -> bytes:
    """Write an ROI for each object. One with holes or several pieces is a composite ROI."""
    taken: set[str] = set()
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for label, origin, mask, own in instances_of(source):
            polygons, fields = polygons_of(mask, origin, tolerance), own.get("fields") or {}
            roi = _roi_of([ring[:-1] for rings in polygons for ring in rings])
            roi.name = str(fields.get("name") or f"{label:04}")
            roi.position = fields["slice"] if isinstance(fields.get("slice"), int) else 0
            roi.group = fields["group"] if fields.get("group") in range(256) else 0
            properties = {"label": label, "id": own.get("id"), "class": own.get("class")}
            properties |= without(fields, "label", "name", "slice", "group", "area")
            for key, value in known(properties).items():
                if not isinstance(value, list | dict):
                    text = value if isinstance(value, str) else json.dumps(value)
                    roi.props += f"{key}: {' '.join(text.splitlines())}\n"
            name = roi.name.replace("/", "-").replace("\\", "-")
            while name in taken:
                name += f"-{label}"
            taken.add(name)
            # An entry with no date gives the same bytes on every run.
            archive.writestr(zipfile.ZipInfo(f"{name}.roi"), roi.tobytes(), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _roi_of(rings: list[Floats]) -> ImagejRoi:
    vertices = np.concatenate(rings).astype(int)
    # A polygon's vertices have 16 bits, and a composite's are floats.
    if len(rings) == 1 and vertices.max() < 2**15:
        roi = ImagejRoi.frompoints(vertices)
        roi.roitype, roi.options = ROI_TYPE.POLYGON, ROI_OPTIONS.NONE
    else:
        roi, parts = ImagejRoi(), []
        for ring in rings:
            commands = np.where(np.arange(len(ring)), _LINE, _MOVE)
            parts.append(np.append(np.column_stack([commands, ring]), _CLOSE))
        roi.multi_coordinates = np.concatenate(parts).astype(np.float32)
        roi.roitype, roi.shape_roi_size = ROI_TYPE.RECT, len(roi.multi_coordinates)
    roi.left, roi.top = vertices.min(axis=0).tolist()
    roi.right, roi.bottom = vertices.max(axis=0).tolist()
    return roi
