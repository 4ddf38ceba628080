"""Load the networks of the DINOv2 model, once in each process."""

import threading
from functools import cache
from pathlib import Path

from safetensors.numpy import load_file

from ..._core import memory
from ..._core.errors import explain
from ..._core.warn import warn
from ..derived import derived
from ..registry import MODELS
from ..runtime import provider_of
from ..timeouts import short_timeout
from .checkpoint import Published
from .conversion import Tensors, converted, quantised
from .networks import RANGES, Backbone, Head
from .sam_networks import SamNetworks, sam_tensors

HEAD = Path(__file__).with_name("head.safetensors")
DINO = Published(
    "DINOv2",
    str(MODELS["dino"].checkpoint),
    "ed25f3a31f01632728cabb09d1542f84ab7b0056",
    "b1820a25d8ef5e4c63a42f8f534586d66ec4b5e7d44c7c01598dff6b292c121e",
    "on which segkit's head was trained; "
    "leave out checkpoint (--checkpoint), or delete that file if it is a damaged download",
)
SAM = Published(
    "SAM 2.1",
    str(MODELS["sam2"].checkpoint),
    "de431c4043854a71d8101e17995dfe596bf101a5",
    "1faa4f53d03e2c918dfa43603bfa3f0db120b014babc0e3dde24e50312640fc4",
    "so delete it and get it again",
)
# The names of the cached 8-bit weights. Raise a number if their conversion changes.
_QUANTISED, _SAM_QUANTISED = "dinov2-small-8bit-3", "sam2.1-tiny-8bit-1"
# The bytes of memory that loading and running need.
_MEMORY, _SAM_MEMORY = 2**28, 400 * 2**20
_LOADING, _LOADING_SAM = threading.Lock(), threading.Lock()


def load(checkpoint: str, device: str = "cpu", is_exact: bool = False) -> tuple[Backbone, Head]:
    """Load the backbone and the head."""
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
            return Backbone(converted(DINO.checked(path)), device)
        return Backbone(derived(path, _QUANTISED, lambda: _rounded(DINO.checked(path))))

    return DINO.load(checkpoint, read)


def _rounded(published: Tensors) -> Tensors:
    return quantised(converted(published), load_file(RANGES))


def load_sam() -> SamNetworks:
    memory.require(_SAM_MEMORY, "SAM 2.1", "use fewer --jobs")

    def read(path: Path) -> SamNetworks:
        return SamNetworks(derived(path, _SAM_QUANTISED, lambda: sam_tensors(SAM.checked(path))))

    return SAM.load(SAM.name, read)


def optional_sam() -> SamNetworks | None:
    """Load SAM, or warn that it is missing. A process waits and warns only once."""
    with _LOADING_SAM:
        return _optional_sam()


@cache
def _optional_sam() -> SamNetworks | None:
    try:
        with short_timeout():
            return load_sam()
    except (OSError, MemoryError) as error:
        # The hub's advice to give a checkpoint does not apply to these weights.
        cause = explain(error).rpartition("The cause: ")[2]
        fix = "To get its weights, run `segkit download` when you are online. "
        warn(
            "going on without SAM 2.1, so the outlines of large photographs are less exact. "
            f"{fix * isinstance(error, OSError)}To hide this warning, set SEGKIT_SAM=0. ({cause})"
        )
        return None
