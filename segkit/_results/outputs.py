"""The files that the command and the editor make of a result."""

import json
from typing import Any

import numpy as np
from scipy.special import expit

from .._io.annotations.export import rows_of
from .._io.provenance import with_note
from .._io.write import encode, encode_view
from .base import Result, coco_of, encoded, metadata_of, overlay_of
from .segmentation import Segmentation, encode_cutout


def product(
    result: Result,
    kind: str,
    suffix: str,
    note: dict[str, Any],
    simplify: float = 0,
    name: str = "",
) -> bytes:
    """Encode one output. The note has each cut-out's options, and goes into the mask."""
    if kind == "overlay":
        return encode_view(overlay_of(result), suffix)
    if kind == "part":
        return _part(result, simplify, name)
    if not isinstance(result, Segmentation):
        return encoded(result, suffix, simplify)
    if kind == "cutout":
        return encode_cutout(result, suffix, **note.get("cutouts", {}).get(suffix, {}))
    if kind == "soft_mask":
        soft = np.where(result.problem.fixed, result.mask, expit(-result.problem.unary))
        return encode(soft, suffix, metadata_of(result))
    facts = {name: value for name, value in note.items() if value}
    if result.confidence is not None:
        facts["confidence"] = round(result.confidence, 3)
    return with_note(encoded(result, suffix), facts) if facts else encoded(result, suffix)


def _part(result: Result, simplify: float, name: str) -> bytes:
    """Keep an image's share of a folder's COCO file and table, so that a run can be resumed."""
    coco = coco_of(result, simplify) if len(result.spacing) == 2 else None
    if coco is not None:
        coco["image"]["file_name"] = name
    part = {"name": name, "coco": coco, "columns": [*result.table], "rows": rows_of(result.table)}
    return json.dumps(part).encode()
