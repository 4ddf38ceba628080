"""Keep the pickles of earlier releases loadable.

A pickle names each class by its module. New pickles name public classes as ``segkit.X``, which
never changes. For every other name that a release has stored, `MOVED` says where the class is now.
"""

import sys
from pkgutil import resolve_name
from types import ModuleType
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

# From (old module, old class) to the class today. The old module must no longer exist, so a stored
# class can be renamed only together with its module.
MOVED = {
    ("_clustering", "Cluster"): "segkit:Cluster",
    ("_clustering", "Hypergraph"): "segkit:Hypergraph",
    ("_core.lazy_picture", "LazyPicture"): "segkit._core.lazy_image:LazyImage",
    ("_core.lazy_prompt", "LazyPrompt"): "segkit._core.sparse_prompt:SparsePrompt",
    ("_core.metadata", "Metadata"): "segkit._core.file_metadata:Metadata",
    ("_core.metadata", "Placement"): "segkit._core.file_metadata:ScanGeometry",
    ("_core.metadata", "Pyramid"): "segkit._core.file_metadata:Pyramid",
    ("_core.picture", "Picture"): "segkit._core.image:ImageData",
    ("_core.tiled_prompt", "TiledPrompt"): "segkit._core.sparse_prompt:SparsePrompt",
    ("_io.label_files", "LabelFiles"): "segkit._io.video.label_files:LabelFiles",
    ("_large.cells", "Cells"): "segkit._pipeline.tiled.cell_grid:CellGrid",
    ("_large.contrast", "Contrast"): "segkit._pipeline.tiled.colour_scale:ColourScale",
    ("_large.guide", "Guide"): "segkit._pipeline.tiled.band_energy:BandEnergy",
    ("_large.problem", "TiledProblem"): "segkit._pipeline.tiled.problem:TiledProblem",
    ("_large.stages", "Sketch"): "segkit._pipeline.builder:Preview",
    ("_large.strays", "Strays"): "segkit._pipeline.tiled.thin_parts:ThinParts",
    ("_models.fitted.lore", "Lore"): "segkit._models.fitted.state:ModelState",
    ("_models.fitted.network", "Network"): "segkit._models.fitted.mlp:MLP",
    ("_models.fitted.public", "FittedModel"): "segkit:FittedModel",
    ("_potentials.picture", "Picture"): "segkit._core.image:ImageData",
    ("_result", "Segmentation"): "segkit:Segmentation",
    ("_result_labels", "Partition"): "segkit:Partition",
    ("_solver.energy", "Edges"): "segkit._solver.terms:Edges",
    ("_solver.energy", "Energy"): "segkit._solver.terms:Energy",
    ("_solver.energy", "Family"): "segkit._solver.terms:SetFamily",
    ("_solver.energy", "SetFamily"): "segkit._solver.terms:SetFamily",
    ("_solver.labels.local", "Claim"): "segkit._solver.labels.sparse_labels:LocalUnary",
    ("_solver.labels.local", "ObjectProblem"): "segkit:ObjectProblem",
    ("_stages", "Sketch"): "segkit._pipeline.builder:Preview",
}
# Python imports a module's package first, so these must be found too.
_REMOVED_PACKAGES = "_large", "_potentials"


def public(cls: Class) -> Class:
    """Mark a class as ``segkit.X``, so that its pickles do not depend on the private layout."""
    cls.__module__ = "segkit"
    return cls


class _RemovedModule(ModuleType):
    """Imports a class only when it is asked for, so that `import segkit` stays fast."""

    def __getattr__(self, name: str) -> Any:
        if target := MOVED.get((self.__name__.removeprefix("segkit."), name)):
            return resolve_name(target)
        raise AttributeError(name)


sys.modules.update(
    (f"segkit.{name}", _RemovedModule(f"segkit.{name}"))
    for name in {*_REMOVED_PACKAGES, *(module for module, _ in MOVED)}
)
