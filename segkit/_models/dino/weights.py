"""Load the DINOv2 backbone and head, and check that the head was trained on this backbone."""

import threading
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from safetensors import SafetensorError
from safetensors.numpy import load_file

from ..._core import memory
from ..derived import derived, digest_of_tensors
from ..hub import cached_file, file_of, status_of
from ..registry import MODELS
from ..runtime import provider_of
from .conversion import Tensors, converted, quantised
from .networks import RANGES, Backbone, Head

HEAD = Path(__file__).with_name("head.safetensors")
_FILE = "model.safetensors"
# The hash covers the tensors and not the file, so a copy saved by transformers also matches.
_SHA256 = "b1820a25d8ef5e4c63a42f8f534586d66ec4b5e7d44c7c01598dff6b292c121e"
# A commit that has those weights, in case the hub's newest gets others.
_COMMIT = "ed25f3a31f01632728cabb09d1542f84ab7b0056"
# The name of the cached 8-bit weights. Raise its number if their conversion changes.
_QUANTISED = "dinov2-small-8bit-3"
# The bytes of memory that loading and running need.
_MEMORY = 2**28
_NAME = MODELS["dino"].checkpoint
_LOADING = threading.Lock()


def load(checkpoint: str, device: str = "cpu", is_exact: bool = False) -> tuple[Backbone, Head]:
    """Load both networks, once in each process."""
    with _LOADING:
        # Only the CPU has the operator for 8-bit weights.
        return _load(checkpoint, device, is_exact or provider_of(device) != provider_of("cpu"))


@cache
def _load(checkpoint: str, device: str, is_exact: bool) -> tuple[Backbone, Head]:
    return load_backbone(checkpoint, device, is_exact), Head(load_file(HEAD))


def load_backbone(checkpoint: str, device: str = "cpu", is_exact: bool = False) -> Backbone:
    memory.require(_MEMORY, 'model="dino"', 'use model="colour", or fewer --jobs')

    def read(path: Path) -> Backbone:
        if is_exact:
            return Backbone(converted(_checked(path)), device)
        return Backbone(derived(path, _QUANTISED, lambda: _rounded(_checked(path))))

    if Path(checkpoint).is_file():
        return read(Path(checkpoint))
    commit = _COMMIT if checkpoint == _NAME else None
    # Another program may have downloaded the same weights from another commit.
    for revision in dict.fromkeys([commit, None]):
        if path := cached_file(checkpoint, _FILE, revision):
            with suppress(OSError):
                return read(path)
    return read(_downloaded(checkpoint, commit))


def _downloaded(checkpoint: str, commit: str | None) -> Path:
    """Download the weights. Any file in the cache has failed to load, so it may be damaged."""
    find = partial(file_of, checkpoint, _FILE, title="DINOv2", repair=True)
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
        raise FileNotFoundError(f"there is no {_FILE} in {checkpoint}; put that of {_NAME} there")
    return path


def _rounded(published: Tensors) -> Tensors:
    return quantised(converted(published), load_file(RANGES))


def _checked(path: Path) -> Tensors:
    try:
        weights: Tensors = load_file(path)
    except SafetensorError as error:
        raise OSError(f"{path} is damaged ({error}); delete it and get it again") from None
    except TypeError:  # The file has a dtype that NumPy lacks.
        weights = {}
    if digest_of_tensors(weights) != _SHA256:
        raise OSError(
            f"{path} does not hold the weights of {_NAME}, on which segkit's head was trained; "
            "leave out checkpoint (--checkpoint), or delete that file if it is a damaged download"
        )
    return weights
