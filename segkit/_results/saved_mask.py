"""A mask that was saved earlier, from which more outputs can be made without a new cut."""

from dataclasses import dataclass

from .._core.arrays import IN, OUT, Array, Ints, Mask, States
from .._core.image import ImageData
from .._render.overlays import overlay
from .cutouts import CutoutResult
from .segmentation import fixed_by_prompt


@dataclass(frozen=True, eq=False, repr=False)
class SavedMask(CutoutResult):
    """Its overlay and cut-out are those of the `Segmentation` that it came from.

    The figures are None unless they were recorded for these very pixels.
    """

    _KIND = "mask"

    mask: Mask
    box: tuple[int, ...] | None
    seeds: Ints | None
    _picture: ImageData
    ratio: float | None = None
    energy: float | None = None
    lower_bound: float | None = None
    open_share: float = 1.0
    confidence: float | None = None
    model: str | None = None

    @property
    def follows_prompt(self) -> bool:
        mask, fixed = self._foreground()
        return bool(mask[fixed == IN].all() and not mask[fixed == OUT].any())

    def _foreground(self) -> tuple[Mask, States]:
        return self.mask, fixed_by_prompt(self._picture, self.box, self.seeds)

    def _overlay(self, side: int | None, pixels: Array | None) -> Array:
        pixels = self._picture.shown() if pixels is None else pixels
        return overlay(pixels, self.mask, self.seeds, self.box, side)
