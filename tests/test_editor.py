"""The editor, driven by matplotlib's own events."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.backend_bases import CloseEvent, KeyEvent, MouseEvent
from PIL import Image
from scenes import ball, disc, iou

import segkit

pytestmark = pytest.mark.usefixtures("no_window")
IMAGE, TRUTH = disc()


@pytest.fixture
def editor(no_window):
    Image.fromarray(IMAGE).save("photo.png")
    return opened("photo.png")


def opened(image, **options):
    editor = segkit.edit(image, **options)
    editor.figure.canvas.draw()
    editor.figure.canvas.draw_idle = lambda: None
    return editor


def send(editor, kind, name, *details, **more):
    canvas = editor.figure.canvas
    canvas.callbacks.process(name, kind(name, canvas, *details, **more))


def press(editor, *keys):
    for key in keys:
        send(editor, KeyEvent, "key_press_event", key)


def drag(editor, *points, button=1):
    places = [editor.figure.axes[0].transData.transform(point[::-1]) for point in points]
    send(editor, MouseEvent, "button_press_event", *places[0], button)
    for place in places[1:]:
        send(editor, MouseEvent, "motion_notify_event", *place)
    send(editor, MouseEvent, "button_release_event", *places[-1], button)


def click(editor, label):
    (ax,) = [ax for ax in editor.figure.axes if label in [text.get_text() for text in ax.texts]]
    for name in ("button_press_event", "button_release_event"):
        send(editor, MouseEvent, name, *ax.transAxes.transform((0.5, 0.5)), 1)


def test_box_strokes_and_undo(editor):
    assert iou(editor.result.mask, TRUTH) > 0.95
    drag(editor, (52, 58), (30, 30), (8, 14))
    assert editor.result.box == (8, 14, 53, 59)
    boxed, shown = editor.result.mask, editor.figure.axes[0].images[0].get_array().copy()

    drag(editor, (30, 25), (30, 45), button=3)
    assert (editor.result.seeds[30, 25:46] == 2).all()
    assert not editor.result.mask[30, 25:46].any()
    assert (editor.figure.axes[0].images[0].get_array() != shown).any()
    assert "energy proven" in editor.figure.axes[0].get_title()

    press(editor, "4", "]", "]")
    drag(editor, (30, 25), (30, 45))
    assert not editor.result.seeds.any()
    press(editor, "ctrl+z")
    assert editor.result.seeds.any()
    click(editor, "Undo")
    np.testing.assert_array_equal(editor.result.mask, boxed)
    press(editor, "ctrl+z", "ctrl+z")
    assert editor.result.box is None


def test_the_brush_changes_size(editor):
    press(editor, "2", "]", "]", "]", "[")
    for _ in range(2):
        send(editor, MouseEvent, "scroll_event", 300, 300, "up", step=1)
    drag(editor, (30, 30), (30, 40))
    assert editor.result.seeds[:, 35].sum() == 5


def test_an_object_stroke_widens_the_box_and_may_leave_the_image(editor):
    drag(editor, (8, 14), (52, 58))
    press(editor, "2")
    drag(editor, (30, 50), (30, 200))
    assert editor.result.box == (8, 14, 53, 80)
    press(editor, "1")
    drag(editor, (5, 5))
    assert editor.result.box is None


def test_saved_work_reopens_and_serves_as_seeds(editor):
    drag(editor, (8, 14), (52, 58))
    drag(editor, (20, 30), (22, 40), button=3)
    click(editor, "Save")
    with Image.open("photo.png.mask.png") as mask:
        np.testing.assert_array_equal(np.array(mask) > 0, editor.result.mask)
    for again in (opened("photo.png").result, segkit.segment(IMAGE, seeds="photo.png.seeds.png")):
        assert (again.box, again.energy) == (editor.result.box, editor.result.energy)
        np.testing.assert_array_equal(again.seeds, editor.result.seeds)
    send(editor, CloseEvent, "close_event")
    assert not list(Path().glob("*unsaved*"))


def test_a_box_alone_can_be_saved(editor):
    drag(editor, (8, 14), (52, 58))
    press(editor, "ctrl+s")
    assert opened("photo.png").result.box == (8, 14, 53, 59)


def test_closing_keeps_unsaved_strokes_and_overwrites_nothing(editor, capsys):
    press(editor, "ctrl+s")
    saved = Path("photo.png.seeds.png").read_bytes()
    for row, name in ((5, "unsaved"), (9, "unsaved-2")):
        editor = opened("photo.png")
        drag(editor, (row, 5), (row, 20), button=3)
        send(editor, CloseEvent, "close_event")
        path = f"photo.png.{name}.seeds.png"
        assert path in capsys.readouterr().err
        np.testing.assert_array_equal(segkit.segment(IMAGE, seeds=path).seeds, editor.result.seeds)
    press(opened("photo.png", seeds=path), "ctrl+s")
    assert Path("photo.png.seeds.png").read_bytes() == saved


def test_strokes_survive_a_folder_that_cannot_be_written(capsys, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", ".")
    editor = opened(IMAGE, output="blocked/out")
    Path("blocked").touch()
    drag(editor, (5, 5), (5, 20), button=3)
    press(editor, "ctrl+s")
    assert "could not save" in editor.figure.texts[0].get_text()
    send(editor, CloseEvent, "close_event")
    assert Path(capsys.readouterr().err.split("--seeds ")[1].strip()).is_file()


def test_a_volume_is_refused():
    with pytest.raises(ValueError, match="2-D images"):
        segkit.edit(ball()[0])
