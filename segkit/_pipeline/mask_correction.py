"""Correct a mask that no prompt gives, such as a painted or an imported one, with one stroke.

The model sees the stroke and seeds that are taken from the mask. `LocalUpdate` says where its
unaries count, as it does for any correction. The cut then has every other pixel fixed.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.morphology import skeletonize

from .._core import arrays, cancel
from .._core.arrays import FREE, IN, OUT, Floats, Ints, Mask, Slices
from .._core.blas import single_threaded_blas
from .._core.parallel import Workers
from .._core.prompt import Prompt, forced_background
from .._core.resample import Lattice, enlarge, strides_for
from .._scene.scene import Scene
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
    image = pipeline.image.crop(window).read()
    marked = np.zeros(image.shape, bool)
    marked[tuple((stroke.coordinates - arrays.ends(window)[0]).T)] = True
    start, may_change = mask[window], (mask[window] != adds) & ~kept[window]
    if adds and (absent := image.absent) is not None:
        marked, may_change = marked & ~absent, may_change & ~absent

    unaries = np.zeros(image.shape, np.float32)
    free = np.zeros(image.shape, bool)
    if (marked & (start != adds)).any():
        unaries, is_near = _local_unaries(pipeline, window, start, marked, stroke.label, depth)
        free = is_near & may_change & ~marked

    inner = next(arrays.trimmed([arrays.whole(free.shape)], free | marked), arrays.whole((1, 1)))
    inner = arrays.widened(inner, params.MIN_MARGIN, free.shape)
    _, smoothness, region_weight, *_ = pipeline.settings
    lattice = Lattice.of(image.shape, image.spacing)
    smoothing = smoothing_terms(Scene(image.crop(inner)), smoothness, region_weight, None, lattice)
    free, marked = free[inner], marked[inner]
    states = np.where(np.where(marked, adds, start[inner]), np.uint8(IN), np.uint8(OUT))
    while True:
        cancel.check()
        problem = build_problem(unaries[inner], smoothing, np.where(free, np.uint8(FREE), states))
        solution = solve(problem, eps)
        changed = solution.mask != start[inner]
        wanted = _attached(changed, marked, 0.15 * depth)
        if not (changed & ~wanted).any():
            return MaskCorrection(arrays.shifted(inner, arrays.ends(window)[0]), problem, solution)
        free = free & wanted


def _depth(mask: Mask, stroke: Click) -> float:
    """Return the largest distance in pixels from a wrong pixel of the stroke to the outline."""
    wrong = stroke.coordinates[mask[tuple(stroke.coordinates.T)] != (stroke.label == IN)]
    outline = np.vstack([np.argwhere(np.diff(mask, axis=axis)) for axis in range(mask.ndim)])
    if not (wrong.size and outline.size):
        return 1.0
    return max(float(KDTree(outline).query(wrong)[0].max()), 1.0)


def _surroundings(mask: Mask, stroke: Click, depth: float) -> Slices:
    """Return the window that the model sees."""
    points = stroke.coordinates
    around = arrays.window_between(points.min(axis=0), points.max(axis=0) + 1)
    bounds = next(arrays.trimmed([arrays.whole(mask.shape)], mask), around)
    side = np.ptp(arrays.ends(bounds), axis=0).max()
    both = arrays.spanning(bounds, arrays.widened(around, 3 * depth, mask.shape))
    both = arrays.widened(both, max(side / 4, params.MIN_MARGIN), mask.shape)
    near = arrays.widened(around, max(params.REACH * depth, side / 4, 32), mask.shape)
    return arrays.shifted(arrays.within(near, both), arrays.ends(both)[0])


def _local_unaries(
    pipeline: Pipeline, window: Slices, start: Mask, marked: Mask, label: int, depth: float
) -> tuple[Floats, Mask]:
    """Return the unaries of a window, and the pixels that are within the stroke's reach."""
    image, model = pipeline.image.crop(window).read(), pipeline.settings.model
    most = start.size if model.full_resolution else params.MODEL_PIXELS
    cells = CellGrid(arrays.whole(start.shape), strides_for(start.shape, image.spacing, most))
    if cells.shape != start.shape:
        image = downsample_image(image, cells, Workers()).image
    scene, mask = Scene(image), cells.means(start) > 0.5
    marked = cells.pooled(marked, np.logical_or)
    seeds = _seeds(mask, marked, label, depth / math.prod(cells.steps) ** (1 / mask.ndim))
    if model.full_resolution:
        whole = pipeline.untiled_builder()
        padded = np.zeros(whole.image.shape, np.uint8)
        padded[window] = seeds
        answer = model.unaries(whole.encoding, _prompt(padded, whole.image.absent))
        prediction = checked_costs(answer, padded.shape)[window]
    else:
        model.load()
        prompt = _prompt(seeds, image.absent)
        answer = model.unaries(model.encode(scene), prompt)
        prediction = checked_costs(answer, scene.shape)
    cancel.check()

    # The old unaries are certain, so the new ones replace them wherever the stroke reaches.
    update, fixed = LocalUpdate(scene), marked * np.uint8(label)
    certain = np.float32(np.abs(prediction).max() + params.MAX_LOGITS)
    old = update.state_of(np.where(mask, -certain, certain), 0 * fixed)
    new = update.corrected(old, prediction, Click(label, np.argwhere(marked)), fixed).unaries
    is_near = new != old.unaries
    unaries = np.where(is_near, new, prediction) + 1.5 * (1 if label == IN else -1)
    if cells.shape == start.shape:
        return unaries, is_near
    # A cell on the outline has pixels of both labels.
    is_near |= ndimage.maximum_filter(is_near, 3) & (mask == (label == IN))
    padded_shape = tuple(np.multiply(cells.shape, cells.steps).tolist())
    return enlarge(unaries, padded_shape)[cells.pixels], cells.spread(is_near)


def _seeds(mask: Mask, marked: Mask, label: int, depth: float) -> Ints:
    """Draw the stroke, and the middle lines of the mask and of its background."""
    seeds, distances = np.zeros(mask.shape, np.uint8), ndimage.distance_transform_edt(~marked)
    for state, part in ((IN, mask), (OUT, ~mask)):
        if state != label and part.any():
            # The error may be as wide as this.
            part = part & (distances >= min(2 * depth, distances[part].max() / 2))
        depths = ndimage.distance_transform_edt(np.pad(part, 1))[(slice(1, -1),) * mask.ndim]
        seeds[skeletonize(part) & (depths > depths.max() / 3)] = state
    seeds[marked] = label
    return seeds


def _prompt(seeds: Ints, absent: Mask | None) -> Prompt:
    background = forced_background(seeds.shape, None, absent)
    seeds = np.where(background, np.uint8(FREE), seeds)
    return Prompt(None, arrays.frozen(seeds), None, arrays.frozen(np.maximum(background, seeds)))


def _attached(changed: Mask, marked: Mask, radius: float) -> Mask:
    """Return the changes that are connected to the stroke, without slivers below this radius."""
    if size := 2 * int(radius):
        core = ndimage.minimum_filter(changed, size + 1) | marked
        changed = changed & ndimage.maximum_filter(_attached(core, marked, 0), 3 * size + 1)
    components, _ = ndimage.label(changed | marked, np.ones((3,) * changed.ndim))
    return np.isin(components, np.unique(components[marked]))
