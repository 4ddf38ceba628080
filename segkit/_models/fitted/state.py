"""The parameters of a fitted model, and their file format: a versioned .npz of plain arrays."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from safetensors.numpy import load_file

from ..._core.arrays import Array, Floats
from ..._io.write import write
from ..cells.network import WEIGHTS
from ..cells.tuned import CellsState
from . import filters, params, patches
from .location_prior import NO_PRIOR
from .mlp import MLP

# A model of instances has version 3. A classifier keeps version 2, which older releases open.
VERSION, _CLASSIFIER_VERSION = 3, 2
# This is far more than a model with many bands and classes needs.
_MAX_BYTES = 2**24
# A damaged header can claim an array of any size, and zipfile raises many kinds of error.
_ZIP_ERRORS = zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError
_READ_ERRORS = *_ZIP_ERRORS, ValueError, TypeError, KeyError, MemoryError


class ModelState(NamedTuple):
    """The field names are the keys in stored files, so they must not change."""

    ndim: int
    channels: int
    is_eight_bit: bool
    # The labels, in increasing order. With a single object, that is 1 and the background 2.
    classes: tuple[int, ...]
    # The median side of the examples, in pixels.
    side: float
    # Maps a patch's features to class scores. It has no columns if DINOv2 is not used.
    regression: Floats
    network: MLP
    # Whether the network's outline is refined by the DINOv2 head, and by the image's colours.
    redraws: bool
    sharpens: bool
    smoothness: float
    region_weight: float
    expected_iou: float
    # The location prior. It is empty if an image may show several objects, and in version 1.
    haunt: Floats = NO_PRIOR


_NUMBERS = {"ndim": int, "channels": int, "is_eight_bit": bool, "side": float, "sharpens": bool}
_NUMBERS |= {"redraws": bool, "smoothness": float, "region_weight": float, "expected_iou": float}


def save(path: Path, state: ModelState | CellsState) -> None:
    if path.suffix.lower() != ".npz":
        raise ValueError(f"cannot write {path}; end a model's name in .npz")
    fields: dict[str, Any] = state._asdict()
    if isinstance(state, CellsState):
        fields |= fields.pop("weights") | {"segkit_model": VERSION}
    else:
        fields |= fields.pop("network")._asdict() | {"segkit_model": _CLASSIFIER_VERSION}
    np.savez(buffer := io.BytesIO(), **fields)
    write(path, buffer.getvalue())


def read(path: Path) -> ModelState | CellsState:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                is_oversized = sum(one.file_size for one in archive.infolist()) > _MAX_BYTES
                stored = {} if is_oversized else _arrays_in(archive)
            version = int(stored.get("segkit_model", 0))
            state = _checked(stored) if 1 <= version <= VERSION else None
        except _READ_ERRORS as error:
            raise ValueError(f"{path} is damaged or is no model ({error}); fit it again") from None
    if is_oversized:
        raise ValueError(f"{path} holds over 16 MiB, as no fitted model does; check the name")
    if version > VERSION:
        raise ValueError(f"{path} is of version {version}, from a newer segkit; upgrade to read it")
    if state is None:
        raise ValueError(f"{path} is not a model that segkit fitted; check the name")
    return state


def _arrays_in(archive: zipfile.ZipFile) -> dict[str, Array]:
    files = {one.removesuffix(".npy"): io.BytesIO(archive.read(one)) for one in archive.namelist()}
    return {name: np.lib.format.read_array(one, allow_pickle=False) for name, one in files.items()}


def _checked(stored: dict[str, Array]) -> ModelState | CellsState:
    if not all(one.dtype.kind in "biuf" and np.isfinite(one).all() for one in stored.values()):
        raise ValueError("it holds something other than finite numbers")
    return _cells_in(stored) if stored["segkit_model"] == VERSION else _classifier_in(stored)


def _cells_in(stored: dict[str, Array]) -> CellsState:
    shapes = {name: one.shape for name, one in load_file(WEIGHTS).items()}
    state = CellsState(
        {name: stored[name] for name in sorted(shapes)},
        stored["mix"].astype(np.float32),
        *(float(stored[name].item()) for name in CellsState._fields[2:]),
    )
    if not (
        {name: one.shape for name, one in state.weights.items()} == shapes
        and state.mix.shape[1:] == (3,)
        and state.diameter >= 1
    ):
        raise ValueError("its arrays do not fit together")
    return state


def _classifier_in(stored: dict[str, Array]) -> ModelState:
    state = ModelState(
        **{name: kind(stored[name].item()) for name, kind in _NUMBERS.items()},
        classes=tuple(stored["classes"].astype(int).tolist()),
        regression=stored["regression"].astype(np.float32),
        network=MLP(*(stored[name].astype(np.float32) for name in MLP._fields)),
        haunt=stored.get("haunt", NO_PRIOR).astype(np.float32),
    )
    count, hidden = len(state.classes), len(state.network.first)
    scored = count if state.regression.size else 0
    inputs = filters.count_of(state.channels) + scored + bool(scored)
    shapes = [(patches.LENGTH, scored), (hidden, inputs), (hidden, 1), (count, hidden), (count, 1)]
    if not (
        [one.shape for one in (state.regression, *state.network)] == shapes
        and state.ndim in (2, 3)
        and state.haunt.shape in (NO_PRIOR.shape, (2, state.ndim))
        and (state.haunt > 0).all()
        and (not scored or (state.ndim == 2 and state.channels in (1, 3)))
        and (scored == 2 or not state.redraws)
        and 2 <= count <= params.MAX_CLASSES
        and (np.diff(state.classes, prepend=0) > 0).all()
        and min(state.smoothness, state.region_weight, state.side - 1) >= 0
    ):
        raise ValueError("its arrays do not fit together")
    return state
