"""Keyword options that several functions share, as a TypedDict of ``Annotated[type, default]``."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast, get_args

Group = TypeVar("Group", bound=Mapping[str, object])
Function = TypeVar("Function", bound=Callable[..., object])


def pick_options(group: type[Group], given: Mapping[str, object]) -> Group:
    """Select a group's keywords from `given`, and fill in the defaults of the missing ones."""
    hints = group.__annotations__.items()
    return cast(Group, {name: given.get(name, get_args(hint)[1]) for name, hint in hints})


def check_options(group: type[Group], given: Mapping[str, object]) -> Group:
    """Like `pick_options`, but raise a TypeError for any other keyword."""
    for name in given.keys() - group.__annotations__.keys():
        raise TypeError(f"got an unexpected keyword argument {name!r}")
    return pick_options(group, given)


def expand_signature(function: Function) -> Function:
    """Let `help` and completion show the keywords of ``**options: Unpack[Group]``."""
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    group: Any = get_args(rest.annotation)[0]
    for name, hint in group.__annotations__.items():
        kind, default = get_args(hint)
        keyword = rest.replace(name=name, kind=rest.KEYWORD_ONLY, default=default, annotation=kind)
        named.append(keyword)
    vars(function)["__signature__"] = signature.replace(parameters=named)
    return function
