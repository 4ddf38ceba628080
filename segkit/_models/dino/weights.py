"""Load the DINOv2 backbone and head, and check that the head was trained on this backbone."""

import hashlib
import threading
from functools import cache
from pathlib import Path

from safetensors import SafetensorError
from safetensors.numpy import load_file

from ..._core import memory
from ..hub import file_of
from ..registry import MODELS
from .backbone import Backbone
from .head import Head

HEAD = Path(__file__).with_name("head.safetensors")
_FILE = "model.safetensors"
# The hash covers the tensors and not the file, so a copy saved by transformers also matches.
_SHA256 = "b1820a25d8ef5e4c63a42f8f534586d66ec4b5e7d44c7c01598dff6b292c121e"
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
    path = Path(checkpoint) if Path(checkpoint).is_file() else file_of(checkpoint, _FILE)
    if path is None:
        raise FileNotFoundError(f"there is no {_FILE} in {checkpoint}; put that of {_NAME} there")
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
