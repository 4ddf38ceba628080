"""List a folder and run a model on it, with its pictures, its settings and its odd files."""

import io
import json
import os
import re
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from reviewing import DISC, DISCS, FIELD, PHOTO, block, encoded, files_in, read, save, served
from scenes import ball, disc, iou
from serving import wait_until

import segkit
from segkit._app.review import work
from segkit._cli import main
from segkit._io.provenance import note_of, with_note

CORNER = block(2, 2, 6, 9)


@pytest.fixture
def held(monkeypatch):
    """Each run notes its image in `started`, and then waits until this event is set."""
    event, run = threading.Event(), work.run_job
    event.started = []

    def run_later(options, **more):
        event.started.append(options["images"][0].name)
        assert event.wait(30)
        run(options, **more)

    monkeypatch.setattr(work, "run_job", run_later)
    yield event
    event.set()


def test_a_listing_gives_each_status_and_then_only_what_has_changed():
    for name in ("d.png", "c.png", "b.jpg", "sub/a.png"):
        save(f"in/{name}", PHOTO)
    Path("in/notes.md").write_text("no image")
    Path("out").mkdir()
    Path("out/d.png.mask.png").write_bytes(with_note(encoded(DISC), {"confidence": 0.25}))
    Path("out/c.png.mask.csv").write_text("area\n1\n")
    with served("in", "-o", "out", "-r") as app:
        first = app.get("/mask/images")
        assert [(x["name"], x["status"], x.get("confidence")) for x in first["images"]] == [
            ("b.jpg", "new", None),
            ("c.png", "new", None),
            ("d.png", "todo", 0.25),
            ("sub/a.png", "new", None),
        ]
        assert app.get("/mask/images", since=first["revision"])["images"] == []
        app.tab("sub/a.png").edit("paint", CORNER)
        (changed,) = app.get("/mask/images", since=first["revision"])["images"]
        assert (changed["name"], changed["status"]) == ("sub/a.png", "corrected")
        assert app.run()["done"] == 2
        assert set(app.statuses("objects").values()) == {"new"}
    np.testing.assert_array_equal(read("out/sub/a.png.mask.png") > 0, CORNER)
    np.testing.assert_array_equal(read("out/c.png.mask.png") > 0, segkit.segment(PHOTO).mask)


def test_a_batch_shows_its_progress_takes_an_opened_image_first_and_can_be_stopped(held):
    for number in range(6):
        save(f"in/{number}.png", PHOTO)
    with served("in") as app:
        app.call("POST", "/mask/run")
        wait_until(lambda: len(held.started) == 2)
        progress = app.get("/mask/images")["tasks"]["batch"]
        assert (progress["is_busy"], progress["done"], progress["total"]) == (True, 0, 6)
        app.call("DELETE", "/tasks")
        held.set()
        assert app.finish()["batch"]["done"] == 2
        held.clear()
        app.call("POST", "/mask/run")
        wait_until(lambda: len(held.started) == 4)
        assert app.get(app.path("5.png"))["is_queued"]
        held.set()
        assert app.finish()["batch"]["done"] == 4
        assert held.started[4] == "5.png"
        assert set(app.statuses().values()) == {"todo"}


@pytest.mark.parametrize("mode", ["mask", "objects"])
def test_a_run_that_has_started_does_not_replace_an_edit(held, mode):
    save("in/a.png", FIELD)
    with served("in") as app:
        app.call("POST", f"/{mode}/run")
        wait_until(lambda: held.started)
        tab = app.tab(mode=mode).send("paint", CORNER, is_new=True)
        wait_until(lambda: tab.poll()["is_saved"])
        held.set()
        assert not any(one["errors"] for one in app.finish().values())
        np.testing.assert_equal(tab.saved().masks, {1: CORNER})
    output = f"in/a.png.{'mask' if mode == 'mask' else 'labels'}.png"
    np.testing.assert_array_equal(read(output) > 0, CORNER)


def test_tiles_hold_the_image_s_own_pixels():
    image = disc((520, 1030), noise=1)[0]
    save("in/a.png", image, compress_level=0)
    with served("in") as app:
        path = f"{app.path('a.png')}/tiles"
        tiles = [[app.call("GET", f"{path}/0/{r}/{c}").content for c in range(3)] for r in range(2)]
        np.testing.assert_array_equal(np.vstack([np.hstack([*map(read, x)]) for x in tiles]), image)
        half = image[:, :1024].reshape(260, 2, 512, 2, 3).mean(axis=(1, 3))
        assert np.abs(read(app.call("GET", f"{path}/1/0/0").content) - half).mean() < 1
        assert "outside the image" in app.refusal(404, "GET", f"{path}/1/1/0")
        assert "level" in app.refusal(422, "GET", f"{path}/99/0/0")


def test_a_thumbnail_shows_the_latest_mask_or_objects():
    save("in/a.png", PHOTO)
    with served("in") as app:
        assert np.abs(app.thumbnail("a.png") - PHOTO.astype(int)).mean() < 8
        app.tab().edit("paint", DISC)
        np.testing.assert_array_equal(app.thumbnail("a.png")[..., 3], np.where(DISC, 255, 51))
        plain = app.thumbnail("a.png", "objects").astype(int)
        app.tab(mode="objects").draw(DISCS[2])
        change = np.abs(app.thumbnail("a.png", "objects") - plain).sum(axis=-1)
        assert change[DISCS[2]].mean() > 5 * change[~DISCS[2]].mean()


def test_settings_outlast_the_server_but_a_typed_model_comes_first():
    save("in/a.png", PHOTO)
    with served("in") as app:
        app.call("PUT", "/objects/model", json={"name": "cells"})
        app.call("PUT", "/style", json={"canvas": [40, 30], "background": "red"})
        for name in ("cat", " cat ", "dog"):
            app.call("POST", "/classes", json={"name": name})
        before = app.get()
    assert before["chosen_models"] == {"mask": "colour", "objects": "cells"}
    assert (before["classes"], before["style"]["canvas"]) == (["cat", "dog"], [40, 30])
    with served("in") as app:
        assert app.get() == before
    with served("in", "--model", "colour") as app:
        assert app.get()["chosen_models"]["objects"] == "colour"


@pytest.mark.parametrize(
    ("content", "cause"), [("[", "is damaged; remove it"), ('{"version": 2}', "newer segkit")]
)
def test_unusable_settings_stop_the_command(content, cause, capsys):
    pytest.importorskip("fastapi", reason="needs the web extra")
    Path("in/.segkit").mkdir(parents=True)
    Path("in/.segkit/web.json").write_text(content)
    assert main(["serve", "in", "--no-browser", "--port", "0"]) == 2
    assert cause in capsys.readouterr().err


def test_every_route_needs_the_token():
    save("in/a.png", PHOTO)
    with served("in") as app:
        key, before = app.images()["a.png"]["id"], files_in("in")
        paths = app.client.get("/openapi.json").json()["paths"]
        routes = [(how, path) for path in paths for how in paths[path] if "/folder" in path]
        assert len(routes) > 20
        for method, path in routes:
            path = re.sub("{.*?}", "0", path.replace("{mode}", "mask").replace("{image}", key))
            for header in ("", "Bearer wrong"):
                response = app.client.request(method, path, headers={"Authorization": header})
                assert response.status_code == 401, (method, path)
    assert files_in("in") == before


def test_bad_requests_name_their_cause_and_change_nothing():
    save("in/a.png", PHOTO)
    with served("in") as app:
        edits, before = f"{app.path('a.png')}/edits", files_in("in")
        good = {"kind": "paint", "runs": [0, 5]}
        for status, method, path, body, cause in [
            (404, "GET", "/mask/images/..%5Ca.png", None, "no longer in the folder"),
            (422, "GET", "/volume/images", None, "mode"),
            (404, "GET", "/export", None, "Start one first"),
            (400, "GET", f"{app.path('a.png')}/cutout", None, "no mask yet"),
            (400, "POST", "/mask/export", {"format": "/../a.png"}, "must be one of"),
            (400, "POST", "/mask/export", {"format": ".png"}, "nothing to export"),
            (400, "PUT", "/mask/model", {"name": "in/model.npz"}, "must be one of"),
            (400, "PUT", "/style", {"background": "in/a.png"}, "background"),
            (400, "PUT", "/style", {"crop": True, "margin": 49.9}, "margin"),
            (400, "PUT", "/style", {"feather": "nan"}, "feather"),
            (400, "PUT", "/style", {"canvas": [10**5, 10**5]}, "canvas"),
            (400, "DELETE", f"/uploads/{app.images()['a.png']['id']}", None, "in that folder"),
            (422, "POST", edits, [good, {"kind": "smudge"}], "kind"),
            (422, "POST", edits, [good, good | {"runs": [1]}], "pairs of rising"),
            (422, "POST", edits, [good | {"runs": [5, 1]}], "pairs of rising"),
            (422, "POST", edits, [good | {"runs": [-1, 1]}], "pairs of rising"),
            (422, "POST", edits, [good | {"runs": [0, 2**70]}], "pairs of rising"),
            (422, "POST", edits, [{"kind": "box", "box": [0, 0, 9, 2**70]}], "too large"),
        ]:
            assert cause in app.refusal(status, method, path, json=body)
        # These depend on the image, so they are skipped and the edits after them are still made.
        assert "outside the image" in app.tab().edit("paint", runs=[0, 4801]).message
        assert "too small" in app.tab().edit("box", box=(-9, -9, 2, 50)).message
    assert files_in("in") == before


def test_any_name_is_only_text():
    names = ["a b.png", "größe 猫.png", "<img src=x>.png", "a..png", "%2e#?&.png"]
    names += ["-.png", "twin.png", "twin.bmp", "new\nline.png", os.fsdecode(b"\xff.png")]
    for name in names:
        save(f"in/{name}", PHOTO)
    with served("in", "-o", "out") as app:
        for number, name in enumerate(names):
            tab = app.tab(os.fsencode(name).decode(errors="replace"))
            tab.edit("paint", np.roll(CORNER, number))
            assert read(app.call("GET", f"{tab.path}/cutout").content).shape == (60, 80, 4)
        assert [*app.statuses().values()] == ["corrected"] * len(names)
        exported = {path.name for path in app.export("mask", "cutout").iterdir()}
        assert len(exported) == len(names)
        assert exported > {"a b.cutout.png", "twin.png.cutout.png", "twin.bmp.cutout.png"}
        assert "twin.txt" in app.refusal(400, "POST", "/mask/export", json={"format": ".txt"})
    for number, name in enumerate(names):
        np.testing.assert_array_equal(read(f"out/{name}.mask.png") > 0, np.roll(CORNER, number))


def test_links_out_of_the_folder_are_not_followed():
    save("private/b.png", PHOTO)
    save("in/a.png", PHOTO)
    Path("private/a.txt").write_text("0 0.1 0.1 0.5 0.1 0.5 0.5\n")
    Path("in/b.png").symlink_to("../private/b.png")
    Path("in/labels").symlink_to("../private")
    with served("in", "-r") as app:
        assert app.statuses("objects") == {"a.png": "new", "b.png": "failed"}
        for route in ("", "/tiles/0/0/0", "/thumbnail?revision=1", "/cutout"):
            assert "outside the folder" in app.refusal(400, "GET", app.path("b.png") + route)
        assert ["outside the folder" in error for error in app.run()["errors"]] == [True]
    assert not Path("in/b.png.mask.png").exists()


@pytest.mark.parametrize("kind", ["16-bit", "grey", "alpha", "turned"])
def test_other_kinds_of_image_are_shown_and_edited_upright(kind):
    name = {"16-bit": "a.tif", "turned": "a.jpg"}.get(kind, "a.png")
    (exif := Image.Exif())[0x0112] = 6
    pixels = {
        "16-bit": PHOTO[..., 0] * np.uint16(200),
        "grey": PHOTO[..., 0],
        "alpha": np.dstack([PHOTO, np.uint8(255) * ~block(0, 0, 60, 4)]),
        "turned": np.rot90(PHOTO),
    }[kind]
    save(f"in/{name}", pixels, **({"exif": exif, "quality": 95} if kind == "turned" else {}))
    with served("in") as app:
        tab = app.tab(name).edit("box", box=(8, 14, 52, 58))
        for view in (app.thumbnail(name), read(app.call("GET", f"{tab.path}/tiles/0/0/0").content)):
            assert iou(view[..., 0] > 130, DISC) > 0.9
        assert iou(tab.mask, DISC) > 0.95
        # A pixel that is transparent in the image cannot be part of the object.
        expected = tab.mask | (CORNER & ~block(0, 0, 60, 4 * (kind == "alpha")))
        np.testing.assert_array_equal(tab.edit("paint", CORNER).mask, expected)
        for route in ("", "/preview", "/tiles/0/0/0"):
            with Image.open(io.BytesIO(app.call("GET", f"{tab.path}/cutout{route}").content)) as x:
                assert iou(np.array(x.convert("RGBA"))[..., 3] > 127, expected) > 0.95


def test_a_damaged_image_or_a_volume_is_refused_and_the_others_go_on():
    save("in/a.png", PHOTO)
    Path("in/cut.png").write_bytes(encoded(PHOTO)[:3000])
    Path("in/empty.jpg").touch()
    tifffile.imwrite("in/volume.tif", ball()[0].astype(np.float32), metadata={"axes": "ZYX"})
    with served("in") as app:
        for name, cause in {
            "cut.png": "damaged",
            "empty.jpg": "not an image",
            "volume.tif": "2-D",
        }.items():
            for mode in ("mask", "objects"):
                for route in ("", "/thumbnail?revision=1", "/tiles/0/0/0"):
                    assert cause in app.refusal(400, "GET", app.path(name, mode) + route)
        errors = sorted(app.run()["errors"])
        assert [error.partition(":")[0] for error in errors[:2]] == ["cut.png", "empty.jpg"]
        assert "damaged" in app.images()["cut.png"]["error"]
        save("in/cut.png", PHOTO)
        app.run()
        assert [*app.statuses().values()][:3] == ["todo", "todo", "failed"]


NEWER = {"segkit_review": {"version": 2}}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("objects.json", b'{"images": [', "not JSON"),
        ("objects.json", b"[1]", "repair"),
        ("objects.json", json.dumps({"info": NEWER, "annotations": []}).encode(), "upgrade"),
        ("labels.png", encoded(DISC)[:80], "damaged"),
        ("seeds.png", encoded(DISC)[:80], "damaged"),
        ("seeds.png", with_note(encoded(CORNER), NEWER), "upgrade"),
        ("mask.png", encoded(DISC)[:80], "damaged"),
        ("mask.png", encoded(DISC[:30]), "(30, 80)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_saved_file_is_named_and_left_as_it_is(name, content, cause):
    save("in/a.png", PHOTO)
    (damaged := Path(f"in/a.png.{name}")).write_bytes(content)
    mode = "mask" if name in ("seeds.png", "mask.png") else "objects"
    with served("in") as app:
        path = app.path("a.png", mode)
        detail = app.refusal(400, "POST", f"{path}/edits", json=[{"kind": "approve"}])
        assert cause in detail
        assert detail.endswith(f"move away {damaged.name}.")
        app.run(mode)
        assert damaged.read_bytes() == content
        damaged.unlink()
        assert app.tab(mode=mode).draw(CORNER).mask[CORNER].all()


def test_the_correction_of_another_image_is_not_taken_over():
    save("in/a.png", PHOTO)
    save("other/a.png", FIELD)
    with served("other", "-o", "out") as app:
        app.tab().edit("paint", CORNER)
    with served("in", "-o", "out") as app:
        assert "another image" in app.refusal(400, "GET", app.path("a.png"))
    assert note_of(Path("out/a.png.seeds.png"))["image"] == "../other/a.png"


def test_a_folder_that_is_one_scan_is_refused(monkeypatch):
    save("in/a.png", PHOTO)
    monkeypatch.setattr("segkit._io.folders.images_in", lambda folder: [folder])
    with served("in") as app:
        assert ["volume" in error for error in app.run()["errors"]] == [True]
    assert [*Path().iterdir()] == [Path("in")]


def test_images_may_come_and_go():
    save("in/a.png", PHOTO)
    with served("in", "-o", "out") as app:
        tab = app.tab().edit("paint", CORNER)
        Path("in/a.png").rename("in/b.png")
        assert "a.png" in app.refusal(404, "GET", tab.path)
        wait_until(lambda: app.statuses() == {"b.png": "new"})
        assert "no longer" in app.refusal(404, "POST", f"{tab.path}/edits", json=[])
    np.testing.assert_array_equal(read("out/a.png.mask.png") > 0, CORNER)
