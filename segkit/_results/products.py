"""The files that the command and the editor make of a result."""

from typing import Any

import numpy as np
from scipy.special import expit

from .._io.notes import with_note
from .._io.write import encode, encode_view
from .partition import Partition
from .segmentation import Segmentation, encode_cutout
from .shared import encoded, metadata_of, overlay_of


def product(
    result: Segmentation | Partition, kind: str, suffix: str, note: dict[str, Any]
) -> bytes:
    """Encode one output. The note has each cut-out's options, and goes into the mask."""
    if kind == "overlay":
        return encode_view(overlay_of(result), suffix)
    if isinstance(result, Partition):
        return encoded(result, suffix)
    if kind == "cutout":
        return encode_cutout(result, suffix, **note.get("cutouts", {}).get(suffix, {}))
    if kind == "soft_mask":
        soft = np.where(result.problem.fixed, result.mask, expit(-result.problem.unary))
        return encode(soft, suffix, metadata_of(result))
    facts = {name: value for name, value in note.items() if value}
    if result.confidence is not None:
        facts["confidence"] = round(result.confidence, 3)
    return with_note(encoded(result, suffix), facts) if facts else encoded(result, suffix)
