"""Compute each object's unaries from its contrast with the nearby background."""

import math

import numpy as np
from scipy import ndimage, sparse

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Mask, Shape, Slices
from ..._solver.labels.sparse_labels import LocalUnary
from ..energy import absent_object
from . import params


def unaries_from_labels(
    features: Floats, labels: Ints, radius: float, steps: Floats, logits: Floats | None = None
) -> list[LocalUnary]:
    """Score the pixels near each proposed object, by their colour and their depth inside it."""
    unaries, margin = [], max(params.MARGIN * radius, 2)
    for label, bounds in enumerate(ndimage.find_objects(labels), start=1):
        if bounds is None:
            unaries.append(absent_object(labels.ndim))
            continue
        window = arrays.widened(bounds, (margin + 2) / steps, labels.shape)
        inside, outside = labels[window] == label, labels[window] <= 0
        depth = _signed_distance(inside, steps)
        clear = outside & (depth < -1.5)
        score, _ = _contrast_logits(features[:, *window], inside, clear if clear.any() else outside)
        score += params.DEPTH_LOGIT * np.minimum(depth / max(radius, 2), params.MAX_DEPTH)
        if logits is not None:
            score += logits[window]
        costs = np.where(depth >= -margin, -score, np.inf).astype(np.float32)
        unaries.append(LocalUnary(window, costs))
    return unaries


def with_crowds_behind(
    unaries: list[LocalUnary], is_crowd: list[bool], shape: Shape
) -> list[LocalUnary]:
    """Forbid a crowd the pixels that a single object wants, as its box often includes those."""
    taken = np.zeros(shape, bool)
    for (window, costs), crowd in zip(unaries, is_crowd, strict=True):
        taken[window] |= (costs < 0) & (not crowd)
    return [
        one._replace(costs=np.where(taken[one.window] & crowd, np.inf, one.costs))
        for one, crowd in zip(unaries, is_crowd, strict=True)
    ]


def without_duplicates(unaries: list[LocalUnary], shape: Shape) -> list[LocalUnary]:
    """Of objects that want nearly the same pixels, forbid all but the one that gains most.

    This is non-maximum suppression. Without it they tie, so the cut is slow and splits the object.
    """
    if not unaries:
        return unaries
    wanted = [
        np.ravel_multi_index(tuple((np.argwhere(costs < 0) + arrays.ends(window)[0]).T), shape)
        for window, costs in unaries
    ]
    areas = np.array([*map(len, wanted)])
    rows = np.ones(areas.sum()), np.concatenate(wanted), np.cumsum([0, *areas])
    masks = sparse.csr_array(rows, (len(unaries), math.prod(shape)))
    shared, kept = masks @ masks.T, list(unaries)
    is_kept = np.zeros(len(unaries), bool)
    for one in np.argsort([costs[costs < 0].sum() for _, costs in unaries], kind="stable"):
        row = slice(*shared.indptr[one : one + 2])
        others, both = shared.indices[row], shared.data[row]
        is_same = both > params.DUPLICATE * (areas[one] + areas[others] - both)
        is_kept[one] = not is_kept[others[is_same]].any()
        if not is_kept[one]:
            kept[one] = kept[one]._replace(costs=np.full_like(kept[one].costs, np.inf))
    return kept


def without_specks(unary: LocalUnary) -> LocalUnary:
    """Set the costs of an object's tiny components and holes to 0, so that the edges decide."""
    window, costs = unary
    if not (inside := costs < 0).any():
        return unary
    components, count = ndimage.label(inside)
    components = np.where(inside, components, ndimage.label(~inside)[0] + count)
    is_tiny = np.bincount(components.ravel()) < params.SPECK * inside.sum()
    # The background in a corner of the window is not a hole.
    for axis in range(inside.ndim):
        is_tiny[components.take([0, -1], axis)] = False
    return LocalUnary(window, np.where(is_tiny[components] & np.isfinite(costs), 0, costs))


def ellipse_of(box: Slices, shape: Shape) -> Floats:
    """Return each pixel's distance from the centre of a box. It is 1 on the inscribed ellipse."""
    squares = np.zeros((), np.float32)
    for side, length in zip(box, shape, strict=True):
        slack = min(params.BOX_SLACK, (side.stop - side.start) / 5)
        # The object may go on beyond the border of the image.
        low = side.start + (slack if side.start else -slack)
        high = side.stop - (slack if side.stop < length else -slack)
        offsets = (2 * np.arange(side.start, side.stop) + 1 - low - high) / (high - low)
        squares = np.add.outer(squares, offsets**2)
    return np.sqrt(squares).astype(np.float32)


def box_logits(features: Floats, box: Slices, covered: Mask) -> tuple[Floats, float]:
    """Score the pixels of a box by their position, and by the colours of its centre and surround.

    `covered` marks the ellipses of all boxes. Also return the variance that two colours explain.
    """
    window = arrays.widened(box, 2, covered.shape)
    inner, radii = arrays.within(box, window), np.full(covered[window].shape, np.inf, np.float32)
    radii[inner] = ellipse_of(box, covered.shape)
    uncovered = ~covered[window]
    choices = uncovered & np.isinf(radii), uncovered, radii >= np.median(radii[inner])
    background, near = next(filter(np.any, choices)), features[:, *window]
    distance = _colour_distance(near, background)
    noise = float(np.percentile(distance[background], 90))
    threshold = min(params.EMPTY_RATIO * noise + 1e-3, params.EMPTY_DISTANCE)
    # Try the whole box second, because a ring has nothing at its centre.
    for core in (radii <= max(params.CORE, radii.min()), np.isfinite(radii)):
        if np.percentile(distance[core], 90) > threshold:
            break
    else:
        return np.full(radii[inner].shape, -params.MAX_LOGIT, np.float32), 1.0
    score, position = _contrast_logits(near, core, background)
    explained = 0.0 if position is None else _explained_variance(near, position > 0.5)
    prior = params.ELLIPSE_LOGIT * (1 - radii[inner])
    return score[inner] + np.minimum(prior, params.DEPTH_LOGIT * params.MAX_DEPTH), explained


def _contrast_logits(
    features: Floats, inside: Mask, background: Mask
) -> tuple[Floats, Floats | None]:
    """Project each colour on the line from the background's colour to the object's.

    Also return each pixel's position along that line, if the two colours differ.
    """
    if not background.any():
        return np.zeros(inside.shape, np.float32), None
    # Holes, and the margin of a loose box, do not have the object's colour.
    low, own = _quantile(features[:, background], 0.5), features[:, inside]
    distance = np.linalg.norm(own - low[:, None], axis=0)
    high = _quantile(own[:, distance >= params.HOLLOW * _quantile(distance, 0.9)], 0.5)
    if (contrast := float(np.sum((high - low) ** 2))) < 1e-6:
        return np.zeros(inside.shape, np.float32), None
    position = (np.tensordot(high - low, features, 1) - (high - low) @ low) / contrast
    # Colour counts for little if the background varies as much as the object differs from it.
    variance = float(_quantile((position[background] * contrast) ** 2, 0.5)) / contrast
    score = params.MAX_LOGIT * np.interp(position, [0, params.THRESHOLD, 1], [-1, 0, 1])
    weight = contrast / (contrast + variance * 4)
    return (weight * score).astype(np.float32), position


def _explained_variance(features: Floats, mask: Mask) -> float:
    """Return the share of the variance that lies between the mask and the rest."""
    sides = [features[:, side] for side in (mask, ~mask) if side.any()]
    within = sum(side.var(axis=1).sum() * side.shape[1] for side in sides) / mask.size
    return 1 - float(within) / float(features.reshape(len(features), -1).var(axis=1).sum())


def _quantile(values: Floats, share: float) -> Floats:
    """Like NumPy's along the last axis, whose overhead is several times the work on one object."""
    ordered, position = np.sort(values), share * (values.shape[-1] - 1)
    low, high = ordered[..., math.floor(position)], ordered[..., math.ceil(position)]
    return np.asarray(low + (high - low) * (position % 1))


def _colour_distance(features: Floats, background: Mask) -> Floats:
    typical = np.median(features[:, background], axis=1)
    return np.asarray(np.linalg.norm(np.moveaxis(features, 0, -1) - typical, axis=-1))


def _signed_distance(mask: Mask, steps: Floats) -> Floats:
    if mask.all():
        return np.full(mask.shape, np.inf)
    inward, outward = (ndimage.distance_transform_edt(side, steps) for side in (mask, ~mask))
    return np.asarray(np.where(mask, inward - 0.5, 0.5 - outward))
