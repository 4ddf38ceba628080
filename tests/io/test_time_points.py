"""Outlines go to QuPath on the time point that they were found on."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import disc

import segkit

IMAGE, _ = disc()
FILM = np.stack([IMAGE[..., 0]] * 3)


def ome_tiff():
    tifffile.imwrite("film.ome.tif", FILM, metadata={"axes": "TYX"})
    return "film.ome.tif"


def imagej_bytes():
    tifffile.imwrite("film.tif", FILM, imagej=True, metadata={"axes": "TYX"})
    return Path("film.tif").read_bytes()


def ome_zarr():
    group = pytest.importorskip("zarr").open_group("film.zarr", mode="w", zarr_format=2)
    group.create_array("0", data=FILM[:, None, None])
    group.attrs["multiscales"] = [{"axes": [*"tczyx"], "datasets": [{"path": "0"}]}]
    return "film.zarr"


@pytest.mark.parametrize("write", [ome_tiff, imagej_bytes, ome_zarr])
def test_geojson_has_the_plane_of_its_time_point(write):
    source = write()
    for time_point, plane in ((0, None), (2, {"c": -1, "z": 0, "t": 2})):
        result = segkit.segment(source, time_point=time_point)
        pickle.loads(pickle.dumps(result)).save("out.geojson")
        (feature,) = json.loads(Path("out.geojson").read_text())["features"]
        assert feature["geometry"].get("plane") == plane
