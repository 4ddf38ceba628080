"""Set penalties: concave functions of the number of selected elements in a set."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._compat import public
from .._core.arrays import Floats, Ints, costs, non_negative

# Differences below this fraction of a penalty's values are rounding errors.
ROUNDING = 1e-13
_SINGLE_ROUNDING = 5e-7


@public
class Penalty(ABC):
    """A concave, non-negative function of (count, size), evaluated on whole arrays.

    All penalties in `segkit.penalties` have this type. Your own penalty can be a plain function.

    Examples
    --------
    >>> import segkit
    >>> isinstance(segkit.penalties.power(0.7), segkit.Penalty)
    True
    """

    symmetric = True
    # A quadratic penalty, minus its chord, stays symmetric whichever members are fixed.
    quadratic = False

    @abstractmethod
    def __call__(self, count: ArrayLike, size: ArrayLike) -> Floats: ...


PenaltyLike: TypeAlias = Penalty | Callable[[int, int], float] | ArrayLike


@dataclass(frozen=True)
class Clique(Penalty):
    """The number of pairs that are split, divided by ``size - 1`` if normalized.

    Call it with a count and a size, or arrays of them that broadcast together.

    Examples
    --------
    >>> from segkit import penalties
    >>> penalties.normalized_clique([0, 1, 2], 5)
    array([0. , 1. , 1.5])
    """

    normalized: bool
    quadratic = True

    def __call__(self, count: ArrayLike, size: ArrayLike) -> Floats:
        pairs: Floats = np.multiply(count, np.subtract(size, count), dtype=float)
        return pairs / np.maximum(np.subtract(size, 1), 1) if self.normalized else pairs

    def __repr__(self) -> str:
        return "normalized_clique" if self.normalized else "clique"


@dataclass(frozen=True)
class Minority(Penalty):
    """A power of the size of the smaller side, up to a cap.

    Call it with a count and a size, or arrays of them that broadcast together.

    Examples
    --------
    >>> from segkit import penalties
    >>> penalties.sqrt([0, 4, 9], 10)
    array([0., 2., 1.])
    """

    exponent: float = 1.0
    cap: float = np.inf

    def __call__(self, count: ArrayLike, size: ArrayLike) -> Floats:
        smaller_side = np.minimum(count, np.subtract(size, count))
        value: Floats = np.minimum(smaller_side**self.exponent, self.cap)
        return value

    def __repr__(self) -> str:
        return f"power({self.exponent:g})" if self.cap == np.inf else f"delta_linear({self.cap:g})"


class Table(Penalty):
    """The user's own penalty, tabulated and checked once for each size of set."""

    def __init__(self, rows: dict[int, ArrayLike]) -> None:
        checked = [_concave(row, size) for size, row in rows.items()]
        self.values = np.concatenate([np.zeros(0), *checked])
        self.starts = np.zeros(max(rows, default=0) + 1, np.intp)
        self.starts[list(rows)] = np.cumsum([0, *map(len, checked)])[:-1]
        self.symmetric = all(np.allclose(row, row[::-1], ROUNDING, 0) for row in checked)

    def __call__(self, count: ArrayLike, size: ArrayLike) -> Floats:
        value: Floats = self.values[self.starts[np.asarray(size)] + np.asarray(count)]
        return value

    def __repr__(self) -> str:
        return "table"


def _concave(row: ArrayLike, size: int) -> Floats:
    values = costs(row, "penalty").astype(float)
    if values.shape != (size + 1,):
        raise ValueError(
            f"penalty has shape {values.shape}, but a set of {size} elements needs "
            f"{size + 1} values, one for each count from 0 to {size}"
        )
    curvature = np.diff(values, 2)
    if (curvature <= ROUNDING * values.max()).all():
        return values
    from scipy.optimize import isotonic_regression

    # Rounding to float32 can make a straight line slightly convex, so use the concave hull.
    corners = isotonic_regression(np.diff(values), increasing=False).blocks
    hull: Floats = np.interp(np.arange(size + 1), corners, values[corners])
    is_single = (values == values.astype(np.float32)).all()
    if not is_single or (hull - values).max() > _SINGLE_ROUNDING * values.max():
        raise ValueError(
            f"penalty is not concave at count {curvature.argmax() + 1} of {size}; "
            "its increments must never grow"
        )
    return hull


def as_penalty(penalty: PenaltyLike, sizes: Ints) -> Penalty:
    """Accept a built-in penalty, a function or a table, for sets of the given sizes."""
    if isinstance(penalty, Penalty):
        return penalty
    factories: list[object] = [power, delta_linear]
    if isinstance(penalty, str) or any(penalty is factory for factory in factories):
        raise TypeError(
            "penalty must be a table, a function of (count, size) or a built-in one, such as "
            "segkit.penalties.clique or segkit.penalties.power(0.9)"
        )
    distinct: list[int] = np.unique(sizes).tolist()
    if callable(penalty):
        return Table({k: [penalty(count, k) for count in range(k + 1)] for k in distinct})
    return Table(dict.fromkeys(distinct, penalty))


def power(exponent: float) -> Penalty:
    """Make the penalty ``min(count, size - count) ** exponent``.

    Parameters
    ----------
    exponent : float
        Above 0 and at most 1.

    Returns
    -------
    penalty : callable
        A function of ``(count, size)``, for `segkit.Sets`.

    Raises
    ------
    ValueError
        If `exponent` is out of range.

    Examples
    --------
    >>> from segkit import penalties
    >>> penalties.power(0.5)([0, 4, 9], 10)
    array([0., 2., 1.])
    """
    if not 0 < non_negative(exponent, "exponent") <= 1:
        raise ValueError(f"exponent must be in (0, 1] for a concave penalty, but it is {exponent}")
    return Minority(exponent=float(exponent))


def delta_linear(delta: float) -> Penalty:
    """Make the penalty ``min(count, size - count, delta)``.

    Parameters
    ----------
    delta : float
        The most that one set can cost. At 1, every split costs the same.

    Returns
    -------
    penalty : callable
        A function of ``(count, size)``, for `segkit.Sets`.

    Raises
    ------
    ValueError
        If `delta` is negative or not finite.

    Examples
    --------
    >>> from segkit import penalties
    >>> penalties.delta_linear(2)([0, 1, 5], 10)
    array([0., 1., 2.])
    """
    return Minority(cap=non_negative(delta, "delta"))


clique: Penalty = Clique(normalized=False)
normalized_clique: Penalty = Clique(normalized=True)
sqrt: Penalty = Minority(exponent=0.5)
