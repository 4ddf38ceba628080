"""The methods of a result that can be cut out of its image."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, TypedDict, Unpack

from .._core.arrays import Array, Floats, Mask, States, frozen
from .._core.blas import single_threaded_blas
from .._core.kwargs import check_options, expand_signature
from .._core.label_colours import Colour
from .._io.inputs import Source, load_image
from .._io.targets import Target, suffix_of, write_to
from .._io.write import encode_image
from .._models.refiner.matte import matte_of
from .._render.cutout import Cutout, cut_out
from .._render.layer import Matte, opacity_of
from .._render.style import as_style, is_picture
from .base import ImageResult


class StyleOptions(TypedDict, total=False):
    crop: Annotated[bool, False]
    margin: Annotated[int | str, 0]
    background: Annotated[Colour | Source | None, None]
    canvas: Annotated[Sequence[int] | int | None, None]
    shadow: Annotated[bool | float, False]
    feather: Annotated[float, 0]
    shrink: Annotated[float, 0]


class CutoutOptions(StyleOptions, total=False):
    hard: Annotated[bool, False]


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
        margin : int or str, optional
            Crop, and leave this many empty pixels on each side, even beyond the image's border.
            A string such as ``"8%"`` is a share of the output's width and height, on each side.
        background : str, sequence of 3 numbers, path or image, optional
            What to put the object on. An sRGB colour is a name, a code such as ``"#f0f0f0"``, or
            red, green and blue as integers up to 255 or as floats up to 1. A picture is scaled to
            cover the output. ``"blur"`` is the image's own background, blurred, and ``"blur:20"``
            sets the blur's standard deviation in pixels.
        canvas : (int, int) or int, optional
            The output's width and height, in that order, or the side of a square. The object is
            centred, and scaled up or down to fit inside the margin.
        shadow : bool or float, optional
            Add a soft drop shadow. A number from 0 to 1 is its opacity, and True is 0.4. A margin
            that is too narrow for the shadow is widened.
        feather : float, optional
            Fade the edge over this many pixels of the output on each side.
        shrink : float, optional
            Move the edge inwards by this many pixels of the output, before feathering. Neither
            option changes `mask` or `alpha`, or the edge along the image's frame.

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
        >>> result.cutout(canvas=(300, 200), margin="8%", shadow=True).shape
        (200, 300, 4)
        >>> result.cutout(background=data.astronaut(), shrink=1, feather=2).shape
        (400, 600, 3)
        """
        return self._cut_out(options).values

    @expand_signature
    def save_cutout(
        self, path: Target, *, format: str | None = None, **options: Unpack[CutoutOptions]
    ) -> None:
        """Write the `cutout`, with its image's bit depth, colour profile and print size.

        Call it again for each further file. The soft edge is computed only once.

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
        >>> result = segkit.segment(data.coffee())
        >>> result.save_cutout("cup.jpg", canvas=(1000, 1000), margin="8%", background="white")
        >>> result.save_cutout("cup.png", margin=20)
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
        options: dict[str, Any] = {**check_options(CutoutOptions, {"hard": self._IS_HARD, **given})}
        is_hard = options.pop("hard")
        if is_picture(options["background"]):
            options["background"] = load_image(options["background"])
        style = as_style(**options)
        matte = None if is_hard else self._matte
        return cut_out(self._whole.positive(), self._foreground()[0], matte, style)
