"""Write a mask or labels to Zarr, block by block. An unfinished store never looks finished."""

import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._core import arrays
from ..._core.arrays import Shape, Slices
from ..._core.errors import import_extra
from ..._core.file_metadata import Metadata, Pyramid
from ..._core.parallel import Workers
from ..claims import check_writable
from ..decoded import ReadRequest
from ..filenames import is_label_image, output_suffix
from ..formats import is_zarr
from ..temporary import temporary_beside
from .ome_zarr import attributes_of, open_node, open_zarr

_CHUNK = {2: 2048, 3: 128}
# The attribute that marks a store as written by segkit, and says whether it is complete.
_MARK = "segkit"


def check_target(out: Any, shape: Shape, metadata: Metadata, inputs: list[Path | None]) -> None:
    """Refuse a target that cannot hold the mask, or whose data would be lost."""
    zarr = import_extra("zarr")
    import_extra("zarr", "dask.array")
    if isinstance(out, str | os.PathLike):
        check_path(Path(out))
        _pyramid_for(Path(out), shape, metadata.pyramid)
    elif not isinstance(out, zarr.Array):
        raise TypeError(f"out must be a path or a Zarr array, not {type(out).__name__}")
    elif out.read_only:
        raise ValueError('out is read-only; open it with mode="r+"')
    else:
        arrays.require_shape(out, shape, "out", "the image")
    target = path_of(out)
    if target and any(place and place.is_relative_to(target) for place in inputs):
        raise ValueError("out is an input and would be overwritten; choose another")


def path_of(source: Any) -> Path | None:
    """Return the path of a file or a Zarr array, so that it can be protected from overwriting."""
    if isinstance(source, str | os.PathLike):
        return Path(source).resolve()
    if not hasattr(source, "store_path"):
        return None
    root = getattr(source.store, "root", None)
    return Path(root, source.path).resolve() if root else Path(str(source.store_path))


def check_label_type(out: Any) -> None:
    """The number of objects is not known in advance, so an array must hold any."""
    if hasattr(out, "dtype") and not np.can_cast(np.int32, out.dtype) and out.dtype != np.uint32:
        raise ValueError(f"out has the dtype {out.dtype}, which may not hold the labels; use int32")


def check_path(path: Path) -> None:
    if output_suffix(path) != ".zarr":
        raise ValueError(f"out is written as Zarr, so end {path} in .zarr; or use result.save")
    check_writable(path)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if not is_zarr(path) or _MARK not in open_node(path).attrs:
        raise FileExistsError(
            f"{path} exists and segkit did not write it; remove it, or choose another"
        )


def stored_values(out: Any, values: Any, metadata: Metadata, workers: Workers) -> Any:
    """Write a mask or labels, and return a Dask array that reads them."""
    array = write_zarr(out, values, metadata, workers)
    stored = import_extra("zarr", "dask.array").from_array(array, array.chunks, name=False)
    return stored[(0,) * (array.ndim - len(values.shape))].astype(values.dtype)


def write_zarr(out: Any, values: Any, metadata: Metadata, workers: Workers | None = None) -> Any:
    """Write any values that can be indexed by a window. Return the full-resolution array."""
    zarr, workers = import_extra("zarr"), workers or Workers()
    if not isinstance(out, str | os.PathLike):
        out.attrs[_MARK] = {"complete": False}
        _fill(out, values, workers)
        out.attrs[_MARK] = {"complete": True}
        return out
    check_path(path := Path(out).absolute())
    pyramid = _pyramid_for(path, values.shape, metadata.pyramid)
    with _new_store(path, pyramid) as folder:
        if pyramid is None:
            node = zarr.create_array(folder, **_layout(values.shape), dtype=values.dtype)
            _fill(node, values, workers)
        else:
            node = _write_labels(folder, values, pyramid, workers)
        node.attrs[_MARK] = {"complete": True}
    node = open_node(path)
    return node if pyramid is None else node["0"]


def write_frames(path: Path, labels: Any, metadata: Metadata, interval: float) -> None:
    """Write a chunk for each frame. An OME-Zarr source gets OME-Zarr labels, at its full size."""
    zarr, pyramid = import_extra("zarr"), metadata.pyramid
    check_path(path := path.absolute())
    count, *shape = labels.shape
    planes = (1,) * (len(pyramid.dropped) - 1 if pyramid else 0)
    layout = {"shape": (count, *planes, *shape), "chunks": (1, *planes, *shape), "fill_value": 0}
    with _new_store(path, pyramid) as folder:
        if pyramid is None:
            node = array = zarr.create_array(folder, **layout, dtype=labels.dtype)
        else:
            node, naming = _group_for(folder, pyramid)
            array = node.create_array("0", **layout, **naming, dtype=labels.dtype)
            _describe(node, pyramid.levels(slice(1)))
        for number in range(count):
            array[number] = labels[number].reshape(*planes, *shape)
        node.attrs[_MARK] = {"complete": True}


@contextmanager
def _new_store(path: Path, pyramid: Pyramid | None) -> Iterator[Path]:
    """Yield a hidden folder beside the target. Then rename it, and list it in its image."""
    new, old = temporary_beside(path), temporary_beside(path)
    try:
        yield new
        if path.exists():
            path.rename(old)
        new.rename(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        for folder in (new, old):
            shutil.rmtree(folder, ignore_errors=True)
    if pyramid is not None and is_label_image(path):
        _register(path, pyramid)


def _layout(shape: Shape, planes: int = 0) -> dict[str, Any]:
    """Choose an array's shape and chunks, with `planes` leading axes of length 1."""
    chunks = tuple(min(length, _CHUNK[len(shape)]) for length in shape)
    return {"shape": (1,) * planes + shape, "chunks": (1,) * planes + chunks, "fill_value": 0}


def _fill(array: Any, values: Any, workers: Workers) -> None:
    """Write in parallel. This is safe, as no two blocks share a chunk or a shard."""
    ndim = len(values.shape)
    units = (array.shards or array.chunks)[-ndim:]
    sides = [unit * max(_CHUNK[ndim] // unit, 1) for unit in units]
    while np.prod(sides) > 2**24 and sides != list(units):
        sides = [max(side // unit // 2, 1) * unit for side, unit in zip(sides, units, strict=True)]

    def write(window: Slices) -> None:
        array[(0,) * (array.ndim - ndim) + window] = values[window].astype(array.dtype, copy=False)

    blocks = arrays.windows(values.shape, tuple(sides))
    local = Workers(None, workers.count, workers.progress)
    list(local.map(write, zip(blocks), len(blocks), "writing"))


def _write_labels(folder: Path, values: Any, pyramid: Pyramid, workers: Workers) -> Any:
    """Write an OME-Zarr label image, with the levels and the scale of its source."""
    group, layout = _group_for(folder, pyramid)
    layout["dtype"] = np.uint8 if values.dtype == bool else values.dtype
    for level, shape in enumerate(pyramid.shapes):
        array = group.create_array(str(level), **_layout(shape, len(pyramid.dropped)), **layout)
        _fill(array, _Subsampled(values, shape) if level else values, workers)
        values = array
    _describe(group, pyramid)
    return group


def _group_for(folder: Path, pyramid: Pyramid) -> tuple[Any, dict[str, Any]]:
    """Create an OME-Zarr group. Also return the array options that its version requires."""
    is_new = pyramid.version != "0.4"
    group = import_extra("zarr").open_group(folder, mode="w", zarr_format=3 if is_new else 2)
    if is_new:
        return group, {"dimension_names": [name for name, *_ in (*pyramid.dropped, *pyramid.axes)]}
    return group, {"chunk_key_encoding": {"name": "v2", "separator": "/"}}


class _Subsampled:
    """A coarser level, sampled from a finer one by nearest neighbour."""

    def __init__(self, finer: Any, shape: Shape) -> None:
        self._finer, self.shape = finer, shape

    def __getitem__(self, window: Slices) -> Any:
        planes = self._finer.ndim - len(window)
        sides = zip(window, self._finer.shape[planes:], self.shape, strict=True)
        places = [np.arange(side.start, side.stop) * fine // coarse for side, fine, coarse in sides]
        spans = (slice(int(axis[0]), int(axis[-1]) + 1) for axis in places)
        block = self._finer[(*[0] * planes, *spans)]
        return block[np.ix_(*(axis - axis[0] for axis in places))]


def _pyramid_for(path: Path, shape: Shape, own: Pyramid | None) -> Pyramid | None:
    """Choose the labels' pyramid: that of the source, or of the image that will hold them."""
    if not is_label_image(path):
        return own
    image = path.parent.parent
    attributes = attributes_of(open_node(image))
    if "multiscales" not in attributes and {"bioformats2raw.layout", "plate"} & set(attributes):
        raise ValueError(
            f"{image} is a collection of images, and labels belong inside one of them; "
            f"write to a path such as {image / '0' / 'labels' / path.name}"
        )
    if own is not None or "multiscales" not in attributes:
        return own
    host = open_zarr(image, ReadRequest()).metadata.pyramid
    if host is None or shape not in host.shapes:
        raise ValueError(f"no level of {image} has the shape {shape}; write these labels elsewhere")
    return host.levels(slice(host.shapes.index(shape), None))


def _describe(group: Any, pyramid: Pyramid) -> None:
    """Write the attributes of a group whose arrays are named by their level."""
    axes = [(name, kind, unit) for name, kind, unit, _, _ in pyramid.dropped]
    axes += [(name, "space", unit) for name, unit in pyramid.axes]
    scale, place = ([axis[field] for axis in pyramid.dropped] for field in (3, 4))
    is_moved = any(place) or any(map(any, pyramid.translations))
    datasets = []
    for level, (sizes, shift) in enumerate(zip(pyramid.scales, pyramid.translations, strict=True)):
        steps = [{"type": "scale", "scale": [*scale, *sizes]}]
        steps += [{"type": "translation", "translation": [*place, *shift]}] * is_moved
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    named = [{"name": n, "type": kind} | ({"unit": unit} if unit else {}) for n, kind, unit in axes]
    version = {"version": pyramid.version} if pyramid.version == "0.4" else {}
    scales = {**version, "name": "segkit", "axes": named, "datasets": datasets}
    _update(group, pyramid, {"multiscales": [scales], "image-label": version})


def _register(path: Path, pyramid: Pyramid) -> None:
    """Add a label image to its source's list of labels, where viewers look for it."""
    zarr, zarr_format = import_extra("zarr"), 2 if pyramid.version == "0.4" else 3
    group = zarr.open_group(path.parent, mode="a", zarr_format=zarr_format, use_consolidated=False)
    known = attributes_of(group).get("labels", [])
    _update(group, pyramid, {"labels": [*dict.fromkeys([*known, path.name])]})
    # A reader that finds consolidated metadata looks nowhere else.
    for folder in filter(is_zarr, path.parents):
        if zarr.open_group(folder, mode="r").metadata.consolidated_metadata is not None:
            with warnings.catch_warnings(action="ignore"):
                zarr.consolidate_metadata(folder)


def _update(group: Any, pyramid: Pyramid, fields: dict[str, Any]) -> None:
    is_new = pyramid.version != "0.4"
    group.attrs.update({"ome": {"version": pyramid.version, **fields}} if is_new else fields)
