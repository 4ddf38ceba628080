"""What `segment` returns."""

from dataclasses import dataclass

import numpy as np

from .._compat import public
from .._core.arrays import Array, Ints, Mask, States, window_between
from .._core.image import ImageData
from .._core.lazy_image import AnyImage
from .._core.prompt import forced_background
from .._pipeline.builder import Preview
from .._pipeline.tiled.problem import TiledProblem
from .._render.overlays import band_note, overlay
from .._solver.minimize import Solution
from .._solver.problem import GridProblem
from .cutouts import CutoutResult


@public
@dataclass(frozen=True, eq=False, repr=False)
class Segmentation(Solution, CutoutResult):
    """A `Solution` with its image, prompt and problem. It unpacks as ``mask, ratio``.

    In a notebook it displays as its overlay.

    Attributes
    ----------
    mask : ndarray of bool, shape (M, N) or (P, M, N)
        True on the object. With ``out=``, it is a Dask array that reads what was written.
    ratio, energy, lower_bound, graph_nodes, graph_arcs
        As in `Solution`.
    confidence : float or None
        The model's confidence in the mask, from 0 to 1. It is an estimate, not a proof. It is None
        if the model gives none. "dino" and fitted models give one.
    model : str
        The name of the model that was used, such as "dino". It is never "auto". A model's file is
        named by its path, and a `Model` by its class.
    open_share : float
        The share of pixels that the cut could change. A large image is cut only in a band around
        a coarse outline, and its certificate holds only within that band. Otherwise this is 1.
    problem : GridProblem
        The full-resolution problem that was solved. For a large image, it is built on first use.
    superpixels : ndarray of int, with the shape of `mask`
        The problem's regions, numbered from 0.
    image : ndarray of shape (M, N, C) or (P, M, N, C)
        The image as it was read: upright, with channels last and without alpha.
    alpha : ndarray of float32, with the shape of `mask`
        The object's opacity, from 0 to 1. It is estimated along the outline on first use, and the
        certificate does not cover it. For a volume, it equals the mask.
    table : dict of str to ndarray
        The object's measurements, as in `Objects`.
    missing : ndarray of bool, with the shape of `mask`
        True where the image has no data.
    spacing : tuple of float
        The size of a pixel along each axis, as it was given or as the file says.
    box : tuple of int or None
        The box, clipped to the image.
    seeds : ndarray of uint8 or None
        The seeds. Those of a large Zarr or Dask image are not kept.
    times : dict of str to float
        Seconds spent on ``"image"`` (superpixels, palette and edges, which a `Segmenter` reuses),
        on ``"unaries"``, and on ``"solve"``.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> result = segkit.segment(data.coins(), box=(10, 295, 80, 370))
    >>> result.problem.energy(result.mask) == result.energy
    True
    >>> mask, ratio = result
    """

    _KIND = "mask"

    problem: GridProblem
    box: tuple[int, ...] | None
    seeds: Ints | None
    times: dict[str, float]
    _picture: AnyImage
    # A preview to display, as the image itself may not fit in memory.
    _sketch: Preview | None = None
    confidence: float | None = None
    # The band's `open_share`, kept when a tiled problem is built in full to be solved again.
    _open_share: float | None = None
    model: str | None = None

    @property
    def superpixels(self) -> Ints:
        return np.asarray(self.problem.regions)

    @property
    def open_share(self) -> float:
        if isinstance(self.problem, TiledProblem):
            return self.problem.open_share
        return self._open_share or 1.0

    def _foreground(self) -> tuple[Mask, States]:
        return np.asarray(self.mask), fixed_by_prompt(self._whole, self.box, self.seeds)

    def _overlay(self, side: int | None, pixels: Array | None) -> Array:
        if self._sketch is not None and pixels is None:
            image, prompt, mask = self._sketch
            return overlay(image.shown(), mask, prompt.seeds, prompt.corners, side)
        pixels = self._whole.shown() if pixels is None else pixels
        return overlay(pixels, np.asarray(self.mask), self.seeds, self.box, side)

    def _certificate(self) -> str:
        confidence = "" if self.confidence is None else f", confidence={self.confidence:.2f}"
        return super()._certificate() + band_note(self.open_share) + confidence

    def __repr__(self) -> str:
        if isinstance(self.mask, np.ndarray):
            return super().__repr__()
        return f"Segmentation(stored, shape={self.mask.shape}, {self._certificate()})"


def fixed_by_prompt(image: ImageData, box: tuple[int, ...] | None, seeds: Ints | None) -> States:
    """Mark the pixels that the user or the image has decided. They get no soft edge."""
    inside = None if box is None else window_between(*np.reshape(box, (2, -1)))
    fixed = forced_background(image.shape, inside, image.absent)
    return fixed if seeds is None else np.maximum(fixed, seeds, dtype=fixed.dtype)
