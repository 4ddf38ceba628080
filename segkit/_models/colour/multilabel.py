"""The colour model for several labels: the unary cost of each label at each pixel.

The steps are the same as for one object: a prior, a coarse cut, and the colours on each side. But
no label is the background, so the image border is not used, and each label is scored alone.
"""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage
from scipy.cluster.hierarchy import fclusterdata
from scipy.special import log_softmax, softmax
from skimage.segmentation import watershed

from ..._core import arrays
from ..._core.arrays import Floats, Ints
from ..._core.prompt import LEFT_OUT, Prompt
from ..._core.resample import enlarge
from ..._solver.labels.expansion import expand
from ..._solver.labels.problem import LabelProblem, potts_of
from . import coarse_cut, map_trust
from . import multilabel_params as params
from . import params as binary
from .graph import SuperpixelGraph
from .seeds import count_votes


class MultilabelColours:
    """The colour model of one image and one prompt. Its arrays have the label as first axis."""

    def __init__(self, graph: SuperpixelGraph, prompt: Prompt) -> None:
        self._graph, self._prompt = graph, prompt
        where = prompt.fixed > 0
        bins, labels = graph.bins[where], prompt.fixed[where]
        # Each superpixel's histogram is split into the seeds of each label and the free pixels.
        self._seeds = np.array([graph.count(bins[labels == label]) for label in prompt.classes])
        left_out = graph.histograms_of(prompt.fixed == LEFT_OUT)
        self._free = np.maximum(graph.histograms - self._seeds.sum(axis=0) - left_out, 0)
        areas = self._seeds.sum(axis=2)
        self._seeded = areas > 0
        self._fractions = areas / (areas.sum(axis=0) + 1e-20)

    def unaries(self) -> Floats:
        """Return ``-(log probability of a pixel's position + log likelihood of its colour)``."""
        graph, maps = self._graph, self._prompt.probability
        if maps is None:
            scores = self._from_prior(self._seed_prior())
        elif map_trust.are_noisy(maps, graph.lattice):
            means = np.array([graph.weighted_histograms(m).sum(axis=1) for m in maps]) / graph.areas
            prior = params.NOISY_WEIGHT * np.log(means + binary.NOISY_EPSILON)
            scores = self._from_prior(self._overridden(prior))
        else:
            scores = self._from_maps(maps)
        return np.negative(scores, out=scores)

    def _seed_prior(self) -> Floats:
        """Score each superpixel by random walks to the seeds, and by the seeds' colours."""
        graph = self._graph
        prior = params.WALK_WEIGHT * np.log(self._reached(0) + params.WALK_OFFSET)
        # Seeds are few, so similar colours are counted too.
        seeds = self._seeds / (self._seeds.sum(axis=2, keepdims=True) + 1e-20)
        seeds = seeds * graph.areas.mean() @ graph.similarity
        scores = params.SEED_COLOURS * self._colours(seeds, binary.WIDE)
        colours = np.einsum("lsc,sc->ls", scores, graph.histograms) / graph.areas
        return np.asarray(log_softmax(prior + colours, axis=0))

    def _reached(self, decay: Floats | float) -> Floats:
        """Return the probability that a random walk from each superpixel ends on each label."""
        absorption = binary.SEED_RATE * self._seeded.any(axis=0)
        rewards = (absorption * self._fractions).T
        return self._graph.walker.solve(absorption + decay, rewards).T.clip(0, 1)

    def _colours(self, histograms: Iterable[Floats], sigma: float) -> Floats:
        return np.array([self._graph.likelihoods.label_scores(part, sigma) for part in histograms])

    def _from_prior(self, prior: Floats) -> Floats:
        """Make the coarse cut, and add each label's colour scores to its signed distance."""
        graph = self._graph
        probability = softmax(prior, axis=0).astype(np.float32)
        for _ in range(binary.ROUNDS):
            colours = self._colours(self._histograms(probability[..., None]), binary.WIDE)
            gains = np.einsum("lsc,sc->ls", colours, self._free) + self._fractions
            chosen = self._cut(gains + params.PRIOR_WEIGHT * prior * graph.areas)
            probability = np.float32(1) * (chosen == np.arange(len(prior))[:, None])

        table = self._colours(self._histograms(probability[..., None]), binary.NARROW)
        table += binary.VOTE_WEIGHT * self._votes()
        scores = np.empty((len(prior), *graph.lattice.shape), np.float32)
        for label, colours in enumerate(table):
            spatial = params.DEPTH_WEIGHT * coarse_cut.signed_distance(graph, chosen == label)
            spatial += binary.PRIOR_WEIGHT * prior[label, graph.coarse_labels]
            scores[label] = enlarge(spatial.astype(np.float32), graph.lattice.shape)
            scores[label] += colours.take(graph.bins)
        return scores

    def _histograms(self, probability: Floats) -> Iterable[Floats]:
        return (seeds + self._free * p for seeds, p in zip(self._seeds, probability, strict=True))

    def _votes(self) -> Floats:
        """Return each label's fraction of the seeds' votes, for each colour in each superpixel."""
        support = np.array([count_votes(self._graph, seeds) for seeds in self._seeds])
        support /= support.sum(axis=0) + binary.NEUTRAL_VOTES
        return support

    def _cut(self, gains: Floats) -> Ints:
        graph = self._graph
        weights = graph.boundaries * np.exp(-binary.CUT_BETA * graph.contrasts)
        weights = params.CUT_SMOOTHNESS * weights
        problem = LabelProblem(-gains, edges=graph.pairs, edge_weights=weights)
        return expand(potts_of(problem), gains.argmax(axis=0))

    def _overridden(self, scores: Floats, labels: Ints | slice = slice(None)) -> Floats:
        """Override even confident scores, from each seed out to the image edges around it."""
        if self._seeded.any():
            reached = self._reached(binary.WALK_DECAY * self._graph.walker.degrees + 1e-4)
            weights = (np.minimum(binary.SEED_GAIN * reached, 1) ** 2).astype(np.float32)
            scores *= (1 - weights.max(axis=0))[labels]
            for label, weight in enumerate(weights):
                scores[label] += binary.SEED_LOGIT * weight[labels]
        return scores

    def _from_maps(self, maps: Floats) -> Floats:
        graph, fixed = self._graph, self._prompt.fixed
        logits = np.empty_like(maps)
        for label, given in enumerate(maps):
            smooth = map_trust.blurred(given, graph.coarse)
            logits[label] = np.log(np.maximum(smooth, 0) + params.EPSILON)
            logits[label] += map_trust.exact_outline_logits(given, graph) / (2 * params.MAP_WEIGHT)
        logits *= params.MAP_WEIGHT
        scores = self._overridden(logits, graph.labels) / np.float32(params.MAP_WEIGHT)
        for _ in range(params.MAP_ROUNDS):
            scores -= scores.max(axis=0)
            np.exp(np.maximum(scores, -30, out=scores), out=scores)
            scores *= (fixed == 0) / scores.sum(axis=0)
            for label, seeds in enumerate(self._seeds):
                inside = seeds + graph.weighted_histograms(scores[label])
                colours = graph.likelihoods.label_scores(inside, binary.NARROW)
                scores[label] = logits[label] + graph.smooth_rare(colours).take(graph.bins)
        return scores


def grouped_unaries(graph: SuperpixelGraph, prompt: Prompt) -> Floats:
    """Compute unaries for each group of similar labels, and split each group by a watershed.

    So many labels of similar colour, such as cells, are separated by the edges between them.
    """
    count = len(prompt.classes)
    if prompt.probability is not None or count < params.MIN_GROUP:
        return MultilabelColours(graph, prompt).unaries()
    entries = graph.bins % len(graph.palette)
    seeds = np.where(prompt.fixed > 0, np.searchsorted(prompt.classes, prompt.fixed) + 1, 0)
    seeded, owners = graph.palette[entries[seeds > 0]], seeds[seeds > 0] - 1
    means = np.column_stack([np.bincount(owners, one) / np.bincount(owners) for one in seeded.T])
    clusters = fclusterdata(means, params.GROUP_DISTANCE, "distance", method="complete")
    is_grouped = np.bincount(clusters)[clusters] >= params.MIN_GROUP
    if not is_grouped.any():
        return MultilabelColours(graph, prompt).unaries()

    groups = np.unique(np.where(is_grouped, -clusters, np.arange(count)), return_inverse=True)[1]
    fixed = np.where(seeds, groups[seeds - 1] + 1, prompt.fixed)
    merged = Prompt(None, np.maximum(fixed, 0), None, fixed, tuple(range(1, groups.max() + 2)))
    if groups.any():
        costs = MultilabelColours(graph, merged).unaries()[groups]
    else:
        costs = np.zeros((count, *fixed.shape), np.float32)
    for group in np.unique(groups[is_grouped]):
        difference = np.linalg.norm(graph.palette - means[groups == group].mean(axis=0), axis=1)
        markers = np.where(fixed == group + 1, seeds, 0)
        elevation = ndimage.gaussian_filter(difference[entries], 0.7)
        elevation = np.maximum(elevation, params.GROUP_DISTANCE / 2)
        basins = watershed(elevation, markers, compactness=params.COMPACTNESS)
        for label, bounds in enumerate(ndimage.find_objects(basins)):
            if bounds is not None:
                near = arrays.widened(bounds, params.BASIN_MARGIN, basins.shape)
                distances = ndimage.distance_transform_edt(basins[near] != label + 1)
                own = costs[label][near] + params.OUTSIDE_COST * distances
                costs[label] = params.FAR_COST
                is_near = distances <= params.BASIN_MARGIN
                costs[label][near] = np.where(is_near, own, params.FAR_COST)
    return costs
