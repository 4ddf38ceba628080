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
    ("_core.tiled_prompt", "TiledPrompt"): "segkit._core.lazy_prompt:LazyPrompt",
    ("_potentials.picture", "Picture"): "segkit._core.picture:Picture",
    ("_result", "Segmentation"): "segkit:Segmentation",
    ("_result_labels", "Partition"): "segkit:Partition",
    ("_solver.energy", "Edges"): "segkit._solver.terms:Edges",
    ("_solver.energy", "Energy"): "segkit._solver.terms:Energy",
    ("_solver.energy", "Family"): "segkit._solver.terms:SetFamily",
    ("_solver.energy", "SetFamily"): "segkit._solver.terms:SetFamily",
}
# Python imports a module's package first, so these must be found too.
_REMOVED_PACKAGES = ("_potentials",)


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
