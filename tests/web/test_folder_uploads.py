"""With no folder: upload photographs, style their cut-outs, and download them."""

from pathlib import Path

import numpy as np
import pytest
from reviewing import FIELD, PHOTO, block, encoded, files_in, read, save, served

import segkit

CORNER, FOLDER = block(2, 2, 6, 9), Path("segkit-cutouts")


def cutout(app, name, route=""):
    return read(app.call("GET", f"{app.path(name)}/cutout{route}").content)


def test_uploads_are_cut_out_and_come_back_singly_or_in_a_zip():
    images = {"größe 1.png": PHOTO, "größe 1-2.png": FIELD}
    with served() as app:
        assert (app.images(), FOLDER.exists()) == ({}, False)
        assert [app.upload("größe 1.png", encoded(x))["name"] for x in images.values()] == [*images]
        assert app.finish()["batch"]["errors"] == []
        exported = app.export("mask", "cutout")
        for name, image in images.items():
            expected = segkit.segment(image).cutout()
            np.testing.assert_array_equal(cutout(app, name), expected)
            for path in (FOLDER / f"{name}.cutout.png", exported / f"{name[:-4]}.cutout.png"):
                np.testing.assert_array_equal(read(path), expected)
        assert app.call("GET", "/export").headers["Content-Disposition"].endswith('"cutouts.zip"')
        assert app.images()[name]["added"] == pytest.approx(
            (FOLDER / name).stat().st_mtime, abs=1e-3
        )
        headers = app.call("GET", f"{app.path('größe 1.png')}/cutout").headers
    assert headers["Content-Disposition"].endswith("utf-8''gr%C3%B6%C3%9Fe%201.cutout.png")
    assert not (FOLDER / ".segkit/export").exists()


def test_the_style_and_the_latest_edit_show_in_every_cut_out():
    result = segkit.segment(PHOTO)
    with served("-o", "out") as app:
        app.upload("a.png", encoded(PHOTO))
        app.finish()
        app.call("PUT", "/style", json={"crop": True, "margin": 10, "background": "blue"})
        expected = result.cutout(margin="10%", background="blue")
        np.testing.assert_array_equal(cutout(app, "a.png"), expected)
        np.testing.assert_array_equal(cutout(app, "a.png", "/preview"), expected)
        np.testing.assert_array_equal(cutout(app, "a.png", "/tiles/0/0/0"), result.cutout())
        app.call("PUT", "/style", json={"canvas": [50, 40], "format": "jpg"})
        assert cutout(app, "a.png").shape == (40, 50, 3)
        app.call("PUT", "/style", json={"hard": True})
        app.tab().send("paint", CORNER)
        for route in ("", "/preview", "/tiles/0/0/0"):
            alpha = cutout(app, "a.png", route)[..., 3]
            np.testing.assert_array_equal(alpha, 255 * (result.mask | CORNER))
    assert (read("out/a.png.cutout.png")[CORNER, 3] == 255).all()


def test_an_upload_s_name_reaches_no_other_file():
    names = {
        "../../up.png": "up.png",
        "C:\\photos\\b.PNG": "b.png",
        ".hidden": "hidden.png",
        "<b>.png": "_b_.png",
        "up.png.mask.png": "up_png_mask.png",
        "up.png.objects.json": "up.png.objects.png",
        "old.png": "old-2.png",
    }
    save(FOLDER / "old.png.seeds.png", CORNER)
    with served() as app:
        assert {name: app.upload(name, encoded(PHOTO))["name"] for name in names} == names
        app.finish()
        assert app.statuses() == dict.fromkeys(names.values(), "todo")
    assert [*Path().iterdir()] == [FOLDER]


def test_a_bad_upload_is_refused_and_not_kept():
    with served("--max-upload-pixels", "4000", "--max-upload-mb", "1") as app:
        for status, content, cause in [
            (400, b"", "is empty"),
            (400, b"<html>", "not an image"),
            (413, encoded(PHOTO), "--max-upload-pixels"),
            (413, bytes(10**6 + 1), "--max-upload-mb"),
        ]:
            assert cause in app.refusal(status, "POST", "/uploads", files={"file": ("a", content)})
    assert not FOLDER.exists()


def test_a_server_with_a_folder_takes_no_upload():
    save("in/a.png", PHOTO)
    with served("in") as app:
        files = {"file": ("b.png", encoded(PHOTO))}
        assert "works on a folder" in app.refusal(400, "POST", "/uploads", files=files)


@pytest.mark.parametrize("mode", ["mask", "objects"])
def test_removing_takes_an_upload_s_files_and_never_another_photograph(mode):
    save("out/mine.png", PHOTO)
    with served("-o", "out") as app:
        key = app.upload("a.png", encoded(PHOTO))["id"]
        app.finish()
        app.tab(mode=mode).draw(CORNER)
        app.finish()
        app.call("DELETE", f"/uploads/{key}")
        mine = app.images()["mine.png"]["id"]
        assert "not uploaded" in app.refusal(400, "DELETE", f"/uploads/{mine}")
        assert [*app.images()] == ["mine.png"]
    assert [*files_in("out").keys() - files_in("out/.segkit").keys()] == [Path("out/mine.png")]
