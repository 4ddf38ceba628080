"""What `partition` returns."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import _render
from .._core.arrays import Array, Ints, Mask
from .._core.label_colours import Colours
from .._core.picture import Picture
from .._io import names
from .._io.write import encode_labels, encode_view, save_values
from .._solver.labels.minimize import Labelling
from .._solver.labels.problem import LabelProblem
from .._solver.problem import GridProblem


@dataclass(frozen=True, eq=False, repr=False)
class Partition(Labelling):
    """A `Labelling` with what it was made from. It unpacks as ``labels, ratio``.

    In a notebook it displays as its overlay.

    Attributes
    ----------
    labels : ndarray of int, shape (M, N) or (P, M, N)
        Each pixel's label, or 0 if it was left out.
    ratio, energy, lower_bound
        As in `Labelling`.
    problem : LabelProblem
        The full-resolution problem that was solved.
    colours : dict of int to tuple of int
        The red, green and blue in which each label is drawn: its stroke's, if it was painted.
    seeds : ndarray of int, with the shape of `labels`
        The seeds, with 0 elsewhere.
    superpixels, image, missing, spacing, times
        As in `Segmentation`.

    Examples
    --------
    >>> import segkit
    >>> result = segkit.partition([[0, 0, 5, 5, 9, 9]], seeds=[[1, 0, 4, 0, 0, 2]])
    >>> result.labels.tolist()
    [[1, 1, 4, 4, 2, 2]]
    >>> result.problem.energy(result.labels) == result.energy
    True
    """

    problem: LabelProblem
    colours: Colours
    times: dict[str, float]
    _picture: Picture

    @property
    def image(self) -> Array:
        return self._picture.pixels

    @property
    def seeds(self) -> Ints:
        return np.maximum(self.problem.fixed, 0)

    @property
    def superpixels(self) -> Ints:
        assert isinstance(self.problem.pairs, GridProblem)
        return np.asarray(self.problem.pairs.regions)

    @property
    def missing(self) -> Mask:
        missing = self._picture.missing
        return np.zeros(self.labels.shape, bool) if missing is None else missing

    @property
    def spacing(self) -> tuple[float, ...]:
        return self._picture.spacing

    def save(self, path: os.PathLike[str] | str) -> None:
        """Write the labels, with the print size, voxel size or georeference of their image's file.

        Parameters
        ----------
        path : path
            As for `Segmentation.save`. A PNG of labels up to 255 has `colours` as its palette.

        Raises
        ------
        ValueError, ImportError, OSError
            If the format cannot hold the labels or needs an extra, or the file cannot be written.

        Examples
        --------
        >>> import segkit
        >>> segkit.partition([[0, 5, 9]], seeds=[[1, 2, 3]]).save("labels.png")
        """
        suffix = names.writable_suffix(Path(path), "labels")
        labels, metadata = self.labels, self._picture.metadata
        save_values(
            Path(path),
            labels,
            metadata,
            lambda: encode_labels(labels, suffix, metadata, self.colours),
        )

    def __iter__(self) -> Iterator[Any]:
        return iter((self.labels, self.ratio))

    def _repr_png_(self) -> bytes:
        pixels = self._picture.filled()
        view = _render.label_overlay(pixels, self.labels, self.colours, self.seeds, 1024)
        return encode_view(view, ".png")
