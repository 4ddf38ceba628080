"""The files of linked objects, as their usual readers see them."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from films import ctc_scores, link_scores, nuclei_film, numbered_anew, photographed, write_truth
from PIL import Image

import segkit
from segkit._cli import main
from segkit._jobs import frame_objects

FILM = [*nuclei_film(4, frames=8, count=8, shape=(128, 128), division=0.06)]
TRUTH, PARENTS = np.array([labels for labels, _ in FILM]), FILM[-1][1]
GIVEN = numbered_anew(TRUTH).astype(np.uint16)
LINKED = segkit.track(TRUTH, objects=GIVEN)


def read_ctc(folder):
    masks = np.array([tifffile.imread(path) for path in sorted(Path(folder).glob("mask*.tif"))])
    return masks, np.loadtxt(Path(folder, "res_track.txt"), int, ndmin=2)


@pytest.mark.parametrize(
    ("path", "options"), [("01_RES", {}), ("a/res_track.txt", {}), ("a", {"format": "ctc"})]
)
def test_the_challenges_folder(path, options):
    LINKED.save(path, **options)
    masks, rows = read_ctc(path.removesuffix("/res_track.txt"))
    assert masks.dtype == np.uint16
    np.testing.assert_array_equal(masks, LINKED.labels)
    np.testing.assert_array_equal(rows, np.column_stack([*LINKED.lineage.values()]))


def test_a_gap_starts_a_new_row_as_the_format_demands():
    labels = np.zeros((4, 20, 40), np.uint8)
    labels[[0, 2], 8:12, 10:30], labels[3, 8:12, 9:19], labels[3, 8:12, 21:31] = 1, 2, 3
    segkit.track(labels, objects=labels, out="a_RES")
    masks, rows = read_ctc("a_RES")
    assert rows.tolist() == [[1, 0, 0, 0], [2, 3, 3, 4], [3, 3, 3, 4], [4, 2, 2, 1]]
    assert masks[:3, 10, 20].tolist() == [1, 0, 4]


@pytest.mark.slow
def test_traccuracy_opens_it_and_agrees():
    pytest.importorskip("traccuracy")
    # Two objects are swapped from one frame on, so that there is something to count.
    wrong, (a, b) = TRUTH.copy(), np.intersect1d(TRUTH[0], TRUTH[-1])[1:3]
    wrong[4:][TRUTH[4:] == a], wrong[4:][TRUTH[4:] == b] = b, a
    write_truth(Path("TRA"), wrong, PARENTS)
    LINKED.save("01_RES")
    ours = link_scores(LINKED.labels, LINKED.parents, wrong, PARENTS)
    assert ours[0] < 0.99
    assert ctc_scores(Path("01_RES"), Path("TRA")) == pytest.approx(ours)


def test_a_shorter_film_leaves_no_masks_and_others_masks_are_safe():
    LINKED.save("a_RES")
    segkit.track(TRUTH, objects=GIVEN, start=2, end=5, out="a_RES")
    masks, rows = read_ctc("a_RES")
    np.testing.assert_array_equal(masks > 0, TRUTH[2:5] > 0)
    assert (rows[:, 1].min(), rows[:, 2].max()) == (0, 2)
    tifffile.imwrite("a_RES/mask001.tif", GIVEN[0])
    with pytest.raises(FileExistsError, match="mask001"):
        LINKED.save("a_RES")


@pytest.mark.parametrize("source", ["a.tif", "a.npy", "a", "a.zarr"])
def test_finished_labels_from_files(source):
    if source == "a.zarr":
        pytest.importorskip("zarr")
    np.save(source, GIVEN) if source == "a.npy" else LINKED.save(source)
    result = segkit.track(TRUTH, objects=source)
    assert link_scores(result.labels, result.parents, LINKED.labels, LINKED.parents) == [1, 1]
    with pytest.raises(ValueError, match=r"also an input|name a folder"):
        segkit.track(TRUTH, objects=source, out=source)


def test_volumes_in_time():
    labels = np.zeros((3, 8, 24, 32), np.uint16)
    for number, volume in enumerate(labels):
        volume[2:6, 6:12, 5 + number : 12 + number], volume[1:5, 14:20, 20:27] = 9 - number, 2
    fields = {"axes": "TZYX", "spacing": 2, "unit": "um", "finterval": 30}
    tifffile.imwrite("in.tif", np.uint16(100 + 900 * (labels > 0)), imagej=True, metadata=fields)
    result = segkit.track("in.tif", objects=True, out=["out.tif", "frames", "a_RES", "a.csv"])
    assert np.unique(result.labels).tolist() == [0, 1, 2]
    np.testing.assert_array_equal(result.labels > 0, labels > 0)
    assert result.table["time"].tolist() == [0, 0, 30, 30, 60, 60]
    with tifffile.TiffFile("out.tif") as tiff:
        assert (tiff.series[0].axes, tiff.imagej_metadata["spacing"]) == ("TZYX", 2)
        np.testing.assert_array_equal(tiff.asarray(), result.labels)
    np.testing.assert_array_equal(read_ctc("a_RES")[0], result.labels)
    for source in ("frames", "out.tif"):
        np.testing.assert_array_equal(segkit.track("in.tif", objects=source).labels, result.labels)
    with pytest.raises(ValueError, match="for volumes"):
        segkit.track("in.tif", objects=True, out="a.gif")


def test_more_tracks_than_sixteen_bits_hold():
    labels = np.arange(1, 1 + 2**16).reshape(1, 256, 256)
    result = segkit.track(np.zeros(labels.shape), objects=labels, out=["a.tif", "frames"])
    np.testing.assert_array_equal(tifffile.imread("a.tif"), labels[0])
    np.testing.assert_array_equal(tifffile.imread("frames/00000.tif"), labels[0])
    with pytest.raises(ValueError, match="only 65,535 tracks"):
        result.save("a_RES")


def test_an_interrupted_run_goes_on(monkeypatch):
    frames, calls, find = 100 * (TRUTH[:4] > 0), [], frame_objects.run_objects

    def counted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return find(*arguments)

    monkeypatch.setattr(frame_objects, "run_objects", counted)
    with pytest.raises(KeyboardInterrupt) as stop:
        segkit.track(frames, objects=True, out="a.tif")
    assert "frames 0 to 1 are finished" in stop.value.__notes__[0]
    assert len(tifffile.imread("a.tif")) == 2
    resumed = segkit.track(frames, objects=True, out="a.tif")
    assert len(calls) == 5
    segkit.track(frames, objects=True, out="a.tif", min_size=9)
    assert len(calls) == 9
    fresh = segkit.track(frames, objects=True)
    np.testing.assert_array_equal(resumed.labels, fresh.labels)
    np.testing.assert_array_equal(resumed.energy, fresh.energy)


def test_the_command(capsys):
    tifffile.imwrite("film.tif", photographed(TRUTH), photometric="minisblack")
    tifffile.imwrite("given.tif", GIVEN, photometric="minisblack")
    flags = "--objects given.tif -o out/a.csv --ctc --lineage"
    assert main(["track", "film.tif", *flags.split()]) == 0
    divisions = len({*LINKED.parents.values()})
    assert f"{len(LINKED.colours)} tracks, {divisions} division" in capsys.readouterr().out
    np.testing.assert_array_equal(read_ctc("out/film.tif.ctc")[0], LINKED.labels)
    assert Path("out/a.csv").read_text().splitlines()[0].endswith(",parent")
    assert np.ptp(Image.open("out/film.tif.lineage.png")) == 255

    flags = "--objects --model cells --diameter 15 --start 1 --end 3 --json --quiet"
    assert main(["track", "film.tif", *flags.split()]) == 0
    records = [*map(json.loads, capsys.readouterr().out.splitlines())]
    assert [(one["frame"], one["model"]) for one in records] == [(1, "cells"), (2, "cells")]
    assert sorted(one.name for one in Path("film.tif.labels").glob("*.png")) == [
        "00001.png",
        "00002.png",
    ]
    assert main(["track", "film.tif", "--objects", "--lineage", "a.doc"]) == 2


def test_the_lineage_joins_each_daughter_to_her_mother():
    lines = dict(enumerate(segkit.plot.lineage(LINKED).collections[0].get_segments(), start=1))
    ends = [line[-2:, 0].tolist() for line in lines.values()]
    assert ends == np.column_stack([LINKED.lineage["first"], LINKED.lineage["last"]]).tolist()
    assert len({line[-1, 1] for line in lines.values()}) == len(lines)
    assert LINKED.parents
    for daughter, mother in LINKED.parents.items():
        np.testing.assert_array_equal(lines[daughter][0], lines[mother][-1])


@pytest.mark.parametrize(
    ("labels", "layout"),
    [
        (GIVEN[:1], {"metadata": None}),
        (GIVEN[:3], {"photometric": "rgb", "planarconfig": "separate"}),
        (GIVEN[..., 60:63], {"photometric": "rgb"}),
        (GIVEN, {"imagej": True}),
        (GIVEN, {"imagej": True, "truncate": True}),
        (GIVEN.astype(np.uint8), {"colormap": np.arange(768, dtype="u2").reshape(3, -1) * 80}),
        (GIVEN[:2, None].repeat(5, 1), {}),
    ],
    ids=["one", "as colours", "narrow", "as channels", "one header", "palette", "volumes"],
)
def test_a_tiff_of_labels_is_read_by_its_shape(labels, layout):
    tifffile.imwrite("labels.tif", labels, **layout)
    frames = [*labels[..., None]]
    ours, meant = (segkit.track(frames, objects=x, channel_axis=-1) for x in ("labels.tif", labels))
    np.testing.assert_array_equal(ours.labels, meant.labels)
    np.testing.assert_array_equal(ours.labels > 0, labels > 0)


@pytest.mark.parametrize("span", [(2, 5), (0, 3), (5, None), ("0.2s", "0.5s")])
def test_the_saved_labels_of_a_range_are_linked_again(span):
    options = {"start": span[0], "end": span[1], "fps": 10}
    first = segkit.track(TRUTH, objects=GIVEN, out="labels", **options)
    again = segkit.track(TRUTH, objects="labels", **options)
    np.testing.assert_array_equal(again.labels, first.labels)


def test_a_table_is_no_stack_of_labels():
    LINKED.save("tracks.csv")
    with pytest.raises(ValueError, match="no stack of labels"):
        segkit.track(TRUTH, objects="tracks.csv")


@pytest.mark.parametrize(
    "flags",
    [
        "film.tif --objects given -o given/labels.tif",
        "film.tif --objects given --lineage given/00000.png",
        "given --objects film.tif --lineage given/00000.png",
        "film.tif --model colour --correct 0=given/00000.png --lineage given/00000.png",
    ],
)
def test_no_output_spoils_an_input(flags):
    LINKED.save("film.tif")
    LINKED.save("given")
    before = {path: path.read_bytes() for path in Path("given").iterdir()}
    assert main(["track", *flags.split()]) == 2
    assert {path: path.read_bytes() for path in Path("given").iterdir()} == before


def test_a_clip_that_a_flag_has_taken(capsys):
    with pytest.raises(SystemExit):
        main(["track", "--objects", "cells.tif"])
    assert "put it first" in capsys.readouterr().err


def test_an_empty_frame_gets_advice_that_linking_can_follow():
    with pytest.warns(UserWarning, match="no object was found; give finished labels"):
        segkit.track(np.zeros((2, 20, 20), np.uint8), objects=True, model="colour")


def test_a_tiff_of_volumes_that_names_no_axes():
    tifffile.imwrite("film.tif", volumes := GIVEN[:2, None].repeat(5, 1))
    ours, meant = (segkit.track(one, objects=one) for one in ("film.tif", volumes))
    np.testing.assert_array_equal(ours.labels, meant.labels)
    np.testing.assert_equal(ours.table, meant.table)


def test_an_interrupted_run_fills_its_new_folders():
    def frames():
        yield from photographed(TRUTH[:2])
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        segkit.track(frames(), objects=True, model="colour", out=["labels", "01_RES"])
    assert len([*Path("labels").glob("*.png")]) == len(read_ctc("01_RES")[0]) == 2


def test_the_lineage_shows_a_track_of_one_frame():
    ax = segkit.plot.lineage(segkit.track(GIVEN[:1], objects=GIVEN[:1]))
    assert all(np.ptp(line[:, 0]) > 0 for line in ax.collections[0].get_segments())
