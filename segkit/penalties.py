"""Built-in penalties for splitting a set of ``size`` elements so that ``count`` are selected.

Each is concave, symmetric and 0 on a set that is not split. Pass one to `segkit.Sets`.

===================== =============================================
``clique``            ``count * (size - count)``
``normalized_clique`` ``count * (size - count) / (size - 1)``
``sqrt``              ``min(count, size - count) ** 0.5``
``power(exponent)``   ``min(count, size - count) ** exponent``
``delta_linear(d)``   ``min(count, size - count, d)``
===================== =============================================

Examples
--------
>>> from segkit import penalties
>>> penalties.clique([0, 1, 2, 3, 4], 4)
array([0., 3., 4., 3., 0.])
"""

from ._solver.penalties import clique, delta_linear, normalized_clique, power, sqrt

__all__ = ["clique", "delta_linear", "normalized_clique", "power", "sqrt"]
