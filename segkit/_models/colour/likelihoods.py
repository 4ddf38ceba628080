"""Colour likelihoods: how much more likely each palette colour is in the object than outside it."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..._core.arrays import Floats
from . import params
from .graph import SuperpixelGraph


class Likelihoods:
    """Log-likelihood ratios between histograms over an image's palette."""

    def __init__(self, graph: SuperpixelGraph) -> None:
        self._graph = graph
        self._everything = graph.histograms.sum(axis=0) + 1e-12

        # Local models are gathered in blocks of a few superpixels, which is as good and faster.
        ndim, count = len(graph.lattice.shape), len(graph.areas)
        position = (graph.centres * (count / params.BLOCK) ** (1 / ndim)).astype(int)
        _, block = np.unique(position @ count ** np.arange(ndim), return_inverse=True)
        self._gather = sparse.csr_array((np.ones(count, np.float32), (block, np.arange(count))))
        block_centres = self._gather @ graph.centres / np.bincount(block)[:, None]
        self._distances = cdist(graph.centres, block_centres, "sqeuclidean").astype(np.float32)
        self._blocks = self._gather @ graph.histograms
        self._nearness: dict[float, Floats] = {}

    def _model(self, histogram: Floats) -> Floats:
        known = histogram / histogram.sum() if histogram.any() else self._everything
        model: Floats = (known + params.DOUBT * self._everything).astype(np.float32)
        return model

    def ratios(self, inside: Floats, outside: Floats) -> Floats:
        """Score each colour by the log ratio of two histograms."""
        return np.log(self._model(inside) / self._model(outside))

    def compare(self, inside: Floats, outside: Floats) -> Floats:
        """Score each superpixel by the mean log ratio of two histograms over its pixels."""
        scores: Floats = self._graph.histograms @ self.ratios(inside, outside) / self._graph.areas
        return scores

    def steadied(self, scores: Floats) -> Floats:
        """Let a colour of few pixels lean on those like it, as it would only confirm a belief."""
        pixels = self._everything * self._graph.bins.size
        leaning = params.FEW_PIXELS / (params.FEW_PIXELS + pixels)
        steady: Floats = scores + leaning * (scores @ self._graph.resemblance.T - scores)
        return steady

    def scores(self, inside: Floats, reach: float, overall: Floats | None = None) -> Floats:
        """Score each colour in each superpixel, given the part of each histogram that is object.

        The score is ``OVERALL * log(F(c) / B(c)) + LOCAL * log(F_s(c) / B_s(c))``. F and B are the
        histograms of object and background. F_s and B_s weight each pixel by a Gaussian of its
        distance from superpixel s (after Nieuwenhuis and Cremers, "Spatially Varying Color
        Distributions for Interactive Multilabel Segmentation", TPAMI 2013). F can be held at
        `overall`, so that a change to `inside` acts only nearby.
        """
        blocks = self._gather @ inside
        overall = blocks.sum(axis=0) if overall is None else overall
        overall_in = self._model(overall)
        overall_out = self._model(np.maximum(self._everything - overall, 0))
        local_in = self._local(blocks, overall_in, reach)
        local_out = self._local(np.maximum(self._blocks - blocks, 0), overall_out, reach)
        scores: Floats = params.LOCAL * np.log(np.divide(local_in, local_out, out=local_in))
        scores += params.OVERALL * np.log(overall_in / overall_out)
        return scores

    def logs(self, inside: Floats, reach: float) -> Floats:
        """Score one of several labels: ``OVERALL * log F(c) + LOCAL * log F_s(c)``, as above."""
        blocks = (self._gather @ inside).astype(np.float32)
        overall = self._model(blocks.sum(axis=0))
        scores = params.LOCAL * np.log(self._local(blocks, overall, reach))
        # Against the whole image, which changes no choice, but lets colours be compared.
        scores += params.OVERALL * np.log(overall)
        scores -= (params.LOCAL + params.OVERALL) * np.log(self._everything)
        return np.asarray(scores)

    def _local(self, blocks: Floats, overall: Floats, reach: float) -> Floats:
        if reach not in self._nearness:
            self._nearness[reach] = np.exp(-np.minimum(self._distances / (2 * reach**2), 20))
        nearness = self._nearness[reach]
        backing = params.BACKING * reach ** len(self._graph.lattice.shape)
        near: Floats = nearness @ blocks
        near += backing * overall
        near /= (nearness @ blocks.sum(axis=1) + backing * overall.sum())[:, None]
        return near
