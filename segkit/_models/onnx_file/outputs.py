"""Choose the output of a network that is its map, and read it as logits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, logit

from ..._core.arrays import Array, Floats
from ..._core.warn import warn
from ..runtime import Port
from . import params
from .inputs import describe
from .preprocessing import Preprocessing

Sides = Sequence[int | None]


def map_ports(ports: list[Port], sides: Sides, wanted: int | str | None) -> list[Port]:
    """Return the outputs that may be the map of an input with these sides."""
    listed = ", ".join(map(describe, ports))
    if wanted is not None:
        names = (port.name for port in ports)
        # Some exporters name the outputs by numbers, so a name comes before an index.
        indices = [index for index, name in enumerate(names) if name == str(wanted)]
        if not indices and wanted not in range(-len(ports), len(ports)):
            raise ValueError(f"has no output {wanted!r}; it gives {listed}")
        ports = [ports[indices[0] if indices else int(wanted)]]
        listed = describe(ports[0])
    # An empty shape means that the file does not state it.
    maps = [one for one in ports if not one.shape or _class_axis(one.shape, sides) is not None]
    if not maps:
        raise ValueError(
            f"gives {listed}, which is no map of one object; it must give the shape (1, 1, H, W), "
            "(1, H, W) or (1, H, W, 1), or two classes"
        )
    # Feature maps may come with the map. A list of boxes or of scores is the sign of a detector.
    if any(port not in maps and len(port.shape) != 4 for port in ports):
        raise ValueError(
            f"gives {listed}, as a detector does; if one of them is a map of the whole image, name "
            'it as "output" in preprocessing'
        )
    return maps


def largest_map(ports: list[Port], outputs: list[Array], sides: Sides) -> Array:
    """Return the first of the largest maps, of shape (classes, H, W). The rest are side outputs."""
    actual = [one._replace(shape=np.shape(out)) for one, out in zip(ports, outputs, strict=True)]
    actual = [one._replace(shape=one.shape or (1,)) for one in actual]
    maps: list[Array] = []
    for port in map_ports(actual, sides, None):
        values = outputs[actual.index(port)].reshape(_four_axes(port.shape))
        maps.append(np.moveaxis(values, _class_axis(port.shape, sides) or 1, 1)[0])
    return max(maps, key=lambda one: one[0].size)


def logits_of(classes: Array, settings: Preprocessing, name: str) -> Floats:
    """Return the logits of the object, from a map of one class or two."""
    values = classes.astype(np.float32) / np.float32(settings.output_divisor)
    if not np.isfinite(values).all():
        raise ValueError("gave NaN or infinity; check its preprocessing, or export it in float32")
    if _are_logits(values, settings, name):
        logits = values[0] if len(values) == 1 else values[1] - values[0]
        return np.asarray(logits.clip(-params.CERTAIN, params.CERTAIN))
    values = values.clip(0, 1)
    return _logit(values[0] if len(values) == 1 else values[1] / values.sum(axis=0).clip(1e-9))


def stretched(logits: Floats) -> Floats:
    """Stretch the probabilities to span 0 to 1, unless they are so even that this shows noise."""
    probability = expit(logits)
    if (span := np.ptp(probability)) < params.MIN_SPAN:
        return logits
    return _logit((probability - probability.min()) / span)


def _are_logits(values: Floats, settings: Preprocessing, name: str) -> bool:
    """Decide by the user's word, or else by the values, or else by the preset."""
    low, high, activation = values.min(), values.max(), settings.activation
    is_bounded = low >= -params.OVERSHOOT and high <= 1 + params.OVERSHOOT
    if len(values) == 1:
        is_probability = is_bounded and min(low, 1 - high) <= params.NEAR_END
    else:
        is_probability = is_bounded and np.allclose(values.sum(axis=0), 1, atol=0.02)
    gave = f"gave values from {low:.3g} to {high:.3g}"
    fix = (
        'in preprocessing, set activation to "sigmoid" for logits, or to "none" for probabilities, '
        "with output_divisor 255 if they go up to 255"
    )
    says_logits = activation in ("sigmoid", "softmax")
    if "activation" in settings.given and activation != "auto":
        if not (says_logits or is_bounded):
            raise ValueError(f"{gave}, which are not probabilities; {fix}")
        if says_logits and is_probability:
            warn(f"{name} {gave}, which look like probabilities but are read as logits; {fix}")
        return says_logits
    if is_probability:
        return False
    if is_bounded:
        if activation == "auto":
            warn(f"{name} {gave}, which may be logits but are read as probabilities; {fix}")
        return says_logits
    if len(values) == 2 or low < -params.OVERSHOOT or (says_logits and low > 0):
        return True
    # With no negative value, it may be class numbers or a map up to 255. Or all of it is object.
    if low <= 0 or high > params.LARGEST_LOGIT or not (values % 1).any():
        raise ValueError(f"{gave}, which are not plainly logits or probabilities; {fix}")
    warn(f"{name} {gave}, which are read as logits, so everything is object; {fix}")
    return True


def _class_axis(shape: Sides, sides: Sides) -> int | None:
    """Return the axis of the classes in `_four_axes`, or None if the shape cannot be a map's."""
    if not 2 <= len(shape) <= 4 or (full := _four_axes(shape))[0] not in (1, None):
        return None
    for axis, (height, width) in ((1, full[2:]), (3, full[1:3])):
        if full[axis] not in (1, 2, None):
            continue
        if any(side is not None and side < params.MIN_SIDE for side in (height, width)):
            continue
        # A detector's table has as many axes as a map, but not the proportions of the image.
        rows, columns = sides
        ratio = height * columns / (width * rows) if height and width and rows and columns else 1
        if max(ratio, 1 / ratio) <= params.MAX_DISTORTION:
            return axis
    return None


def _four_axes(shape: Sides) -> tuple[Any, ...]:
    return (*[1] * (4 - len(shape)), *shape)


def _logit(probability: Floats) -> Floats:
    return np.asarray(logit(probability).clip(-params.CERTAIN, params.CERTAIN))
