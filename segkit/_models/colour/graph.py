"""The colour model's summary of an image: a graph of superpixels, which no prompt changes."""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.spatial.distance import cdist

from ..._core.arrays import Array, Floats, Ints, Mask, Slices, neighbours
from ..._core.resample import Lattice
from ..._scene import params as shared
from ..._scene.edges import affinities
from ..._scene.superpixels import Superpixels
from . import params
from .likelihoods import Likelihoods
from .palette import quantise


class SuperpixelGraph:
    """A graph of superpixels with their colours. Sizes are fractions of the whole image."""

    def __init__(self, features: Floats, superpixels: Superpixels) -> None:
        self.lattice, self.labels, self.coarse, coarse_labels, coarse_features = superpixels
        self.coarse_labels, self.coarse_features = coarse_labels, coarse_features
        size, count = self.labels.size, int(coarse_labels.max()) + 1

        def mean(values: Array) -> Floats:
            owners = coarse_labels.ravel()
            return np.bincount(owners, values.ravel()) / np.bincount(owners)

        self.palette, colours = quantise(features)
        # Each pixel's index into a flattened table of shape (superpixels, palette colours).
        self.bins: Ints = self.labels * np.int32(len(self.palette)) + colours
        self._table_shape = count, len(self.palette)
        self.histograms = self.count(self.bins.ravel())
        # A superpixel can lose all of its pixels to its neighbours when it is enlarged.
        self.areas: Floats = np.maximum(self.histograms.sum(axis=1), 1e-3 / size)
        centres = np.column_stack([*map(mean, np.indices(self.coarse.shape))])
        self.centres: Floats = (centres + 0.5) * self.coarse.steps
        self.means: Floats = np.column_stack([*map(mean, coarse_features)])
        self.border, self.bottom = _border_fractions(coarse_labels, self.coarse)
        self.similarity = _colour_similarity(self.palette, self.histograms.sum(axis=0))
        self.pairs, self.boundaries = _boundaries(coarse_labels, coarse_features, self.coarse)
        smoothed = self.histograms @ self.similarity
        self.contrasts = _contrasts(self.means, smoothed, self.areas, self.pairs)
        self.walker = RandomWalker(count, self.pairs, self.contrasts)
        self.likelihoods = Likelihoods(self.histograms, self.centres)

    def histograms_of(self, mask: Mask) -> Floats:
        """Count the colours of some pixels in each superpixel."""
        return self.count(self.bins[mask])

    def weighted_histograms(self, weights: Floats) -> Floats:
        """Sum a weight for every pixel by superpixel and colour."""
        return self.count(self.bins.ravel(), weights.ravel())

    def count(self, bins: Ints, weights: Floats | None = None) -> Floats:
        sums = np.bincount(bins, weights, math.prod(self._table_shape))
        return sums.reshape(self._table_shape).astype(np.float32) / self.bins.size

    def positions_in(self, box: Slices | None) -> Floats:
        """Scale the superpixels' centres so that the box, or else the image, spans -1 to 1."""
        sides = box or [slice(0, length) for length in self.lattice.shape]
        low, high = np.array([(side.start, side.stop) for side in sides]).T * self.lattice.steps
        return np.asarray((2 * self.centres - low - high) / (high - low))

    def components(self, chosen: Mask) -> Ints:
        """Label the connected components of the chosen superpixels. The others stay separate."""
        links = self.pairs[chosen[self.pairs].all(axis=1)]
        adjacency = sparse.coo_array((np.ones(len(links)), links.T), shape=2 * chosen.shape)
        return np.asarray(connected_components(adjacency, directed=False)[1])

    def compare(self, inside: Floats, outside: Floats) -> Floats:
        """Score each superpixel by the mean log ratio of two histograms over its pixels."""
        return np.asarray(self.histograms @ self.likelihoods.ratios(inside, outside) / self.areas)

    def smooth_rare(self, scores: Floats) -> Floats:
        """Mix a rare colour's score with those of similar colours, as its own is overfitted."""
        pixels = self.likelihoods.image * self.bins.size
        weight = params.FEW_PIXELS / (params.FEW_PIXELS + pixels)
        return np.asarray(scores + weight * (scores @ self.similarity.T - scores))


def _colour_similarity(palette: Floats, amounts: Floats) -> Floats:
    """Return a matrix whose row c spreads colour c over similar colours, and sums to 1."""
    exponents = cdist(palette, palette, "sqeuclidean") / (2 * params.COLOUR_SIGMA**2)
    kernel = np.exp(-np.minimum(exponents, 30)) * (amounts + 1e-9)
    return np.asarray(kernel / kernel.sum(axis=1, keepdims=True), np.float32)


def _border_fractions(labels: Ints, lattice: Lattice) -> tuple[Floats, Floats]:
    """Return each superpixel's fraction of the image border, and the part of it at the bottom."""
    # An object passes right through a few slices or rows, so their ends do not count as border.
    thin = min(params.THIN_AXIS, max(lattice.shape) / 4)
    axes = [axis for axis, length in enumerate(lattice.shape) if length > thin]
    sides = np.concatenate([labels.take([0, -1], axis).ravel() for axis in axes])
    # A volume has no bottom.
    bottom = labels[-1] if axes == [0, 1] and labels.ndim == 2 else sides[:0]
    on_border, on_bottom = (np.bincount(one, minlength=labels.max() + 1) for one in (sides, bottom))
    return on_border / len(sides), on_bottom / len(sides)


def _boundaries(labels: Ints, features: Floats, lattice: Lattice) -> tuple[Ints, Floats]:
    """Return the pairs of adjacent superpixels, and the cost of cutting between each pair."""
    count = int(labels.max()) + 1
    keys, costs = [], []
    along_axes = affinities(features, params.BOUNDARY_SHARPNESS, params.BOUNDARY_FLOOR)
    for axis, affinity in enumerate(along_axes):
        first, second = (labels[ends] for ends in neighbours(axis))
        crossing = first != second
        first, second = first[crossing], second[crossing]
        keys.append(np.minimum(first, second).astype(int) * count + np.maximum(first, second))
        costs.append(affinity[crossing] * lattice.faces[axis])
    distinct, pair = np.unique(np.concatenate(keys), return_inverse=True)
    totals = np.bincount(pair, np.concatenate(costs)).astype(float)
    return np.column_stack(np.divmod(distinct, count)), totals


def _contrasts(means: Floats, histograms: Floats, areas: Floats, pairs: Ints) -> Floats:
    """Return each pair's contrast, about 1 on average. Three measures see different outlines."""
    if not len(pairs):
        return np.zeros(0)
    first, second = pairs.T
    differences = means[first] - means[second]
    euclidean = np.linalg.norm(differences, axis=1)

    # The Mahalanobis distance makes a faint change of hue count, if the image varies little.
    centred = means - areas @ means
    covariance = (centred.T * areas) @ centred + shared.TARGET_NOISE**2 * np.eye(means.shape[1])
    mahalanobis = np.sqrt((differences * np.linalg.solve(covariance, differences.T).T).sum(axis=1))

    # The Hellinger distance of the histograms separates textures that have the same mean colour.
    roots = np.sqrt(histograms / areas[:, None])
    hellinger = np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", roots[first], roots[second]), 0))

    measures = euclidean, mahalanobis, hellinger
    return np.asarray(np.mean([one / (one.mean() + 1e-3) for one in measures], axis=0))


class RandomWalker:
    """The graph Laplacian in banded form, which solves several times faster than sparse LU."""

    def __init__(self, count: int, pairs: Ints, contrasts: Floats) -> None:
        weights = np.exp(-params.WALK_BETA * contrasts) + params.WALK_FLOOR
        one_way = sparse.csr_array((weights, pairs.T.astype(np.int32)), shape=(count, count))
        adjacency = one_way + one_way.T
        self.degrees: Floats = adjacency.sum(axis=1)

        self._order = reverse_cuthill_mckee(adjacency, symmetric_mode=True)
        self._rank = np.argsort(self._order)
        first, second = np.sort(self._rank[pairs], axis=1).T
        self._band = np.zeros(((second - first).max(initial=0) + 1, count), order="F")
        self._band[second - first, first] = -weights

    def solve(self, absorption: Floats, rewards: Floats) -> Floats:
        """Return the expected reward of a walk from each superpixel, until the walk is absorbed.

        This is the x of ``(L + diag(absorption)) x = rewards``, where L is the Laplacian (Grady,
        "Random Walks for Image Segmentation", TPAMI 2006).
        """
        band = self._band.copy(order="F")
        band[0] = (self.degrees + absorption + 1e-9)[self._order]
        totals: Floats = solveh_banded(band, rewards[self._order], overwrite_ab=True, lower=True)
        return totals[self._rank]
