"""What `objects` returns."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._compat import public
from .._core.arrays import Array, Ints
from .._core.image import ImageData
from .._core.label_colours import Colours, colours_of
from .._io.annotations.export import Row, Tags
from .._pipeline.instances.selection import Coverage
from .._render.overlays import label_overlay
from .._solver.labels.minimize import Labelling
from .._solver.labels.sparse_labels import ObjectProblem
from .base import ImageResult
from .summary import summary_of


@public
@dataclass(frozen=True, eq=False, repr=False)
class Objects(Labelling, ImageResult):
    """A `Labelling` of separate objects. It unpacks as ``labels, ratio``.

    `len` gives the number of objects. A notebook displays the overlay, with each object's number.

    Attributes
    ----------
    labels : ndarray of int, shape (M, N) or (P, M, N)
        Each pixel's object, from 1, or 0 for background. With ``out=``, it is a Dask array that
        reads what was written.
    table : dict of str to ndarray
        A row for each object, from ``skimage.measure.regionprops``. Boxes are in pixels, and
        other lengths are in the unit of `spacing`. It can be passed to ``pandas.DataFrame``.
    summary : dict
        One row for the whole image: the count, the mean, median and sum of the areas, the area that
        was searched, the share of it that is covered, the density and the figures below.
    ratio, energy, lower_bound
        As in `Labelling`.
    problem : ObjectProblem
        The problem that was solved. By tile, it has only `shape`, `energy` and ``tiles()``.
    confidence : float or None
        The share of objects that the model expects to match, if it gives one. With "cells", the
        table also has each object's own probability of being right, and a count of 0 has None.
    diameter : float or None
        The width in pixels that "cells" took for a typical object.
    colours
        As in `Partition`.
    model, image, missing, spacing, times, open_share
        As in `Segmentation`.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> result = segkit.objects(data.coins(), points=[(45, 335), (52, 275)])
    >>> result.table["label"].tolist(), (result.table["area"] > 1000).tolist()
    ([1, 2], [True, True])
    """

    problem: ObjectProblem
    times: dict[str, float]
    _picture: ImageData
    _tags: Tags = field(default_factory=dict)
    confidence: float | None = None
    _header: Row | None = None
    model: str | None = None
    diameter: float | None = None
    # Results that earlier releases stored have none.
    _coverage: Coverage | None = None

    @property
    def summary(self) -> Row:
        coverage = self._coverage or Coverage.of(self.labels, self._whole.absent)
        return summary_of(self, self._picture, self._sizes(), coverage)

    @property
    def colours(self) -> Colours:
        return colours_of(range(1, max(len(self.problem.claims), 2)))

    def _overlay(self, side: int | None, pixels: Array | None) -> Array:
        pixels = self._picture.shown() if pixels is None else pixels
        return label_overlay(pixels, self._values(), self.colours, None, side, are_objects=True)

    def __repr__(self) -> str:
        return (
            f"Objects({len(self)} labels on {math.prod(self.problem.shape)} elements, "
            f"ratio={self.ratio:.7g}, energy={self.energy:.7g}, lower_bound={self.lower_bound:.7g})"
        )

    def __len__(self) -> int:
        return len(self._sizes())

    def _sizes(self) -> Ints:
        labels = self._values()
        sizes = np.bincount(labels[labels > 0])
        return sizes[sizes > 0]


def confidences_of(result: Objects) -> list[float] | None:
    """Return the table's column of confidence for each label from 1, without measuring."""
    return result._tags.get("confidence")
