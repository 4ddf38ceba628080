"""A track is saved to open files and to the standard output, as it is to a path."""

import io
from pathlib import Path

import numpy as np
import pytest
import tifffile
from clips import line, played, scene

import segkit

FRAMES, TRUTHS = scene(line((30, 30), (40, 46), 3))


class Pipe:
    """A file that can only be written to."""

    content = b""

    def write(self, content):
        self.content += content


@pytest.fixture(scope="module")
def result():
    return segkit.track(FRAMES, TRUTHS[0], model="colour")


@pytest.mark.parametrize(("suffix", "name"), [("tif", "TIFF"), ("csv", ".csv"), ("json", "coco")])
def test_an_open_file_gets_the_bytes_of_a_path(result, suffix, name):
    result.save(f"a.{suffix}")
    result.save(pipe := Pipe(), format=name)
    result.save("other.bin", format=name)
    with open(f"b.{suffix}", "wb") as file:
        result.save(file)
    written = {Path(one).read_bytes() for one in (f"a.{suffix}", f"b.{suffix}", "other.bin")}
    assert written == {pipe.content}


@pytest.mark.parametrize(("name", "cutout"), [("mp4", False), ("webm", False), ("mov", True)])
def test_a_video_goes_to_a_file_that_cannot_seek(result, name, cutout):
    pytest.importorskip("av", reason="needs the video extra")
    result.save(f"a.{name}", cutout=cutout)
    result.save(pipe := Pipe(), format=name, cutout=cutout)
    np.testing.assert_array_equal(played(io.BytesIO(pipe.content))[0], played(f"a.{name}")[0])


def test_the_standard_output_gets_a_stack_by_default(result, capsysbinary):
    result.save("-")
    stack = tifffile.imread(io.BytesIO(capsysbinary.readouterr().out))
    np.testing.assert_array_equal(stack, result.labels)
    result.save("-", format="csv")
    assert b"frame,label" in capsysbinary.readouterr().out
    assert not list(Path().iterdir())


def test_what_cannot_be_written_is_refused(result):
    for target, options, message in (
        (io.BytesIO(), {}, "needs a format"),
        (io.BytesIO(), {"format": "zarr"}, "is a folder"),
        (io.BytesIO(), {"format": "png"}, "must be one of"),
        (io.StringIO(), {"format": "csv"}, "'wb'"),
        ("-", {"cutout": True}, "a cut-out is a video"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            result.save(target, **options)
    with pytest.raises(ValueError, match="standard output"):
        segkit.track(FRAMES, TRUTHS[0], model="colour", out="-")
    assert not list(Path().iterdir())
