"""The methods of a result that can be cut out of its image."""

from abc import abstractmethod
from functools import cached_property
from typing import Annotated, ClassVar, TypedDict, Unpack

from .._core.arrays import Array, Floats, Mask, States, frozen
from .._core.blas import single_threaded_blas
from .._core.kwargs import check_options, expand_signature
from .._core.label_colours import Colour
from .._io.targets import Target, suffix_of, write_to
from .._io.write import encode_image
from .._render.cutout import Cutout, cut_out, opacity_of
from .._render.matte import Matte, matte_of
from .._render.style import as_style
from .base import ImageResult


class CutoutOptions(TypedDict, total=False):
    hard: Annotated[bool, False]
    crop: Annotated[bool, False]
    margin: Annotated[int, 0]
    background: Annotated[Colour | None, None]


class CutoutResult(ImageResult):
    """A result with a foreground and a background."""

    # Whether a cut-out has a hard edge by default.
    _IS_HARD: ClassVar[bool] = False

    @property
    def alpha(self) -> Floats:
        return frozen(opacity_of(self._whole, self._matte.alpha))

    @expand_signature
    def cutout(self, **options: Unpack[CutoutOptions]) -> Array:
        """Cut out the object. A soft edge has the background's colour removed from it.

        Parameters
        ----------
        hard : bool, optional
            Follow the mask exactly, and change no colour. It is the default for `from_labels`.
        crop : bool, optional
            Crop to the object.
        margin : int, optional
            Crop, and leave this many empty pixels on each side, even beyond the image's border.
        background : str or sequence of 3 numbers, optional
            An sRGB colour to put the object on: a name, a code such as ``"#f0f0f0"``, or red,
            green and blue as integers up to 255 or as floats up to 1.

        Returns
        -------
        cutout : ndarray of shape ([P,] M, N, C)
            RGBA, or RGB on a background, in the image's dtype. Alpha runs to the dtype's greatest
            value, or to 1 in floats. A multi-band image keeps its bands, with alpha last.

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
        return self._cut_out(options).values

    @expand_signature
    def save_cutout(
        self, path: Target, *, format: str | None = None, **options: Unpack[CutoutOptions]
    ) -> None:
        """Write the `cutout`, with its image's bit depth, colour profile and print size.

        Parameters
        ----------
        path : path or binary file
            Its suffix chooses the format: .png, .webp, .tif, .npy or, with a background, .jpg.
        format : str, optional
            As for `save`.
        **options : optional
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
        suffix = suffix_of(path, format, "cutout")
        write_to(path, encode_image(self._cut_out(options).image, suffix))

    @abstractmethod
    def _foreground(self) -> tuple[Mask, States]:
        """Return the mask, and the pixels whose alpha must follow it exactly."""

    @cached_property
    @single_threaded_blas()
    def _matte(self) -> Matte:
        return matte_of(self._whole.positive(), *self._foreground())

    def _cut_out(self, given: CutoutOptions) -> Cutout:
        given = check_options(CutoutOptions, {"hard": self._IS_HARD, **given})
        style = as_style(given["crop"], given["margin"], given["background"])
        matte = None if given["hard"] else self._matte
        return cut_out(self._whole.positive(), self._foreground()[0], matte, style)
