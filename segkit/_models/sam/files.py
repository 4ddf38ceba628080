"""Find the files of a SAM checkpoint, and read how it normalises its input pixels."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from safetensors import SafetensorError, safe_open

from ..._core.arrays import Floats
from ..._core.warn import warn
from ..hub import cached_file, commit_of, file_of
from ..registry import MODELS


class Scaling(NamedTuple):
    """The mean and the standard deviation with which 8-bit RGB is normalised."""

    mean: Floats
    deviation: Floats


IMAGENET = Scaling(np.array([123.675, 116.28, 103.53]), np.array([58.395, 57.12, 57.375]))


def files_of(checkpoint: str, name: str = "sam") -> tuple[Path, int, Scaling]:
    """Return the checkpoint's folder, the size of its weights in bytes, and its scaling."""
    # A checkpoint that is here in full needs no connection.
    config = _cached(checkpoint, "config.json")
    if config is None or not _shards(checkpoint, config, _cached):
        config = _downloaded(checkpoint, "config.json")
    if config is None:
        raise OSError(f"cannot load the checkpoint {checkpoint}; it has no config.json")
    if (kind := str(_read(config).get("model_type")).removesuffix("_video")) != name:
        fix = f'; use model="{kind}"' if kind in MODELS else ""
        raise OSError(f"the checkpoint {checkpoint} is a model of the type {kind}, not {name}{fix}")
    download = partial(_downloaded, title="SAM 2" if name == "sam2" else "SAM")
    if not (
        shards := _shards(checkpoint, config, _cached) or _shards(checkpoint, config, download)
    ):
        raise OSError(
            f"the checkpoint {checkpoint} has no model.safetensors, and segkit loads no pickle; if "
            "you trust it, load it with transformers and give the folder of its save_pretrained"
        )
    size = sum(shard.stat().st_size for shard in shards)
    return config.parent, size, _scaling_of(checkpoint, commit_of(config))


def _cached(checkpoint: str, name: str, commit: str | None = None) -> Path | None:
    path = cached_file(checkpoint, name, commit)
    return path if path and _is_readable(path) else None


def _downloaded(
    checkpoint: str, name: str, commit: str | None = None, title: str = ""
) -> Path | None:
    """Return a file as `file_of` does, but replace a damaged one in the cache."""
    path = cached_file(checkpoint, name, commit)
    repair = path is not None and not _is_readable(path)
    return file_of(
        checkpoint, name, commit, title="" if name.endswith(".json") else title, repair=repair
    )


def _is_readable(path: Path) -> bool:
    try:
        _read(path) if path.suffix == ".json" else safe_open(path, "numpy")
    except (OSError, SafetensorError):
        return False
    return True


def _shards(
    checkpoint: str, config: Path, find: Callable[[str, str, str | None], Path | None]
) -> list[Path]:
    """Return the files of the weights from the config's commit, or none if one is missing."""
    commit = commit_of(config)
    if whole := find(checkpoint, "model.safetensors", commit):
        return [whole]
    index = find(checkpoint, "model.safetensors.index.json", commit)
    names = {*_read(index).get("weight_map", {}).values()} if index else ()
    shards = [shard for name in names if (shard := find(checkpoint, name, commit))]
    return shards if len(shards) == len(names) else []


def _processor_settings(checkpoint: str, commit: str | None) -> dict[str, Any]:
    """As in transformers, the newer file counts if it has settings for images."""
    failure = None
    for name in ("processor_config.json", "preprocessor_config.json"):
        try:
            # Do not wait a second time for a hub that has failed.
            if path := (_cached if failure else _downloaded)(checkpoint, name, commit):
                settings = _read(path)
                if name.startswith("pre") or "image_processor" in settings:
                    return dict(settings.get("image_processor", settings))
        except OSError as error:
            failure = error
    if failure:
        warn(f"taking {checkpoint} to scale its pixels as SAM does: {failure}")
    return {}


def _scaling_of(checkpoint: str, commit: str | None) -> Scaling:
    if checkpoint in (MODELS["sam"].checkpoint, MODELS["sam2"].checkpoint):
        return IMAGENET
    settings = _processor_settings(checkpoint, commit)
    scale = settings.get("rescale_factor", 1 / 255) if settings.get("do_rescale", True) else 1
    if not settings.get("do_normalize", True):
        return Scaling(np.zeros(3), np.full(3, 1 / scale))
    pairs = zip(("image_mean", "image_std"), IMAGENET, strict=True)
    return Scaling(*(np.divide(settings.get(key) or value / 255, scale) for key, value in pairs))


def _read(path: Path) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        return dict(json.loads(path.read_bytes()))
    raise OSError(f"{path} is damaged; get it again")
