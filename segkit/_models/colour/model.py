"""The colour model: unary costs from a pixel's colour and its position in a coarse cut."""

import numpy as np
from scipy.special import expit

from ..._core.arrays import IN, OUT, Floats, Ints
from ..._core.prompt import Prompt
from ..._core.resample import enlarge
from ..._scene.scene import Scene, superpixels_of
from ..protocol import Model
from . import coarse_cut, map_trust, params, plain_background
from .graph import SuperpixelGraph
from .likelihoods import soft_logit
from .multilabel import grouped_unaries
from .seeds import GraphSeeds
from .small_objects import small_object_logits


class ColourModel(Model):
    """Learns the object's colours from the image itself."""

    knows_objects = False
    _allows_medium_band = True

    def encode(self, scene: Scene) -> "ColourEncoding":
        return scene.once(ColourEncoding)

    def unaries(self, colours: "ColourEncoding", prompt: Prompt) -> Floats:
        return colours.unaries(prompt)

    def label_unaries(self, colours: "ColourEncoding", prompt: Prompt) -> Floats:
        return colours.label_unaries(prompt)


class ColourEncoding:
    """The colour statistics of a scene. The learned models also refine their outlines with it."""

    def __init__(self, scene: Scene) -> None:
        self._graph = SuperpixelGraph(scene.features, scene.once(superpixels_of))

    def unaries(self, prompt: Prompt) -> Floats:
        """Return ``-(logit of a pixel's position + log-likelihood ratio of its colour)``."""
        graph = self._graph
        seeds, excluded = self._constraints(prompt)
        if prompt.probability is not None and map_trust.is_noisy(prompt.probability, graph.lattice):
            inside = graph.weighted_histograms(prompt.probability)
            cut = coarse_cut.from_noisy_map(graph, inside, seeds, excluded)
            logits = self._from_cut(cut, seeds)
        elif prompt.probability is not None:
            logits = self._from_map(prompt.probability, prompt.fixed, seeds)
        elif prompt.box is None and seeds.has_object.any():
            small = small_object_logits(graph, np.asarray(prompt.seeds))
            logits = self._from_seeds(seeds, excluded) if small is None else small
        elif (plain := self._from_plain(prompt, seeds, excluded)) is not None:
            logits = plain
        else:
            cut = coarse_cut.from_saliency(graph, prompt.box, seeds, excluded)
            logits = self._from_cut(cut, seeds)
        return np.negative(logits, out=logits)

    def label_unaries(self, prompt: Prompt) -> Floats:
        """Return the cost of each label, along the first axis."""
        return grouped_unaries(self._graph, prompt)

    def refine(self, logits: Floats, prompt: Prompt) -> Floats:
        """Turn a learned model's logits into unaries, and refine their outline by colour."""
        logits = self.with_seeds(logits, prompt)
        return -self._with_colours(logits, expit(logits), prompt.fixed)

    def with_seeds(self, logits: Floats, prompt: Prompt) -> Floats:
        """Move the logits towards the seeds that they contradict, in similar colours nearby."""
        graph = self._graph
        if prompt.seeds is not None:
            wrong = GraphSeeds(graph, prompt.seeds * ((logits > 0) != (prompt.seeds == IN)))
            if wrong.seeded.any():
                logits = logits + params.OVERRIDE_WEIGHT * wrong.votes.take(graph.bins)
        return logits

    def override(self, logits: Floats, seeds: Ints) -> Floats:
        """Override the logits from each seed out to the image edges around it."""
        return GraphSeeds(self._graph, seeds).override(logits, self._graph.labels)

    def plain_logits(self, prompt: Prompt) -> Floats | None:
        """Return the logits of differing from a plain background, or None if there is none."""
        return self._from_plain(prompt, *self._constraints(prompt))

    def _constraints(self, prompt: Prompt) -> tuple[GraphSeeds, Floats]:
        """Return the seeds, and the histograms of what the box and transparency exclude."""
        seeds = GraphSeeds(self._graph, prompt.seeds)
        return seeds, np.maximum(self._graph.histograms_of(prompt.fixed == OUT) - seeds.outside, 0)

    def _from_plain(self, prompt: Prompt, seeds: GraphSeeds, excluded: Floats) -> Floats | None:
        if (table := plain_background.colour_distances(self._graph, prompt.box, excluded)) is None:
            return None
        logits = plain_background.to_logits(table.take(self._graph.bins), self._graph.lattice)
        return seeds.override(logits, self._graph.labels)

    def _from_seeds(self, seeds: GraphSeeds, excluded: Floats) -> Floats:
        ratios = self._graph.likelihoods.ratios(seeds.inside.sum(axis=0), seeds.outside.sum(axis=0))
        scores = params.SEED_COLOURS * seeds.coverage * ratios
        cut = coarse_cut.from_seeds(self._graph, seeds, excluded)
        return self._from_cut(cut, seeds, scores)

    def _from_cut(
        self, cut: coarse_cut.CoarseCut, seeds: GraphSeeds, scores: Floats | float = 0
    ) -> Floats:
        """Add the colour scores and the signed distance of a coarse cut to `scores`."""
        graph = self._graph
        table = scores + graph.likelihoods.scores(cut.inside, params.NARROW, cut.total)
        if seeds.seeded.any():
            table += params.VOTE_WEIGHT * seeds.votes
        spatial = params.DEPTH_WEIGHT * coarse_cut.signed_distance(graph, cut.chosen)
        spatial += params.PRIOR_WEIGHT * cut.prior[graph.coarse_labels]
        logits = enlarge(spatial.astype(np.float32), graph.lattice.shape)
        logits += table.take(graph.bins)
        return logits

    def _from_map(self, given: Floats, fixed: Ints, seeds: GraphSeeds) -> Floats:
        """Refine another model's probability map, by alternating it with the colour histograms."""
        graph = self._graph
        probability = map_trust.blurred(given, graph.coarse)
        logits = params.MAP_WEIGHT * soft_logit(probability)
        logits += map_trust.exact_outline_logits(given, graph)
        if seeds.seeded.any():
            logits = seeds.override(logits, graph.labels)
            probability = expit(logits / params.MAP_WEIGHT)
        for _ in range(params.ROUNDS):
            total = self._with_colours(logits, probability, fixed)
            probability = expit(total)
        return total

    def _with_colours(self, logits: Floats, probability: Floats, fixed: Ints) -> Floats:
        inside = self._graph.weighted_histograms(np.where(fixed, fixed == IN, probability))
        scores = self._graph.smooth_rare(self._graph.likelihoods.scores(inside, params.MAP_SIGMA))
        return logits + scores.take(self._graph.bins)
