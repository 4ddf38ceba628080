"""Open a user's ONNX file, and run it from an image to a map of logits."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np
from PIL import Image

from ..._core import arrays
from ..._core.arrays import Floats
from ..._core.errors import explain
from ..runtime import Network
from .inputs import ImageInput
from .outputs import largest_map, logits_of, map_ports
from .preprocessing import Preprocessing


class MapNetwork:
    """A network that was checked to take one image and to give one map."""

    def __init__(self, path: Path, settings: Preprocessing, device: str) -> None:
        self._path, self._settings = path, settings
        with path.open("rb") as file:
            if file.read(16).startswith(b"version https"):
                raise ValueError(f"{path} is only a Git LFS pointer; run git lfs pull")
        status = path.stat()
        self._network = _opened(path, (status.st_size, status.st_mtime_ns), device)
        with self._runtime_errors("cannot be opened as ONNX", "download or export it again"):
            inputs, outputs = self._network.inputs, self._network.outputs
        with self._named_errors():
            self._input = ImageInput(inputs, settings)
            self._outputs = map_ports(outputs, self._input.sides, settings.output)

    def logits(self, image: Image.Image) -> Floats:
        """Return the logits of an image, at the network's own resolution."""
        tensor, sides, corners = self._input.tensor(image)
        failure = f"failed on an input of shape {tensor.shape}"
        with self._runtime_errors(failure, 'if it needs another, set "size" in preprocessing'):
            outputs = self._network.run(tensor, outputs=[port.name for port in self._outputs])
        with self._named_errors():
            classes = largest_map(self._outputs, outputs, sides)
            logits = logits_of(classes, self._settings, self._path.name)
        low, high = np.rint(corners * logits.shape).astype(int)
        return logits[arrays.window_between(low, np.maximum(high, low + 1))]

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self._path} {error}") from None

    @contextmanager
    def _runtime_errors(self, failure: str, fix: str) -> Iterator[None]:
        try:
            yield
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # ONNX Runtime's errors have no other base class.
            raise ValueError(f"{self._path} {failure} ({explain(error)}); {fix}") from None


@lru_cache(maxsize=4)
def _opened(path: Path, version: tuple[int, int], device: str) -> Network:
    """Share a network between models. A file that was written again has another `version`."""
    return Network(path, device=device)
