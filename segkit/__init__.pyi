from . import datasets as datasets
from . import penalties as penalties
from . import plot as plot
from . import potentials as potentials
from ._clustering import Cluster as Cluster
from ._clustering import Hypergraph as Hypergraph
from ._clustering import local_cluster as local_cluster
from ._core.prompt import Prompt as Prompt
from ._editor.launch import edit as edit
from ._editor.window import Editor as Editor
from ._models.protocol import Model as Model
from ._partition import partition as partition
from ._results.partition import Partition as Partition
from ._results.segmentation import Segmentation as Segmentation
from ._scene.scene import Scene as Scene
from ._segment import segment as segment
from ._segmenter import Segmenter as Segmenter
from ._solver.labels.minimize import Labelling as Labelling
from ._solver.labels.minimize import minimize_labels as minimize_labels
from ._solver.labels.problem import LabelProblem as LabelProblem
from ._solver.minimize import Solution as Solution
from ._solver.minimize import minimize as minimize
from ._solver.penalties import Penalty as Penalty
from ._solver.problem import GridProblem as GridProblem
from ._solver.problem import Problem as Problem
from ._solver.problem import Sets as Sets

__version__: str
