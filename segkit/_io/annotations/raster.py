"""Draw each kind of outline with the pixels that its format's own software gives it."""

import base64
import io
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Mask, Shape, Slices
from .box_rows import Row

# A vertex may lie this many image sizes from the corner. Tracing a longer edge wastes memory.
_FARTHEST = 100
# COCO traces a polygon on a grid that is this much finer than the pixels.
_COCO_SCALE = 5
# labelme's defaults.
_LINE_WIDTH, _POINT_RADIUS = 10, 5


class Patch(NamedTuple):
    """A mask within its bounding box, and the (row, column) of that box's corner."""

    origin: Ints
    mask: Mask

    @property
    def window(self) -> Slices:
        return arrays.window_between(self.origin, self.origin + self.mask.shape)


_EMPTY = Patch(np.zeros(2, int), np.zeros((0, 0), bool))


def draw(outline: tuple[str, Any], shape: Shape) -> Patch:
    kinds: dict[str, Callable[[Any, Shape], Patch]] = {
        "coco": _coco,
        "labelme": lambda shapes, _: union([draw_labelme(one, shape) for _, one in shapes]),
        "polygons": lambda polygons, _: union([fill(rings, shape) for rings in polygons]),
        "yolo": lambda flat, _: fill([np.reshape(flat, (-1, 2)) * shape[::-1]], shape),
        "rounded box": _rounded_box,
        "rotated box": fill,
    }
    return kinds[outline[0]](outline[1], shape)


def cropped(origin: ArrayLike, mask: Mask) -> Patch:
    rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
    if not rows.size:
        return _EMPTY
    inner = mask[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    return Patch(np.add(origin, (rows[0], columns[0])), inner.copy())


def union(patches: list[Patch]) -> Patch:
    if len(patches := [patch for patch in patches if patch.mask.size]) < 2:
        return patches[0] if patches else _EMPTY
    low, high = arrays.ends(arrays.spanning(*(patch.window for patch in patches)))
    mask = np.zeros(high - low, bool)
    for patch in patches:
        mask[arrays.shifted(patch.window, -low)] |= patch.mask
    return Patch(low, mask)


def fill(rings: Sequence[ArrayLike], shape: Shape) -> Patch:
    """Select the pixels whose centres are inside, by the even-odd rule. Ties go as in ImageJ."""
    vertices = [_vertices(ring, shape) for ring in rings]
    edges = np.concatenate([np.stack([one, np.roll(one, -1, 0)], 1) for one in vertices])
    # Every edge runs downward, so that one that is passed in both directions cancels exactly.
    edges = np.where((edges[:, 0, 1] > edges[:, 1, 1])[:, None, None], edges[:, ::-1], edges)
    first, last = np.floor(edges[..., 1] + 0.5).clip(0, shape[0]).astype(int).T
    edge, step = _enumerated(last - first)
    (x0, y0), (x1, y1) = edges[edge].transpose(1, 2, 0)
    rows = first[edge] + step
    x = x0 + (rows + 0.5 - y0) * (x1 - x0) / (y1 - y0)
    columns = np.floor(x + 0.5 + 1e-8).clip(0, shape[1]).astype(int)
    if not rows.size:
        return _EMPTY
    crossings = np.zeros((np.ptp(rows) + 1, np.ptp(columns) + 1), bool)
    np.logical_xor.at(crossings, (rows - rows.min(), columns - columns.min()), True)
    return cropped((rows.min(), columns.min()), np.logical_xor.accumulate(crossings, axis=1))


def _vertices(given: ArrayLike, shape: Shape) -> Floats:
    vertices = arrays.numeric(given, "a polygon").astype(float)
    if vertices.size % 2:
        raise ValueError(f"a polygon has {vertices.size} numbers; give x and y for each vertex")
    if not (np.abs(vertices) <= _FARTHEST * max(*shape, 100)).all():
        raise ValueError(f"a vertex is far outside the image, which is {shape}; give pixels")
    return vertices.reshape(-1, 2)


def _enumerated(counts: Ints) -> tuple[Ints, Ints]:
    """List the pairs (i, j) with j below ``counts[i]``."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]


def _rounded_box(numbers: Sequence[float], shape: Shape) -> Patch:
    """Draw left, top, right and bottom, with corners of a width and height. This includes ovals."""
    (low, high, corner), offsets = np.reshape(numbers, (3, 2))[:, ::-1], []
    radii = np.minimum(corner, high - low).clip(1e-9) / 2
    start, stop = np.floor(low).clip(0, shape).astype(int), np.ceil(high).clip(0, shape).astype(int)
    for axis in (0, 1):
        centres = np.arange(start[axis], stop[axis]) + 0.5
        inner = centres.clip(low[axis] + radii[axis], high[axis] - radii[axis])
        offsets.append(((centres - inner) / radii[axis]) ** 2)
    return cropped(start, np.add.outer(*offsets) <= 1)


def _coco(segmentation: Any, shape: Shape) -> Patch:
    if isinstance(segmentation, list):
        polygons = segmentation if isinstance(segmentation[0], list) else [segmentation]
        return union([_between(_coco_borders(one, shape), shape) for one in polygons])
    if not isinstance(segmentation, dict) or not {"size", "counts"} <= segmentation.keys():
        raise ValueError("a segmentation must be a list of polygons, or have size and counts")
    if tuple(size := segmentation["size"]) != shape:
        raise ValueError(f"this mask is for an image of shape {tuple(size)}, not {shape}")
    counts = segmentation["counts"]
    runs = arrays.numeric(_decompressed(counts) if isinstance(counts, str) else counts, "counts")
    if runs.ndim != 1 or (runs < 0).any() or runs.sum() != math.prod(shape):
        raise ValueError("these run lengths are damaged, as they do not add up to the image's size")
    return _between(np.cumsum(runs.astype(int))[: len(runs) // 2 * 2], shape)


def _decompressed(text: str) -> list[int]:
    """Undo `polygons.run_lengths`."""
    runs: list[int] = []
    value = shift = 0
    for code in (byte - 48 for byte in text.encode()):
        value, shift = value | (code & 31) << shift, shift + 5
        if not code & 32 or shift > 55:
            value -= (1 << shift) if code & 16 else 0
            runs.append(value + (runs[-2] if len(runs) > 2 else 0))
            value = shift = 0
    return runs


def _coco_borders(polygon: ArrayLike, shape: Shape) -> Ints:
    """Find where a polygon crosses the middle of each column, with the rounding of pycocotools."""
    starts = (_COCO_SCALE * _vertices(polygon, shape) + 0.5).astype(int)
    ends = np.roll(starts, -1, axis=0)
    # Each edge is traced in unit steps along its longer axis, and measured from its lower end.
    lengths = np.abs(ends - starts).max(axis=1, initial=0)
    is_longer = np.eye(2, dtype=bool)[np.abs(ends - starts).argmax(axis=1)]
    is_reversed = (starts > ends)[is_longer][:, None]
    low, high = np.where(is_reversed, ends, starts), np.where(is_reversed, starts, ends)
    slopes = (high - low) / np.maximum(lengths, 1)[:, None]
    edge, step = _enumerated(lengths + 1)
    along = np.where(is_reversed[edge, 0], lengths[edge] - step, step)[:, None]
    points = (low[edge] + slopes[edge] * along + 0.5 * ~is_longer[edge]).astype(int)

    x, y = np.minimum(points[1:], points[:-1]).T
    columns, phase = np.divmod(x, _COCO_SCALE)
    crosses = (np.diff(points[:, 0]) != 0) & (phase == 2) & (columns >= 0) & (columns < shape[1])
    rows = np.ceil(((y + 0.5) / _COCO_SCALE - 0.5).clip(0, shape[0])).astype(int)
    borders: Ints = (columns * shape[0] + rows)[crosses]
    return borders


def _between(borders: Ints, shape: Shape) -> Patch:
    """Make the mask that changes at these positions, which count down the columns."""
    if not borders.size:
        return _EMPTY
    first, last = borders.min() // shape[0], borders.max() // shape[0]
    changes = np.zeros((last + 1 - first) * shape[0], bool)
    np.logical_xor.at(changes, borders - first * shape[0], True)
    columns = np.logical_xor.accumulate(changes).reshape(-1, shape[0])[: shape[1] - first]
    return cropped((0, first), columns.T)


def draw_labelme(given: Row, shape: Shape) -> Patch:
    """Draw one shape with Pillow, as labelme does. Its outline counts as inside."""
    kind, vertices = given.get("shape_type") or "polygon", _vertices(given["points"], shape)
    points, low, high = [*map(tuple, vertices.tolist())], vertices.min(0), vertices.max(0)
    pen, reach = ImageDraw.Draw(canvas := Image.new("1", (shape[1], shape[0]))), float(_LINE_WIDTH)
    if kind == "mask":
        try:
            with Image.open(io.BytesIO(base64.b64decode(given["mask"])), formats=["PNG"]) as stored:
                mask = Image.fromarray(np.atleast_3d(np.asarray(stored))[..., 0] != 0)
        except (OSError, KeyError, Image.DecompressionBombError):
            raise ValueError("this shape's mask is not a PNG in base64") from None
        canvas.paste(mask, (int(low[0]), int(low[1])))
        high = low + mask.size
    elif kind in ("circle", "point", "points"):
        if kind == "circle":
            reach, points = math.sqrt(((vertices[0] - vertices[1]) ** 2).sum()), points[:1]
        radius = reach if kind == "circle" else _POINT_RADIUS
        for x, y in points:
            pen.ellipse((x - radius, y - radius, x + radius, y + radius), fill=1, outline=1)
    elif kind == "rectangle":
        pen.rectangle([*low.tolist(), *high.tolist()], fill=1, outline=1)
    elif kind in ("line", "linestrip"):
        pen.line(points, fill=1, width=_LINE_WIDTH)
    else:
        pen.polygon(points, fill=1, outline=1)
    corners = np.clip([low - reach - 2, high + reach + 2], 0, shape[::-1]).astype(int)
    left, top, right, bottom = corners.ravel().tolist()
    if left == right or top == bottom:
        return _EMPTY
    return cropped((top, left), np.asarray(canvas.crop((left, top, right, bottom)), np.uint8) != 0)
