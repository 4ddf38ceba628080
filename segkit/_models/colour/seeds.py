"""The user's seeds on the graph of superpixels, and how they affect the pixels around them."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..._core.arrays import IN, OUT, Floats, Ints, Mask
from . import params
from .graph import SuperpixelGraph


class GraphSeeds:
    """The colour histograms of the object seeds and background seeds in each superpixel."""

    def __init__(self, graph: SuperpixelGraph, states: Ints | None) -> None:
        self._graph = graph
        if states is None:
            self.inside, self.outside = np.zeros((2, *graph.histograms.shape), np.float32)
        else:
            self.inside, self.outside = (graph.histograms_of(states == one) for one in (IN, OUT))
        object_area, background_area = self.inside.sum(axis=1), self.outside.sum(axis=1)
        self.has_object: Mask = object_area > 0
        self.has_background: Mask = background_area > 0
        self.seeded: Mask = self.has_object | self.has_background
        # From -1 if a superpixel has only background seeds to 1 if it has only object seeds.
        total = object_area + background_area + 1e-20
        self.balance: Floats = (object_area - background_area) / total

    def override(self, logits: Floats, labels: Ints | None = None) -> Floats:
        """Override even confident logits, from each seed out to the image edges around it.

        The first axis of `logits` is the superpixel, unless `labels` gives each entry's superpixel.
        """
        if not self.seeded.any():
            return logits
        weight = np.minimum(params.SEED_GAIN * np.abs(self._walk_labels), 1) ** 2
        target = weight * np.sign(self._walk_labels) * params.SEED_LOGIT
        if labels is None:
            labels = np.arange(len(weight)).reshape(-1, *[1] * (logits.ndim - 1))
        kept, target = (values.astype(np.float32)[labels] for values in (1 - weight, target))
        return np.asarray(kept * logits + target)

    @property
    def coverage(self) -> float:
        """How well the seeds cover every colour, each with one label only, from 0 to 1."""
        if not (self.has_object.any() and self.has_background.any()):
            return 0.0
        inside, outside = (one.sum(axis=0) / one.sum() for one in (self.inside, self.outside))
        image = self._graph.histograms.sum(axis=0)
        covered = np.minimum(image, params.COVERAGE * np.maximum(inside, outside)).sum()
        distinct = 1 - np.minimum(inside, outside).sum()
        return float((covered**2 * distinct) ** 2)

    @cached_property
    def _walk_labels(self) -> Floats:
        """The mean label, from -1 to 1, of the seeds that short random walks reach."""
        absorption = params.SEED_RATE * self.seeded
        decay = params.WALK_DECAY * self._graph.walker.degrees + 1e-4
        return self._graph.walker.solve(absorption + decay, absorption * self.balance)

    @cached_property
    def votes(self) -> Floats:
        """A score from -1 to 1 for each colour in each superpixel, from similar seeds nearby."""
        inside, outside = (count_votes(self._graph, one) for one in (self.inside, self.outside))
        return np.asarray((inside - outside) / (inside + outside + params.NEUTRAL_VOTES))


def count_votes(graph: SuperpixelGraph, histograms: Floats) -> Floats:
    """Count the nearby seeds of a similar colour, for each colour in each superpixel."""
    seeded = histograms.any(axis=1)
    # A single click counts as much as a superpixel that is fully painted.
    fractions = histograms[seeded] / histograms[seeded].sum(axis=1, keepdims=True)
    similar = _gaussian(graph.palette, graph.palette, params.VOTE_COLOUR_SIGMA)
    near = _gaussian(graph.centres, graph.centres[seeded], params.VOTE_SIGMA)
    return np.asarray(near @ (fractions @ similar))


def _gaussian(first: Floats, second: Floats, width: float) -> Floats:
    exponents = cdist(first, second, "sqeuclidean").astype(np.float32) / (2 * width**2)
    return np.asarray(np.exp(-np.minimum(exponents, 20)))
