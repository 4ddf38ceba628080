"""Each pixel's cost of being object, from its colour and its place in a rough outline."""

import numpy as np
from scipy.special import expit

from ..._core.arrays import IN, OUT, Floats, Ints
from ..._core.prompt import Prompt
from ..._core.resample import enlarge
from ..._scene.scene import Scene, superpixels_of
from ..protocol import Model
from . import coarse_cut, map_trust, params, plain_background
from .graph import SuperpixelGraph
from .likelihoods import Likelihoods
from .multilabel import SeveralLabels
from .seeds import GraphSeeds
from .similar_labels import by_kind
from .small_objects import odds_of_spots


class ColourModel(Model):
    """The default model, which learns the object's colours from the image itself."""

    knows_objects = False

    def encode(self, scene: Scene) -> "ColourEncoding":
        return scene.once(ColourEncoding)

    def unaries(self, colours: "ColourEncoding", prompt: Prompt) -> Floats:
        return colours.unaries(prompt)

    def label_unaries(self, colours: "ColourEncoding", prompt: Prompt) -> Floats:
        return colours.label_unaries(prompt)


def describe(scene: Scene) -> SuperpixelGraph:
    return SuperpixelGraph(scene.features, scene.once(superpixels_of))


class ColourEncoding:
    """A scene's colours. The learned models sharpen their outlines with them too."""

    def __init__(self, scene: Scene) -> None:
        self._graph = describe(scene)
        self._likelihoods = Likelihoods(self._graph)

    def unaries(self, prompt: Prompt) -> Floats:
        """Return ``-(log odds of a pixel's place + log ratio of its colour)``."""
        graph, likelihoods = self._graph, self._likelihoods
        seeds, excluded = self._marks(prompt)
        if prompt.probability is not None and map_trust.is_noisy(prompt.probability, graph.lattice):
            believed = graph.weighted_histograms(prompt.probability)
            odds = self._around(
                coarse_cut.from_belief(graph, likelihoods, believed, seeds, excluded), seeds
            )
        elif prompt.probability is not None:
            odds = self._from_probability(prompt.probability, prompt.fixed, seeds)
        elif prompt.box is None and seeds.has_object.any():
            spots = odds_of_spots(graph, np.asarray(prompt.seeds))
            odds = self._from_seeds(seeds, excluded) if spots is None else spots
        elif (plain := self._against_backdrop(prompt, seeds, excluded)) is not None:
            odds = plain
        else:
            cut = coarse_cut.from_saliency(graph, likelihoods, prompt.box, seeds, excluded)
            odds = self._around(cut, seeds)
        return np.negative(odds, out=odds)

    def label_unaries(self, prompt: Prompt) -> Floats:
        """Return the cost of each label, along the first axis."""
        graph, likelihoods = self._graph, self._likelihoods
        return by_kind(graph, prompt, lambda one: SeveralLabels(graph, likelihoods, one).unaries())

    def sharpened(self, odds: Floats, prompt: Prompt) -> Floats:
        """Return the unaries for a learned model's log odds, whose outline is close already."""
        graph = self._graph
        if prompt.seeds is not None:
            overruled = GraphSeeds.of(graph, prompt.seeds * ((odds > 0) != (prompt.seeds == IN)))
            if overruled.marked.any():
                odds = odds + params.OVERRULING_TOUCH * overruled.touch.take(graph.bins)
        return -self._with_colours(odds, expit(odds), prompt.fixed)

    def amended(self, odds: Floats, seeds: Ints) -> Floats:
        """Overrule log odds between some seeds and the edges around them."""
        return GraphSeeds.of(self._graph, seeds).amend(odds, self._graph.labels)

    def against_backdrop(self, prompt: Prompt) -> Floats | None:
        """Return the log odds of being unlike a plain backdrop, if there is one."""
        return self._against_backdrop(prompt, *self._marks(prompt))

    def _marks(self, prompt: Prompt) -> tuple[GraphSeeds, Floats]:
        """Return the seeds, and the colours that the box and transparency rule out."""
        seeds = GraphSeeds.of(self._graph, prompt.seeds)
        return seeds, np.maximum(self._graph.histograms_of(prompt.fixed == OUT) - seeds.outside, 0)

    def _against_backdrop(
        self, prompt: Prompt, seeds: GraphSeeds, excluded: Floats
    ) -> Floats | None:
        if (unlike := plain_background.unlikeness(self._graph, prompt.box, excluded)) is None:
            return None
        distances = plain_background.without_false_holes(unlike.take(self._graph.bins))
        distances = plain_background.without_halo(distances, self._graph.lattice)
        return seeds.amend(plain_background.odds_of(distances), self._graph.labels)

    def _from_seeds(self, seeds: GraphSeeds, excluded: Floats) -> Floats:
        graph, likelihoods = self._graph, self._likelihoods
        ratios = likelihoods.ratios(seeds.inside.sum(axis=0), seeds.outside.sum(axis=0))
        scores = params.SEED_COLOURS * seeds.thoroughness * ratios
        # Seeds may mean one part of all that stands on a backdrop, so a backdrop only rules out,
        # and only if the seeds agree with it.
        if (unlike := plain_background.unlikeness(graph, None, excluded)) is not None:
            odds = plain_background.odds_of(unlike)
            agreed = seeds.inside[odds > 0].sum(), seeds.outside[odds < 0].sum()
            marked = seeds.inside.sum(), seeds.outside.sum()
            if np.all(np.array(agreed) >= params.ALL_PLAIN * np.array(marked)):
                scores = scores + np.minimum(seeds.amend(np.minimum(odds, 0)), 0)
        return self._around(
            coarse_cut.from_seeds(graph, likelihoods, seeds, excluded), seeds, scores
        )

    def _around(
        self, cut: coarse_cut.CoarseCut, seeds: GraphSeeds, scores: Floats | float = 0
    ) -> Floats:
        """Add the colours on either side of a rough cut, and the depth inside it, to `scores`."""
        graph = self._graph
        table = scores + self._likelihoods.scores(cut.inside, params.NARROW, cut.overall)
        if seeds.marked.any():
            table += params.TOUCH * seeds.touch
        place = params.PULL * coarse_cut.depth(graph, cut.chosen)
        place += params.ROUGH_PRIOR * cut.prior[graph.coarse_labels]
        odds = enlarge(place.astype(np.float32), graph.lattice.shape)
        odds += table.take(graph.bins)
        return odds

    def _from_probability(self, probability: Floats, fixed: Ints, seeds: GraphSeeds) -> Floats:
        graph = self._graph
        belief = map_trust.doubted(probability, graph.coarse)
        odds: Floats = params.TRUST * np.log(
            (belief + params.SUREST) / (1 + params.SUREST - belief)
        )
        odds += map_trust.vouched(probability, graph)
        if seeds.marked.any():
            odds = seeds.amend(odds, graph.labels)
            belief = expit(odds / params.TRUST)
        for _ in range(params.ROUNDS):
            total = self._with_colours(odds, belief, fixed)
            belief = expit(total)
        return total

    def _with_colours(self, odds: Floats, belief: Floats, fixed: Ints) -> Floats:
        inside = self._graph.weighted_histograms(np.where(fixed, fixed == IN, belief))
        scores = self._likelihoods.steadied(self._likelihoods.scores(inside, params.MAP_REACH))
        return odds + scores.take(self._graph.bins)
