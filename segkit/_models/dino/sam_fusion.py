"""Fuse the head's logits with SAM's. The head says what the object is, and SAM where it ends.

All arrays here have the resolution of SAM's logits.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.special import expit, logit

from ..._core import arrays
from ..._core.arrays import Floats, Mask
from . import params

# Gives SAM's logits for a box, in fractions of the sides, and the logits of a rough mask.
Decode = Callable[[Floats, Floats], Floats]


def fused(head: Floats, inside: Mask, outside: Mask, decode: Decode) -> Floats | None:
    """Return the fused logits, or None if SAM finds none of the head's objects.

    `inside` and `outside` mark the seeds.
    """
    head = head.clip(-params.MAX_LOGIT, params.MAX_LOGIT)
    found = (head > 0) & ~outside | inside
    if not found.any():
        return None
    # Decode all objects together, and then each one that this has missed.
    sam, rejected = _decoded(head, found, found, decode), np.zeros(head.shape, bool)
    objects = _largest_components(found)
    for own in objects if len(objects) > 1 else ():
        if sam is None or (sam[own] > 0).mean() < params.SAM_MIN_IOU:
            if (alone := _decoded(head, own, found, decode)) is None:
                rejected |= own
            else:
                sam = alone if sam is None else np.maximum(sam, alone)
    if sam is None:
        return None

    smooth = ndimage.gaussian_filter(head, 1.5)
    certainty = smooth - smooth.clip(-params.CERTAIN_LOGIT, params.CERTAIN_LOGIT)
    logits = params.SAM_GAIN * (sam + certainty) + params.SAM_HEAD_WEIGHT * head
    # Restore each part that SAM has dropped, and then remove each part that it has added.
    for sign, kept in ((1, inside | rejected), (-1, outside)):
        weight = _veto(sign * head, sign * logits, kept)
        logits += sign * weight * np.maximum(sign * (head - logits), 0)
    return np.asarray(logits, np.float32)


def _largest_components(found: Mask) -> list[Mask]:
    components, _ = ndimage.label(found, np.ones((3, 3)))
    areas = np.bincount(components.ravel())[1:]
    order = np.argsort(-areas, kind="stable")[: params.SAM_OBJECTS]
    return [components == n + 1 for n in order if areas[n] >= params.SAM_MIN_AREA * areas.max()]


def _decoded(head: Floats, own: Mask, found: Mask, decode: Decode) -> Floats | None:
    """Return SAM's logits for some of the objects that were found, unless they show another."""
    others = found & ~own
    head = np.where(ndimage.maximum_filter(others, 5) & ~own, -params.MAX_LOGIT, head)
    (bounds,) = ndimage.find_objects(own.view(np.uint8))
    box = np.divide(
        arrays.ends(arrays.widened(bounds, params.SAM_BOX_MARGIN, own.shape)), own.shape
    )

    def predict(mask: Floats) -> Floats:
        return _locally_thresholded(ndimage.gaussian_filter(decode(box, mask), params.SAM_BLUR))

    # SAM follows the errors of its mask prompt a little, so a second pass gets a better one.
    first = _on_head_scale(predict(params.SAM_PROMPT_GAIN * head))
    logits = predict(head + first)
    mask = (logits > 0) & ~others
    return logits if (mask & own).sum() >= params.SAM_MIN_IOU * (mask | own).sum() else None


def _on_head_scale(sam: Floats) -> Floats:
    return (params.SAM_GAIN * sam).clip(-params.MAX_LOGIT, params.MAX_LOGIT)


def _locally_thresholded(logits: Floats) -> Floats:
    """Lower the threshold of the probability to the middle of its range nearby.

    If SAM doubts that a part belongs to the object, all of the part's probabilities are low. A
    threshold of one half would then make it too thin.
    """
    probability = expit(logits)
    peak, valley = (
        ndimage.gaussian_filter(extreme(probability, params.SAM_WINDOW), 1)
        for extreme in (ndimage.maximum_filter, ndimage.minimum_filter)
    )
    threshold = ((peak + valley) / 2).clip(0.25, 0.5)
    return np.asarray(logits - logit(threshold))


def _veto(head: Floats, sam: Floats, kept: Mask) -> Floats:
    """Return the head's weight from 0 to 1, where its logits are positive and SAM's are not."""
    disputed = sam <= 0
    is_sure = ndimage.minimum_filter(disputed, 2 * params.SAM_REACH + 1) & (
        head > params.SURE_LOGIT
    )
    # The head is seldom sure of a cord. Unlike a gap that it has filled, a cord sticks out.
    is_far = ndimage.minimum_filter(~ndimage.binary_fill_holes(~disputed), 2 * params.SAM_FAR + 1)
    core = disputed & kept | is_sure | is_far & (head > 0)
    # Follow the part back to where it joins the rest.
    within = disputed & (head > 0)
    part = ndimage.binary_dilation(core, np.ones((3, 3)), params.SAM_FAR + 1, within)
    return np.asarray(ndimage.gaussian_filter(ndimage.maximum_filter(part, 5), 1, output="f"))
