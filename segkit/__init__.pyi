from . import datasets, penalties, plot, potentials
from ._clustering import Cluster, Hypergraph, local_cluster
from ._core.prompt import Prompt
from ._editor.window import Editor, edit
from ._models.protocol import Model
from ._partition import partition
from ._results.partition import Partition
from ._results.segmentation import Segmentation
from ._scene.scene import Scene
from ._segment import segment
from ._segmenter import Segmenter
from ._solver.labels.minimize import Labelling, minimize_labels
from ._solver.labels.problem import LabelProblem
from ._solver.minimize import Solution, minimize
from ._solver.penalties import Penalty
from ._solver.problem import GridProblem, Problem, Sets

__all__ = [
    "Cluster",
    "Editor",
    "GridProblem",
    "Hypergraph",
    "LabelProblem",
    "Labelling",
    "Model",
    "Partition",
    "Penalty",
    "Problem",
    "Prompt",
    "Scene",
    "Segmentation",
    "Segmenter",
    "Sets",
    "Solution",
    "datasets",
    "edit",
    "local_cluster",
    "minimize",
    "minimize_labels",
    "partition",
    "penalties",
    "plot",
    "potentials",
    "segment",
]
__version__: str
