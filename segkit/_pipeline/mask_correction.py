"""Correct a mask that no prompt gives, such as a painted or an imported one, with one stroke.

The model sees the stroke and seeds that are taken from the mask. `LocalUpdate` says where its
unaries count, as it does for any correction. The cut then has every other pixel fixed.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.morphology import skeletonize

from .._core import arrays, cancel
from .._core.arrays import FREE, IN, OUT, Floats, Ints, Mask, Slices
from .._core.blas import single_threaded_blas
from .._core.image import ImageData
from .._core.parallel import Workers
from .._core.prompt import Prompt, forced_background
from .._core.resample import Lattice, enlarge, strides_for
from .._models.registry import as_model
from .._scene.scene import Scene, image_of
from .._solver.minimize import Solution
from .._solver.problem import GridProblem
from .corrections import params
from .corrections.local_update import Click, LocalUpdate
from .energy import build_problem, checked_costs, smoothing_terms
from .pipeline import Pipeline
from .solve import solve
from .tiled.cell_grid import CellGrid
from .tiled.downsample import downsample_image


class MaskCorrection(NamedTuple):
    """The cut of a window. The mask stays as it was outside."""

    window: Slices
    problem: GridProblem
    solution: Solution


@single_threaded_blas()
def correct_mask(
    pipeline: Pipeline, mask: Mask, kept: Mask, stroke: Click, eps: float
) -> MaskCorrection:
    """Cut again near a stroke. The `kept` pixels change only where the stroke covers them."""
    adds, depth = stroke.label == IN, _depth(mask, stroke)
    window = _surroundings(mask, stroke, depth)
    image, start, origin = pipeline.image.crop(window).read(), mask[window], arrays.ends(window)[0]
    marked, free = np.zeros((2, *image.shape), bool)
    marked[tuple((stroke.coordinates - origin).T)] = True
    may_change = start != adds
    if adds and (absent := image.absent) is not None:
        may_change &= ~absent
    unaries = np.zeros(image.shape, np.float32)
    if (forced := marked & may_change).any():
        unaries, is_near = _unaries(pipeline, window, image, start, marked, stroke.label, depth)
        free = is_near & may_change & ~marked & ~kept[window]

    radius = max(int(params.SLIVER * depth), depth >= 2)
    change = _Change(image, unaries, start, marked, free, forced, radius)
    if np.count_nonzero(free) > params.MAX_FREE_PIXELS:
        change = _narrowed(change, pipeline, eps)
    found = _cut(change, pipeline, eps)
    return found._replace(window=arrays.shifted(found.window, origin))


class _Change(NamedTuple):
    """What a stroke must change in a window, and what it may."""

    image: ImageData
    unaries: Floats
    start: Mask
    marked: Mask
    free: Mask
    forced: Mask
    # A change whose half width is below this is a sliver.
    radius: int


def _cut(change: _Change, pipeline: Pipeline, eps: float) -> MaskCorrection:
    image, unaries, start, marked, free, forced, radius = change
    (inner,) = arrays.trimmed([arrays.whole(image.shape)], free | marked | forced)
    inner = arrays.widened(inner, params.MIN_MARGIN, image.shape)
    _, smoothness, region_weight, *_ = pipeline.settings
    lattice = Lattice.of(image.shape, image.spacing)
    smoothing = smoothing_terms(Scene(image.crop(inner)), smoothness, region_weight, None, lattice)
    start, free, forced = start[inner], free[inner], forced[inner]
    states = np.where(start ^ forced, np.uint8(IN), np.uint8(OUT))
    # Specks and slivers are fixed to their old label, and the cut is made again until it has none.
    while True:
        cancel.check()
        problem = build_problem(unaries[inner], smoothing, np.where(free, np.uint8(FREE), states))
        solution = solve(problem, eps)
        changed = solution.mask != start
        wanted = _attached(changed, forced, radius)
        if np.array_equal(changed, wanted):
            return MaskCorrection(inner, problem, solution)
        free = free & wanted


def _narrowed(change: _Change, pipeline: Pipeline, eps: float) -> _Change:
    """Cut a reduced copy, and leave free only a band along the outline of what that changes."""
    image, unaries, start, _, free, forced, radius = change
    steps = strides_for(image.shape, image.spacing, params.MODEL_PIXELS)
    cells = CellGrid(arrays.whole(image.shape), steps)
    stroke, reach = (cells.pooled(mask, np.logical_or) for mask in (forced, free))
    # A cell on the old outline must start with the label that the stroke replaces.
    before = np.where(stroke | reach, start[forced][0], cells.means(start) > 0.5)
    small = downsample_image(image, cells, Workers()).image, cells.means(unaries), before
    reduced = _Change(*small, stroke, reach & ~stroke, stroke, radius // max(steps))
    window, _, solution = _cut(reduced, pipeline, eps)
    changed = np.zeros_like(before)
    changed[window] = solution.mask != before[window]
    deep = cells.spread(ndimage.minimum_filter(changed, 2 * params.BAND + 1))
    near = cells.spread(ndimage.maximum_filter(changed, 2 * params.BAND + 1))
    return change._replace(free=free & near & ~deep, forced=forced | (free & deep), radius=0)


def _depth(mask: Mask, stroke: Click) -> float:
    """Return the largest distance in pixels from a wrong pixel of the stroke to the outline."""
    wrong = stroke.coordinates[mask[tuple(stroke.coordinates.T)] != (stroke.label == IN)]
    outline = np.vstack([np.argwhere(np.diff(mask, axis=axis)) for axis in range(mask.ndim)])
    if not (wrong.size and outline.size):
        return 1.0
    return max(float(KDTree(outline).query(wrong)[0].max()), 1.0)


def _surroundings(mask: Mask, stroke: Click, depth: float) -> Slices:
    """Return the window that the model sees: the stroke's reach, but not far beyond the mask."""
    points = stroke.coordinates
    around = arrays.window_between(points.min(axis=0), points.max(axis=0) + 1)
    bounds = next(arrays.trimmed([arrays.whole(mask.shape)], mask), around)
    margin = max(params.CONTEXT * np.ptp(arrays.ends(bounds), axis=0).max(), params.MIN_MARGIN)
    movable = arrays.widened(around, (1 + params.OVERSHOOT[IN]) * depth, mask.shape)
    both = arrays.widened(arrays.spanning(bounds, movable), margin, mask.shape)
    near = arrays.widened(around, max(params.REACH * depth, margin, params.MIN_CONTEXT), mask.shape)
    return arrays.shifted(arrays.within(near, both), arrays.ends(both)[0])


def _unaries(
    pipeline: Pipeline,
    window: Slices,
    image: ImageData,
    start: Mask,
    marked: Mask,
    label: int,
    depth: float,
) -> tuple[Floats, Mask]:
    """Return the unaries of a window, and the pixels that are within the stroke's reach."""
    steps = strides_for(start.shape, image.spacing, params.MODEL_PIXELS)
    cells = CellGrid(arrays.whole(start.shape), steps)
    scene = Scene(downsample_image(image, cells, Workers()).image if max(steps) > 1 else image)
    mask, marked = cells.means(start) > 0.5, cells.pooled(marked, np.logical_or)
    depths = ndimage.distance_transform_edt(~marked, steps).astype(np.float32) / depth
    seeds = _seeds(mask, marked, label, depths)
    prediction = _prediction(pipeline, window, scene, cells, seeds)
    # Some models only choose among the objects that they find. Colour follows any seeds.
    agrees, checked = (
        (prediction < 0) == (seeds == IN),
        (marked & (mask != (label == IN)), seeds == IN),
    )
    if any(2 * agrees[part].sum() < part.sum() for part in checked):
        colour = as_model("colour")
        prediction = np.asarray(
            colour.unaries(colour.encode(scene), _prompt(seeds, image_of(scene)))
        )
    cancel.check()

    # The old unaries are certain, so the new ones replace them wherever the stroke reaches.
    update, fixed = LocalUpdate(scene), marked * np.uint8(label)
    certain = np.float32(np.abs(prediction).max() + params.MAX_LOGITS)
    old = update.state_of(np.where(mask, -certain, certain), 0 * fixed)
    new = update.corrected(old, prediction, Click(label, np.argwhere(marked)), fixed).unaries
    is_near = new != old.unaries
    change_cost = params.CHANGE_LOGITS * (depths if label == IN else -depths)
    unaries = np.where(is_near, new, prediction) + change_cost
    # A cell on the outline has pixels of both labels.
    is_near |= ndimage.maximum_filter(is_near, 3) & (mask == (label == IN))
    padded_shape = tuple(np.multiply(cells.shape, steps).tolist())
    return enlarge(unaries, padded_shape)[cells.pixels], cells.spread(is_near)


def _seeds(mask: Mask, marked: Mask, label: int, depths: Floats) -> Ints:
    """Draw the stroke, and the middle lines of the mask and of its background."""
    seeds = np.zeros(mask.shape, np.uint8)
    for state, part in ((IN, mask), (OUT, ~mask)):
        if state != label and part.any():
            part = part & (depths >= min(params.ERROR_RADIUS, depths[part].max() / 2))
        inside = ndimage.distance_transform_edt(np.pad(part, 1))[(slice(1, -1),) * mask.ndim]
        seeds[skeletonize(part) & (inside > inside.max() / 3)] = state
    seeds[marked] = label
    return seeds


def _prediction(
    pipeline: Pipeline, window: Slices, scene: Scene, cells: CellGrid, seeds: Ints
) -> Floats:
    """Run the model on a reduced window, or on the whole image if it needs that."""
    model, prompt = pipeline.settings.model, _prompt(seeds, image_of(scene))
    if not model.full_resolution:
        model.load()
        return checked_costs(model.unaries(model.encode(scene), prompt), scene.shape)
    builder = pipeline.untiled_builder()
    padded = np.zeros(builder.image.shape, np.uint8)
    padded[window] = cells.spread(seeds)
    answer = model.unaries(builder.encoding, _prompt(padded, builder.image))
    return cells.means(checked_costs(answer, padded.shape)[window])


def _prompt(seeds: Ints, image: ImageData) -> Prompt:
    background = forced_background(seeds.shape, None, image.absent)
    seeds = np.where(background, np.uint8(FREE), seeds)
    return Prompt(None, arrays.frozen(seeds), None, arrays.frozen(np.maximum(background, seeds)))


def _attached(changed: Mask, stroke: Mask, radius: int = 0) -> Mask:
    """Return the changes that are connected to the stroke, without slivers below this radius."""
    if radius:
        core = _attached(ndimage.minimum_filter(changed, 2 * radius + 1) | stroke, stroke)
        # More is restored than was eroded, to keep the corners.
        changed = changed & ndimage.maximum_filter(core, 6 * radius + 1)
    components, _ = ndimage.label(changed, np.ones((3,) * changed.ndim))
    return np.isin(components, np.unique(components[stroke]))
