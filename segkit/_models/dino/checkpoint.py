"""Find the published weights of a network, and check that they are the expected ones."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from safetensors import SafetensorError
from safetensors.numpy import load_file

from ..derived import digest_of_tensors
from ..hub import cached_file, file_of, status_of
from .conversion import Tensors

Loaded = TypeVar("Loaded")
_FILE = "model.safetensors"


class Published(NamedTuple):
    """One version of a network's weights on the hub."""

    title: str
    name: str
    # A commit that has those weights, in case the hub's newest gets others.
    commit: str
    # The hash covers the tensors and not the file, so a copy saved by transformers also matches.
    sha256: str
    # The end of the error for other weights.
    advice: str

    def load(self, checkpoint: str, read: Callable[[Path], Loaded]) -> Loaded:
        """Read a checkpoint's file. Download it if there is none for which `read` succeeds."""
        if Path(checkpoint).is_file():
            return read(Path(checkpoint))
        commit = self.commit if checkpoint == self.name else None
        # Another program may have downloaded the same weights from another commit.
        for revision in dict.fromkeys([commit, None]):
            if path := cached_file(checkpoint, _FILE, revision):
                with suppress(OSError):
                    return read(path)
        return read(self._downloaded(checkpoint, commit))

    def checked(self, path: Path) -> Tensors:
        try:
            weights: Tensors = load_file(path)
        except SafetensorError as error:
            raise OSError(f"{path} is damaged ({error}); delete it and get it again") from None
        except TypeError:  # The file has a dtype that NumPy lacks.
            weights = {}
        if digest_of_tensors(weights) != self.sha256:
            raise OSError(f"{path} does not hold the weights of {self.name}, {self.advice}")
        return weights

    def _downloaded(self, checkpoint: str, commit: str | None) -> Path:
        """Download the weights. Any file in the cache has failed to load, so it may be damaged."""
        find = partial(file_of, checkpoint, _FILE, title=self.title, repair=True)
        path = None
        try:
            path = find(commit)
        except OSError as error:
            if not commit or status_of(error) not in (403, 404):
                raise
        # A mirror of the hub may have only the newest commit.
        if path is None and commit:
            path = find()
        if path is None:
            raise FileNotFoundError(
                f"there is no {_FILE} in {checkpoint}; put that of {self.name} there"
            )
        return path
