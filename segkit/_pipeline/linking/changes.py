"""How much objects usually change between frames. It is learned as the film is linked."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Floats
from . import params


class Distribution(NamedTuple):
    """An isotropic Student's t distribution. With several dimensions, its values are norms."""

    ndim: int
    scale: float
    min_scale: float
    # None stays at 0.
    location: float | None = None
    # The number of observations behind it.
    weight: float = params.PRIOR_WEIGHT

    def cost(self, values: Floats, noise: Floats | float = 0) -> Floats:
        """Return the negative log density, with `noise` added to the scale."""
        freedom, ndim = params.FREEDOM, self.ndim
        spread = freedom * (self.scale**2 + np.square(noise))
        constant = math.lgamma(freedom / 2) - math.lgamma((freedom + ndim) / 2)
        tail = np.log1p(np.square(values - (self.location or 0)) / spread)
        return np.asarray(
            constant + ndim / 2 * np.log(np.pi * spread) + (freedom + ndim) / 2 * tail
        )

    def relative_cost(self, values: Floats, noise: Floats, spread: float) -> Floats:
        """Subtract the usual cost of an unrelated object, if objects vary by `spread`."""
        variance = spread**2 + self.scale**2 + noise**2
        entropy = self.ndim / 2 * np.log(2 * np.pi * np.e * variance)
        return np.asarray(self.cost(values, noise) - entropy)

    def fitted(self, values: Floats) -> "Distribution":
        """Add observations, by expectation maximisation (Lange, Little and Taylor 1989)."""
        ndim, scale, min_scale, location, weight = self
        for _ in range(5):
            squares = np.square(values - (location or 0))
            trust = (params.FREEDOM + ndim) / (params.FREEDOM + squares / scale**2)
            total = weight + trust.sum()
            if self.location is not None:
                location = float(weight * self.location + trust @ values) / total
            variance = (weight * self.scale**2 + trust @ squares / ndim) / total
            scale = max(math.sqrt(variance), min_scale)
        return Distribution(ndim, scale, min_scale, location, weight + len(values))


Distributions = Mapping[str, Distribution]


def first_guesses(ndim: int) -> Distributions:
    """Return a scale, the lowest scale and any location for each kind of change.

    Motion is in sizes of an object. The others are logarithms. `Transition` defines them.
    """
    shape_ndim = ndim * (ndim + 1) // 2 - 1
    return {
        "motion": Distribution(ndim, 0.4, 0.04),
        "growth": Distribution(1, 0.15, 0.04, location=0),
        "deformation": Distribution(shape_ndim, 0.25, 0.05),
        "joint growth": Distribution(1, 0.3, 0.05, location=0),
        "joint deformation": Distribution(shape_ndim, 0.8, 0.1),
        "asymmetry": Distribution(1, 0.3, 0.15),
        "separation": Distribution(1, 0.4, 0.1, location=1),
    }


def faded(known: Distributions) -> Distributions:
    """Give less weight to earlier frames, as a film may change."""
    return {
        name: one._replace(weight=max(params.FADING * one.weight, params.PRIOR_WEIGHT))
        for name, one in known.items()
    }
