"""Cache the tensors that are computed from a checkpoint, so that later processes start faster."""

import hashlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from .._core.arrays import Array
from .._core.errors import explain
from .._core.warn import warn
from .._io.write import write


def derived(source: Path, name: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """Return ``compute()``, or its cached result if that is whole and `source` has not changed.

    The file is replaced atomically, and any two processes write the same tensors. So they need no
    lock.
    """
    from huggingface_hub.constants import HF_ASSETS_CACHE

    path, status = Path(HF_ASSETS_CACHE, "segkit", f"{name}.safetensors"), source.stat()
    origin = f"{status.st_size} {status.st_mtime_ns} {source.resolve()!a}"
    with (
        suppress(OSError, SafetensorError, TypeError, ValueError),
        safe_open(path, "numpy") as file,
    ):
        tensors = {key: file.get_tensor(key) for key in file.keys()}  # noqa: SIM118
        if file.metadata() == _metadata(origin, tensors):
            return tensors
    tensors = compute()
    try:
        write(path, save(tensors, _metadata(origin, tensors)))
    except OSError as error:
        warn(
            f"cannot cache the converted weights ({explain(error)}), so each start is slower; "
            "set HF_HOME to a folder that you can write to"
        )
    return tensors


def digest_of_tensors(tensors: Mapping[str, Array]) -> str:
    digest = hashlib.sha256()
    for name in sorted(tensors):
        digest.update(tensors[name].data)
    return digest.hexdigest()


def _metadata(origin: str, tensors: Mapping[str, Array]) -> dict[str, str]:
    layout = repr(
        [(name, tensors[name].dtype.str, tensors[name].shape) for name in sorted(tensors)]
    )
    layout = hashlib.sha256(layout.encode()).hexdigest()
    return {"source": origin, "layout": layout, "values": digest_of_tensors(tensors)}
