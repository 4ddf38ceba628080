"""What `segment` returns."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import _render
from .._core.arrays import Array, Floats, Ints, Mask, frozen
from .._core.lazy_picture import LazyPicture
from .._core.picture import Picture
from .._io import names
from .._io.write import encode, encode_picture, encode_view, save_values, write
from .._matting.cutout import Colour, Cutout, as_style, cut_out, opacity_of
from .._matting.matte import Matte, matte_of
from .._solver.minimize import Solution
from .._solver.problem import GridProblem
from .._stages import Sketch


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation(Solution):
    """A `Solution` with what it was made from. It unpacks as ``mask, ratio``.

    In a notebook it displays as its overlay.

    Attributes
    ----------
    mask : ndarray of bool, shape (M, N) or (P, M, N)
        True on the object. With ``out=``, it is a Dask array that reads what was written.
    ratio, energy, lower_bound, graph_nodes, graph_arcs
        As in `Solution`.
    problem : GridProblem
        The full-resolution problem that was solved. A large image's is built when it is first used.
    superpixels : ndarray of int, with the shape of `mask`
        The problem's regions, numbered from 0.
    image : ndarray of shape (M, N, C) or (P, M, N, C)
        The image as it was read: upright, with channels last and without alpha.
    alpha : ndarray of float32, with the shape of `mask`
        How much of each pixel is object, from 0 to 1. It is estimated along the mask's outline
        when first asked for, and is not part of the proof. A volume's is its mask.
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

    problem: GridProblem
    box: tuple[int, ...] | None
    seeds: Ints | None
    times: dict[str, float]
    _picture: Picture | LazyPicture
    # What is shown in place of a picture that may not fit in memory.
    _sketch: Sketch | None = None

    @property
    def image(self) -> Array:
        return self._whole.pixels

    @property
    def superpixels(self) -> Ints:
        return np.asarray(self.problem.regions)

    @property
    def alpha(self) -> Floats:
        return frozen(opacity_of(self._whole, self._matte.alpha))

    @property
    def missing(self) -> Mask:
        missing = self._whole.missing
        return np.zeros(self.mask.shape, bool) if missing is None else missing

    @property
    def spacing(self) -> tuple[float, ...]:
        return self._picture.spacing

    def cutout(
        self,
        *,
        hard: bool = False,
        crop: bool = False,
        margin: int = 0,
        background: Colour | None = None,
    ) -> Array:
        """Lift the object off its backdrop, with a soft edge that has none of its colour left.

        Parameters
        ----------
        hard : bool, optional
            Follow the mask exactly, and change no colour.
        crop : bool, optional
            Crop to the object.
        margin : int, optional
            Crop, and leave this many empty pixels on each side, even beyond the picture's frame.
        background : str or sequence of 3 numbers, optional
            An sRGB colour to put the object on: a name, a code such as ``"#f0f0f0"``, or red,
            green and blue as integers up to 255 or as floats up to 1.

        Returns
        -------
        cutout : ndarray of shape ([P,] M, N, C)
            RGBA, or RGB on a background, in the image's dtype. Alpha runs to the dtype's greatest
            value, or to 1 in floats. An image of other bands keeps them, with alpha last.

        Raises
        ------
        ValueError, TypeError
            If an option is malformed, or there is no object to crop to.

        Examples
        --------
        >>> import segkit
        >>> from skimage import data
        >>> result = segkit.segment(data.coffee())
        >>> result.cutout().shape, result.cutout(background="white").shape
        ((400, 600, 4), (400, 600, 3))
        """
        return self._cut_out(hard, crop, margin, background).values

    def save(self, path: os.PathLike[str] | str) -> None:
        """Write the mask, with the print size, voxel size or georeference of its image's file.

        Parameters
        ----------
        path : path
            Its suffix chooses the format: .png, .tif, .npy, .nii, .nii.gz, .nrrd or .zarr. The file
            is written whole or not at all.

        Raises
        ------
        ValueError, ImportError, OSError
            If the format cannot hold the mask or needs an extra, or the file cannot be written.

        Examples
        --------
        >>> import segkit
        >>> from skimage import data
        >>> segkit.segment(data.coffee()).save("mask.png")
        """
        suffix = names.writable_suffix(Path(path), "mask")
        mask, metadata = np.asarray(self.mask), self._picture.metadata
        save_values(Path(path), mask, metadata, lambda: encode(mask, suffix, metadata))

    def save_cutout(
        self,
        path: os.PathLike[str] | str,
        *,
        hard: bool = False,
        crop: bool = False,
        margin: int = 0,
        background: Colour | None = None,
    ) -> None:
        """Write the `cutout`, with its image's bit depth, colour profile and print size.

        Parameters
        ----------
        path : path
            Its suffix chooses the format: .png, .webp, .tif, .npy or, with a background, .jpg.
        hard, crop, margin, background : optional
            As for `cutout`.

        Raises
        ------
        ValueError, TypeError, OSError
            As for `cutout` and `save`.

        Examples
        --------
        >>> import segkit
        >>> from skimage import data
        >>> segkit.segment(data.coffee()).save_cutout("cup.jpg", margin=20, background="white")
        """
        suffix = names.writable_suffix(Path(path), "cutout")
        write(Path(path), encode_cutout(self, suffix, hard, crop, margin, background))

    @cached_property
    def _whole(self) -> Picture:
        return self._picture.read()

    @cached_property
    def _matte(self) -> Matte:
        return matte_of(self._whole, np.asarray(self.mask), self.problem.fixed)

    def _cut_out(self, hard: bool, crop: bool, margin: int, background: Colour | None) -> Cutout:
        style = as_style(crop, margin, background)
        return cut_out(self._whole, np.asarray(self.mask), None if hard else self._matte, style)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("_matte", "_whole")
        }

    def __iter__(self) -> Iterator[Any]:
        return iter((self.mask, self.ratio))

    def __repr__(self) -> str:
        if isinstance(self.mask, np.ndarray):
            return super().__repr__()
        return f"Segmentation(stored, shape={self.mask.shape}, {self._certificate()})"

    def _repr_png_(self) -> bytes:
        return encode_view(overlay_of(self, longest_side=1024), ".png")


def overlay_of(result: Segmentation, longest_side: int | None = None) -> Array:
    """Draw a result. One that is stored elsewhere is drawn from its reduced copy."""
    if result._sketch is None:
        shown = result._whole.filled(), np.asarray(result.mask), result.seeds, result.box
    else:
        picture, prompt, mask = result._sketch
        shown = picture.filled(), mask, prompt.seeds, prompt.corners
    return _render.overlay(*shown, longest_side)


def encode_cutout(
    result: Segmentation,
    suffix: str,
    hard: bool,
    crop: bool,
    margin: int,
    background: Colour | None,
) -> bytes:
    return encode_picture(result._cut_out(hard, crop, margin, background).picture, suffix)
