"""What `from_labels` returns."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Unpack

import numpy as np

from .._compat import public
from .._core.arrays import Array, Ints, Mask, States
from .._core.image import ImageData
from .._core.kwargs import expand_signature
from .._core.label_colours import Colours, colours_of
from .._core.warn import warn
from .._io.annotations.export import Instance, LabelImage, Row, as_columns
from .._io.targets import Target
from .._pipeline.instances.selection import Coverage
from .._render.overlays import label_overlay, overlay
from .cutouts import CutoutResult, StyleOptions
from .summary import summary_of


class HardCutoutOptions(StyleOptions, total=False):
    hard: Annotated[bool, True]


@public
@dataclass(frozen=True, eq=False, repr=False)
class Labelled(CutoutResult):
    """An image with the labels that were given for it. It unpacks as ``labels, ratio``.

    No cut was made, so it has no certificate. Its cut-out follows the labels exactly, unless you
    pass ``hard=False``. `len` gives the number of objects.

    Attributes
    ----------
    labels : ndarray of int, shape (M, N) or (P, M, N)
        Each pixel's object, or 0 for background. Where annotations overlap, it has the later one.
        The table and the formats of outlines have all the pixels of each.
    mask : ndarray of bool, with the shape of `labels`
        True on any object.
    ratio, energy, lower_bound, confidence, model : None
        There is no energy, and nothing is proven.
    table, summary : dict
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
    model: ClassVar[None] = None

    labels: Ints
    _picture: ImageData
    # Whether it was given as a mask. It is then saved and drawn as one.
    _is_mask: bool = False
    # The objects of an annotation file, which may overlap, and the rest of that file.
    _instances: tuple[Instance, ...] | None = None
    _header: Row | None = None

    @property
    def mask(self) -> Mask:
        return self.labels > 0

    @property
    def summary(self) -> Row:
        coverage = Coverage.of(self.labels, self._picture.absent)
        return summary_of(self, self._picture, self._sizes(), coverage)

    @property
    def colours(self) -> Colours:
        return colours_of(np.unique(self.labels[self.mask]).tolist() or [1])

    @expand_signature
    def cutout(self, **options: Unpack[HardCutoutOptions]) -> Array:
        return super().cutout(**options)

    @expand_signature
    def save_cutout(
        self, path: Target, *, format: str | None = None, **options: Unpack[HardCutoutOptions]
    ) -> None:
        super().save_cutout(path, format=format, **options)

    cutout.__doc__, save_cutout.__doc__ = (
        CutoutResult.cutout.__doc__,
        CutoutResult.save_cutout.__doc__,
    )

    def _label_image(self) -> LabelImage:
        tags, picture = as_columns([one.tags for one in self._instances or ()]), self._picture
        source = LabelImage(self.labels, tags, picture.metadata, self.spacing, lambda: self.image)
        source = source._replace(read_channels=lambda: picture.named_channels)
        return source._replace(instances=self._instances, header=self._header or {})

    def _values(self) -> Array:
        covered = sum(int(one.mask.sum()) for one in self._instances or ()) - self.mask.sum()
        if covered > 0:
            warn(
                f"objects overlap, so a label image hides {covered} of their pixels; the table "
                "and formats such as COCO keep them"
            )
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
        return len(self._sizes())

    def _sizes(self) -> Ints:
        if self._instances is not None:
            return np.array([one.mask.sum() for one in self._instances if one.mask.size], int)
        return np.unique(self.labels[self.mask], return_counts=True)[1]

    def __repr__(self) -> str:
        return f"Labelled({len(self)} object{'s' * (len(self) != 1)}, shape={self.labels.shape})"
