"""Images that are read by tile, and masks that are written by tile."""

import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scenes import ball, disc, disc_seeds, iou

import segkit
from segkit._cli import main
from segkit._io.inputs import load_image

zarr = pytest.importorskip("zarr", reason="needs the zarr extra")
dask_array = pytest.importorskip("dask.array", reason="needs the zarr extra")

SHAPE, BOX = (301, 403), (55, 83, 247, 281)
IMAGE, TRUTH = disc(SHAPE, noise=25)


def stored(path, values):
    return zarr.create_array(path, data=values, chunks=(70, 90, 3)[: values.ndim])


def outcome(result):
    return np.asarray(result.mask).tobytes(), result.energy, result.lower_bound


@pytest.mark.parametrize("kind", ["path", "zarr", "dask", "channels first"])
def test_a_lazy_image_gives_the_result_of_one_in_memory(kind):
    array = stored("in.zarr", IMAGE)
    lazy = dask_array.from_zarr(array)
    image = {"path": "in.zarr", "zarr": array, "dask": lazy}.get(kind, lazy.transpose(2, 0, 1))
    axis = 0 if kind == "channels first" else "auto"
    result = segkit.segment(image, box=BOX, eps=0, channel_axis=axis, out="mask.zarr")
    assert outcome(result) == outcome(segkit.segment(IMAGE, box=BOX, eps=0))
    np.testing.assert_array_equal(zarr.open("mask.zarr", mode="r")[:], result.mask)
    assert iou(np.asarray(result.mask), TRUTH) > 0.98
    assert result._repr_png_()
    assert outcome(pickle.loads(pickle.dumps(result))) == outcome(result)


@pytest.mark.parametrize(
    ("name", "values"), [("seeds", disc_seeds(SHAPE)), ("probability", 0.1 + 0.8 * TRUTH)]
)
def test_lazy_prompts(name, values):
    stored("prompt.zarr", values)
    lazy = segkit.segment(stored("in.zarr", IMAGE), **{name: "prompt.zarr"})
    assert outcome(lazy) == outcome(segkit.segment(IMAGE, **{name: values}))


def test_a_lazy_volume_of_floats_with_gaps():
    volume, truth = ball((19, 61, 67))
    volume[:2] = np.nan
    options = {"spacing": (3, 1, 1), "points": [(9, 30, 33)], "nodata": np.nan}
    lazy = segkit.segment(dask_array.from_array(volume, (5, 20, 20)), **options)
    assert outcome(lazy) == outcome(segkit.segment(volume, **options))
    assert iou(lazy.mask, truth) > 0.85


@pytest.mark.parametrize("wrap", [lambda array: array, dask_array.from_zarr], ids=["zarr", "dask"])
def test_the_whole_image_is_never_read_at_once(wrap, monkeypatch):
    sizes, read = [], zarr.Array.__getitem__

    def watched(array, window):
        values = read(array, window)
        sizes.append(values.size)
        return values

    monkeypatch.setattr(zarr.Array, "__getitem__", watched)
    segkit.segment(wrap(stored("in.zarr", IMAGE)), box=BOX, out="mask.zarr")
    assert 0 < max(sizes) < IMAGE.size / 3


def test_a_small_image_goes_to_zarr_too():
    image, _ = disc()
    wanted = segkit.segment(image)
    result = segkit.segment(stored("in.zarr", image), out="mask.zarr")
    assert outcome(result) == outcome(wanted)
    wanted.save("mask.zarr")
    np.testing.assert_array_equal(zarr.open("mask.zarr", mode="r")[:], wanted.mask)


def test_out_as_an_array_with_shards():
    out = zarr.create_array("mine", shape=SHAPE, chunks=(32, 32), shards=(64, 64), dtype="u1")
    out[:] = 7
    segkit.segment(IMAGE, box=BOX, out=out)
    np.testing.assert_array_equal(out[:], segkit.segment(IMAGE, box=BOX).mask)
    assert out.attrs["segkit"] == {"complete": True}


def test_out_never_overwrites_user_data():
    image, other = stored("in.zarr", IMAGE[..., 0]), stored("other.zarr", IMAGE[..., 1])
    refusals = {
        "did not write it": "other.zarr",
        "is an input": image,
        r"in \.zarr": "mask.png",
        "read-only": zarr.open("other.zarr", mode="r"),
        "shape": zarr.zeros((3, 3)),
        "Zarr array": np.zeros(SHAPE),
    }
    for message, out in refusals.items():
        with pytest.raises((ValueError, TypeError, FileExistsError), match=message):
            segkit.segment("in.zarr", out=out)
    np.testing.assert_array_equal(np.dstack([image[:], other[:]]), IMAGE[..., :2])


def test_an_interrupted_run_leaves_nothing_that_looks_finished(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    old = np.asarray(segkit.segment(IMAGE, box=BOX, out="old.zarr").mask)
    mine = zarr.zeros(SHAPE, dtype=bool)
    monkeypatch.setattr("segkit._pipeline.tiled.solve.TiledMask.__getitem__", interrupt)
    for out in ("new.zarr", "old.zarr", mine):
        with pytest.raises(KeyboardInterrupt):
            segkit.segment(IMAGE, out=out)
    assert os.listdir() == ["old.zarr"]
    np.testing.assert_array_equal(zarr.open("old.zarr", mode="r")[:], old)
    assert mine.attrs["segkit"] == {"complete": False}


def test_a_damaged_chunk_is_an_error(capsys):
    stored("in.zarr", IMAGE)
    Path("in.zarr/c/1/1/0").write_bytes(b"rubbish")
    assert main(["segment", "in.zarr", "-o", "mask.zarr"]) == 1
    assert "in.zarr" in capsys.readouterr().err
    assert os.listdir() == ["in.zarr"]


def test_the_command(capsys):
    stored("in.zarr", IMAGE)
    wanted = segkit.segment(IMAGE, box=BOX)
    flags = ["--box", ",".join(map(str, BOX)), "--json"]
    assert main(["segment", "in.zarr", "-o", "mask.zarr", "--overlay", "view.png", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["energy"] == wanted.energy
    np.testing.assert_array_equal(zarr.open("mask.zarr", mode="r")[:], wanted.mask)
    assert Path("view.png").exists()
    assert main(["segment", "in.zarr", "-o", "mask.png", *flags]) == 0
    np.testing.assert_array_equal(np.array(Image.open("mask.png")) > 0, wanted.mask)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_labels_are_aligned_with_their_ome_zarr_image(version):
    pytest.importorskip("ome_zarr", reason="the format's usual reader is not installed")
    from ome_zarr import format, io, reader, writer

    volume, truth = ball((19, 60, 68))
    levels = [volume[None], volume[None, :, ::2, ::2]]
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    group = zarr.open_group("in.zarr", mode="w", zarr_format=2 if version == "0.4" else 3)
    datasets = []
    for level, values in enumerate(levels):
        names = {"dimension_names": list("czyx")} if version == "0.5" else {}
        group.create_array(str(level), data=values, **names)
        steps = [{"type": "scale", "scale": [1, 1.5, *[0.5 * 2**level] * 2]}]
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    written_as = format.format_from_version(version)
    writer.write_multiscales_metadata(group, datasets, fmt=written_as, axes=axes)

    assert main(["segment", "in.zarr", "-o", "in.zarr/labels/ball", "--points", "9,30,34"]) == 0
    *_, labels = reader.Reader(io.parse_url("in.zarr"))()
    assert iou(np.asarray(labels.data[0]) == 1, truth) > 0.85
    np.testing.assert_array_equal(labels.data[1], labels.data[0][:, ::2, ::2])
    scales = [steps[0]["scale"] for steps in labels.metadata["coordinateTransformations"]]
    assert scales == [[1.5, 0.5, 0.5], [1.5, 1, 1]]


@pytest.mark.filterwarnings("ignore:no object was found")
def test_the_labels_of_real_samples_keep_their_spacing(data):
    samples = list((data / "formats" / "ome_zarr").glob("*.zarr"))
    assert samples
    for sample in samples:
        result = segkit.segment(sample, out="mask.zarr")
        mask = load_image("mask.zarr")
        assert mask.spacing == pytest.approx(load_image(sample).spacing)
        np.testing.assert_array_equal(mask.pixels[..., 0], result.mask)
