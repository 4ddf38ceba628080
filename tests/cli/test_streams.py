"""Open files, and - for the standard input and output."""

import io
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from batches import load, run, save, spots

import segkit

IMAGE, _ = spots()


@pytest.fixture(scope="module")
def result():
    return segkit.segment(IMAGE)


@pytest.fixture
def piped(monkeypatch):
    save("a.png", IMAGE)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("a.png").read_bytes())))


@pytest.mark.parametrize(
    ("name", "suffix"),
    [("png", "png"), (".TIF", "tif"), ("npy", "npy"), ("coco", "json"), ("csv", "csv")],
)
def test_an_open_file_gets_the_bytes_of_a_path(result, name, suffix):
    result.save(f"mask.{suffix}")
    result.save(file := io.BytesIO(), format=name)
    assert file.getvalue() == Path(f"mask.{suffix}").read_bytes()


def test_a_cutout_goes_to_an_open_file_in_the_format_of_its_name(result):
    with open("cutout.webp", "wb") as file:
        result.save_cutout(file)
    result.save_cutout(jpeg := io.BytesIO(), format="jpeg", background="white")
    assert (load("cutout.webp").shape, load(jpeg).shape) == ((40, 64, 4), (40, 64, 3))


@pytest.mark.parametrize(
    ("target", "name", "message"),
    [
        (io.BytesIO(), None, "needs a format"),
        (io.BytesIO(), "jpg", "format must be one of png"),
        (io.BytesIO(), "zarr", "is a folder"),
        (io.StringIO(), "csv", "open as text"),
        (7, "png", "a path or a binary file"),
    ],
)
def test_a_bad_target_is_refused(result, target, name, message):
    with pytest.raises((ValueError, TypeError), match=message):
        result.save(target, format=name)


def test_python_reads_and_writes_the_standard_streams(result, piped, capsysbinary):
    segkit.segment("-").save("-")
    np.testing.assert_array_equal(load(io.BytesIO(capsysbinary.readouterr().out)) > 0, result.mask)


@pytest.mark.parametrize("words", ["- -o -", "-", "a.png -o -", "- --cutout -", "a.png --cutout -"])
def test_a_pipeline_leaves_no_file(result, words, piped, capsysbinary):
    assert run(f"segment {words}") == 0
    wanted = result.cutout() if "cutout" in words else result.mask * np.uint8(255)
    np.testing.assert_array_equal(load(io.BytesIO(capsysbinary.readouterr().out)), wanted)
    assert os.listdir() == ["a.png"]


def test_objects_go_to_the_standard_output_as_coco(piped, capsysbinary):
    assert run("objects - --format json") == 0
    assert len(json.loads(capsysbinary.readouterr().out)["annotations"]) == 2


def test_a_pipeline_of_objects_writes_no_table(piped, capsysbinary):
    assert run("objects - --overlay -") == run("objects a.png --overlay -") == 0
    assert os.listdir() == ["a.png"]


def test_the_standard_input_is_named_stdin_in_a_folder(piped):
    assert run("segment - -o out/ --overlay") == 0
    assert sorted(os.listdir("out")) == ["stdin.mask.png", "stdin.overlay.png"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("segment a.png -o - --json", "both use the standard output"),
        ("segment a.png -o - --cutout -", "two outputs"),
        ("segment a.png - -o out", "holds one image"),
        ("segment a.png --format tif", "add -o -"),
        ("segment a.png -o - --format zarr", "is a folder"),
        ("edit a.png -o -", "in place of -"),
        ("track a.png -o - --model colour", "standard output|one image"),
    ],
)
def test_a_mistake_writes_no_file(command, message, piped, capsys):
    assert run(command) == 2
    said = capsys.readouterr().err
    assert any(part in said for part in message.split("|"))
    assert os.listdir() == ["a.png"]


def test_an_image_is_not_written_to_a_terminal(piped, monkeypatch, capsys):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert run("segment a.png -o -") == 2
    assert "redirect it with >" in capsys.readouterr().err
