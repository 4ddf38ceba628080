"""Minimise a binary problem: presolve, run SparseCard, and certify the result by a lower bound."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from .._compat import public
from .._core.arrays import Mask, States, non_negative, whole_number
from .._core.parallel import require_executor
from . import tiles
from .checks import certificate
from .cover import cover
from .gadgets import cut
from .lower_bound import tighten
from .mincut import GraphSize
from .persistency import fix_persistent
from .problem import GridProblem, Problem, terms_of
from .terms import Energy, Remainder

# Below this eps, tightening chords reaches 1 + eps sooner than a fine cover does.
_MIN_COVER_EPS = 0.1
# Above this eps, a cover gets no sparser and only loses floating-point precision.
_MAX_COVER_EPS = 1e3
# Even if eps is larger, up to _EXTRA_CUTS cuts are spent on proving a ratio of 1 + _TARGET_GAP.
_TARGET_GAP = 1e-3
_EXTRA_CUTS = 4
# On a graph of more arcs than this, each such cut takes a second and counts double.
_LARGE_GRAPH_ARCS = 2**21


@public
@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A mask and its certificate: ``lower_bound <= optimum <= energy``.

    Attributes
    ----------
    mask : ndarray of bool, with the problem's shape
        True for the selected elements.
    energy : float
        The energy of `mask` in the whole, original problem.
    lower_bound : float
        No mask has less energy than this, up to floating-point rounding.
    ratio : float
        ``energy / lower_bound``, at most ``1 + eps``. If the optimum is 0, so is the energy,
        and the ratio is 1.
    graph_nodes, graph_arcs : int
        The size of the largest graph that was cut, counting one arc for each element and one for
        each directed edge. Both are 0 if no cut was needed.

    Examples
    --------
    >>> import segkit
    >>> segkit.minimize(segkit.Problem([-3, 2], edges=[(0, 1)]))
    Solution(selected=1 of 2, ratio=1, energy=1, lower_bound=1)
    """

    mask: Mask
    energy: float
    lower_bound: float
    ratio: float
    graph_nodes: int
    graph_arcs: int

    def __repr__(self) -> str:
        selected = f"selected={np.count_nonzero(self.mask)} of {self.mask.size}"
        return f"{type(self).__name__}({selected}, {self._certificate()})"

    def _certificate(self) -> str:
        return (
            f"ratio={self.ratio:.7g}, energy={self.energy:.7g}, lower_bound={self.lower_bound:.7g}"
        )


def minimize(
    problem: Problem,
    *,
    eps: float = 1.0,
    presolve: bool = True,
    certify: bool = True,
    tile_size: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Solution:
    """Find a mask whose energy is within a factor ``1 + eps`` of the minimum, and prove it.

    Parameters
    ----------
    problem : Problem
        The energy to minimise.
    eps : float, optional
        The largest relative error allowed. 0 is exact. The proven ratio is usually far below
        ``1 + eps``.
    presolve : bool, optional
        First fix the elements whose optimal label can be proved cheaply.
    certify : bool, optional
        Prove a tight lower bound with a few more cuts, which may also improve the mask. Without it
        the bound is only the one that the guarantee implies. With `presolve` and `certify` both
        off, this is SparseCard [1]_ as published.
    tile_size : int, optional
        The side of the tiles in which a grid is presolved. By default a grid of over four million
        elements gets tiles of about a million. Tiles do not change the optimum.
    executor : concurrent.futures.Executor, optional
        Where to run the tiles. Use processes or a cluster, as a cut holds the GIL.
    progress : bool, optional
        Show a progress bar on stderr if there is more than one tile.

    Returns
    -------
    solution : Solution
        At ``eps=0`` its mask is the smallest optimal mask, unless rounding breaks a tie.

    Raises
    ------
    ValueError
        If `eps` is negative or not finite.
    MemoryError
        If a graph would not fit in memory. This is raised before the graph is built.
    RuntimeError
        If a step of the proof fails its check, which would be a bug.

    Notes
    -----
    The energy of a set S is ::

        sum of |unary| over the elements to which S gives the more expensive label
        + sum of the weights of the edges that S cuts
        + sum over sets e of weight[e] * penalty(|S & e|, |e|)

    Each penalty is replaced by a few lines within ``1 + eps`` above it, which a graph can express,
    and that graph is cut [1]_. Chords below the penalties give the lower bound in the same way.

    References
    ----------
    .. [1] N. Veldt, A. R. Benson and J. Kleinberg, "Approximate Decomposable Submodular Function
           Minimization for Cardinality-Based Components", NeurIPS 2021.

    Examples
    --------
    >>> import segkit
    >>> problem = segkit.Problem([-5, -5, 1, 3], sets=segkit.Sets([[0, 1, 2]]))
    >>> solution = segkit.minimize(problem, eps=0)
    >>> solution.mask, solution.energy, solution.ratio
    (array([ True,  True,  True, False]), 1.0, 1.0)
    """
    if not isinstance(problem, Problem):
        hint = "; use minimize_labels" if hasattr(problem, "classes") else ""
        raise TypeError(f"problem must be a segkit.Problem, not {type(problem).__name__}{hint}")
    eps = non_negative(eps, "eps")
    if tile_size is not None:
        tile_size = whole_number(tile_size, "tile_size")
    require_executor(executor)

    terms = terms_of(problem)
    states, largest = problem.fixed, GraphSize()
    if presolve and isinstance(problem, GridProblem):
        states, largest = tiles.presolve_grid(terms, states, tile_size, executor, progress)
    return solve_remainder(terms, states, eps, largest, presolve, certify)


def solve_remainder(
    terms: Energy,
    states: States,
    eps: float,
    largest: GraphSize,
    presolve: bool = True,
    certify: bool = True,
) -> Solution:
    """Solve for the elements that are still free, and certify the result for the whole problem."""
    remainder = Remainder(terms, states)
    if presolve:
        largest = max(largest, fix_persistent(remainder))

    by_chords = eps < _MIN_COVER_EPS and (presolve or certify)
    part, bound = np.zeros(len(remainder), bool), 0.0
    if remainder and not by_chords:
        cover_eps = min(eps, _MAX_COVER_EPS)
        part, excess, size = _sparsecard(remainder, cover_eps)
        largest = max(largest, size)
    mask = remainder.whole(part)
    energy = terms(mask)
    if not remainder:
        return Solution(mask, energy, energy, 1.0, largest.nodes, largest.arcs)
    scale = energy + np.abs(remainder.energy.unary).sum()
    scale += sum(family.scale().sum() for family in remainder.energy.families)
    if not by_chords:
        # The covered energy is at most 1 + eps times the true one, and so is its minimum.
        bound = (energy + excess) / (1 + cover_eps)

    if certify or by_chords:
        for cuts, (best, gap, size) in enumerate(tighten(remainder, part), start=1):
            largest = max(largest, size)
            if gap and not eps:
                continue
            mask = remainder.whole(best)
            energy = terms(mask)
            bound = max(bound, energy - gap)
            spent = cuts * (2 if size.arcs > _LARGE_GRAPH_ARCS else 1)
            goal = min(eps, _TARGET_GAP) if certify and spent < _EXTRA_CUTS else eps
            if energy <= (1 + goal) * bound:
                break
    bound, ratio = certificate(energy, bound, 1 + eps, scale)
    return Solution(mask, energy, bound, ratio, largest.nodes, largest.arcs)


def best_mask(terms: Energy, states: States) -> Mask:
    """Return the smallest optimal mask, for a caller that needs no certificate."""
    remainder = Remainder(terms, states)
    fix_persistent(remainder)
    best = np.zeros(len(remainder), bool)
    if remainder:
        *_, (best, _, _) = tighten(remainder, best)
    return remainder.whole(best)


def _sparsecard(remainder: Remainder, eps: float) -> tuple[Mask, float, GraphSize]:
    """Cut the covered energy. Also return how far the covers exceed the penalties at the mask."""
    covers = [cover(family, eps) for family in remainder.energy.families]
    mask, size = cut(remainder.energy, covers)
    excess = 0.0
    for lines in covers:
        lines.require_within(1, 1 + eps, mask)
        counts = lines.family.counts(mask)
        excess += float((lines(counts) - lines.family.cost(counts)).sum())
    return mask, max(excess, 0.0), size
