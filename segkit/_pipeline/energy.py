"""Build the energy of every job: unaries, edges between neighbours, and region potentials."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from .._core import arrays
from .._core.arrays import Floats, Ints, Shape
from .._core.resample import Lattice
from .._models.protocol import Model, overrides
from .._scene import params
from .._scene.edges import affinities
from .._scene.scene import Scene, lattice_of, regions_of
from .._solver.labels.problem import LabelProblem
from .._solver.labels.sparse_labels import LocalUnary, ObjectProblem
from .._solver.problem import GridProblem, Problem

# Marks a pixel that is not fixed, among objects. There, 0 means that it is fixed as background.
UNFIXED = -1


class Smoothing(NamedTuple):
    """The terms that do not depend on the prompt: the edges, and the regions with their weights."""

    edges: Sequence[Floats]
    regions: Ints
    region_weights: Floats

    @classmethod
    def of(cls, problem: GridProblem | ObjectProblem) -> "Smoothing":
        return cls(problem.edges, np.asarray(problem.regions), problem.region_weight)


def smoothing_terms(
    scene: Scene,
    smoothness: float,
    region_weight: float,
    superpixels: int | Ints | None = None,
    lattice: Lattice | None = None,
    edges: list[Floats] | None = None,
) -> Smoothing:
    """Compute the edges and regions of a scene.

    An outline costs in proportion to its length, in the unit of `lattice`. By default that unit is
    the side of the scene. `edges` are a model's own weights, and replace the colour contrast.
    """
    edges = edges or affinities(scene.features, params.EDGE_SHARPNESS, params.EDGE_FLOOR)
    for weights, step in zip(edges, (lattice or lattice_of(scene)).steps, strict=True):
        weights *= smoothness * params.SMOOTHNESS / step
    return Smoothing(edges, *regions_of(scene, superpixels, region_weight))


@overload
def build_problem(
    unaries: list[LocalUnary], smoothing: Smoothing, fixed: Ints
) -> ObjectProblem: ...
@overload
def build_problem(unaries: Floats, smoothing: Smoothing, fixed: Ints | None) -> GridProblem: ...
@overload
def build_problem(
    unaries: Floats, smoothing: Smoothing, fixed: Ints | None, classes: Ints
) -> LabelProblem: ...
def build_problem(
    unaries: Floats | list[LocalUnary],
    smoothing: Smoothing,
    fixed: Ints | None,
    classes: Ints | None = None,
) -> GridProblem | LabelProblem | ObjectProblem:
    """Join the terms into the problem of one object, of several classes, or of many objects.

    Many objects have one `LocalUnary` each, in the order of their labels from 1.
    """
    if not isinstance(unaries, list):
        if classes is None:
            return Problem.from_grid(unaries, *smoothing, fixed=fixed)
        return LabelProblem.from_grid(unaries, *smoothing, fixed=fixed, classes=classes)
    assert fixed is not None
    background = LocalUnary(arrays.whole(fixed.shape), np.zeros(fixed.shape, np.float32))
    constrained = []
    for label, (window, costs) in enumerate([background, *unaries]):
        forced = np.where(fixed[window] == label, np.float32(0), np.float32(np.inf))
        constrained.append(LocalUnary(window, np.where(fixed[window] == UNFIXED, costs, forced)))
    return ObjectProblem(constrained, *smoothing)


def absent_object(ndim: int) -> LocalUnary:
    """Return the unaries of an object that may have no pixel."""
    return LocalUnary(arrays.whole((0,) * ndim), np.zeros((0,) * ndim, np.float32))


def model_edges(model: Model, encoding: Callable[[], Any], shape: Shape) -> list[Floats] | None:
    """Return a checked copy of a model's own edge weights, or None if it has none."""
    if not overrides(model, "edge_weights") or (edges := model.edge_weights(encoding())) is None:
        return None
    if len(edges) != len(shape):
        raise ValueError(f"the model gave {len(edges)} arrays of edge weights; give {len(shape)}")
    shapes = (tuple(sides.tolist()) for sides in shape - np.eye(len(shape), dtype=int))
    return [checked_costs(*pair, signed=False) for pair in zip(edges, shapes, strict=True)]


def checked_costs(answer: ArrayLike, shape: Shape, signed: bool = True) -> Floats:
    """Check a model's output. Return a writable copy, as the model may keep its own array."""
    costs = arrays.costs(answer, "the model's answer", signed=signed)
    arrays.require_shape(costs, shape, "the model's answer", "what it was asked for")
    costs.flags.writeable = True
    return costs
