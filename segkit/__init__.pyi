from . import datasets, penalties, plot, potentials
from ._clustering import Cluster, Hypergraph, local_cluster
from ._editor.window import Editor, edit
from ._result import Segmentation
from ._segment import Segmenter, segment
from ._solver.minimize import Solution, minimize
from ._solver.penalties import Penalty
from ._solver.problem import GridProblem, Problem, Sets

__all__ = [
    "Cluster",
    "Editor",
    "GridProblem",
    "Hypergraph",
    "Penalty",
    "Problem",
    "Segmentation",
    "Segmenter",
    "Sets",
    "Solution",
    "datasets",
    "edit",
    "local_cluster",
    "minimize",
    "penalties",
    "plot",
    "potentials",
    "segment",
]
__version__: str
