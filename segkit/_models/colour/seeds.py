"""Seeds on the graph of superpixels, and how far their word carries."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..._core.arrays import IN, OUT, Floats, Ints, Mask
from . import params
from .graph import SuperpixelGraph


class GraphSeeds:
    """The colours that are marked as object and as background, in each superpixel."""

    def __init__(self, graph: SuperpixelGraph, inside: Floats, outside: Floats) -> None:
        self._graph, self.inside, self.outside = graph, inside, outside
        object_area, background_area = self.inside.sum(axis=1), self.outside.sum(axis=1)
        self.has_object: Mask = object_area > 0
        self.has_background: Mask = background_area > 0
        self.marked: Mask = self.has_object | self.has_background
        # From -1 if a superpixel's marks are all background to 1 if they are all object.
        self.leaning: Floats = (object_area - background_area) / (
            object_area + background_area + 1e-20
        )

    @classmethod
    def of(cls, graph: SuperpixelGraph, states: Ints | None) -> "GraphSeeds":
        if states is None:
            return cls(graph, *np.zeros((2, *graph.histograms.shape), np.float32))
        return cls(graph, graph.histograms_of(states == IN), graph.histograms_of(states == OUT))

    def amend(self, odds: Floats, labels: Ints | None = None) -> Floats:
        """Overrule log odds, however sure they are, between a seed and the edges around it.

        The odds' first axis is the superpixel, unless `labels` gives each entry's.
        """
        if not self.marked.any():
            return odds
        say = np.minimum(params.REACH * np.abs(self._pull), 1) ** 2
        verdict = say * np.sign(self._pull) * params.CORRECTION
        if labels is None:
            labels = np.arange(len(say)).reshape(-1, *[1] * (odds.ndim - 1))
        kept, verdict = (values.astype(np.float32)[labels] for values in (1 - say, verdict))
        amended: Floats = kept * odds + verdict
        return amended

    @property
    def thoroughness(self) -> float:
        """Say from 0 to 1 how far the seeds show every colour, and each under one label only."""
        if not (self.has_object.any() and self.has_background.any()):
            return 0.0
        inside, outside = (marks.sum(axis=0) / marks.sum() for marks in (self.inside, self.outside))
        everything = self._graph.histograms.sum(axis=0)
        shown = np.minimum(everything, params.SHOWN * np.maximum(inside, outside)).sum()
        distinct = 1 - np.minimum(inside, outside).sum()
        return float((shown**2 * distinct) ** 2)

    @cached_property
    def _pull(self) -> Floats:
        """The mean label, from -1 to 1, of the seeds that walkers reach before they fade."""
        absorption = params.MARKED * self.marked
        fading = params.FADING * self._graph.walks.degrees + 1e-4
        return self._graph.walks.expected(absorption + fading, absorption * self.leaning)

    @cached_property
    def touch(self) -> Floats:
        """Score each colour in each superpixel, from -1 to 1, by the seeds like it and near it."""
        inside, outside = votes(self._graph, self.inside), votes(self._graph, self.outside)
        scores: Floats = (inside - outside) / (inside + outside + params.TOUCH_BACKING)
        return scores


def votes(graph: SuperpixelGraph, marks: Floats) -> Floats:
    """Count, for each colour in each superpixel, the marks that are like it and near it."""
    marked = marks.any(axis=1)
    # A click counts as much as a superpixel that is painted all over.
    shares = marks[marked] / marks[marked].sum(axis=1, keepdims=True)
    alike = _gaussian(graph.palette, graph.palette, params.TOUCH_COLOUR)
    near = _gaussian(graph.centres, graph.centres[marked], params.TOUCH_REACH)
    totals: Floats = near @ (shares @ alike)
    return totals


def _gaussian(first: Floats, second: Floats, width: float) -> Floats:
    exponents = cdist(first, second, "sqeuclidean").astype(np.float32) / (2 * width**2)
    weights: Floats = np.exp(-np.minimum(exponents, 20))
    return weights
