"""The editor, driven by matplotlib's own events."""

from pathlib import Path

import numpy as np
import pytest
from driving import click, drag, opened, press, send
from matplotlib.backend_bases import CloseEvent, MouseEvent
from PIL import Image
from PIL.PngImagePlugin import PngInfo
from scenes import ball, disc, iou

import segkit

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_window")]
IMAGE, TRUTH = disc()


@pytest.fixture
def editor(no_window):
    Image.fromarray(IMAGE).save("photo.png")
    return opened("photo.png")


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
    press(editor, "delete")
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


def shown(editor):
    editor.result  # noqa: B018 - with no event loop, this waits for the replies
    return editor.figure.axes[0].images[0].get_array().copy()


def test_redo(editor):
    drag(editor, (30, 25), (30, 45), button=3)
    drag(editor, (8, 14), (52, 58))
    both = editor.result
    press(editor, "ctrl+z", "ctrl+z", "ctrl+y")
    assert (editor.result.box, editor.result.seeds.any()) == (None, True)
    click(editor, "Redo")
    assert editor.result.energy == both.energy
    press(editor, "ctrl+z")
    drag(editor, (5, 5), (5, 20), button=3)
    press(editor, "ctrl+y")
    assert editor.result.box is None


def test_clicks_are_points(editor):
    press(editor, "5")
    drag(editor, (30, 30))
    drag(editor, (25, 45), button=3)
    drag(editor, (30, -5))
    expected = segkit.segment(IMAGE, points=[(30, 30)], background_points=[(25, 45)])
    np.testing.assert_array_equal(editor.result.seeds, expected.seeds)
    assert [dots.get_xydata().tolist() for dots in editor.figure.axes[0].lines[:2]] == [
        [[30, 30]],
        [[45, 25]],
    ]


def test_zoom_and_pan_paint_nothing_and_strokes_appear_under_the_mouse(editor):
    ax = editor.figure.axes[0]
    whole, place = ax.get_xlim(), ax.transData.transform((50, 20))
    send(editor, MouseEvent, "scroll_event", *place, "up", step=4, modifiers=["ctrl"])
    np.testing.assert_allclose(ax.transData.transform((50, 20)), place, atol=2)
    assert np.ptp(ax.get_xlim()) < np.ptp(whole) / 2
    press(editor, "6", "+", "left")
    left = ax.get_xlim()[0]
    drag(editor, (20, 50), (20, 45))
    assert ax.get_xlim()[0] == pytest.approx(left + 5, abs=0.1)
    assert not editor.result.seeds.any()

    drag(editor, (20, 48), (20, 52), button=3)
    assert editor.result.seeds[20, 48:53].tolist() == [2] * 5
    editor.figure.canvas.draw()
    screen = np.asarray(editor.figure.canvas.buffer_rgba())
    for row, is_blue in ((19.3, False), (19.7, True), (20.3, True), (20.7, False)):
        x, y = ax.transData.transform((50, row))
        assert (screen[-int(y), int(x), 2] > 160) == is_blue
    press(editor, "0")
    assert ax.get_xlim() == whole


def test_the_overlay_can_be_hidden():
    flat = np.where(TRUTH[..., None], np.uint8([200, 0, 0]), np.uint8([0, 200, 0]))
    editor = opened(flat)
    drag(editor, (5, 5), (5, 20), button=3)
    overlaid = shown(editor)
    press(editor, "o")
    assert not shown(editor)[..., 2].any()
    assert shown(editor)[0, 0, 1] == 200 > overlaid[0, 0, 1]
    click(editor, "Overlay")
    np.testing.assert_array_equal(shown(editor), overlaid)


def test_the_brush_has_an_outline(editor):
    ax = editor.figure.axes[0]
    for keys, is_visible in ((["2", "]", "]"], True), (["1"], False)):
        press(editor, *keys)
        send(editor, MouseEvent, "motion_notify_event", *ax.transData.transform((40, 30)))
        assert (ax.patches[-1].get_visible(), ax.patches[-1].radius) == (is_visible, 1.5)
    np.testing.assert_allclose(ax.patches[-1].center, (40, 30), atol=0.2)


def test_a_folder_with_a_networks_masks(capsys):
    Path("in").mkdir()
    Path("rough").mkdir()
    other, rough = disc((50, 90))[0], np.roll(TRUTH, 2, axis=0)
    Image.fromarray(IMAGE).save("in/a.png")
    Path("in/b.png").write_text("damaged")
    Image.fromarray(other).save("in/c.png")
    Image.fromarray(rough).save("rough/a.png")
    editor = opened("in", probability="rough", output="out")
    drag(editor, (30, 25), (30, 45), button=3)
    first = editor.result
    stroke = [(2, np.argwhere(first.seeds))]
    assert first.energy == segkit.segment(IMAGE, probability=rough, corrections=stroke).energy

    click(editor, "Next")
    assert "skipped b.png" in capsys.readouterr().err
    with Image.open("out/a.png.mask.png") as mask:
        np.testing.assert_array_equal(np.array(mask) > 0, first.mask)
    press(editor, "ctrl+e", "n")
    assert "last image" in editor.figure.texts[0].get_text()
    with Image.open("out/c.png.cutout.png") as cutout:
        np.testing.assert_array_equal(cutout, segkit.segment(other).cutout())
    press(editor, "p")
    assert editor.result.energy == first.energy


def test_closing_in_the_middle_of_a_stroke_keeps_it(editor):
    place = editor.figure.axes[0].transData.transform((20, 5))
    send(editor, MouseEvent, "button_press_event", *place, 3)
    send(editor, CloseEvent, "close_event")
    assert segkit.segment(IMAGE, seeds="photo.png.unsaved.seeds.png").seeds[5, 20] == 2


def test_an_error_is_shown_and_can_be_undone():
    editor = opened(IMAGE, probability=TRUTH)
    drag(editor, (0, 70), (6, 79))
    with pytest.raises(ValueError, match="contradict"):
        shown(editor)
    assert "contradict" in editor.figure.texts[0].get_text()
    press(editor, "ctrl+z")
    assert iou(editor.result.mask, TRUTH) > 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "other"}, "model must be"),
        ({"eps": -1}, "eps"),
        ({"probability": 3 * TRUTH}, "0 to 1"),
    ],
)
def test_mistakes_are_raised_before_a_window_opens(options, message):
    with pytest.raises(ValueError, match=message):
        segkit.edit(IMAGE, **options)


def test_a_mask_that_is_the_probability_is_not_replaced():
    Image.fromarray(IMAGE).save("photo.png")
    Image.fromarray(TRUTH).save("photo.png.mask.png")
    rough = Path("photo.png.mask.png").read_bytes()
    editor = opened("photo.png", probability="photo.png.mask.png")
    drag(editor, (30, 25), (30, 45), button=3)
    press(editor, "ctrl+s")
    assert Path("photo.png.mask.png").read_bytes() == rough
    assert opened("photo.png", probability="photo.png.mask.png").result.seeds[30, 35] == 2


def test_two_windows_keep_each_others_strokes(editor):
    for row, window in ((5, opened("photo.png")), (9, editor)):
        drag(window, (row, 5), (row, 20), button=3)
        press(window, "ctrl+s", "ctrl+s")
    for row, name in ((5, "photo.png"), (9, "photo.png-2")):
        assert segkit.segment(IMAGE, seeds=f"{name}.seeds.png").seeds[row, 10] == 2


def test_saving_keeps_a_cutout_up_to_date(editor):
    press(editor, "ctrl+e")
    drag(editor, (30, 25), (30, 45), button=3)
    press(editor, "ctrl+s")
    with Image.open("photo.png.cutout.png") as cutout:
        np.testing.assert_array_equal(cutout, editor.result.cutout())


def test_pixels_without_data_are_shown_as_a_chequerboard():
    image = np.where(np.arange(80) < 10, np.nan, IMAGE[..., 0])
    editor = opened(image, nodata=np.nan)
    press(editor, "o")
    assert np.unique(shown(editor)[:, :50, :3]).tolist() == [170, 220]


def test_a_first_click_selects_and_a_later_one_keeps_the_box(editor):
    drag(editor, (30, 30), (30.1, 30.1))
    assert editor.result.energy == segkit.segment(IMAGE, points=[(30, 30)]).energy
    drag(editor, (8, 14), (52, 58))
    drag(editor, (25, 40))
    assert (editor.result.box, editor.result.seeds.sum()) == ((8, 14, 53, 59), 2)


def test_the_cutout_is_previewed_on_white_and_on_black(editor):
    overlaid = shown(editor)
    for colour in ("white", "black"):
        press(editor, "c")
        view = Image.fromarray(shown(editor)[..., :3]).resize((80, 60), Image.Resampling.NEAREST)
        wanted = editor.result.cutout(background=colour)
        assert np.abs(np.array(view, int) - wanted).max() <= 2
    click(editor, "Preview")
    np.testing.assert_array_equal(shown(editor), overlaid)


@pytest.mark.parametrize("inches", [(10, 7.5), (5, 4), (4, 7), (12, 4)])
def test_no_controls_overlap(inches):
    for name in "ab":
        Image.fromarray(IMAGE).save(f"{name}.png")
    figure = (editor := opened(".")).figure
    shown(editor)
    figure.set_size_inches(inches)
    figure.canvas.draw()
    texts = [*figure.texts, *(text for ax in figure.axes for text in (*ax.texts, ax.title))]
    boxes = [text.get_window_extent() for text in texts if text.get_text()]
    assert len(boxes) > 15
    for number, box in enumerate(boxes):
        assert figure.bbox.contains(*box.min)
        assert figure.bbox.contains(*box.max)
        assert not box.count_overlaps(boxes[:number])


def test_one_key_keeps_an_object_and_starts_the_next(no_window):
    Image.fromarray(np.hstack([IMAGE, IMAGE])).save("two.png")
    for shift in (0, 80):  # The second window continues from the first.
        editor = opened("two.png")
        drag(editor, (8, 14 + shift), (52, 58 + shift))
        press(editor, "k")
        assert editor.result.box is None
    with Image.open("two.png.kept.png") as kept:
        assert (np.array(kept) == np.hstack([TRUTH, 2 * TRUTH])).mean() > 0.99


def test_a_model_of_several_classes_keeps_each_class_as_an_object():
    labels = np.repeat([[1, 2, 3]], 32, axis=1).repeat(48, axis=0)
    image = np.array([(0, 0, 0), (200, 40, 40), (40, 200, 40), (40, 40, 200)], np.uint8)[labels]
    Image.fromarray(image).save("bands.png")
    earlier = np.zeros(labels.shape, np.uint8)
    earlier[:4] = 1
    Image.fromarray(earlier).save("bands.png.kept.png")
    model = segkit.fit([image], [labels], features="filters")
    press(opened("bands.png", model=model), "k")
    with Image.open("bands.png.kept.png") as kept:
        np.testing.assert_array_equal(kept, np.where(earlier, earlier, labels + 1))


def test_the_order_of_strokes_is_saved_and_a_changed_file_loses_it(editor):
    drag(editor, (20, 30), (22, 40), button=3)
    press(editor, "2")
    drag(editor, (30, 52), (30, 66))
    click(editor, "Save")
    seeds = editor.result.seeds
    corrections = [(label, np.argwhere(seeds == label)) for label in (2, 1)]
    assert segkit.segment(IMAGE, corrections=corrections).energy == editor.result.energy
    assert segkit.segment(IMAGE, seeds="photo.png.seeds.png").energy == editor.result.energy
    assert opened("photo.png").result.energy == editor.result.energy
    assert segkit.segment(IMAGE, seeds=seeds).energy != editor.result.energy

    with Image.open("photo.png.seeds.png") as image:
        order = image.info["segkit order"]
        image.putpixel((2, 2), 2)
        for name, text in (("changed.png", order), ("newer.png", "3" + order[1:])):
            (info := PngInfo()).add_text("segkit order", text)
            image.save(name, pnginfo=info)
    with pytest.warns(UserWarning, match="order is lost"):
        assert segkit.segment(IMAGE, seeds="changed.png").seeds[2, 2] == 2
    with pytest.raises(ValueError, match="newer segkit"):
        segkit.segment(IMAGE, seeds="newer.png")


def test_after_delete_a_stroke_selects_a_new_object(editor):
    press(editor, "delete", "2")
    drag(editor, (30, 30), (30, 40))
    assert editor.result.energy == segkit.segment(IMAGE, seeds=editor.result.seeds).energy
