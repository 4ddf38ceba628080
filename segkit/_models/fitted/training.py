"""Train a fitted model, and choose its settings by cross-validation.

The regression on DINOv2's patches is fitted first. The MLP then learns how far to trust it from its
out-of-fold predictions, which is stacking (Wolpert, Neural Networks 1992).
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
from .location_prior import NO_PRIOR, fit_location, suppress_outliers
from .mlp import MLP, blended, train
from .model import Prediction, coarse_of, prediction_of
from .state import ModelState

# Whether to refine by the head and by colour, the smoothness, and the region weight.
Refinement = tuple[bool, bool, float, float]
# Gives each pixel's class index, from a scene, unaries, the smoothness and the region weight.
Cut = Callable[[Scene, Floats, float, float], Ints]


class Training:
    def __init__(self, examples: Sequence[Example], classes: tuple[int, ...], cut: Cut) -> None:
        self._examples, self._classes, self._cut_scene = examples, classes, cut
        self._validation = [(n, one.validation) for n, one in enumerate(examples) if one.validation]
        self._folds = min(len(examples), params.FOLDS) if len(examples) > 1 else params.FOLDS
        self._are_strokes = all(np.mean(one.labels > 0) < 0.5 for _, one in self._validation)
        self._has_dino = bool(examples[0].views)
        self._regressions = [*map(self._regression, range(self._folds))] if self._has_dino else []
        self._fold = np.concatenate([self._fold_of(n, e.points) for n, e in enumerate(examples)])
        self._features = np.hstack([*map(self._sampled, range(len(examples)))])
        self._labels = np.searchsorted(classes, np.concatenate([one.labels for one in examples]))
        true = np.array([sum(one.counts.get(c, 0) for one in examples) for c in classes])
        sampled = np.bincount(self._labels, minlength=len(classes))
        # Rare classes were oversampled. Adding this to their scores corrects for that.
        self._prior = np.log(true / sampled * sampled.sum() / true.sum()).astype(np.float32)

    def fit(self, channels: int, is_eight_bit: bool) -> ModelState:
        filter_count = filters.count_of(channels)
        index = np.arange(len(self._features))
        if not is_eight_bit:
            self._augment_gain(index < filter_count)
        # The feature subsets: filters alone, and then the patch scores with and without the
        # filters, each with and without the head's saliency. A blend maps subsets to their weights.
        subsets, blends = [index < filter_count], [{0: 1.0}]
        for coarse in (index < index[-1], index >= 0) if self._has_dino else ():
            subsets += [coarse, coarse & (index >= filter_count)]
            blends += [{len(subsets) - 2: w, len(subsets) - 1: 1 - w} for w in params.BLENDS]
        subsets += [index < filters.count_of(channels, params.FINE_SCALES)] * self._are_strokes
        held_out = self._cross_validate(subsets)

        def outputs(blend: dict[int, float], prior_weight: float) -> list[Floats]:
            scores = zip(*([w * one for one in held_out[n]] for n, w in blend.items()), strict=True)
            return [(np.sum(parts, axis=0).T + prior_weight * self._prior).T for parts in scores]

        def iou_of(blend: dict[int, float], prior_weight: float) -> float:
            return self._mean_iou([one.argmax(axis=0) for one in outputs(blend, prior_weight)])

        choices = itertools.product(blends, (0.5, 1.0, 0.0))
        blend, prior_weight = max(choices, key=lambda choice: iou_of(*choice))
        if self._are_strokes:
            # Strokes mark easy pixels, for which coarse features are enough. So a network that was
            # trained on fine features alone gets the largest weight that the strokes allow.
            needed = iou_of(blend, prior_weight) - params.FINE_COST
            finer = (blend | {len(subsets) - 1: weight} for weight in params.FINE_WEIGHTS)
            blend = next((one for one in finer if iou_of(one, prior_weight) >= needed), blend)
        has_dino = 0 not in blend
        score, refinement = self._best_cut(chosen := outputs(blend, prior_weight), has_dino)
        location, score = self._location_prior(chosen, refinement, score)

        network = blended([(w, self._network(subsets[n], None)) for n, w in blend.items() if w])
        first = network.first if has_dino else network.first[:, :filter_count]
        bias = network.second_bias + prior_weight * self._prior[:, None]
        network = network._replace(first=first, second_bias=bias)
        regression = self._regression(None) if has_dino else np.zeros((patches.LENGTH, 0), "f4")
        side = float(np.median([one.side for one in self._examples]))
        kind = len(self._examples[0].points), channels, is_eight_bit, self._classes, side
        return ModelState(*kind, regression, network, *refinement, score, location)

    def _augment_gain(self, filtered: Mask) -> None:
        """Give each pixel a random gain, unless the classes differ by their absolute intensity.

        An image that is not 8-bit is divided by its mean, which depends on what else is in view.
        """
        original, iou = self._features, self._iou_of_subset(filtered)
        noise = np.random.default_rng(0).standard_normal(len(self._labels), np.float32)
        gains = np.exp(params.GAIN_SIGMA * noise)
        self._features = np.where(filtered[:, None], original * gains, original)
        if self._iou_of_subset(filtered) < iou - params.GAIN_COST / len(self._examples):
            self._features = original

    def _iou_of_subset(self, subset: Mask) -> float:
        outputs = [(one.T + self._prior / 2).T for one in self._cross_validate([subset])[0]]
        return self._best_cut(outputs, has_dino=False)[0]

    def _fold_of(self, number: int, points: Floats) -> Ints:
        """Assign whole examples to folds, or blocks of the image if there is only one example."""
        if len(self._examples) > 1:
            return np.full(points.shape[1:], number % self._folds)
        return np.asarray((4 * points).astype(int).sum(axis=0) % self._folds)

    def _regression(self, left_out: int | None) -> Floats:
        features, targets = [], []
        for number, example in enumerate(self._examples):
            grid = example.views[0].patches.shape[:2]
            fractions = np.dstack([example.fractions.get(c, np.zeros(grid)) for c in self._classes])
            fractions[self._fold_of(number, _centres(grid)) == left_out] = 0
            features += [view.patches for view in example.views]
            targets += [fractions] * len(example.views)
        return patches.regress(features, targets)

    def _coarse(self, number: int, shape: Shape) -> Floats:
        """Return an example's out-of-fold patch scores and its saliency."""
        coarse = np.zeros(((len(self._classes) + 1) * self._has_dino, *shape), np.float32)
        folds = self._fold_of(number, _centres(shape))
        for fold in np.unique(folds) if self._has_dino else ():
            maps = coarse_of(self._examples[number].views[0], self._regressions[fold], shape)
            np.copyto(coarse, maps, where=folds == fold)
        return coarse

    def _sampled(self, number: int) -> Floats:
        example = self._examples[number]
        if not self._has_dino:
            return example.features
        shape = example.views[0].saliency.shape
        at = example.points * np.reshape(shape, (2, 1)) - 0.5
        maps = self._coarse(number, shape)
        coarse = [ndimage.map_coordinates(one, at, order=1, mode="nearest") for one in maps]
        return np.vstack([example.features, coarse])

    def _network(self, subset: Mask, left_out: int | None) -> MLP:
        kept = self._fold != left_out
        kept |= not kept.any()
        steps = params.STEPS if left_out is None else params.FOLD_STEPS
        return train(self._features[:, kept], self._labels[kept], len(self._classes), subset, steps)

    def _cross_validate(self, subsets: list[Mask]) -> list[tuple[Floats, ...]]:
        """Return out-of-fold scores for each feature subset, and in it for each example."""
        networks = [[self._network(one, fold) for fold in range(self._folds)] for one in subsets]
        return [*zip(*(self._held_out(*one, networks) for one in self._validation), strict=True)]

    def _held_out(self, number: int, sample: ValidationSample, networks: list[list[MLP]]) -> Floats:
        shape = sample.labels.shape
        features = np.vstack([sample.features, self._coarse(number, shape)], dtype=np.float32)
        folds = self._fold_of(number, _centres(shape))
        scores = np.empty((len(networks), len(self._classes), *shape), np.float32)
        for fold, (index, by_fold) in itertools.product(np.unique(folds), enumerate(networks)):
            np.copyto(scores[index], by_fold[fold].scores(features), where=folds == fold)
        return scores

    def _best_cut(self, outputs: list[Floats], has_dino: bool) -> tuple[float, Refinement]:
        """Try each refinement, from the least smoothing to the most. A later one wins a tie."""
        results, options = [], (False, True) if len(self._classes) == 2 else (False,)
        for redraws, sharpens in itertools.product(options if has_dino else (False,), options):
            predictions = self._predict(outputs, redraws, sharpens)
            for smoothing in params.SMOOTHING:
                iou = self._mean_iou([self._cut(one, sharpens, *smoothing) for one in predictions])
                results.append((iou, (redraws, sharpens, *smoothing)))
        best = max(iou for iou, _ in results)
        return [result for result in results if result[0] >= best - params.TIE][-1]

    def _location_prior(
        self, outputs: list[Floats], refinement: Refinement, iou: float
    ) -> tuple[Floats, float]:
        """Return the location prior if it is worth using, and the IoU that results."""
        masks = [sample.labels for _, sample in self._validation]
        if self._classes != (IN, OUT) or not (prior := fit_location(masks)).size:
            return NO_PRIOR, iou
        predictions = self._predict(outputs, *refinement[:2])
        cleaned = (one._replace(logits=suppress_outliers(one.logits, prior)) for one in predictions)
        with_prior = self._mean_iou([self._cut(one, *refinement[1:]) for one in cleaned])
        needed = -params.TIE if len(masks) >= params.ENOUGH_EXAMPLES else params.TIE
        return (prior, with_prior) if with_prior - iou >= needed else (NO_PRIOR, iou)

    def _predict(self, outputs: list[Floats], redraws: bool, sharpens: bool) -> list[Prediction]:
        return [
            prediction_of(one.scene, x, self._examples[n].views[0] if redraws else None, sharpens)
            for (n, one), x in zip(self._validation, outputs, strict=True)
        ]

    def _cut(self, predicted: Prediction, sharpens: bool, smoothness: float, weight: float) -> Ints:
        """Return the index of each pixel's class, as `segment` or `partition` would cut it."""
        scene, log_probs, logits = predicted
        unaries = -log_probs if len(log_probs) > 2 else -logits
        if sharpens:
            mute_specks(unaries, scene.superpixels, None)
        return self._cut_scene(scene, unaries, smoothness, weight)

    def _mean_iou(self, outputs: list[Ints]) -> float:
        """Average the IoU of the object, or of every class, over the labelled pixels."""
        ious = []
        for (_, sample), output in zip(self._validation, outputs, strict=True):
            for index, label in enumerate(self._classes[: 1 if len(self._classes) == 2 else None]):
                found, true = (output == index) & (sample.labels > 0), sample.labels == label
                if (either := np.count_nonzero(found | true)) > 0:
                    ious.append(np.count_nonzero(found & true) / either)
        return float(np.mean(ious)) if ious else 0.0


def _centres(shape: Shape) -> Floats:
    centres = np.indices(shape, np.float32) + 0.5
    return np.asarray(centres / np.reshape(shape, (-1, *[1] * len(shape))))
