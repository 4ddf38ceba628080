"""All that a fitted model has learned, and its file: a .npz of plain arrays with a version."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, Floats
from . import filters, params, patches
from .location_prior import NOWHERE
from .mlp import MLP

VERSION = 2
# Far more than a model of many bands and classes takes.
_MOST_BYTES = 2**24
# A header may claim an array of any size, and zipfile has many ways to refuse.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ValueError,
    TypeError,
    KeyError,
    EOFError,
    MemoryError,
    RuntimeError,
    OSError,
)


class ModelState(NamedTuple):
    ndim: int
    channels: int
    is_eight_bit: bool
    # The labels, in rising order. One object is 1, and its background 2.
    classes: tuple[int, ...]
    # The examples' usual side, in pixels.
    side: float
    # From a patch to each class's score. It has no columns if DINOv2 is not used.
    regression: Floats
    network: MLP
    # Whether the head redraws the network's answer, and the image's own colours sharpen it.
    redraws: bool
    sharpens: bool
    smoothness: float
    region_weight: float
    expected_iou: float
    # Where a lone object lies. It is empty if there may be several, and in version 1.
    haunt: Floats = NOWHERE


_NUMBERS = {"ndim": int, "channels": int, "is_eight_bit": bool, "side": float, "sharpens": bool}
_NUMBERS |= {"redraws": bool, "smoothness": float, "region_weight": float, "expected_iou": float}


def encoded(lore: ModelState) -> bytes:
    fields: dict[str, Any] = lore._asdict() | lore.network._asdict() | {"segkit_model": VERSION}
    del fields["network"]
    np.savez(buffer := io.BytesIO(), **fields)
    return buffer.getvalue()


def read(path: Path) -> ModelState:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                is_oversized = sum(one.file_size for one in archive.infolist()) > _MOST_BYTES
                stored = {} if is_oversized else _arrays_in(archive)
            version = int(stored.get("segkit_model", 0))
            lore = _checked(stored) if 1 <= version <= VERSION else None
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged or is no model ({error}); fit it again") from None
    if is_oversized:
        raise ValueError(f"{path} holds over 16 MiB, as no fitted model does; check the name")
    if version > VERSION:
        raise ValueError(f"{path} is of version {version}, from a newer segkit; upgrade to read it")
    if lore is None:
        raise ValueError(f"{path} is not a model that segkit fitted; check the name")
    return lore


def _arrays_in(archive: zipfile.ZipFile) -> dict[str, Array]:
    return {
        name.removesuffix(".npy"): np.lib.format.read_array(
            io.BytesIO(archive.read(name)), allow_pickle=False
        )
        for name in archive.namelist()
    }


def _checked(stored: dict[str, Array]) -> ModelState:
    if not all(one.dtype.kind in "biuf" and np.isfinite(one).all() for one in stored.values()):
        raise ValueError("it holds something other than finite numbers")
    lore = ModelState(
        **{name: kind(stored[name].item()) for name, kind in _NUMBERS.items()},
        classes=tuple(stored["classes"].astype(int).tolist()),
        regression=stored["regression"].astype(np.float32),
        network=MLP(*(stored[name].astype(np.float32) for name in MLP._fields)),
        haunt=stored.get("haunt", NOWHERE).astype(np.float32),
    )
    count, hidden = len(lore.classes), len(lore.network.first)
    scored = count if lore.regression.size else 0
    inputs = filters.count_of(lore.channels) + scored + bool(scored)
    shapes = [(patches.LENGTH, scored), (hidden, inputs), (hidden, 1), (count, hidden), (count, 1)]
    if not (
        [one.shape for one in (lore.regression, *lore.network)] == shapes
        and lore.ndim in (2, 3)
        and lore.haunt.shape in (NOWHERE.shape, (2, lore.ndim))
        and (lore.haunt > 0).all()
        and (not scored or (lore.ndim == 2 and lore.channels in (1, 3)))
        and (scored == 2 or not lore.redraws)
        and 2 <= count <= params.MOST_CLASSES
        and (np.diff(lore.classes, prepend=0) > 0).all()
        and min(lore.smoothness, lore.region_weight, lore.side - 1) >= 0
    ):
        raise ValueError("its arrays do not fit together")
    return lore
