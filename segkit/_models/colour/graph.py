"""Everything about an image that no prompt changes, summarised on its superpixels."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ..._core.arrays import Array, Floats, Ints, Mask, Slices, neighbours
from ..._core.resample import Lattice
from ..._scene import params as shared
from ..._scene.edges import affinities
from ..._scene.superpixels import Superpixels
from . import params
from .palette import quantise
from .random_walker import Walks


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
        self.histograms = _histograms(self.bins, None, (count, len(self.palette))) / size
        # A superpixel can lose all of its pixels to its neighbours when it is enlarged.
        self.areas: Floats = np.maximum(self.histograms.sum(axis=1), 1e-3 / size)
        centres = np.column_stack([*map(mean, np.indices(self.coarse.shape))])
        self.centres: Floats = (centres + 0.5) * self.coarse.steps
        self.means: Floats = np.column_stack([*map(mean, coarse_features)])
        self.frame, self.footing = _frame(coarse_labels, self.coarse)
        self.resemblance = _resemblance(self.palette, self.histograms.sum(axis=0))
        self.pairs, self.boundaries = _boundaries(coarse_labels, coarse_features, self.coarse)
        smoothed = self.histograms @ self.resemblance
        self.contrasts = _contrasts(self.means, smoothed, self.areas, self.pairs)
        self.walks = Walks(count, self.pairs, self.contrasts)

    def histograms_of(self, mask: Mask) -> Floats:
        """Count the colours of some pixels in each superpixel."""
        return self.count(self.bins[mask])

    def count(self, bins: Ints) -> Floats:
        return _histograms(bins, None, self.histograms.shape) / self.bins.size

    def positions_in(self, box: Slices | None) -> Floats:
        """Scale the superpixels' centres so that the box, or else the frame, runs from -1 to 1."""
        sides = box or [slice(0, length) for length in self.lattice.shape]
        low, high = np.array([(side.start, side.stop) for side in sides]).T * self.lattice.steps
        positions: Floats = (2 * self.centres - low - high) / (high - low)
        return positions

    def parts(self, chosen: Mask) -> Ints:
        """Number the connected groups of chosen superpixels. Any other is a group by itself."""
        links = self.pairs[chosen[self.pairs].all(axis=1)]
        adjacency = sparse.coo_array((np.ones(len(links)), links.T), shape=2 * chosen.shape)
        numbers: Ints = connected_components(adjacency, directed=False)[1]
        return numbers

    def weighted_histograms(self, weights: Floats) -> Floats:
        """Sum a weight for every pixel by superpixel and colour."""
        return _histograms(self.bins, weights.ravel(), self.histograms.shape) / self.bins.size


def _resemblance(palette: Floats, amounts: Floats) -> Floats:
    exponents = cdist(palette, palette, "sqeuclidean") / (2 * params.RESEMBLANCE**2)
    kernel = np.exp(-np.minimum(exponents, 30)) * (amounts + 1e-9)
    rows: Floats = (kernel / kernel.sum(axis=1, keepdims=True)).astype(np.float32)
    return rows


def _histograms(bins: Ints, weights: Floats | None, shape: tuple[int, ...]) -> Floats:
    return np.bincount(bins.ravel(), weights, shape[0] * shape[1]).reshape(shape).astype(np.float32)


def _frame(labels: Ints, lattice: Lattice) -> tuple[Floats, Floats]:
    # An object runs right through a few slices or rows, so their ends are no frame.
    thin = min(params.THIN_AXIS, max(lattice.shape) / 4)
    axes = [axis for axis, length in enumerate(lattice.shape) if length > thin]
    sides = np.concatenate([labels.take([0, -1], axis).ravel() for axis in axes])
    # A volume has no down.
    lowest = labels[-1] if axes == [0, 1] and labels.ndim == 2 else sides[:0]
    on_border, on_bottom = (np.bincount(one, minlength=labels.max() + 1) for one in (sides, lowest))
    return on_border / len(sides), on_bottom / len(sides)


def _boundaries(labels: Ints, features: Floats, lattice: Lattice) -> tuple[Ints, Floats]:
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
    """Average three measures of difference, as each sees some outlines that the others miss."""
    if not len(pairs):
        return np.zeros(0)
    first, second = pairs.T
    differences = means[first] - means[second]
    visible = np.linalg.norm(differences, axis=1)

    # Against the image's own spread, a faint change of hue counts.
    centred = means - areas @ means
    covariance = (centred.T * areas) @ centred + shared.GRAIN**2 * np.eye(means.shape[1])
    unusual = np.sqrt((differences * np.linalg.solve(covariance, differences.T).T).sum(axis=1))

    # The Hellinger distance of the histograms tells textures of one mean colour apart.
    roots = np.sqrt(histograms / areas[:, None])
    mixture = np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", roots[first], roots[second]), 0))

    contrasts: Floats = np.mean([d / (d.mean() + 1e-3) for d in (visible, unusual, mixture)], 0)
    return contrasts
