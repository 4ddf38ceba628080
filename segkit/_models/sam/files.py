"""Find the files of a SAM checkpoint, and read how it normalises its input pixels."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Floats
from ..._core.warn import warn
from ..hub import file_of
from ..registry import MODELS


class Scaling(NamedTuple):
    """The mean and the standard deviation with which 8-bit RGB is normalised."""

    mean: Floats
    deviation: Floats


IMAGENET = Scaling(np.array([123.675, 116.28, 103.53]), np.array([58.395, 57.12, 57.375]))


def files_of(checkpoint: str, name: str = "sam") -> tuple[Path, int, Scaling]:
    """Return the checkpoint's folder, the size of its weights in bytes, and its scaling."""
    if (config := file_of(checkpoint, "config.json")) is None:
        raise OSError(f"cannot load the checkpoint {checkpoint}; it has no config.json")
    if (kind := str(_read(config).get("model_type")).removesuffix("_video")) != name:
        fix = f'; use model="{kind}"' if kind in MODELS else ""
        raise OSError(f"the checkpoint {checkpoint} is a model of the type {kind}, not {name}{fix}")
    shards = [file_of(checkpoint, "model.safetensors")]
    if shards == [None] and (index := file_of(checkpoint, "model.safetensors.index.json")):
        shards = [file_of(checkpoint, part) for part in {*_read(index)["weight_map"].values()}]
    if None in shards:
        raise OSError(
            f"the checkpoint {checkpoint} has no model.safetensors, and segkit loads no pickle; if "
            "you trust it, load it with transformers and give the folder of its save_pretrained"
        )
    size = sum(shard.stat().st_size for shard in shards if shard)
    return config.parent, size, _scaling_of(checkpoint)


def _scaling_of(checkpoint: str) -> Scaling:
    if checkpoint in (MODELS["sam"].checkpoint, MODELS["sam2"].checkpoint):
        return IMAGENET
    settings: dict[str, Any] = {}
    try:
        if path := file_of(checkpoint, "preprocessor_config.json"):
            settings = _read(path)
        elif path := file_of(checkpoint, "processor_config.json"):
            settings = _read(path).get("image_processor", {})
    except OSError as error:
        warn(f"taking {checkpoint} to scale its pixels as SAM does: {error}")
    scale = settings.get("rescale_factor", 1 / 255) if settings.get("do_rescale", True) else 1
    if not settings.get("do_normalize", True):
        return Scaling(np.zeros(3), np.full(3, 1 / scale))
    pairs = zip(("image_mean", "image_std"), IMAGENET, strict=True)
    return Scaling(*(np.divide(settings.get(key) or value / 255, scale) for key, value in pairs))


def _read(path: Path) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        return dict(json.loads(path.read_bytes()))
    raise OSError(f"{path} is damaged; get it again")
