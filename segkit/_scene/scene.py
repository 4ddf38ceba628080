"""`Scene`: an image with its cached features and superpixels, shared by all models and jobs."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from .._compat import public
from .._core.arrays import Array, Floats, Ints, Shape, frozen
from .._core.image import ImageData
from .._core.intensity import rgb
from .._core.resample import Lattice
from . import params
from .denoise import denoise
from .features import features
from .superpixels import Superpixels, find_superpixels

Result = TypeVar("Result")


@public
class Scene:
    """The image that a `Model` receives: all of it, a crop around a box, or a downsampled copy.

    Attributes
    ----------
    shape, spacing : tuple
        The number of pixels and their size along each axis.
    image : ndarray of shape (*shape, C)
        The pixels in their original range, without alpha. Missing pixels are filled in.
    rgb : ndarray of uint8, shape (*shape, 3)
        The image for display. Transparent and missing pixels are grey.
    features : ndarray of float32, shape (F, *shape)
        Denoised CIELAB for a colour image, and otherwise the channels. The range is about 100.
    superpixels : ndarray of int32
        Each pixel's SLIC superpixel, numbered from 0.
    """

    def __init__(self, image: ImageData, reduction: int = 1) -> None:
        self._image = image
        self._cache: dict[Callable[[Scene], Any], Any] = {}
        self.shape: Shape = image.shape
        self.spacing = image.spacing
        # How many pixels of the user's image each pixel stands for.
        self._reduction = reduction

    @property
    def image(self) -> Array:
        return self._image.filled()

    @property
    def rgb(self) -> Array:
        pixels = rgb(self._image.shown())
        if (absent := self._image.absent) is not None:
            pixels[absent] = 128
        return pixels

    @cached_property
    def features(self) -> Floats:
        values = features(self._image)
        denoise(values, lattice_of(self))
        return frozen(values)

    @property
    def superpixels(self) -> Ints:
        return frozen(self.once(superpixels_of).labels)

    def once(self, function: Callable[["Scene"], Result]) -> Result:
        """Return ``function(scene)``, which is computed on the first call and then cached."""
        if function not in self._cache:
            # If two threads have computed it, both get the first result.
            self._cache.setdefault(function, function(self))
        return cast(Result, self._cache[function])


def image_of(scene: Scene) -> ImageData:
    return scene._image


def reduction_of(scene: Scene) -> int:
    return scene._reduction


def lattice_of(scene: Scene) -> Lattice:
    return Lattice.of(scene.shape, scene.spacing)


def superpixels_of(scene: Scene, count: int | None = None) -> Superpixels:
    return find_superpixels(scene.features, lattice_of(scene), count)


def regions_of(scene: Scene, wanted: int | Ints | None, weight: float) -> tuple[Ints, Floats]:
    """Return region labels and weights. `wanted` is None, a superpixel count or a label image."""
    if wanted is None:
        labels = scene.superpixels
    elif isinstance(wanted, int):
        labels = superpixels_of(scene, wanted).labels
    else:
        labels = np.unique(wanted, return_inverse=True)[1].reshape(scene.shape).astype(np.int32)
    return labels, weight * params.REGION_WEIGHT / np.maximum(np.bincount(labels.ravel()), 1)
