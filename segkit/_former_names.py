"""The modules in which stored pickles look for classes that have since moved."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "segkit._potentials": "segkit._scene",
    "segkit._potentials.picture": "segkit._core.picture",
    "segkit._result": "segkit._results.segmentation",
    "segkit._result_labels": "segkit._results.partition",
}


class _Forwarder(ModuleType):
    """Imports the new module only when a class is asked for, so that `import segkit` is light."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(import_module(_MOVED[self.__name__]), name)


sys.modules.update({name: _Forwarder(name) for name in _MOVED})
