"""The modules in which stored pickles look for classes that have since moved."""

import sys
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_MOVED = {
    "_core.tiled_prompt": {"TiledPrompt": "_core.lazy_prompt:LazyPrompt"},
    "_potentials": {},
    "_potentials.picture": {"Picture": "_core.picture:Picture"},
    "_result": {"Segmentation": "_results.segmentation:Segmentation"},
    "_result_labels": {"Partition": "_results.partition:Partition"},
}


class _Forwarder(ModuleType):
    """Imports a class only when it is asked for, so that `import segkit` stays light."""

    def __getattr__(self, name: str) -> Any:
        if place := _MOVED[self.__name__.removeprefix("segkit.")].get(name):
            return resolve_name(f"segkit.{place}")
        raise AttributeError(name)


sys.modules.update({f"segkit.{name}": _Forwarder(f"segkit.{name}") for name in _MOVED})
