"""Matplotlib figures of results. pyplot is imported only when a new figure is needed."""

from typing import TYPE_CHECKING

import numpy as np

from . import _render
from ._core.arrays import FREE, require_shape
from ._core.levels import rgb
from ._core.nodata import filled
from ._io.inputs import Source, load_picture
from ._result import Segmentation
from ._solver.minimize import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["overlay", "panels"]

_LONGEST_SIDE = 2400


def overlay(result: Solution, *, image: Source | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the object tinted and outlined on its image, with the prompt and the certificate.

    Parameters
    ----------
    result : Segmentation or Solution
        A volume is shown as a sheet of up to twelve slices.
    image : array_like of shape ([P,] M, N[, C]), PIL image or path, optional
        What to draw on. A `Segmentation` has its own; a `Solution` needs one.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        For a 2-D image, its coordinates are columns and rows.

    Raises
    ------
    TypeError
        If `result` is not a result, or there is no image.
    ValueError
        If the image and the mask differ in shape.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> ax = segkit.plot.overlay(segkit.segment(data.coins(), box=(10, 295, 80, 370)))
    >>> ax.figure.savefig("coin.png")
    """
    if not isinstance(result, Solution):
        raise TypeError("result must be the whole result of segment or minimize, not its mask")
    seeds, box = (result.seeds, result.box) if isinstance(result, Segmentation) else (None, None)
    if image is not None:
        is_grey = isinstance(image, np.ndarray) and image.shape == result.mask.shape
        pixels = load_picture(image, None if is_grey else "auto").filled()
        require_shape(pixels[..., 0], result.mask.shape, "image", "the mask")
    elif isinstance(result, Segmentation):
        pixels = filled(result.image, result.missing)
    else:
        raise TypeError("a Solution has no image of its own; pass image=")
    view = _render.overlay(pixels, result.mask, seeds, box, _LONGEST_SIDE)

    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    height, width = result.mask.shape if result.mask.ndim == 2 else view.shape[:2]
    ax.imshow(view, extent=(-0.5, width - 0.5, height - 0.5, -0.5))
    ax.set_title(_render.certificate(result.ratio), fontsize="medium")
    ax.set_axis_off()
    return ax


def panels(result: Segmentation) -> "Figure":
    """Show each stage: the image, unaries, edges, superpixels and result.

    Parameters
    ----------
    result : Segmentation
        Of a volume, the slice that holds most of the object is shown.

    Returns
    -------
    figure : matplotlib.figure.Figure
        Red unaries favour the object, and grey ones are fixed. Dark edges are cheap to cut.

    Raises
    ------
    TypeError
        If `result` is not from `segkit.segment`.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> figure = segkit.plot.panels(segkit.segment(data.coins(), box=(10, 295, 80, 370)))
    >>> [ax.get_title() for ax in figure.axes][:4]
    ['image', 'unaries', 'edges', 'superpixels']
    """
    from matplotlib import colormaps, pyplot
    from skimage.segmentation import find_boundaries

    if not isinstance(result, Segmentation):
        raise TypeError("result must be the whole result of segkit.segment")
    plane = (int(result.mask.sum(axis=(1, 2)).argmax()),) if result.mask.ndim == 3 else ()
    problem, mask, image = (
        result.problem,
        result.mask[plane],
        rgb(filled(result.image, result.missing)[plane]),
    )

    unaries = np.ma.masked_array(problem.unary[plane], problem.fixed[plane] != FREE)
    limit = float(np.percentile(np.abs(unaries.compressed()), 95)) if unaries.count() else 1
    down, across = (weights[plane] for weights in problem.edges[-2:])
    weakest = np.full(mask.shape, max(down.max(initial=0), across.max(initial=0)))
    weakest[:-1] = down
    weakest[:, :-1] = np.minimum(weakest[:, :-1], across)
    bordered = image.copy()
    bordered[find_boundaries(result.superpixels[plane], mode="inner")] = 255
    seeds = None if result.seeds is None else result.seeds[plane]
    box = result.box and result.box[len(plane) : result.mask.ndim] + result.box[-2:]

    height = 3 * min(mask.shape[0] / mask.shape[1], 2) + 0.4
    figure, axes = pyplot.subplots(1, 5, figsize=(15, height), layout="constrained")
    axes[0].imshow(image)
    axes[1].imshow(unaries, colormaps["RdBu"].with_extremes(bad="0.8"), vmin=-limit, vmax=limit)
    axes[2].imshow(weakest, "gray", vmin=0)
    axes[3].imshow(bordered)
    axes[4].imshow(_render.overlay(image, mask, seeds, box))
    titles = ["image", "unaries", "edges", "superpixels", "result"]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title)
        ax.set_axis_off()
    return figure
