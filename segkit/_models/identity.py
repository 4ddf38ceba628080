"""Name a model so that the name changes whenever its masks may change."""

import glob
import os
import pickle
import secrets
from pathlib import Path
from types import CodeType

from .._io.digests import digest, digest_of
from .registry import MODELS, canonical, is_file


def identity_of(model: object, checkpoint: os.PathLike[str] | str | None = None) -> str:
    """Describe a model's weights and code. Files count by their content, and not by their path."""
    if not isinstance(model, str | os.PathLike):
        return f"{type(model).__qualname__} {_digest_of_object(model)}"
    if is_file(model, ".npz"):
        return f"fitted {digest_of(Path(model))}"
    if is_file(model):
        # Exporters put large weights in a second file, such as model.onnx.data.
        weights_files = sorted(Path(model).parent.glob(f"{glob.escape(Path(model).name)}?data"))
        return f"onnx {digest([*map(digest_of, [Path(model), *weights_files])])}"
    entry = MODELS[name := canonical(os.fspath(model))]
    weights = os.fspath(checkpoint or entry.checkpoint or "")
    if weights and (folder := Path(weights).expanduser()).exists():
        weights = digest_of(folder)
    return f"{name} {entry.revision} {weights}".strip()


def _digest_of_object(model: object) -> str:
    """Hash an object's state and methods. One whose state cannot be read matches no other."""
    members = [member for kind in type(model).__mro__ for member in vars(kind).items()]
    functions = (getattr(member, "__func__", member) for _, member in members)
    code = [_code_of(one.__code__) for one in functions if hasattr(one, "__code__")]
    # The values that a class defines itself, or that its methods take from an enclosing function.
    values = [(name, member) for name, member in members if _is_setting(name, member)]
    cells = [cell for _, member in members for cell in getattr(member, "__closure__", None) or ()]
    try:
        enclosed = [one.cell_contents for one in cells if not isinstance(one.cell_contents, type)]
        return digest(pickle.dumps([model.__getstate__(), values, enclosed]), code)
    except Exception:
        return secrets.token_hex(16)


def _is_setting(name: str, member: object) -> bool:
    return not (name.startswith(("__", "_abc_")) or hasattr(member, "__get__"))


def _code_of(code: CodeType) -> list[object]:
    # A set's order differs from process to process.
    constants = (sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in code.co_consts)
    listed = [_code_of(one) if isinstance(one, CodeType) else repr(one) for one in constants]
    return [code.co_code.hex(), code.co_names, listed]
