"""What `segment` returns."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from . import _render
from ._core.arrays import Array, Ints, States
from ._core.picture import Picture
from ._core.prompt import Prompt
from ._solver.minimize import Solution
from ._solver.problem import GridProblem


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation(Solution):
    """A `Solution` with what it was made from. It unpacks as ``mask, ratio``.

    In a notebook it displays as its overlay.

    Attributes
    ----------
    mask : ndarray of bool, shape (M, N) or (P, M, N)
        True on the object.
    ratio, energy, lower_bound, graph_nodes, graph_arcs
        As in `Solution`.
    problem : GridProblem
        The full-resolution problem that was solved.
    superpixels : ndarray of int, with the shape of `mask`
        The problem's regions, numbered from 0.
    image : ndarray of shape (M, N, C) or (P, M, N, C)
        The image as it was read: upright, with channels last and without alpha.
    box : tuple of int or None
        The box, clipped to the image.
    seeds : ndarray of uint8 or None
        The seeds.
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
    seeds: States | None
    times: dict[str, float]
    _picture: Picture

    @property
    def image(self) -> Array:
        return self._picture.pixels

    @property
    def superpixels(self) -> Ints:
        return np.asarray(self.problem.regions)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.mask, self.ratio))

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        view = _render.overlay(self.image, self.mask, self.seeds, self.box, longest_side=1024)
        Image.fromarray(view).save(buffer, "PNG")
        return buffer.getvalue()


def segmentation_of(
    solution: Solution,
    problem: GridProblem,
    picture: Picture,
    prompt: Prompt,
    times: dict[str, float],
) -> Segmentation:
    return Segmentation(
        **vars(solution),
        problem=problem,
        box=prompt.corners,
        seeds=prompt.seeds,
        times=times,
        _picture=picture,
    )
