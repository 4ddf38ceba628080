"""Load the DINOv2 backbone and head, and check that the head was trained on this backbone."""

import hashlib
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

from safetensors import SafetensorError
from safetensors.numpy import load_file

from ..._core import memory
from ..hub import cached_file, file_of, status_of
from ..registry import MODELS
from .backbone import Backbone
from .head import Head

HEAD = Path(__file__).with_name("head.safetensors")
_FILE = "model.safetensors"
# The hash covers the tensors and not the file, so a copy saved by transformers also matches.
_SHA256 = "b1820a25d8ef5e4c63a42f8f534586d66ec4b5e7d44c7c01598dff6b292c121e"
# A commit that has those weights, in case the hub's newest gets others.
_COMMIT = "ed25f3a31f01632728cabb09d1542f84ab7b0056"
# The bytes of memory that loading and running need.
_MEMORY = 2**28
_NAME = MODELS["dino"].checkpoint
_LOADING = threading.Lock()


def load(checkpoint: str) -> tuple[Backbone, Head]:
    """Load both networks, once in each process."""
    with _LOADING:
        return _load(checkpoint)


@cache
def _load(checkpoint: str) -> tuple[Backbone, Head]:
    return load_backbone(checkpoint), Head(load_file(HEAD))


def load_backbone(checkpoint: str) -> Backbone:
    memory.require(_MEMORY, 'model="dino"', 'use model="colour", or fewer --jobs')
    if Path(checkpoint).is_file():
        return _checked(Path(checkpoint))
    commit = _COMMIT if checkpoint == _NAME else None
    if path := cached_file(checkpoint, _FILE, commit):
        return _checked(path)
    # Another program may have downloaded the same weights from another commit.
    if path := cached_file(checkpoint, _FILE):
        with suppress(OSError):
            return _checked(path)
    path = None
    try:
        path = file_of(checkpoint, _FILE, commit)
    except OSError as error:
        if not commit or status_of(error) not in (403, 404):
            raise
    # A mirror of the hub may have only the newest commit.
    if path is None and commit:
        path = file_of(checkpoint, _FILE)
    if path is None:
        raise FileNotFoundError(f"there is no {_FILE} in {checkpoint}; put that of {_NAME} there")
    return _checked(path)


def _checked(path: Path) -> Backbone:
    try:
        weights = load_file(path)
    except SafetensorError as error:
        raise OSError(f"{path} is damaged ({error}); delete it and get it again") from None
    except TypeError:  # The file has a dtype that NumPy lacks.
        weights = {}
    digest = hashlib.sha256()
    for name in sorted(weights):
        digest.update(weights[name].data)
    if digest.hexdigest() != _SHA256:
        raise OSError(
            f"{path} does not hold the weights of {_NAME}, on which segkit's head was trained; "
            "leave out checkpoint (--checkpoint), or delete that file if it is a damaged download"
        )
    return Backbone(weights)
