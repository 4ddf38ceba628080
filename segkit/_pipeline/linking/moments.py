"""Describe each object by its moments. Linking uses nothing else, so it needs no pixels."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Floats, Ints, Mask
from . import params


class Moments(NamedTuple):
    """One row for each object. Lengths are in the unit of the spacing."""

    areas: Floats
    centroids: Floats
    covariances: Floats
    # Whether the image's border cuts the object, so that its size and shape are not its own.
    is_cut: Mask

    @classmethod
    def of(cls, labels: Ints, spacing: tuple[float, ...]) -> "Moments":
        """Measure the objects of a label image. They must be numbered from 1, without gaps."""
        pixels, ndim = np.nonzero(labels), labels.ndim
        owners = labels[pixels] - 1
        counts = np.bincount(owners)

        def means(values: Floats) -> Floats:
            return np.bincount(owners, values) / counts

        places = [index * step for index, step in zip(pixels, spacing, strict=True)]
        centroids = [means(along) for along in places]
        offsets = [along - centre[owners] for along, centre in zip(places, centroids, strict=True)]
        covariances = np.empty((len(counts), ndim, ndim))
        for i, j in zip(*np.triu_indices(ndim), strict=True):
            covariances[:, i, j] = covariances[:, j, i] = means(offsets[i] * offsets[j])
        # A pixel is a box and not a point, so even one pixel has a shape.
        covariances += np.diag(np.square(spacing) / 12)
        is_cut = np.zeros(len(counts), bool)
        moments = cls(counts * np.prod(spacing), np.transpose(centroids), covariances, is_cut)
        for axis in moments.open_axes(np.subtract(labels.shape, 1) * np.array(spacing)):
            is_cut[owners[np.isin(pixels[axis], (0, labels.shape[axis] - 1))]] = True
        return moments

    def open_axes(self, extent: Floats) -> Ints:
        """List the axes along which objects enter and leave. In a thin stack, all touch the top."""
        size = np.median(self.sizes) if len(self.areas) else 0
        return np.flatnonzero(extent > params.THIN * size)

    @property
    def sizes(self) -> Floats:
        """The side of a square or a cube of the same area."""
        return np.asarray(self.areas ** (1 / self.centroids.shape[1]))

    def take(self, rows: Ints | Mask) -> "Moments":
        return Moments._make(column[rows] for column in self)

    def joined(self, other: "Moments") -> "Moments":
        return Moments._make(map(np.concatenate, zip(self, other, strict=True)))

    def union(self, other: "Moments") -> "Moments":
        """Treat each object and the one in the same row of `other` as a single object."""
        areas, gaps = self.areas + other.areas, other.centroids - self.centroids
        share = (other.areas / areas)[:, None, None]
        covariances = (1 - share) * self.covariances + share * other.covariances
        covariances += share * (1 - share) * gaps[:, :, None] * gaps[:, None, :]
        centroids = self.centroids + share[:, 0] * gaps
        return Moments(areas, centroids, covariances, self.is_cut | other.is_cut)

    def shapes(self, power: float = 0) -> Floats:
        """Return a power of each covariance, scaled to a determinant of 1. For 0, its logarithm.

        The logarithm is 0 for a disc. The distance between two measures the change of elongation
        and of direction (Arsigny et al. 2006).
        """
        values, axes = np.linalg.eigh(self.covariances)
        logs = np.log(values)
        logs -= logs.mean(axis=1, keepdims=True)
        values = np.exp(power * logs) if power else logs
        return np.asarray((axes * values[:, None, :]) @ axes.swapaxes(1, 2))
