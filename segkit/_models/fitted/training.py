"""Fit a model, and make its choices by how they do on examples that were left out.

DINOv2's patches are fitted first. The network then learns how far to trust that fit from its
answers on what it had not seen, which is stacking (Wolpert, Neural Networks 1992).
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from ..._core.arrays import IN, OUT, Floats, Ints, Mask, Shape
from ..._scene.scene import Scene
from ..._scene.small_components import mute_specks
from . import filters, params, patches
from .examples import Example, ValidationSample
from .location_prior import NOWHERE, haunt_of, without_strays
from .mlp import MLP, blended, train
from .model import Prediction, coarse_of, prediction_of
from .state import ModelState

# Whether to redraw and to sharpen, the smoothness, and the region weight.
Manner = tuple[bool, bool, float, float]
# Gives each pixel's class index, from a scene, unaries, the smoothness and the region weight.
Cut = Callable[[Scene, Floats, float, float], Ints]


class Training:
    def __init__(self, examples: Sequence[Example], classes: tuple[int, ...], cut: Cut) -> None:
        self._examples, self._classes, self._cut_scene = examples, classes, cut
        self._tried = [(n, one.trial) for n, one in enumerate(examples) if one.trial]
        self._folds = min(len(examples), params.FOLDS) if len(examples) > 1 else params.FOLDS
        self._are_strokes = all(np.mean(one.labels > 0) < 0.5 for _, one in self._tried)
        self._sees = bool(examples[0].views)
        self._regressions = [*map(self._regression, range(self._folds))] if self._sees else []
        self._fold = np.concatenate([self._fold_of(n, e.places) for n, e in enumerate(examples)])
        self._features = np.hstack([*map(self._sampled, range(len(examples)))])
        self._labels = np.searchsorted(classes, np.concatenate([one.labels for one in examples]))
        true = np.array([sum(one.counts.get(c, 0) for one in examples) for c in classes])
        drawn = np.bincount(self._labels, minlength=len(classes))
        # Rare classes were drawn too often. Adding this to their scores undoes that.
        self._prior = np.log(true / drawn * drawn.sum() / true.sum()).astype(np.float32)[:, None]

    def lore(self, channels: int, is_eight_bit: bool) -> ModelState:
        local = filters.count_of(channels)
        numbers = np.arange(len(self._features))
        if not is_eight_bit:
            self._vary_the_gain(numbers < local)
        # The filters alone. Then with DINOv2 and without them, each with the head's opinion or not.
        mixes, blends = [numbers < local], [{0: 1.0}]
        for coarse in (numbers < numbers[-1], numbers >= 0) if self._sees else ():
            mixes += [coarse, coarse & (numbers >= local)]
            blends += [{len(mixes) - 2: say, len(mixes) - 1: 1 - say} for say in params.BLENDS]
        mixes += [numbers < filters.count_of(channels, params.FINE_SCALES)] * self._are_strokes
        networks = [[self._network(mix, fold) for fold in range(self._folds)] for mix in mixes]
        held_out = [*zip(*(self._held_out(*tried, networks) for tried in self._tried), strict=True)]

        def answers(blend: dict[int, float], share: float) -> list[Floats]:
            scores = zip(
                *([say * one for one in held_out[n]] for n, say in blend.items()), strict=True
            )
            return [(np.sum(parts, axis=0).T + share * self._prior.T[0]).T for parts in scores]

        def merit_of(blend: dict[int, float], share: float) -> float:
            return self._merit([one.argmax(axis=0) for one in answers(blend, share)])

        choices = itertools.product(blends, (0.5, 1.0, 0.0))
        blend, share = max(choices, key=lambda choice: merit_of(*choice))
        if self._are_strokes:
            # Strokes mark the easy pixels, for which coarse features are enough. So fine ones,
            # which have had to learn alone, get the most say that the strokes allow.
            needed = merit_of(blend, share) - params.FINE_PRICE
            finer = (blend | {len(mixes) - 1: say} for say in params.FINE_SAYS)
            blend = next((one for one in finer if merit_of(one, share) >= needed), blend)
        sees = 0 not in blend
        merit, manner = self._best_cut(chosen := answers(blend, share), sees)
        haunt, merit = self._haunt(chosen, manner, merit)

        network = blended([(say, self._network(mixes[n], None)) for n, say in blend.items() if say])
        network = network._replace(
            first=network.first[:, : None if sees else local],
            second_bias=network.second_bias + share * self._prior,
        )
        regression = self._regression(None) if sees else np.zeros((patches.LENGTH, 0), np.float32)
        side = float(np.median([one.side for one in self._examples]))
        kind = len(self._examples[0].places), channels, is_eight_bit, self._classes, side
        return ModelState(*kind, regression, network, *manner, merit, haunt)

    def _vary_the_gain(self, local: Mask) -> None:
        """Show each pixel at a gain of its own, unless its very level is what tells the classes.

        A deep image is divided by its mean, which moves with whatever else is in view.
        """
        steady, merit = self._features, self._merit_of(local)
        logs = params.GAIN * np.random.default_rng(0).standard_normal(len(self._labels), np.float32)
        self._features = np.where(local[:, None], steady * np.exp(logs), steady)
        if self._merit_of(local) < merit - params.GAIN_PRICE / len(self._examples):
            self._features = steady

    def _merit_of(self, mix: Mask) -> float:
        networks = [[self._network(mix, fold) for fold in range(self._folds)]]
        scores = [self._held_out(*one, networks)[0] for one in self._tried]
        answers = [(one.T + self._prior.T[0] / 2).T for one in scores]
        return self._best_cut(answers, sees=False)[0]

    def _fold_of(self, number: int, places: Floats) -> Ints:
        """Leave whole examples out, or blocks of a single one."""
        if len(self._examples) > 1:
            return np.full(places.shape[1:], number % self._folds)
        folds: Ints = (4 * places).astype(int).sum(axis=0) % self._folds
        return folds

    def _regression(self, left_out: int | None) -> Floats:
        described, wanted = [], []
        for number, example in enumerate(self._examples):
            grid = example.views[0].patches.shape[:2]
            shares = np.dstack([example.shares.get(c, np.zeros(grid)) for c in self._classes])
            shares[self._fold_of(number, _places(grid)) == left_out] = 0
            described += [view.patches for view in example.views]
            wanted += [shares] * len(example.views)
        return patches.regress(described, wanted)

    def _coarse(self, number: int, shape: Shape) -> Floats:
        """Return an example's coarse scores, each from a fit that has not seen its place."""
        coarse = np.zeros(((len(self._classes) + 1) * self._sees, *shape), np.float32)
        folds = self._fold_of(number, _places(shape))
        for fold in np.unique(folds) if self._sees else ():
            maps = coarse_of(self._examples[number].views[0], self._regressions[fold], shape)
            np.copyto(coarse, maps, where=folds == fold)
        return coarse

    def _sampled(self, number: int) -> Floats:
        example = self._examples[number]
        if not self._sees:
            return example.features
        shape = example.views[0].salience.shape
        at = example.places * np.reshape(shape, (2, 1)) - 0.5
        maps = self._coarse(number, shape)
        coarse = [ndimage.map_coordinates(one, at, order=1, mode="nearest") for one in maps]
        return np.vstack([example.features, coarse])

    def _network(self, mix: Mask, left_out: int | None) -> MLP:
        kept = self._fold != left_out
        kept |= not kept.any()
        steps = params.STEPS if left_out is None else params.TRIAL_STEPS
        return train(self._features[:, kept], self._labels[kept], len(self._classes), mix, steps)

    def _held_out(self, number: int, trial: ValidationSample, networks: list[list[MLP]]) -> Floats:
        """Score an example by each mix's networks, each on the part that it has not seen."""
        shape = trial.labels.shape
        features = np.vstack([trial.features, self._coarse(number, shape)], dtype=np.float32)
        folds = self._fold_of(number, _places(shape))
        scores = np.empty((len(networks), len(self._classes), *shape), np.float32)
        for fold, (index, of_mix) in itertools.product(np.unique(folds), enumerate(networks)):
            np.copyto(scores[index], of_mix[fold].scores(features), where=folds == fold)
        return scores

    def _best_cut(self, answers: list[Floats], sees: bool) -> tuple[float, Manner]:
        """Go from the least smoothing to the most. A later choice wins a tie."""
        results, is_one_object = [], len(self._classes) == 2
        ways = (False, True)[: 1 + (is_one_object and sees)], (False, True)[: 1 + is_one_object]
        for redraws, sharpens in itertools.product(*ways):
            verdicts = self._verdicts(answers, redraws, sharpens)
            for weights in params.WEIGHTS:
                merit = self._merit(
                    [self._cut(verdict, sharpens, *weights) for verdict in verdicts]
                )
                results.append((merit, (redraws, sharpens, *weights)))
        most = max(merit for merit, _ in results)
        return [result for result in results if result[0] >= most - params.TIE][-1]

    def _haunt(self, answers: list[Floats], manner: Manner, merit: float) -> tuple[Floats, float]:
        """Say where a lone object lies, if that is worth knowing, and the merit with it."""
        trials = [trial.labels for _, trial in self._tried]
        if self._classes != (IN, OUT) or not (haunt := haunt_of(trials)).size:
            return NOWHERE, merit
        verdicts = self._verdicts(answers, *manner[:2])
        alone = (one._replace(odds=without_strays(one.odds, haunt)) for one in verdicts)
        with_it = self._merit([self._cut(verdict, *manner[1:]) for verdict in alone])
        needed = -params.TIE if len(trials) >= params.HABIT else params.TIE
        return (haunt, with_it) if with_it - merit >= needed else (NOWHERE, merit)

    def _verdicts(self, answers: list[Floats], redraws: bool, sharpens: bool) -> list[Prediction]:
        return [
            prediction_of(
                trial.scene, scores, self._examples[n].views[0] if redraws else None, sharpens
            )
            for (n, trial), scores in zip(self._tried, answers, strict=True)
        ]

    def _cut(self, verdict: Prediction, sharpens: bool, smoothness: float, weight: float) -> Ints:
        """Return the index of each pixel's class, as `segment` or `partition` would cut it."""
        scene, logs, odds = verdict
        unaries = -logs if len(logs) > 2 else -odds
        if sharpens:
            mute_specks(unaries, scene.superpixels, None)
        return self._cut_scene(scene, unaries, smoothness, weight)

    def _merit(self, answers: list[Ints]) -> float:
        """Average the IoU of the object, or of every class, over the pixels that are labelled."""
        ious = []
        for (_, trial), answer in zip(self._tried, answers, strict=True):
            for index, label in enumerate(self._classes[: 1 if len(self._classes) == 2 else None]):
                ours, true = (answer == index) & (trial.labels > 0), trial.labels == label
                if (either := np.count_nonzero(ours | true)) > 0:
                    ious.append(np.count_nonzero(ours & true) / either)
        return float(np.mean(ious)) if ious else 0.0


def _places(shape: Shape) -> Floats:
    centres = np.indices(shape, np.float32) + 0.5
    return np.asarray(centres / np.reshape(shape, (-1, *[1] * len(shape))))
