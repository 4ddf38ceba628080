"""Run a folder, correct a mask and run it again. Also test flags known from other programs."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from driving import drag, opened, press
from PIL import Image, ImageDraw
from scenes import disc

import segkit
from segkit._cli import main

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_window")]
IMAGE, TRUTH = disc()
STROKE = np.s_[30, 26:45]


def run(command):
    try:
        return main([*command.split(), *["--jobs", "1"] * ("edit" not in command)])
    except SystemExit as stop:
        return stop.code


def save(path, array=IMAGE):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(array).save(path)


def load(path):
    return tifffile.imread(path) if str(path).endswith(".tif") else np.array(Image.open(path))


def correct(image, **options):
    editor = opened(image, **options)
    drag(editor, (8, 14), (52, 58))
    drag(editor, (30, 25), (30, 45), button=3)
    press(editor, "ctrl+s")
    return editor.result


def assert_outputs_match(result, base, mask, cutout, **style):
    assert not result.mask[STROKE].any()
    np.testing.assert_array_equal(load(f"{base}.mask.{mask}") > 0, result.mask)
    assert not load(f"{base}.soft-mask.{mask}")[STROKE].any()
    assert (load(f"{base}.overlay.png")[STROKE] == (0, 0, 255)).all()
    result.save_cutout(f"wanted.{cutout}", **style)
    np.testing.assert_array_equal(load(f"{base}.cutout.{cutout}"), load(f"wanted.{cutout}"))


@pytest.mark.parametrize("kind", ["png", "tif"])
def test_a_correction_is_in_every_output_of_every_run(kind, capsys):
    for name in "ab":
        save(f"in/{name}.{kind}")
    batch, base = "segment in -o out --overlay --soft-mask --cutout", f"out/a.{kind}"
    assert run(f"{batch} --cutout-format JPEG --background white --crop 3 --smoothness 0.5") == 0
    result = correct("in", output="out")
    prompt = {"box": result.box, "corrections": [(2, np.argwhere(result.seeds))]}
    assert result.energy == segkit.segment(IMAGE, **prompt, smoothness=0.5).energy
    assert_outputs_match(result, base, kind, "jpg", background="white", margin=3)

    capsys.readouterr()
    assert (
        run(f"{batch} --cutout-format webp --hard-edge --background black --box 0,0,20,20 --json")
        == 0
    )
    out, err = capsys.readouterr()
    assert err.count("obeyed the correction in") == 1
    assert [json.loads(line).get("correction") for line in out.splitlines()] == [
        str(Path(f"{base}.seeds.png")),
        None,
    ]
    assert_outputs_match(result, base, kind, "webp", background="black", hard=True)

    editor = opened("in", output="out")
    drag(editor, (20, 30), (20, 40), button=3)
    press(editor, "ctrl+s")
    assert_outputs_match(editor.result, base, kind, "webp", background="black", hard=True)
    assert_outputs_match(editor.result, base, kind, "jpg", background="white", margin=3)

    assert run(f"{batch} --ignore-corrections") == 0
    assert load(f"{base}.mask.{kind}")[STROKE].all()
    assert Path(f"{base}.seeds.png").exists()


def test_a_correction_keeps_its_model(dino):
    save("in/a.png")
    result = correct("in", output="out", model="dino")
    assert run("segment in -o out --json") == 0
    assert opened("in", output="out").result.energy == result.energy
    np.testing.assert_array_equal(load("out/a.png.mask.png") > 0, result.mask)


def test_a_correction_needs_its_map_only_for_a_soft_mask(capsys):
    save("in/a.png")
    save("maps/a.png", TRUTH[::-1, ::-1])
    result = correct("in", output="out", probability="maps")
    os.rename("out/a.png.mask.png", "corrected.png")
    assert run("segment in -o out --json") == 0
    assert json.loads(capsys.readouterr().out)["energy"] == result.energy
    os.remove("maps/a.png")
    assert run("segment in -o out --cutout") == 0
    assert run("segment in -o out --soft-mask") == 1
    assert "--ignore-corrections" in capsys.readouterr().err
    np.testing.assert_array_equal(load("out/a.png.mask.png"), load("corrected.png"))


def test_the_editor_starts_from_the_batchs_own_prompt():
    save("in/a.png")
    assert run("segment in -o out --box 14,8,44,44 --box-format xywh --points 30,36") == 0
    wanted = segkit.segment(IMAGE, box=(8, 14, 52, 58), points=[(30, 36)])
    assert opened("in", output="out").result.energy == wanted.energy
    assert opened("in", output="out", points=[(25, 36)]).result.box is None


def test_a_correction_beside_the_image_counts_unless_a_prompt_is_typed():
    save("in/a.png")
    correct("in/a.png")
    for flags, is_used in (("", True), ("--points 30,36", False)):
        assert run(f"segment in -o out {flags}") == 0
        assert load("out/a.png.mask.png")[STROKE].any() != is_used


def test_seeds_of_the_first_release_are_used_and_not_skipped():
    save("a.png", disc((18, 24))[0])
    assert run("segment a.png") == 0
    os.utime("a.png.mask.png", (0, 0))
    Path("a.png.seeds.png").write_bytes(
        (Path(__file__).parents[1] / "stored/seeds-v1.png").read_bytes()
    )
    assert run("segment a.png --skip-existing") == 0
    assert Path("a.png.mask.png").stat().st_mtime > 0
    wanted = segkit.segment("a.png", seeds="a.png.seeds.png").mask
    np.testing.assert_array_equal(load("a.png.mask.png") > 0, wanted)


def test_a_jpeg_with_an_unknown_background_is_reported_and_not_updated():
    save("a.png")
    save("a.png.cutout.jpg")
    editor = opened("a.png")
    press(editor, "ctrl+s")
    assert "run the batch again to renew a.png.cutout.jpg" in editor.figure.texts[0].get_text()


def test_subfolders_are_mirrored_with_their_masks_and_corrections():
    save("in/2024/june/a.png")
    save("in/2024/july/a.png", IMAGE[::-1, ::-1].copy())
    save("in/.hidden/a.png")
    assert run("segment in -o in/out") == 2
    for _ in range(2):
        assert run("segment in -o in/out --recursive") == 0
    found = sorted(path.as_posix() for path in Path("in/out").rglob("*.png"))
    assert found == ["in/out/2024/july/a.png.mask.png", "in/out/2024/june/a.png.mask.png"]
    assert run("segment in -o sharp -r --probability in/out") == 0
    wanted = segkit.segment(IMAGE[::-1, ::-1], probability=found[0]).mask
    np.testing.assert_array_equal(load("sharp/2024/july/a.png.mask.png") > 0, wanted)
    correct("in", output="in/out", recursive=True)
    assert run("segment in -o in/out -r") == 0
    assert [load(path)[STROKE].any() for path in found] == [False, True]


@pytest.mark.parametrize(
    ("box", "box_format"),
    [((8, 14, 52, 58), "rowcol"), ((14, 8, 58, 52), "xyxy"), ((14, 8, 44, 44), "xywh")],
)
def test_box_formats(box, box_format, recwarn):
    assert segkit.segment(IMAGE, box=box, box_format=box_format).box == (8, 14, 52, 58)
    assert segkit.segment(IMAGE, box=(-5, 0, 63, 80)).box == (0, 0, 60, 80)
    assert not [warning for warning in recwarn if warning.category is UserWarning]


def test_a_box_beyond_the_image_suggests_the_format_that_fits():
    with pytest.warns(UserWarning, match=r'box \(14, 8, 75, 52\) overhangs.* 15 pixels.*"xyxy"'):
        segkit.segment(IMAGE, box=(14, 8, 75, 52))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("segment a.png --box 1,1,9,9 --box 8,14,52,58", "is given twice"),
        ("segment a.png -o ann.xml", "cannot write ann.xml"),
        ("segment . -o table.XLSX", "cannot write table.XLSX"),
        ("edit a.png -o mask.png", "must be a folder"),
        ("partition a.png --seeds a.png --inks red=one", "expected COLOUR=LABEL"),
    ],
)
def test_a_mistake_writes_no_file(command, message, capsys):
    save("a.png")
    assert run(command) == 2
    assert message in capsys.readouterr().err
    assert os.listdir() == ["a.png"]


def test_a_cutout_may_be_named_without_the_output_flag():
    save("a.png")
    assert run("segment a.png --cutout out.png") == 0
    np.testing.assert_array_equal(load("out.png"), segkit.segment(IMAGE).cutout())


def test_two_greens_cause_a_warning_unless_their_labels_are_given(capsys):
    lime, forest, red = (0, 230, 0), (20, 140, 40), (255, 0, 0)
    for name, inks in (("a", [red, lime, forest]), ("b", [red, forest])):
        save(f"in/{name}.png")
        layer = Image.new("RGBA", (80, 60))
        for row, ink in zip((30, 5, 55), inks, strict=False):
            ImageDraw.Draw(layer).line((30, row, 42, row), ink, 3)
        save(f"seeds/{name}.png", np.array(layer))
    assert run("partition in --seeds seeds -o out") == 0
    assert "b.png: warning: the ink #148c28 is label 3 here" in capsys.readouterr().err
    assert run("partition in --seeds seeds -o out --inks red=4 0,230,0=7 #148c28=9") == 0
    assert "warning" not in capsys.readouterr().err
    assert load("out/a.png.labels.png")[[30, 5, 55], 36].tolist() == [4, 7, 9]
    assert load("out/b.png.labels.png")[[30, 5], 36].tolist() == [4, 9]
    assert segkit.partition(IMAGE, seeds="seeds/b.png", inks=["green", "red"]).labels[5, 36] == 1
    with pytest.raises(ValueError, match="has a stroke of #ff0000"):
        segkit.partition(IMAGE, seeds="seeds/b.png", inks=["green", "blue"])
