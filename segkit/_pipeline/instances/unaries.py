"""From a first outline of an object to its costs, which exist only near it."""

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Mask, Shape, Slices
from ..._solver.labels.sparse_labels import LocalUnary
from . import params


def no_claim(ndim: int) -> LocalUnary:
    return LocalUnary(arrays.whole((0,) * ndim), np.zeros((0,) * ndim, np.float32))


def around_outlines(
    features: Floats, labels: Ints, radius: float, steps: Floats, odds: Floats | None = None
) -> list[LocalUnary]:
    """Let each label of a first guess move its outline to where its own levels end."""
    claims, margin = [], max(params.MARGIN * radius, 2)
    for label, bounds in enumerate(ndimage.find_objects(labels), start=1):
        if bounds is None:
            claims.append(no_claim(labels.ndim))
            continue
        window = arrays.widened(bounds, (margin + 2) / steps, labels.shape)
        inside, others = labels[window] == label, labels[window] > 0
        depth = _signed_depth(inside, steps)
        ground = ~others & (depth < -1.5)
        score, _ = _levels(features[:, *window], inside, ground if ground.any() else ~others)
        score += params.DEPTH * np.minimum(depth / max(radius, 2), params.DEEPEST)
        if odds is not None:
            score += odds[window]
        claims.append(
            LocalUnary(window, np.where(depth >= -margin, -score, np.inf).astype(np.float32))
        )
    return claims


def without_specks(claim: LocalUnary) -> LocalUnary:
    """Leave an object's tiny pieces and holes for its edges to decide."""
    if not (inside := claim.costs < 0).any():
        return claim
    pieces, count = ndimage.label(inside)
    pieces = np.where(inside, pieces, ndimage.label(~inside)[0] + count)
    is_tiny = np.bincount(pieces.ravel()) < params.SPECK * inside.sum()
    # What the window's corners cut off is no hole.
    for axis in range(inside.ndim):
        is_tiny[pieces.take([0, -1], axis)] = False
    return LocalUnary(
        claim.window, np.where(is_tiny[pieces] & np.isfinite(claim.costs), 0, claim.costs)
    )


def ellipse_of(box: Slices, shape: Shape) -> Floats:
    """Give each pixel of a box its distance from the centre, which is 1 on the ellipse within."""
    squares = np.zeros((), np.float32)
    for side, length in zip(box, shape, strict=True):
        slack = min(params.SLACK, (side.stop - side.start) / 5)
        # A side on the frame may have cut the object.
        low = side.start + (slack if side.start else -slack)
        high = side.stop - (slack if side.stop < length else -slack)
        places = (2 * np.arange(side.start, side.stop) + 1 - low - high) / (high - low)
        squares = np.add.outer(squares, places**2)
    return np.sqrt(squares).astype(np.float32)


def in_box(features: Floats, box: Slices, covered: Mask) -> tuple[Floats, float]:
    """Score a box's pixels by two levels, the middle's and the surroundings', and by their place.

    `covered` holds the ellipses of all the boxes. Also say how well two levels describe this one.
    """
    window = arrays.widened(box, 2, covered.shape)
    inner, radii = arrays.within(box, window), np.full(covered[window].shape, np.inf, np.float32)
    radii[inner] = ellipse_of(box, covered.shape)
    choices = (
        ~covered[window] & np.isinf(radii),
        ~covered[window],
        radii >= np.median(radii[inner]),
    )
    ground, near = next(filter(np.any, choices)), features[:, *window]
    unlike = _unlike(near, ground)
    least = min(params.EMPTY * float(np.percentile(unlike[ground], 90)) + 1e-3, params.SEEN)
    # A ring has nothing in its middle.
    for core in (radii <= max(params.CORE, radii.min()), np.isfinite(radii)):
        if np.percentile(unlike[core], 90) > least:
            break
    else:
        return np.full(radii[inner].shape, -params.SUREST, np.float32), 1.0
    score, explained = _levels(near, core, ground)
    place = params.ELLIPSE * (1 - radii[inner])
    return score[inner] + np.minimum(place, params.DEPTH * params.DEEPEST), explained


def _levels(features: Floats, inside: Mask, ground: Mask) -> tuple[Floats, float]:
    """Give log odds by how far a colour is from the ground's towards the object's.

    Also return the share of the colours' variance that lies between the two sides so found.
    """
    if not ground.any():
        return np.zeros(inside.shape, np.float32), 0.0
    # A hole, or the slack of a loose box, says nothing of the object's level.
    unlike = _unlike(features, ground)
    inside = inside & (unlike >= params.HOLLOW * np.percentile(unlike[inside], 90))
    low, high = (np.median(features[:, part], axis=1) for part in (ground, inside))
    if (contrast := float(np.sum((high - low) ** 2))) < 1e-6:
        return np.zeros(inside.shape, np.float32), 0.0
    way = (np.tensordot(high - low, features, 1) - (high - low) @ low) / contrast
    sides = [features[:, part] for part in (way > 0.5, way <= 0.5) if part.any()]
    within = sum(side.var(axis=1).sum() * side.shape[1] for side in sides) / inside.size
    total = float(features.reshape(len(features), -1).var(axis=1).sum())
    # A ground that varies as much as the object differs from it says little.
    trust = contrast / (contrast + float(np.median((way[ground] * contrast) ** 2)) / contrast * 4)
    score = params.SUREST * np.interp(way, [0, params.RIM, 1], [-1, 0, 1])
    return (trust * score).astype(np.float32), 1 - float(within) / total


def _unlike(features: Floats, ground: Mask) -> Floats:
    usual = np.median(features[:, ground], axis=1)
    return np.asarray(np.linalg.norm(np.moveaxis(features, 0, -1) - usual, axis=-1))


def _signed_depth(mask: Mask, steps: Floats) -> Floats:
    if mask.all():
        return np.full(mask.shape, np.inf)
    inward, outward = (ndimage.distance_transform_edt(side, steps) for side in (mask, ~mask))
    return np.asarray(np.where(mask, inward - 0.5, 0.5 - outward))
