from . import datasets, penalties, plot
from ._clustering import Cluster, Hypergraph, local_cluster
from ._editor.window import edit
from ._result import Segmentation
from ._segment import Segmenter, segment
from ._solver.minimize import Solution, minimize
from ._solver.problem import Problem, Sets

__all__ = [
    "Cluster",
    "Hypergraph",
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
    "segment",
]
__version__: str
