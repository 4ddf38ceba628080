from . import datasets, penalties
from ._solver.minimize import Solution, minimize
from ._solver.problem import Problem, Sets

__all__ = ["Problem", "Sets", "Solution", "datasets", "minimize", "penalties"]
__version__: str
