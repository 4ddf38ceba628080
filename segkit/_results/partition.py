"""What `partition` returns."""

from dataclasses import dataclass

import numpy as np

from .._compat import public
from .._core.arrays import Array, Ints
from .._core.image import ImageData
from .._core.label_colours import Colours
from .._io.annotations.export import LabelImage, instances_of
from .._render.overlays import label_overlay
from .._solver.labels.minimize import Labelling
from .._solver.labels.problem import LabelProblem
from .._solver.problem import GridProblem
from .base import ImageResult


@public
@dataclass(frozen=True, eq=False, repr=False)
class Partition(Labelling, ImageResult):
    """A `Labelling` with its image and its problem. It unpacks as ``labels, ratio``.

    In a notebook it displays as its overlay.

    Attributes
    ----------
    labels : ndarray of int, shape (M, N) or (P, M, N)
        Each pixel's label, or 0 if it was left out.
    ratio, energy, lower_bound
        As in `Labelling`. The ratio is ``energy / lower_bound``.
    problem : LabelProblem
        The full-resolution problem that was solved.
    colours : dict of int to tuple of int
        The RGB colour in which each label is drawn. A label from a stroke keeps that colour.
    seeds : ndarray of int, with the shape of `labels`
        The seeds, with 0 elsewhere.
    confidence : float or None
        A fitted model's estimate of the IoU, from 0 to 1. It is None for other models.
    model, superpixels, image, missing, spacing, table, times, open_share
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
    _picture: ImageData
    confidence: float | None = None
    model: str | None = None

    @property
    def seeds(self) -> Ints:
        return np.maximum(self.problem.fixed, 0)

    @property
    def superpixels(self) -> Ints:
        assert isinstance(self.problem.pairs, GridProblem)
        return np.asarray(self.problem.pairs.regions)

    def _outlined(self) -> LabelImage:
        """Each label is a class."""
        source = self._label_image()
        instances = [
            one._replace(tags={"class": str(one.label), "class_id": one.label})
            for one in instances_of(source)
        ]
        categories = [{"id": label, "name": str(label)} for label in sorted(self.colours)]
        return source._replace(instances=instances, header={"categories": categories})

    def _overlay(self, side: int | None, pixels: Array | None) -> Array:
        pixels = self._picture.shown() if pixels is None else pixels
        return label_overlay(pixels, self.labels, self.colours, self.seeds, side)
