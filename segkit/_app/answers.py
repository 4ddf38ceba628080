"""What a request gets of its result: a file, or plain data."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
from scipy import ndimage

from .._core.arrays import Array
from .._io import filenames
from .._io.annotations.coco_writer import coco_of
from .._io.annotations.export import LabelImage, rows_of
from .._io.annotations.polygons import run_lengths
from .._io.targets import chosen_suffix
from .._io.write import encode_image, encode_mask
from .._render.layout import layout_of
from .._render.style import as_style
from .._results.objects import Objects
from .._results.outputs import encode_output
from .._results.segmentation import Segmentation
from .limits import Limits


def file_encoder(
    kind: str, file_format: str, cutout: Mapping[str, Any], simplify: float, limits: Limits
) -> tuple[Callable[[Any], bytes], str]:
    """Check the request for a file. Return a function that encodes it, and its suffix."""
    allowed = [suffix for suffix in filenames.writable_suffixes(kind) if suffix != ".zarr"]
    suffix = str(chosen_suffix(BytesIO(), file_format, allowed))
    if cutout and kind != "cutout":
        raise ValueError("the cut-out's options need output=cutout; add that, or leave them out")
    style = {name: value for name, value in cutout.items() if name != "hard"}
    if "background" in style:
        # A cut-out would take any other text for the path of a picture.
        try:
            as_style(background=style["background"])
        except ValueError:
            raise ValueError(
                "background must be a colour such as white or #f0f0f0, or blur, or blur:20"
            ) from None
    as_style(**style)
    return partial(_file, kind, suffix, cutout, simplify, limits), suffix


def _file(
    kind: str, suffix: str, cutout: Mapping[str, Any], simplify: float, limits: Limits, result: Any
) -> bytes:
    style = as_style(**{name: value for name, value in cutout.items() if name != "hard"})
    if style.margin is not None:
        for window in ndimage.find_objects(result.mask.view(np.uint8)):
            limits.check_pixels(math.prod(layout_of(window, style).shape), "the cut-out")
    return encode_output(result, kind, suffix, cutout, simplify)


def opacity_png(is_hard: bool, result: Segmentation) -> bytes:
    return encode_mask(result.mask if is_hard else result.alpha, ".png", result._picture.metadata)


def rgba_png(is_hard: bool, background: tuple[int, ...] | None, result: Segmentation) -> bytes:
    """Encode the cut-out over an RGBA colour, which may itself be partly transparent."""
    clear = result._cut_out({"hard": is_hard}).image
    if background is None or not background[3] or clear.alpha is None:
        return encode_image(clear, ".png")
    flat = result._cut_out({"hard": is_hard, "background": background[:3]}).image
    dtype = clear.alpha.dtype
    opaque = 1 if dtype.kind == "f" else np.iinfo(dtype).max
    if background[3] == 255:
        return encode_image(replace(flat, alpha=np.full_like(clear.alpha, opaque)), ".png")

    def stored(values: Array) -> Array:
        return (values if dtype.kind == "f" else np.rint(values)).astype(dtype)

    # The result is a mix of the cut-out on nothing and the cut-out on the opaque colour.
    behind = np.float32(background[3] / 255)
    own = (1 - behind) * clear.alpha[..., None] / np.float32(opaque)
    pixels = (own * clear.pixels + behind * flat.pixels) / (own + behind)
    alpha = stored((own[..., 0] + behind) * opaque)
    return encode_image(replace(flat, pixels=stored(pixels), alpha=alpha), ".png")


def mask_data(simplify: float, result: Segmentation) -> dict[str, Any]:
    source = result._label_image()
    data = {"shape": result.mask.shape, "area": int(result.mask.sum())}
    if result.mask.ndim == 2:
        # An empty mask has no annotation.
        counts = run_lengths(np.zeros((0, 0), bool), np.zeros(2, int), result.mask.shape)
        data["segmentation"] = [] if simplify else {"size": result.mask.shape, "counts": counts}
    row = next(iter(rows_of(result.table)), {})
    return data | _geometries(source, simplify).get(1, {}) | {"measurements": _finite(row)}


def objects_data(simplify: float, result: Objects) -> dict[str, Any]:
    source = result._label_image()
    geometries, areas = _geometries(source, simplify), np.bincount(source.labels.ravel())
    found = [
        {"label": row["label"], "area": int(areas[row["label"]]), "measurements": _finite(row)}
        | geometries.get(row["label"], {})
        for row in rows_of(result.table)
    ]
    summary = _finite({key: value for key, value in result.summary.items() if key != "model"})
    return {"shape": source.labels.shape, "count": len(found), "objects": found, "summary": summary}


def _geometries(source: LabelImage, simplify: float) -> dict[int, dict[str, Any]]:
    """Return COCO's box and outline of each label. A volume has none."""
    annotations = coco_of(source, simplify)["annotations"] if source.labels.ndim == 2 else []
    return {
        one["label"]: {key: one[key] for key in ("bbox", "segmentation")} for one in annotations
    }


def _finite(row: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity."""
    plain = {key: v.item() if isinstance(v, np.generic) else v for key, v in row.items()}
    return {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in plain.items()
    }
