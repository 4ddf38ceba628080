"""Run a network on ONNX Runtime, with as many threads as the current job may use."""

import os
import threading
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.parallel import thread_count

_SUFFIX = "ExecutionProvider"
# ONNX Runtime's names for devices, where they are not the usual ones.
_ALIASES = {"gpu": "cuda", "directml": "dml"}


class Port(NamedTuple):
    """An input or an output of a network. A side of free length is None."""

    name: str
    dtype: str
    shape: tuple[int | None, ...]


class Network:
    """A graph, and the tensors that it lists as external but has no file for."""

    def __init__(self, graph: Path, tensors: Mapping[str, Array] = {}, device: str = "cpu") -> None:
        self._graph, self._tensors, self._provider = graph, tensors, provider_of(device)
        # By process, as the threads of a session do not survive a fork, and by thread count.
        self._sessions: dict[tuple[int, int], Any] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self._graph, self._tensors, self._provider)

    @property
    def inputs(self) -> list[Port]:
        return [*map(_port_of, self._session().get_inputs())]

    @property
    def outputs(self) -> list[Port]:
        return [*map(_port_of, self._session().get_outputs())]

    def run(self, *inputs: Array, outputs: list[str] | None = None) -> list[Array]:
        session = self._session()
        names = (one.name for one in session.get_inputs())
        given = dict(zip(names, map(np.ascontiguousarray, inputs), strict=True))
        return list(session.run(outputs, given))

    def _session(self) -> Any:
        key = os.getpid(), thread_count()
        if key not in self._sessions:
            with self._lock:
                if key not in self._sessions:
                    self._sessions[key] = self._new_session(key[1])
        return self._sessions[key]

    def _new_session(self, threads: int) -> Any:
        runtime = _runtime()
        options = runtime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = threads, 4
        # A planned block of memory would be added to what the first run has already reserved.
        options.enable_mem_pattern = False
        # Idle threads would spin between runs, and slow down the rest of the job.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        values = [*map(runtime.OrtValue.ortvalue_from_numpy, self._tensors.values())]
        if values:
            options.add_external_initializers([*self._tensors], values)
        providers = [*dict.fromkeys([self._provider, f"CPU{_SUFFIX}"])]
        return runtime.InferenceSession(self._graph, options, providers, enable_fallback=False)


def provider_of(device: str) -> str:
    """Find the execution provider of a device's name, such as "cuda"."""
    if device == "cpu":
        return f"CPU{_SUFFIX}"
    providers = _runtime().get_available_providers()
    # Azure's provider calls a remote service, and runs nothing.
    known = {one.removesuffix(_SUFFIX).lower(): one for one in providers if "Azure" not in one}
    name = str(device).lower().removesuffix(_SUFFIX.lower())
    if (provider := known.get(_ALIASES.get(name, name))) is None:
        listed = " or ".join(f'"{one}"' for one in known)
        raise ValueError(
            f"device must be {listed} here, not {device!r}; for another, replace onnxruntime with "
            "the build that has it, such as onnxruntime-gpu"
        )
    return str(provider)


@cache
def _runtime() -> Any:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    return onnxruntime


def _port_of(port: Any) -> Port:
    shape = tuple(side if isinstance(side, int) and side > 0 else None for side in port.shape)
    return Port(port.name, port.type.removeprefix("tensor(").removesuffix(")"), shape)
