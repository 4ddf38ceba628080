"""The table of file formats."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scenes import disc, iou

import segkit
from segkit._cli import main
from segkit._io.decoded import Decoded
from segkit._io.filenames import companion_suffixes
from segkit._io.formats import FORMATS, Format, mask_suffix_for


def read_toy(file, request):
    _, height, *values = file.read().split()
    return Decoded(np.array(values, np.uint8).reshape(int(height), -1), channel_axis=None)


def encode_toy(array, metadata):
    return " ".join(map(str, ["TOY", len(array), *array.ravel()])).encode()


@pytest.fixture
def toy(monkeypatch):
    """Add one module and one row, and write an image in the new format."""
    module = SimpleNamespace(read_toy=read_toy, encode_toy=encode_toy)
    monkeypatch.setitem(sys.modules, "segkit._io.toy", module)
    functions = {"read": "read_toy", "array": "encode_toy"}
    row = Format((".toy",), "toy", functions, b"TOY ", mask_suffix=".toy")
    monkeypatch.setitem(FORMATS, "Toy", row)
    _, truth = disc()
    Path("a.toy").write_bytes(encode_toy(50 + 150 * truth, None))
    return truth


def values_in(name):
    with open(name, "rb") as file:
        return read_toy(file, None).array


def test_a_new_format_is_read_and_saved(toy):
    result = segkit.segment("a.toy", model="colour")
    assert iou(result.mask, toy) > 0.99
    result.save("mask.toy")
    np.testing.assert_array_equal(values_in("mask.toy"), 255 * result.mask)
    segkit.objects("a.toy", probability="mask.toy").save("labels.toy")
    np.testing.assert_array_equal(values_in("labels.toy"), result.mask)


def test_a_new_format_is_refused_for_what_it_cannot_hold(toy):
    with pytest.raises(ValueError, match="end its name in"):
        segkit.segment("a.toy", model="colour").save_cutout("cutout.toy")
    with pytest.raises(ValueError, match="cannot hold a volume"):
        segkit.objects(np.zeros((8, 9, 9)), channel_axis=None, boxes=[]).save("labels.toy")


def test_the_command_knows_a_new_format(toy):
    assert main(["segment", "a.toy", "-o", "mask.toy", "--model", "colour"]) == 0
    assert iou(values_in("mask.toy") > 0, toy) > 0.99
    assert mask_suffix_for(Path("a.toy")) == ".toy"


@pytest.mark.parametrize(
    ("mask", "soft_mask", "cutout"),
    [
        (".npy",) * 3,
        (".nrrd", ".nrrd", ".tif"),
        (".zarr", ".tif", ".tif"),
        (".csv", ".png", ".png"),
    ],
)
def test_the_formats_that_go_with_a_mask(mask, soft_mask, cutout):
    assert companion_suffixes(mask) == (soft_mask, cutout)


@pytest.mark.parametrize("name", FORMATS)
def test_every_function_in_the_table_exists(name):
    assert all(callable(FORMATS[name].load(function)) for function in FORMATS[name].functions)
