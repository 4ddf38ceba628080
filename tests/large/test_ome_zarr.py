"""Labels inside OME-Zarr images, and stores that a worker cannot open by their path."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import ball, iou

import segkit
from segkit._core.lazy import LazyArray
from segkit._io.inputs import load_image

zarr = pytest.importorskip("zarr", reason="needs the zarr extra")
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
VOLUME, TRUTH = ball()


def write(path, values=VOLUME, names="zyx", version="0.5", unit="micrometer", **placing):
    group = zarr.open_group(path, mode="w", zarr_format=2 if version == "0.4" else 3)
    group.create_array(
        "0", data=values, **({} if version == "0.4" else {"dimension_names": [*names]})
    )
    kinds = {"t": {"type": "time"}, "c": {"type": "channel"}}
    axes = [{"name": name, **kinds.get(name, {"type": "space", "unit": unit})} for name in names]
    steps = [
        {"type": kind, kind: value}
        for kind, value in ({"scale": [1] * len(names)} | placing).items()
    ]
    scales = {"axes": axes, "version": version}
    if version == "0.6":
        scales, steps = (
            {"coordinateSystems": [scales]},
            [{"type": "sequence", "transformations": steps}],
        )
    fields = {
        "multiscales": [scales | {"datasets": [{"path": "0", "coordinateTransformations": steps}]}]
    }
    fields["omero"] = {"channels": [{"label": "DAPI"}, {"label": "GFP"}]}
    group.attrs.update(fields if version == "0.4" else {"ome": {"version": version, **fields}})


def described(group):
    return group.attrs.get("ome", group.attrs)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize(
    "source", ["in.zarr", "in.zarr/0", VOLUME], ids=["image", "level", "array"]
)
def test_labels_are_listed_in_a_consolidated_image_whatever_was_read(version, source):
    write("in.zarr", version=version, scale=[3, 1, 1])
    zarr.consolidate_metadata("in.zarr")
    for name in ("first", "second"):
        segkit.segment(source, out=f"in.zarr/labels/{name}", spacing=(3, 1, 1))
    labels = zarr.open_group("in.zarr", mode="r", use_consolidated=True)["labels"]
    assert described(labels)["labels"] == ["first", "second"]
    assert iou(labels["second/0"][:] > 0, TRUTH) > 0.9
    assert load_image("in.zarr/labels/second").spacing == (3, 1, 1)


def test_labels_that_would_be_lost_are_refused():
    zarr.open_group("in.zarr", mode="w", zarr_format=2).attrs["bioformats2raw.layout"] = 3
    write("in.zarr/0", version="0.4")
    with pytest.raises(ValueError, match=r"such as in.zarr.0.labels.ball"):
        segkit.segment("in.zarr", out="in.zarr/labels/ball")
    with pytest.raises(ValueError, match="no level of"):
        segkit.segment(VOLUME[1:], out="in.zarr/0/labels/ball")


def test_labels_keep_their_time_and_their_plane():
    film = np.stack([VOLUME[4:5]] * 3)
    write("in.zarr", film, "tzyx", scale=[10, 2, 1, 1], translation=[5, 40, 0, 0])
    result = segkit.segment("in.zarr", time_point=2, out="in.zarr/labels/disc")
    group = zarr.open_group("in.zarr/labels/disc", mode="r")
    (scales,) = described(group)["multiscales"]
    assert [axis["name"] for axis in scales["axes"]] == [*"tzyx"]
    assert scales["datasets"][0]["coordinateTransformations"][1]["translation"] == [25, 40, 0, 0]
    np.testing.assert_array_equal(group["0"][0, 0], result.mask)
    again = segkit.segment("in.zarr", time_point=2, probability="in.zarr/labels/disc")
    assert iou(again.mask, TRUTH[4]) > 0.9


def test_version_0_6_is_read_unless_it_is_rotated():
    write("in.zarr", version="0.6", scale=[3, 0.5, 0.5], translation=[1, 1, 1])
    assert load_image("in.zarr").spacing == (3, 0.5, 0.5)
    write("in.zarr", version="0.6", rotation=np.eye(3).tolist())
    with pytest.raises(ValueError, match="of the type rotation"):
        load_image("in.zarr")


@pytest.mark.parametrize(
    ("unit", "micrometres"), [("angstrom", 1e-3), ("picometer", 1e-5), ("foot", 3.048e6)]
)
def test_units_are_converted_for_a_tiff(unit, micrometres):
    write("in.zarr", unit=unit, scale=[10] * 3)
    segkit.segment("in.zarr").save("mask.tif")
    pixels = tifffile.xml2dict(tifffile.tiffcomment("mask.tif"))["OME"]["Image"]["Pixels"]
    assert pixels["PhysicalSizeX"] == pytest.approx(micrometres)


def test_seeds_of_a_coarser_level_or_of_a_crop_are_placed():
    write("in.zarr", scale=[3, 1, 1])
    seeds = np.zeros(VOLUME.shape, np.uint8)
    seeds[4, 18:22, 20:24], seeds[3, 4:6, 4:30] = 1, 2
    write("coarse.zarr", seeds[:, ::2, ::2], unit="nanometer", scale=[3000, 2000, 2000])
    write("crop.zarr", seeds[3:5, 4:22, 4:30], scale=[3, 1, 1], translation=[9, 4, 4])
    write("careless.zarr", seeds)
    for name in ("coarse.zarr", "crop.zarr", "careless.zarr"):
        np.testing.assert_array_equal(segkit.segment("in.zarr", seeds=name).seeds, seeds)


def test_a_channel_of_a_large_store_by_its_name():
    volume = ball((19, 60, 68))[0]
    write("in.zarr", np.stack([volume[:, ::-1, ::-1] * 9, volume]), "czyx")
    assert segkit.segment("in.zarr", channels="gfp").energy == segkit.segment(volume).energy


@pytest.mark.parametrize("is_dask", [False, True])
@pytest.mark.parametrize("store", ["memory://in.zarr", "in.zarr"])
def test_a_tile_reads_the_same_with_another_folder_and_memory(store, is_dask):
    import dask.array
    import fsspec

    stored = zarr.create_array(store, data=VOLUME, chunks=(9, 16, 16), overwrite=True)
    tile = LazyArray.of(dask.array.from_zarr(stored) if is_dask else stored, "image")[
        np.s_[2:5, 3:30]
    ]
    sent = pickle.dumps(tile.portable())
    fsspec.filesystem("memory").store.clear()
    Path("elsewhere").mkdir()
    os.chdir("elsewhere")
    np.testing.assert_array_equal(pickle.loads(sent).read(), VOLUME[2:5, 3:30])
