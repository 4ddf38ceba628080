"""Each pixel's cost of each of several labels.

The steps are those of one object: a prior, a rough cut of superpixels, and the colours around it.
But no label is the background, so the frame says nothing, and each label is scored by itself.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import log_softmax, softmax

from ..._core.arrays import Floats, Ints
from ..._core.prompt import LEFT_OUT, Prompt
from ..._core.resample import enlarge
from ..._solver.labels.expansion import expand
from ..._solver.labels.problem import LabelProblem, potts_of
from . import coarse_cut, map_trust, priors
from . import multilabel_params as params
from . import params as binary
from .graph import SuperpixelGraph
from .likelihoods import Likelihoods
from .seeds import votes


class SeveralLabels:
    """The colour model of one image and one prompt. Its arrays have the label as first axis."""

    def __init__(self, graph: SuperpixelGraph, likelihoods: Likelihoods, prompt: Prompt) -> None:
        self._graph, self._likelihoods, self._prompt = graph, likelihoods, prompt
        where = prompt.fixed > 0
        bins, labels = graph.bins[where], prompt.fixed[where]
        # The part of each superpixel's histogram that is marked with each label, and that is free.
        self._marks = np.array([graph.count(bins[labels == label]) for label in prompt.classes])
        left_out = graph.histograms_of(prompt.fixed == LEFT_OUT)
        self._free = np.maximum(graph.histograms - self._marks.sum(axis=0) - left_out, 0)
        areas = self._marks.sum(axis=2)
        self._marked = areas > 0
        self._shares = areas / (areas.sum(axis=0) + 1e-20)

    def unaries(self) -> Floats:
        """Return ``-(log probability of a pixel's place + log likelihood of its colour)``."""
        graph, maps = self._graph, self._prompt.probability
        if maps is None:
            scores = self._around(self._prior_of_seeds())
        elif map_trust.are_noisy(maps, graph.lattice):
            means = np.array([graph.weighted_histograms(m).sum(axis=1) for m in maps]) / graph.areas
            scores = self._around(
                self._amended(params.NOISY_TRUST * np.log(means + binary.NOISY_SUREST))
            )
        else:
            scores = self._from_maps(maps)
        return np.negative(scores, out=scores)

    def _prior_of_seeds(self) -> Floats:
        """Weigh which seeds a superpixel is joined to, is near and looks like."""
        graph = self._graph
        reached = self._reached(0)
        prior = params.WALK * np.log(reached + params.WALK_DOUBT)
        for label, marked in enumerate(self._marked):
            crossed, length = priors.contrast_crossed(graph, marked), priors.distance(graph, marked)
            prior[label] -= params.PATH * np.log(crossed + params.SHORTEST_PATH)
            prior[label] -= params.LENGTH * np.log(length + params.SHORTEST_LENGTH)
        colours = np.einsum("lsc,sc->ls", self._seed_colours(), graph.histograms) / graph.areas
        normalised: Floats = log_softmax(prior + colours, axis=0)
        return normalised

    def _reached(self, fading: Floats | float) -> Floats:
        """Find the chance that a walker from each superpixel ends on a seed of each label."""
        absorption = binary.MARKED * self._marked.any(axis=0)
        chances = self._graph.walks.expected(absorption + fading, (absorption * self._shares).T)
        return chances.T.clip(0, 1)

    def _seed_colours(self) -> Floats:
        """Score colours by the seeds alone. They are few, so each stands for its shades too."""
        marks = self._marks / (self._marks.sum(axis=2, keepdims=True) + 1e-20)
        marks = marks * self._graph.areas.mean() @ self._graph.resemblance
        return params.SEED_COLOURS * self._colours(marks, binary.WIDE)

    def _colours(self, histograms: Iterable[Floats], reach: float) -> Floats:
        return np.array([self._likelihoods.logs(part, reach) for part in histograms])

    def _around(self, prior: Floats) -> Floats:
        """Cut the superpixels, and add each label's colours to the depth inside its part."""
        graph = self._graph
        belief = softmax(prior, axis=0).astype(np.float32)
        for _ in range(binary.ROUNDS):
            colours = self._colours(self._histograms(belief[..., None]), binary.WIDE)
            gains = np.einsum("lsc,sc->ls", colours, self._free) + self._shares
            chosen = self._cut(gains + params.ROUGH_PRIOR * prior * graph.areas)
            belief = np.float32(1) * (chosen == np.arange(len(prior))[:, None])

        table = self._colours(self._histograms(belief[..., None]), binary.NARROW)
        touch = self._touch()
        table += binary.TOUCH * touch
        scores = np.empty((len(prior), *graph.lattice.shape), np.float32)
        for label, colours in enumerate(table):
            place = params.PULL * coarse_cut.depth(graph, chosen == label)
            place += binary.ROUGH_PRIOR * prior[label, graph.coarse_labels]
            scores[label] = enlarge(place.astype(np.float32), graph.lattice.shape)
            scores[label] += colours.take(graph.bins)
        return scores

    def _histograms(self, belief: Floats) -> Iterable[Floats]:
        return (marks + self._free * part for marks, part in zip(self._marks, belief, strict=True))

    def _touch(self) -> Floats:
        """Share out each colour in each superpixel among the seeds that are like it and near it."""
        support = np.array([votes(self._graph, marks) for marks in self._marks])
        support /= support.sum(axis=0) + binary.TOUCH_BACKING
        return support

    def _cut(self, gains: Floats) -> Ints:
        graph = self._graph
        weights = graph.boundaries * np.exp(-binary.ROUGH_CONTRAST * graph.contrasts)
        problem = LabelProblem(
            -gains, edges=graph.pairs, edge_weights=params.ROUGH_SMOOTHNESS * weights
        )
        return expand(potts_of(problem), gains.argmax(axis=0))

    def _amended(self, scores: Floats, labels: Ints | slice = slice(None)) -> Floats:
        """Overrule scores, however sure they are, between a seed and the edges around it."""
        if self._marked.any():
            reached = self._reached(binary.FADING * self._graph.walks.degrees + 1e-4)
            says = (np.minimum(binary.REACH * reached, 1) ** 2).astype(np.float32)
            scores *= (1 - says.max(axis=0))[labels]
            for label, say in enumerate(says):
                scores[label] += binary.CORRECTION * say[labels]
        return scores

    def _from_maps(self, maps: Floats) -> Floats:
        graph, fixed = self._graph, self._prompt.fixed
        odds = np.empty_like(maps)
        for label, given in enumerate(maps):
            doubted = map_trust.doubted(given, graph.coarse)
            odds[label] = np.log(np.maximum(doubted, 0) + params.SUREST)
            odds[label] += map_trust.vouched(given, graph) / (2 * params.TRUST)
        odds *= params.TRUST
        scores = self._amended(odds, graph.labels) / np.float32(params.TRUST)
        for _ in range(params.MAP_ROUNDS):
            scores -= scores.max(axis=0)
            np.exp(np.maximum(scores, -30, out=scores), out=scores)
            scores *= (fixed == 0) / scores.sum(axis=0)
            for label, marks in enumerate(self._marks):
                inside = marks + graph.weighted_histograms(scores[label])
                colours = self._likelihoods.logs(inside, binary.NARROW)
                scores[label] = odds[label] + self._likelihoods.steadied(colours).take(graph.bins)
        return scores
