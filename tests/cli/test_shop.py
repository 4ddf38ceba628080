"""Styled cut-outs in several formats, their reruns, and the contact sheet."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from batches import correct, in_threads, load, run, save, spots, written_by  # noqa: F401

import segkit
from segkit._io.provenance import note_of, with_note

pytestmark = pytest.mark.usefixtures("in_threads")
RUN = "segment in -o out --skip-existing"
WALL = np.full((6, 6, 3), (10, 90, 200), np.uint8)


@pytest.fixture(autouse=True)
def _images(_isolate):
    for seed, name in enumerate("abc"):
        save(f"in/{name}.png", spots(seed)[0])
    save("wall.png", WALL)


def cutouts(*suffixes):
    return {f"{name}.png.cutout.{suffix}" for name in "abc" for suffix in suffixes}


def test_one_run_writes_a_white_jpeg_and_a_transparent_png(monkeypatch, capsys):
    from segkit._results import cutouts as module

    calls, matte_of = [], module.matte_of
    monkeypatch.setattr(module, "matte_of", lambda *given: calls.append(1) or matte_of(*given))
    flags = "--canvas 90x60 --margin 8% --shadow --feather 1 --shrink 0.5 --background white"
    assert run(f"{RUN} --cutout --cutout-format jpg,png {flags} --json") == 0
    assert len(calls) == 3
    record = json.loads(capsys.readouterr().out.splitlines()[0])
    assert (record["cutout"][-4:], record["cutout_2"][-4:]) == (".jpg", ".png")
    options = {"canvas": (90, 60), "margin": "8%", "shadow": True, "feather": 1, "shrink": 0.5}
    result = segkit.segment("in/a.png")
    np.testing.assert_array_equal(load("out/a.png.cutout.png"), result.cutout(**options))
    white = result.cutout(background="white", **options).astype(int)
    assert np.abs(load("out/a.png.cutout.jpg") - white).mean() < 2


def test_each_cutout_may_be_named():
    assert run("segment in/a.png --cutout w.jpg --cutout t.webp --background white") == 0
    assert (load("w.jpg")[0, 0].tolist(), load("t.webp")[0, 0, 3]) == ([255] * 3, 0)


@pytest.mark.parametrize(
    "flag",
    ["--canvas 50", "--margin 5%", "--shadow", "--feather 2", "--shrink 1", "--background blur"],
)
def test_a_new_style_remakes_only_the_cutouts(flag):
    assert run(f"{RUN} --cutout") == 0
    assert written_by(f"{RUN} --cutout {flag}") == cutouts("png")
    assert not written_by(f"{RUN} --cutout {flag}")
    assert written_by("segment in -o out --cutout") == cutouts("png")


def test_only_the_format_that_changes_is_made_again():
    assert run(f"{RUN} --cutout") == 0
    both = f"{RUN} --cutout --cutout-format png --cutout-format jpg --background"
    assert written_by(f"{both} white") == cutouts("jpg")
    assert written_by(f"{both} black") == cutouts("jpg")


def test_a_picture_is_known_by_its_content():
    assert run(f"{RUN} --cutout --background wall.png") == 0
    assert b"wall" not in Path("out/a.png.cutout.png").read_bytes()
    shutil.copy("wall.png", "in/copy.png")
    assert not written_by(f"{RUN} --cutout --background in/copy.png")
    save("in/copy.png", WALL // 2)
    assert written_by(f"{RUN} --cutout --background in/copy.png") > cutouts("png")
    assert load("out/a.png.cutout.png")[0, 0].tolist() == [5, 45, 100]


def test_the_editor_keeps_the_style_while_the_picture_is_there():
    command = f"{RUN} --cutout --cutout-format jpg,png --background wall.png --canvas 64 --shadow"
    assert run(command) == 0
    before = load("out/a.png.cutout.jpg")
    correct("in/a.png")
    after = load("out/a.png.cutout.jpg")
    assert after.shape == before.shape
    assert (after != before).any()
    assert after[0, 0] == pytest.approx(WALL[0, 0], abs=3)
    assert load("out/a.png.cutout.png").shape == (64, 64, 4)
    assert not written_by(command)
    Path("wall.png").rename("away.png")
    correct("in/a.png", row=15)
    np.testing.assert_array_equal(load("out/a.png.cutout.jpg"), after)
    assert "a.png.cutout.jpg" in written_by(command.replace("wall", "away"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--canvas 100", "need --cutout"),
        ("--cutout --canvas big", "1200x800"),
        ("--cutout --margin 60%", "under 50%"),
        ("--cutout --crop 5 --margin 6", "leave one out"),
        ("--cutout --cutout-format png,gif", "jpg,png"),
        ("--cutout --cutout-format png,jpg", "add --background"),
        ("--cutout --background gone.png", "file that exists"),
        ("--cutout --background notes.txt", "not an image"),
        ("--cutout wall.png --background wall.png", "is an input"),
        ("--cutout - --cutout-format png,webp", "one format"),
        ("--contact-sheet wall.png", "not a contact sheet"),
        ("--contact-sheet x.png --cutout x.png", "two outputs"),
        ("--contact-sheet sheet.pdf", "end its name"),
        ("--contact-sheet -o -", "works on files"),
    ],
)
def test_bad_flags_fail_before_any_work(flags, message, capsys):
    Path("notes.txt").write_text("none")
    before = sorted(Path().rglob("*"))
    assert run(f"segment in/a.png {flags}") == 2
    assert message in capsys.readouterr().err
    assert sorted(Path().rglob("*")) == before


def set_confidence(name, confidence):
    path = Path(f"out/{name}.png.mask.png")
    note = note_of(path) | {"confidence": confidence}
    save(path, load(path))
    path.write_bytes(with_note(path.read_bytes(), note))


def listed(page):
    return note_of(Path(page))["contact_sheet"]


def test_the_sheet_orders_skipped_images_too():
    assert run(f"{RUN} --cutout --background red --crop 30") == 0
    for name, confidence in zip("abc", (0.9, 0.95, 0.2), strict=True):
        set_confidence(name, confidence)
    command = f"{RUN} --cutout --background red --crop 30 --contact-sheet"
    assert written_by(command) == {"contact-sheet.jpg"}
    assert listed("out/contact-sheet.jpg") == ["c.png", "a.png", "b.png"]
    assert not written_by(command)
    correct("in/c.png")
    Path("in/d.png").write_text("damaged")
    assert run(command) == 1
    assert listed("out/contact-sheet.jpg") == ["d.png", "a.png", "b.png", "c.png"]
    quarters = np.array_split(load("out/contact-sheet.jpg").astype(int), 4, axis=1)
    red = [(part[..., 0] - part[..., 1] > 200).mean() for part in quarters]
    assert red[0] == 0
    assert min(red[1:]) > 0.3


@pytest.mark.parametrize("name", ["", "in/all.png"])
def test_the_sheet_is_paged_and_is_never_an_input(name, monkeypatch):
    monkeypatch.setattr("segkit._app.batch.contact_sheet._PAGE_SIZE", 2)
    first = Path(name or "in/contact-sheet.jpg")
    second, command = first.with_stem(f"{first.stem}-2"), f"segment in -o in --contact-sheet {name}"
    assert run(command) == 0
    assert (listed(first), listed(second)) == (["a.png", "b.png"], ["c.png"])
    page = load(first).astype(int)
    assert (page[..., 0] - page[..., 2] > 200).any()  # The overlay's yellow outline.
    Path("in/a.png").unlink()
    assert run(command) == 0
    assert listed(first) == ["b.png", "c.png"]
    assert not second.exists()
