"""What `from_labels` returns."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from .._compat import public
from .._core.arrays import Array, Ints, Mask, States
from .._core.image import ImageData
from .._core.label_colours import Colours, colours_of
from .._io.annotations.export import Tags
from .._render.overlays import label_overlay, overlay
from .cutouts import CutoutResult


@public
@dataclass(frozen=True, eq=False, repr=False)
class Labelled(CutoutResult):
    """An image with the labels that were given for it. It unpacks as ``labels, ratio``.

    No cut was made, so it has no certificate. Its cut-out follows the labels exactly, unless you
    pass ``hard=False``. `len` gives the number of objects.

    Attributes
    ----------
    labels : ndarray of int, shape (M, N) or (P, M, N)
        Each pixel's object, or 0 for background.
    mask : ndarray of bool, with the shape of `labels`
        True on any object.
    ratio, energy, lower_bound, confidence : None
        There is no energy, and nothing is proven.
    table : dict of str to ndarray
        The objects' measurements, as in `Objects`.
    colours
        As in `Partition`.
    image, missing, spacing, alpha, open_share
        As in `Segmentation`.

    Examples
    --------
    >>> import segkit
    >>> result = segkit.from_labels([[10, 20, 200, 210]], [[0, 0, 7, 7]])
    >>> result.table["label"].tolist(), result.table["area"].tolist(), result.ratio
    ([7], [2.0], None)
    """

    _IS_HARD = True
    ratio: ClassVar[None] = None
    energy: ClassVar[None] = None
    lower_bound: ClassVar[None] = None
    confidence: ClassVar[None] = None

    labels: Ints
    _picture: ImageData
    # Whether it was given as a mask. It is then saved and drawn as one.
    _is_mask: bool = False
    _tags: Tags = field(default_factory=dict)

    @property
    def mask(self) -> Mask:
        return self.labels > 0

    @property
    def colours(self) -> Colours:
        return colours_of(np.unique(self.labels[self.mask]).tolist() or [1])

    def _values(self) -> Array:
        return self.mask if self._is_mask else self.labels

    def _foreground(self) -> tuple[Mask, States]:
        absent = self._picture.absent
        fixed = np.zeros(self.labels.shape, bool) if absent is None else absent
        return self.mask, fixed.view(np.uint8)

    def _overlay(self, side: int | None, pixels: Array | None) -> Array:
        pixels = self._picture.shown() if pixels is None else pixels
        if self._is_mask:
            return overlay(pixels, self.mask, longest_side=side)
        return label_overlay(pixels, self.labels, self.colours, None, side, are_objects=True)

    def __len__(self) -> int:
        return len(np.unique(self.labels[self.mask]))

    def __repr__(self) -> str:
        return f"Labelled({len(self)} object{'s' * (len(self) != 1)}, shape={self.labels.shape})"
