"""Colour likelihoods: how much more likely each palette colour is in the object than outside."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..._core.arrays import Floats
from . import params


def soft_logit(probability: Floats, epsilon: float = params.EPSILON) -> Floats:
    """Return the logit, with `epsilon` added to both odds so that it stays finite."""
    return np.log((probability + epsilon) / (1 + epsilon - probability))


class Likelihoods:
    """Log-likelihood ratios between histograms over an image's palette."""

    def __init__(self, histograms: Floats, centres: Floats) -> None:
        count, self._ndim = centres.shape
        self.image = histograms.sum(axis=0) + 1e-12

        # Local histograms are pooled over blocks of superpixels: as accurate, and faster.
        position = (centres * (count / params.BLOCK) ** (1 / self._ndim)).astype(int)
        _, block = np.unique(position @ count ** np.arange(self._ndim), return_inverse=True)
        self._gather = sparse.csr_array((np.ones(count, np.float32), (block, np.arange(count))))
        block_centres = self._gather @ centres / np.bincount(block)[:, None]
        self._distances = cdist(centres, block_centres, "sqeuclidean").astype(np.float32)
        self._blocks = self._gather @ histograms
        self._kernels: dict[float, Floats] = {}

    def _density(self, histogram: Floats) -> Floats:
        normalised = histogram / histogram.sum() if histogram.any() else self.image
        return np.asarray(normalised + params.GLOBAL_SMOOTHING * self.image, np.float32)

    def ratios(self, inside: Floats, outside: Floats) -> Floats:
        """Score each colour by the log ratio of two histograms."""
        return np.log(self._density(inside) / self._density(outside))

    def scores(self, inside: Floats, sigma: float, total: Floats | None = None) -> Floats:
        """Score each colour in each superpixel, given the part of each histogram that is object.

        The score is ``GLOBAL * log(F(c) / B(c)) + LOCAL * log(F_s(c) / B_s(c))``. F and B are the
        histograms of object and background. F_s and B_s weight each pixel by a Gaussian of its
        distance from superpixel s (after Nieuwenhuis and Cremers, "Spatially Varying Color
        Distributions for Interactive Multilabel Segmentation", TPAMI 2013). F can be fixed to
        `total`, so that a change to `inside` has only a local effect.
        """
        blocks = self._gather @ inside
        total = blocks.sum(axis=0) if total is None else total
        global_in = self._density(total)
        global_out = self._density(np.maximum(self.image - total, 0))
        local_in = self._local(blocks, global_in, sigma)
        local_out = self._local(np.maximum(self._blocks - blocks, 0), global_out, sigma)
        scores: Floats = params.LOCAL * np.log(np.divide(local_in, local_out, out=local_in))
        scores += params.GLOBAL * np.log(global_in / global_out)
        return scores

    def label_scores(self, inside: Floats, sigma: float) -> Floats:
        """Score one of several labels: ``GLOBAL * log F(c) + LOCAL * log F_s(c)``, as above."""
        blocks = (self._gather @ inside).astype(np.float32)
        total = self._density(blocks.sum(axis=0))
        scores = params.LOCAL * np.log(self._local(blocks, total, sigma))
        # Dividing by the image's histogram changes no label, but makes colours comparable.
        scores += params.GLOBAL * np.log(total)
        scores -= (params.LOCAL + params.GLOBAL) * np.log(self.image)
        return np.asarray(scores)

    def _local(self, blocks: Floats, total: Floats, sigma: float) -> Floats:
        if sigma not in self._kernels:
            self._kernels[sigma] = np.exp(-np.minimum(self._distances / (2 * sigma**2), 20))
        kernel = self._kernels[sigma]
        smoothing = params.LOCAL_SMOOTHING * sigma**self._ndim
        near: Floats = kernel @ blocks
        near += smoothing * total
        near /= (kernel @ blocks.sum(axis=1) + smoothing * total.sum())[:, None]
        return near
