"""Objects and fitted models by tile, against drawn truth and against the image as a whole."""

import csv
import json
import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from batches import run
from measures import matched
from safetensors.numpy import load_file
from scenes import ball, ellipse, field, iou

import segkit
from segkit._core.lazy import LazyArray
from segkit._models.cells.network import WEIGHTS
from segkit._models.cells.tuned import CellsState
from segkit._models.fitted.instances import FittedCells
from segkit._pipeline.streaming import object_tile, params

zarr = pytest.importorskip("zarr", reason="needs the zarr extra")
dask_array = pytest.importorskip("dask.array", reason="needs the zarr extra")

# The seams of its 2 by 3 tiles pass through a row and two columns of discs.
_IMAGE, TRUTH, _ = field(5, 8)
IMAGE = _IMAGE.clip(0, 255).astype(np.uint8)
CELLS = {"model": "cells", "diameter": 21, "workers": 1}


@pytest.fixture(autouse=True)
def _small_tiles(monkeypatch):
    sizes = {"TILE": 120**2, "BLOCK": 150**2, "OVERVIEW": 2**13, "FULL_OVERVIEW": 2**15}
    for name, value in (sizes | {"MARGIN": 1.5, "MIN_MARGIN": 24}).items():
        monkeypatch.setattr(params, name, value)


@pytest.fixture(scope="module")
def classifier():
    """It learns from 16 bits, so it divides by the image's mean."""
    image = IMAGE[:125, :125] * np.uint16(40)
    return segkit.fit([image], [TRUTH[:125, :125] > 0], features="filters")


def lazy(image):
    return dask_array.from_array(image, (70, 90, -1)[: image.ndim])


def require_certified(result):
    labels = np.asarray(result.labels)
    assert np.unique(labels).tolist() == [*range(len(result) + 1)]
    assert result.problem.energy(labels) == pytest.approx(result.energy, rel=1e-6)
    assert result.lower_bound <= result.energy <= 1.01 * result.lower_bound


def rows(path):
    with open(path, newline="") as file:
        return [*csv.DictReader(file)]


def test_an_object_on_a_seam_is_one_object_and_the_image_is_never_read_whole(monkeypatch):
    sizes, read = [], LazyArray.read
    monkeypatch.setattr(LazyArray, "read", lambda self: sizes.append(self.shape) or read(self))
    zarr.create_array("in.zarr", data=IMAGE, chunks=(70, 90))
    result = segkit.objects("in.zarr", out="out.zarr", model="cells", workers=1)
    labels = zarr.open("out.zarr", mode="r")[:]
    assert np.prod(sizes, axis=1).max() < 0.6 * IMAGE.size
    np.testing.assert_array_equal(result.labels.compute(), labels)
    assert matched(labels, TRUTH) == 1
    assert matched(labels, segkit.objects("in.zarr", model="cells", whole=True).labels) == 1
    require_certified(result)
    assert result._repr_png_()


def test_the_certificate_is_the_sum_over_the_tiles():
    result = pickle.loads(pickle.dumps(segkit.objects(lazy(IMAGE), **CELLS)))
    tiles, total = [*result.problem.tiles()], 0
    assert len(tiles) == 6
    for window, offset, problem in tiles:
        own = result.labels[window] - offset
        own[(own < 0) | (own >= len(problem.claims))] = 0
        total += problem.energy(own)
        assert problem.energy(own) < problem.energy(own * (own != 1))
        # No object may take a pixel from another tile's.
        others = (result.labels[window] > 0) & (own == 0)
        assert not any((costs[others[box]] < 0).any() for box, costs in problem.claims[1:])
    assert total == pytest.approx(result.energy, rel=1e-6)
    moved = result.labels.copy()
    moved[-1, -1] = 1
    assert result.problem.energy(moved) == np.inf


def test_workers_do_not_change_the_labels():
    wanted = segkit.objects(lazy(IMAGE), **CELLS)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for choice in ({"workers": 3}, {"workers": None, "executor": pool}):
            result = segkit.Segmenter(lazy(IMAGE), model="cells").objects(diameter=21, **choice)
            np.testing.assert_array_equal(result.labels, wanted.labels)


def test_filters_tables_and_exports_agree_with_the_labels():
    image = np.dstack([IMAGE, IMAGE[::-1]])
    parts = np.indices(IMAGE.shape)[1] // 130
    reading = {"channels": 0, "spacing": (0.5, 0.5)}
    options = {"min_size": 300, **reading, **CELLS}
    result = segkit.objects(lazy(image), region=lazy(parts), **options)
    whole = segkit.objects(image, region=parts, **options)
    assert 10 < len(result) < 25
    assert matched(result.labels, whole.labels) > 0.9
    require_certified(result)
    wanted = segkit.from_labels(image, result.labels, **reading).table
    for name, column in wanted.items():
        np.testing.assert_allclose(result.table[name], column, atol=1e-9, err_msg=name)
    assert result.table["area"].min() >= 300 / 4
    np.testing.assert_array_equal(result.table["region"], (2 * wanted["centroid-1"] + 0.5) // 130)
    assert result.summary["region_area"] == whole.summary["region_area"]
    assert result.summary["covered_share"] == pytest.approx((result.labels[parts > 0] > 0).mean())
    result.save("a.csv")
    assert [float(row["area"]) for row in rows("a.csv")] == wanted["area"].tolist()
    for name in ("a.json", "a.geojson", "a.zip", "a.zarr"):
        result.save(name)
        np.testing.assert_array_equal(segkit.from_labels(IMAGE, name).labels, result.labels)


def test_tiles_with_no_data_have_no_objects_and_no_area():
    image = np.where(np.indices(IMAGE.shape)[1] < 163, np.nan, IMAGE)
    result = segkit.objects(lazy(image), nodata=np.nan, model="cells", workers=1)
    assert matched(result.labels, TRUTH * ~np.isnan(image)) == 1
    assert result.summary["region_area"] == np.isfinite(image).sum()


def test_a_folder_gets_the_table_of_a_store_and_of_an_empty_one():
    zarr.create_array("in/a.zarr", data=IMAGE, chunks=(70, 90))
    zarr.create_array("in/empty.zarr", data=0 * IMAGE, chunks=(70, 90))
    command = "objects in -o out --model cells --diameter 21 --jobs 1 --skip-existing"
    for _ in range(2):
        assert run(command) == 0
        labels = zarr.open("out/a.zarr.labels.zarr", mode="r")[:]
        areas = np.bincount(labels.ravel())[1:].tolist()
        assert [float(row["area"]) for row in rows("out/objects.csv")] == areas
        coco = json.loads(Path("out/objects.json").read_text())
        assert [one["area"] for one in coco["annotations"]] == areas
        assert [row["count"] for row in rows("out/summary.csv")] == ["40", "0"]
    command = "objects in/a.zarr -o a.csv --model cells --diameter 21 --skip-existing"
    assert run(command) == 0
    written = os.stat("a.csv").st_ino
    assert run(command) == 0
    assert (len(rows("a.csv")), os.stat("a.csv").st_ino) == (40, written)


def test_an_object_that_is_wider_than_a_tile_is_one_object(classifier):
    truth = TRUTH * (np.abs(np.indices(TRUTH.shape)[0] - 102) > 20)
    truth[ellipse(truth.shape, (102, 160), (13, 150))] = 99
    image = np.random.default_rng(0).normal(1200 + 4800 * (truth > 0), 240).astype(np.uint16)
    result = segkit.objects(lazy(image), model=classifier, workers=1)
    assert matched(result.labels, truth) == 1
    assert iou(result.labels == result.labels[102, 160], truth == 99) > 0.95
    require_certified(result)


def test_a_fitted_model_segments_by_tile_with_the_gain_of_the_whole(classifier):
    truth = (TRUTH > 0) & (np.indices(TRUTH.shape)[1] < 165)
    image = np.random.default_rng(0).normal(600 + 2400 * truth, 120).astype(np.uint16)
    options = {"model": classifier, "box": (0, 0, 160, 325), "workers": 1}
    result = segkit.segment(lazy(image), out="mask.zarr", **options)
    mask = np.asarray(result.mask)
    assert iou(mask, segkit.segment(image, **options).mask) > 0.98
    assert segkit.segment(lazy(image), points=[(150, 300)], **options).mask[150, 300]
    assert not mask[160:].any()
    with pytest.raises(ValueError, match="outside"):
        segkit.segment(lazy(image), model=classifier, box=(0, 0, 50, 50), seeds=TRUTH == 40)
    assert result.problem.energy(mask) == pytest.approx(result.energy, rel=1e-6)
    assert result.lower_bound <= segkit.minimize(result.problem, eps=0).energy * (1 + 1e-6)


def test_a_model_of_instances_runs_by_tile_with_its_own_channels():
    """It has the shipped weights, which saves the training, and looks at the second channel."""
    mix = np.array([[0, 0, 0], [1, 1, 1]], np.float32)
    FittedCells(CellsState(load_file(WEIGHTS), mix, 21, 1, 1)).save("model.npz")
    image = lazy(np.dstack([IMAGE[::-1, ::-1], IMAGE]))
    result = segkit.objects(image, model="model.npz", workers=1)
    assert len([*pickle.loads(pickle.dumps(result)).problem.tiles()]) == 6
    assert matched(result.labels, TRUTH) == 1


def test_a_volume_runs_by_tile_with_a_fitted_model():
    volume, truth = ball((9, 30, 30))
    model = segkit.fit([volume + 50], [truth], features="filters", spacing=(3, 1, 1))
    large = dask_array.from_array(np.tile(volume + 50, (1, 1, 7)), 30)
    result = segkit.objects(large, model=model, spacing=(3, 1, 1), workers=1)
    assert len([*result.problem.tiles()]) > 1
    np.testing.assert_allclose(result.table["area"], 7 * [3 * truth.sum()], rtol=0.15)


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failure_leaves_no_store(monkeypatch, error):
    def fail(*_):
        raise error

    for owner, name in ((object_tile.PackedLabels, "_paste"), (zarr.Array, "__setitem__")):
        with monkeypatch.context() as patch, pytest.raises(error):  # noqa: PT012
            patch.setattr(owner, name, fail)
            segkit.objects(lazy(IMAGE[:130, :130]), out="out.zarr", **CELLS)
        assert not os.listdir()


def test_what_cannot_run_by_tile_is_refused_before_it_is_read():
    huge = dask_array.zeros((10**6, 10**6), dtype=np.uint8, chunks=10**4)
    for options in ({"model": "colour"}, {"model": "cells", "points": [(5, 5)]}):
        with pytest.raises(MemoryError, match="run it by tile"):
            segkit.objects(huge, out="out.zarr", **options)
    with pytest.raises(ValueError, match="use int32"):
        segkit.objects(IMAGE, out=zarr.zeros(IMAGE.shape, dtype="u1"))
    small = segkit.objects(IMAGE[:100, :100], out="out.zarr")
    assert small.labels.max().compute() == len(small) == len(small.table["area"])


def test_an_empty_image_is_told_from_objects_that_were_removed():
    for scale, message in enumerate(["no object was found", "removed by min_size"]):
        with pytest.warns(UserWarning, match=message):
            result = segkit.objects(lazy(scale * IMAGE[:130, :130]), min_size=5000, **CELLS)
        assert (len(result), result.confidence) == (0, None)


@pytest.mark.parametrize(("other", "wanted"), [(0, {1}), (7, {7, 255})])
def test_white_is_a_part_only_among_other_labels(other, wanted, monkeypatch):
    monkeypatch.setattr("segkit._io.annotations.region._BLOCK", 40**2)
    image = IMAGE[:125, :165]
    region = np.where(np.indices(image.shape)[1] < 122, 255, other).astype(np.uint8)
    for form in (lazy, np.asarray):
        assert {
            *segkit.objects(form(image), region=form(region), **CELLS).table["region"]
        } == wanted
