"""Matplotlib figures of results. pyplot is imported only when a new figure is needed."""

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from ._core.arrays import FREE, Array, Shape, require_shape
from ._core.intensity import rgb
from ._core.label_colours import colours_of
from ._io.inputs import Source, load_image
from ._render import overlays
from ._results.base import ImageResult, overlay_of
from ._results.partition import Partition
from ._results.segmentation import Segmentation
from ._results.track import Track
from ._solver.labels.minimize import Labelling
from ._solver.minimize import Solution
from ._solver.problem import GridProblem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["lineage", "overlay", "panels"]

_LONGEST_SIDE = 2400
# A lineage of more tracks than this has no room for their labels.
_MAX_NAMED_TRACKS = 80


def overlay(
    result: Solution | Labelling, *, image: Source | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the object tinted and outlined on its image, with the prompt and the certificate.

    Parameters
    ----------
    result : Segmentation, Partition, Objects, Solution or Labelling
        Several labels each get a colour. A volume is shown as a sheet of up to twelve slices.
    image : array_like of shape ([P,] M, N[, C]), PIL image or path, optional
        What to draw on. A `Solution` or a `Labelling` needs one; the others have their own.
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
    if not isinstance(result, Solution | Labelling):
        raise TypeError("result must be the whole result of segment or minimize, not its mask")
    shape = (result.mask if isinstance(result, Solution) else result.labels).shape
    view = _view(result, shape, image)

    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    # The preview of a Zarr or Dask image may show only the area around its box.
    aspect = shape[1] / shape[0] if len(shape) == 2 else np.nan
    is_plane = abs(view.shape[0] * aspect - view.shape[1]) < 1 + aspect
    height, width = shape if is_plane else view.shape[:2]
    ax.imshow(view, extent=(-0.5, width - 0.5, height - 0.5, -0.5))
    open_share = result.open_share if isinstance(result, ImageResult) else 1
    ax.set_title(overlays.certificate(result.ratio, open_share), fontsize="medium", wrap=True)
    ax.set_axis_off()
    return ax


def _view(result: Solution | Labelling, shape: Shape, image: Source | None) -> Array:
    pixels = None
    if image is not None:
        is_grey = isinstance(image, np.ndarray) and image.shape == shape
        pixels = load_image(image, channel_axis=None if is_grey else "auto").filled()
        require_shape(pixels[..., 0], shape, "image", "the mask")
    if isinstance(result, ImageResult):
        return overlay_of(result, _LONGEST_SIDE, pixels)
    if pixels is None:
        raise TypeError(f"a {type(result).__name__} has no image of its own; pass image=")
    if isinstance(result, Labelling):
        colours = colours_of(np.unique(result.labels[result.labels > 0]))
        return overlays.label_overlay(pixels, result.labels, colours, None, _LONGEST_SIDE)
    return overlays.overlay(pixels, result.mask, longest_side=_LONGEST_SIDE)


def panels(result: Segmentation | Partition) -> "Figure":
    """Show each stage: the image, unaries, edges, superpixels and result.

    Parameters
    ----------
    result : Segmentation or Partition
        For a volume, the slice that holds most of the object is shown.

    Returns
    -------
    figure : matplotlib.figure.Figure
        Red unaries favour the object, and grey pixels are fixed. With several labels, each
        pixel shows its cheapest label. Dark edges are cheap to cut.

    Raises
    ------
    TypeError
        If `result` is not from `segkit.segment` or `segkit.partition`.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> figure = segkit.plot.panels(segkit.segment(data.coins(), box=(10, 295, 80, 370)))
    >>> [ax.get_title() for ax in figure.axes][:4]
    ['image', 'unaries', 'edges', 'superpixels']
    """
    from matplotlib import pyplot
    from skimage.segmentation import find_boundaries

    if not isinstance(result, Segmentation | Partition):
        raise TypeError("result must be the whole result of segkit.segment or segkit.partition")
    if isinstance(result, Segmentation):
        found, problem = np.asarray(result.mask), result.problem
    else:
        assert isinstance(result.problem.pairs, GridProblem)
        found, problem = find_boundaries(result.labels), result.problem.pairs
    plane = (int(found.sum(axis=(1, 2)).argmax()),) if found.ndim == 3 else ()
    image = rgb(result._whole.shown()[plane])

    down, across = (weights[plane] for weights in problem.edges[-2:])
    edges = np.full(image.shape[:2], max(down.max(initial=0), across.max(initial=0)))
    edges[:-1] = down
    edges[:, :-1] = np.minimum(edges[:, :-1], across)
    superpixels = image.copy()
    superpixels[find_boundaries(result.superpixels[plane], mode="inner")] = 255
    if isinstance(result, Segmentation):
        unaries, outcome = _mask_views(result, image, plane)
    else:
        unaries, outcome = _label_views(result, image, plane)

    height = 3 * min(image.shape[0] / image.shape[1], 2) + 0.4
    figure, axes = pyplot.subplots(1, 5, figsize=(15, height), layout="constrained")
    titles = "image", "unaries", "edges", "superpixels", "result"
    views = image, unaries, edges, superpixels, outcome
    for ax, title, view in zip(axes, titles, views, strict=True):
        ax.imshow(view, "gray", vmin=0)
        ax.set_title(title)
        ax.set_axis_off()
    return figure


def _mask_views(result: Segmentation, image: Array, plane: tuple[int, ...]) -> tuple[Array, Array]:
    from matplotlib import colormaps

    unaries = np.ma.masked_array(result.problem.unary[plane], result.problem.fixed[plane] != FREE)
    limit = float(np.percentile(np.abs(unaries.compressed()), 95)) if unaries.count() else 1
    colours = colormaps["RdBu"].with_extremes(bad="0.8")(0.5 + unaries / (2 * limit or 1))
    seeds = None if result.seeds is None else result.seeds[plane]
    box = result.box and result.box[len(plane) : result.mask.ndim] + result.box[-2:]
    return colours, overlays.overlay(image, np.asarray(result.mask[plane]), seeds, box)


def _label_views(result: Partition, image: Array, plane: tuple[int, ...]) -> tuple[Array, Array]:
    unaries = np.moveaxis(result.problem.unaries, 0, -1)[plane]
    cheapest = result.problem.classes[unaries.argmin(axis=-1)]
    colours = overlays.coloured(cheapest, result.colours)
    colours[result.problem.fixed[plane] != 0] = 204
    labels, seeds = result.labels[plane], result.seeds[plane]
    return colours, overlays.label_overlay(image, labels, result.colours, seeds)


def lineage(result: Track, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each track as a line through time, and join each mother to her daughters.

    Parameters
    ----------
    result : Track
        Tracks have mothers only if they were linked with `objects`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        Its x axis is the frame's number. Each family has one colour.

    Raises
    ------
    TypeError
        If `result` is not from `segkit.track`.

    Examples
    --------
    >>> import numpy as np, segkit
    >>> labels = np.zeros((2, 20, 40), int)
    >>> labels[0, 8:12, 10:30], labels[1, 8:12, 9:19], labels[1, 8:12, 21:31] = 7, 2, 5
    >>> ax = segkit.plot.lineage(segkit.track(labels, objects=labels))
    >>> [text.get_text() for text in ax.texts]
    ['1', '2', '3']
    """
    from matplotlib.collections import LineCollection

    if not isinstance(result, Track):
        raise TypeError("result must be the whole result of segkit.track")
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    table, parents = result.lineage, result.parents
    heights, families = _tree_layout(table["label"].tolist(), parents)
    ends = dict(zip(table["label"].tolist(), table["last"].tolist(), strict=True))
    lines, is_roomy = [], len(ends) <= _MAX_NAMED_TRACKS
    for (label, last), first in zip(ends.items(), table["first"], strict=True):
        line = [(first, heights[label]), (last, heights[label])]
        if mother := parents.get(label):
            line = [(ends[mother], heights[mother]), (ends[mother], heights[label]), *line]
        elif first == last:
            # A line of no length is not drawn.
            line[0] = first - 0.1, heights[label]
        lines.append(line)
        if is_roomy:
            ax.annotate(
                str(label), line[-1], (3, 0), textcoords="offset points", va="center", size=7
            )
    colours = [f"C{families[label] % 10}" for label in ends]
    width = 1.5 if is_roomy else 0.6
    ax.add_collection(
        LineCollection(lines, colors=colours, linewidths=width, capstyle="projecting")
    )
    ax.autoscale_view()
    ax.set(xlabel="frame", yticks=[])
    ax.yaxis.set_inverted(True)
    ax.locator_params("x", integer=True)
    ax.spines[["left", "top", "right"]].set_visible(False)
    return ax


def _tree_layout(
    labels: list[int], parents: dict[int, int]
) -> tuple[dict[int, float], dict[int, int]]:
    """Give each track a height and the number of its family. A mother is between her daughters."""
    daughters = defaultdict[int, list[int]](list)
    for label in reversed(labels):
        daughters[parents.get(label, 0)].append(label)
    heights, families = dict[int, float](), dict[int, int]()
    for family, root in enumerate(reversed(daughters[0])):
        waiting = [root]
        while waiting:
            families[label := waiting.pop()] = family
            waiting += daughters[label]
            if not daughters[label]:
                heights[label] = len(heights)
    # A daughter's label is higher than her mother's.
    for label in reversed(labels):
        if daughters[label]:
            heights[label] = float(np.mean([heights[one] for one in daughters[label]]))
    return heights, families
