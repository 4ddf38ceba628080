"""The default model: which one it chooses, and what it does without the weights."""

import json
import os
import pickle
import socket
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from batches import correct, in_threads, run, save, written_by  # noqa: F401
from scenes import ball, disc, iou
from skimage import data
from threadpoolctl import threadpool_info, threadpool_limits

import segkit
from segkit._io.provenance import note_of
from segkit._models import auto, runtime
from segkit._models.dino.model import Dino

pytestmark = pytest.mark.usefixtures("in_threads")
PHOTO, GREY = data.coffee()[::4, ::4], data.coins()[:90, :120]


@pytest.fixture(autouse=True)
def _default(monkeypatch):
    monkeypatch.delenv("SEGKIT_MODEL")
    monkeypatch.setattr(auto._Fallback, "is_active", False)


@pytest.fixture
def offline(monkeypatch):
    """Make the weights unavailable. The list gets an item for each attempt to load them."""
    attempts = []

    def load(self):
        attempts.append(self)
        raise OSError("the hub is out of reach")

    monkeypatch.setattr(Dino, "load", load)
    monkeypatch.setattr(auto, "has_downloaded_dino", lambda: False)
    return attempts


def test_a_photograph_gets_the_mask_of_dino(dino):
    result = segkit.segment(PHOTO)
    assert result.model == pickle.loads(pickle.dumps(result)).model == "dino"
    np.testing.assert_array_equal(result.mask, segkit.segment(PHOTO, model="dino").mask)
    for image in (
        PHOTO / 255,
        PHOTO.astype(np.uint16) * 257,
        np.dstack([PHOTO, 255 + 0 * PHOTO[..., 0]]),
    ):
        assert segkit.Segmenter(image)._pipeline.model_name == "dino"


def test_other_images_get_the_colour_model_and_no_download(offline, recwarn):
    tifffile.imwrite("slide.ome.tif", PHOTO, metadata={"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5})
    tags = [(33550, "d", 3, (2, 2, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0))]
    tifffile.imwrite("map.tif", PHOTO, extratags=tags)
    for image in (GREY, np.dstack([GREY] * 3), ball()[0], "slide.ome.tif", "map.tif"):
        assert segkit.segment(image).model == "colour"
    assert segkit.segment(np.dstack([PHOTO] * 2), channel_axis=-1).model == "colour"
    assert segkit.objects(data.coins()).model == "cells"
    assert not offline


def test_every_job_names_its_model(dino):
    segmenter, points = segkit.Segmenter(PHOTO), [(5, 5), (50, 70)]
    assert segmenter.partition(points=points).model == "dino"
    np.testing.assert_array_equal(segmenter.objects().labels, segkit.objects(PHOTO).labels)
    assert pickle.loads(pickle.dumps(segmenter)).segment().model == "dino"
    assert segkit.track([GREY], GREY > 150).model == "dino"
    assert segkit.track([np.dstack([GREY] * 5)], GREY > 150, channel_axis=-1).model == "colour"
    fitted = segkit.fit([GREY], [GREY > 150], features="filters")
    fitted.save("coins.npz")
    names = [segkit.segment(GREY, model=one).model for one in ("COLOR", fitted, Path("coins.npz"))]
    assert names == ["colour", "FittedModel", "coins.npz"]


def test_the_environment_changes_only_the_default(dino, monkeypatch, capsys):
    save("a.png", PHOTO)
    monkeypatch.setenv("SEGKIT_MODEL", "colour")
    assert [segkit.segment(PHOTO, **one).model for one in ({}, {"model": "auto"})] == [
        "colour",
        "dino",
    ]
    assert run("segment a.png -o one.png --json") == run("segment a.png --json --model auto") == 0
    lines = capsys.readouterr().out.splitlines()
    assert [json.loads(line)["model"] for line in lines] == ["colour", "dino"]
    monkeypatch.setenv("SEGKIT_MODEL", "dinosaur")
    with pytest.raises(ValueError, match="SEGKIT_MODEL is set, and the model must be"):
        segkit.segment(PHOTO)
    assert run("segment a.png") == 2
    assert run("segment a.png --model colour") == 0


def test_without_the_weights_it_tries_and_warns_once(offline):
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = [
            segkit.segment(PHOTO),
            segkit.segment(PHOTO),
            segkit.track([PHOTO], box=(9, 30, 90, 130)),
        ]
    assert [result.model for result in results] == ["colour"] * 3
    np.testing.assert_array_equal(results[0].mask, segkit.segment(PHOTO, model="colour").mask)
    assert len(offline) == len(caught) == 1
    assert "segkit download" in str(caught[0].message)
    with pytest.raises(OSError, match="out of reach"):
        segkit.segment(PHOTO, model="dino")


def test_a_batch_redoes_only_what_it_made_without_the_weights(dino, offline, monkeypatch, capsys):
    for name, image in (("a", PHOTO), ("b", PHOTO[::-1]), ("grey", GREY)):
        save(f"in/{name}.png", image)
    command = "segment in -o out --skip-existing"
    assert run(command) == 0
    assert capsys.readouterr().err.count("warning: using the colour model") == 1
    assert not written_by(command)

    monkeypatch.setattr(auto._Fallback, "is_active", False)
    with monkeypatch.context() as online:
        online.setattr(Dino, "load", lambda self: None)
        assert written_by(command) == {"a.png.mask.png", "b.png.mask.png"}
        assert note_of(Path("out/a.png.mask.png"))["recipe"]["model"] == "dino"
        assert written_by(f"{command} --cutout") == {
            f"{n}.png.cutout.png" for n in ("a", "b", "grey")
        }

    good = Path("out/a.png.mask.png").read_bytes()
    assert not written_by(command)
    assert run("segment in -o out") == 1
    assert Path("out/a.png.mask.png").read_bytes() == good


def test_a_folder_of_the_colour_model_stays_so(offline, monkeypatch):
    save("in/a.png", PHOTO)
    assert run("segment in -o out --model colour") == 0
    save("in/b.png", PHOTO)
    assert run("segment in -o out") == 0
    correct("in/b.png")
    assert not offline


def test_the_editor_records_the_model_that_was_chosen(dino):
    save("in/a.png", PHOTO)
    correct("in/a.png")
    assert note_of(Path("out/a.png.seeds.png"))["recipe"]["model"] == "dino"


def test_the_demo_and_the_download(dino, capsys):
    assert run("download") == run("demo") == 0
    said = capsys.readouterr().out
    assert "the dino model is ready" in said
    assert "The dino model cut" in said


def test_the_demo_works_offline_and_the_download_does_not(offline, capsys):
    assert [run(one) for one in ("demo", "download", "download colour")] == [0, 2, 2]
    assert "The colour model cut" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["offline", "stalled", "read-only"])
def test_the_plain_call_gives_a_mask_and_one_warning(fault):
    save("a.png", disc()[0])
    save("b.png", disc(seed=1)[0])
    Path("file").touch()
    clean = {name: value for name, value in os.environ.items() if not name.startswith("HF_")}
    # The hub accepts connections, and never answers.
    with socket.create_server(("127.0.0.1", 0)) as hub:
        settings = {
            "HF_ENDPOINT": f"http://127.0.0.1:{hub.getsockname()[1]}",
            "no_proxy": "127.0.0.1",
        }
        settings["HF_HOME"] = os.path.abspath("file/cache" if fault == "read-only" else "cache")
        settings["HF_HUB_DOWNLOAD_TIMEOUT"] = "300"
        settings["HF_HUB_OFFLINE"] = str(int(fault == "offline"))
        script = "import segkit; print([segkit.segment(f'{n}.png').model for n in 'ab'])"
        python, batch = (
            subprocess.run(
                [sys.executable, *words],
                env=clean | settings,
                capture_output=True,
                text=True,
                check=True,
                timeout=120,
            )
            for words in (["-c", script], ["-m", "segkit", "segment", ".", "-o", "out", "--quiet"])
        )
    assert python.stdout == "['colour', 'colour']\n"
    assert python.stderr.count("Warning") == python.stderr.count("using the colour model") == 1
    assert len(batch.stderr.splitlines()) == batch.stderr.count("using the colour model") == 1
    assert len(os.listdir("out")) == 2


def test_the_networks_threads_follow_workers_and_give_the_same_mask(dino, monkeypatch):
    monkeypatch.setattr("segkit._core.parallel.cores", lambda: 4)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    counts, session = set(), runtime.Network._session

    def spy(network):
        counts.add((found := session(network)).get_session_options().intra_op_num_threads)
        return found

    monkeypatch.setattr(runtime.Network, "_session", spy)
    masks = []
    for workers, wanted in ((1, 1), (3, 3), (None, 4)):
        counts.clear()
        masks.append(segkit.segment(PHOTO, workers=workers).mask)
        assert counts == {wanted}
    assert (masks[0] == masks[1]).all()
    counts.clear()
    save("a.png", PHOTO)
    assert run("partition a.png --points 5,5 50,70 --jobs 2") == 0
    assert counts == {2}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "abacus"}, 'device must be "cpu"'),
        ({"device": "azure"}, 'device must be "cpu"'),
        ({"model": "sam2", "device": "cuda"}, "a device is for"),
        ({"preprocessing": "u2net"}, "preprocessing is for"),
        ({"checkpoint": "folder"}, "a checkpoint is for"),
    ],
)
def test_an_option_that_no_model_would_use_is_refused(options, message, offline):
    with pytest.raises(ValueError, match=message):
        segkit.segment(PHOTO, **options)
    assert not offline


def test_another_device_gets_the_exact_weights(dino, monkeypatch):
    """No other device is here, so the CPU runs what is meant for it."""
    providers, real = [], runtime._runtime()
    start = real.InferenceSession

    def session(graph, options, chosen, **more):
        providers.append((graph.stem, chosen[0]))
        return start(graph, options, chosen[-1:], **more)

    monkeypatch.setattr(real, "get_available_providers", lambda: ["CoreMLExecutionProvider"])
    monkeypatch.setattr(real, "InferenceSession", session)
    result = segkit.track([PHOTO] * 2, device="coreml")
    assert [one for one in providers if "head" not in one[0]] == [
        ("backbone", "CoreMLExecutionProvider")
    ]
    assert iou(result.labels[0] > 0, segkit.segment(PHOTO).mask) > 0.95


def test_numpy_has_one_thread_only_while_a_job_runs():
    def counts():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    class Spy(segkit.Model):
        def unaries(self, scene, prompt):
            seen.update(counts())
            return 100.0 - scene.image[..., 0]

    seen = set()
    segkit.segment(GREY)
    with threadpool_limits(2, "blas"):
        before = counts()
        segkit.segment(GREY, model=Spy())
        assert 1 in seen
        assert counts() == before
