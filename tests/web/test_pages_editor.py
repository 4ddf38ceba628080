"""The editor of cut-outs in Chromium. Each test has an image of its own, and reads its mask."""

import io
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from browsing import DESKTOP, TABLET, expect, served
from PIL import Image
from scenes import disc, ellipse, iou, paint
from serving import wait_until

pytestmark = pytest.mark.slow

SHAPE = 60, 80
LEFT, RIGHT = ellipse(SHAPE, (30, 20), (12, 12)), ellipse(SHAPE, (30, 60), (12, 12))
# It is three tiles wide.
LARGE = 300, 1100
PICTURE = "canvas => canvas.toDataURL()"


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    folder, output = tmp_path_factory.mktemp("images"), tmp_path_factory.mktemp("out")
    for name in ("exact", "touch", "crash", "options", "waiting"):
        Image.fromarray(disc()[0]).save(folder / f"{name}.png")
    Image.fromarray(paint(LEFT | RIGHT, (220, 140, 40), (30, 110, 130))).save(folder / "two.png")
    Image.fromarray(disc(LARGE)[0]).save(folder / "large.png", compress_level=1)
    with served(folder, "-o", output) as (visit, server):
        yield SimpleNamespace(visit=visit, server=server, output=output)


def mask_of(app, name):
    return np.asarray(Image.open(app.output / f"{name}.mask.png")) > 0


@contextmanager
def editing(app, name, shape=SHAPE, device=DESKTOP):
    """Open an image. Give the tab, and a function that reads the mask once it is shown as saved."""

    def saved():
        tab.wait_until_saved()
        return mask_of(app, name)

    with app.visit(device) as tab:
        tab.edit(name, shape)
        yield tab, saved


def test_exact_tools_change_only_their_pixels_and_can_be_undone(app):
    with editing(app, "exact.png") as (tab, saved):
        first = saved()
        assert iou(first, disc()[1]) > 0.95
        tab.press("4")
        tab.set_brush(1)
        tab.draw((3, 5), (3, 20))
        tab.press("5")
        tab.draw((30, 36))
        painted = first.copy()
        painted[3, 5:21], painted[30, 36] = True, False
        assert np.array_equal(saved(), painted)

        tab.press("6")
        for corner in [(40, 60), (40, 75), (55, 75), (5, 70)]:
            tab.draw(corner)
        tab.button("Undo corner").click()
        tab.draw((55, 60))
        tab.press("Enter")
        filled = saved()
        assert filled[41:55, 61:75].all()
        assert (filled ^ painted).sum() == filled[40:56, 60:76].sum()

        tab.press("Control+z", "Control+z", "Control+z")
        assert np.array_equal(saved(), first)
        tab.press("Control+y", "Control+y")
        assert np.array_equal(saved(), painted)


def test_a_click_a_stroke_and_a_box_go_to_the_model(app):
    with editing(app, "two.png") as (tab, saved):
        saved()
        tab.button("Clear").click()
        assert not saved().any()
        tab.draw((30, 60))
        assert iou(saved()[:, 40:], RIGHT[:, 40:]) > 0.9
        tab.press("2")
        tab.draw((30, 12), (30, 28))
        assert iou(saved(), RIGHT) > 0.9
        tab.press("3")
        tab.draw((14, 4), (46, 36))
        assert iou(saved(), LEFT) > 0.9
        expect(tab.page.locator(".figure").first).to_contain_text("colour")
        expect(tab.page.locator(".figure").last).to_contain_text("1.0")


def test_painting_shows_before_the_server_answers(app):
    with editing(app, "waiting.png") as (tab, saved):
        saved()
        held = []
        tab.page.route("**/edits?*", lambda route: held.append(route), times=1)
        tab.draw((30, 36))
        tab.wait_for_text("The model is working")
        tab.press("4")
        canvas = tab.page.locator(".stage canvas").first
        before = canvas.evaluate(PICTURE)
        tab.draw((5, 60), (5, 70))
        wait_until(lambda: canvas.evaluate(PICTURE) != before and held)
        held[0].continue_()
        assert saved()[5, 60:71].all()


def test_one_pixel_is_erased_at_a_high_zoom(app):
    with editing(app, "large.png", LARGE) as (tab, saved):
        expected = saved()
        tab.press("5")
        tab.set_brush(1)
        tab.page.mouse.move(*tab.place((150, 540)))
        tab.press(*"+" * 8)
        expect(tab.button("6400%")).to_be_visible()
        place = tab.page.locator(".place").inner_text().replace(",", "").split()
        row, column = int(place[1]), int(place[3])
        tab.page.mouse.down()
        tab.page.mouse.up()
        assert expected[row, column]
        expected[row, column] = False
        assert np.array_equal(saved(), expected)


def test_the_preview_and_the_download_follow_the_options(app):
    with editing(app, "options.png") as (tab, saved):
        rows, columns = np.nonzero(saved())
        tab.page.get_by_label("Soft edge").uncheck()
        tab.page.get_by_label("Background").select_option("Black")
        tab.page.get_by_label("Frame").select_option("crop")
        size = np.ptp(columns).item() + 1, np.ptp(rows).item() + 1
        expect(tab.page.locator(".preview img")).to_have_js_property("naturalWidth", size[0])
        cutout = Image.open(io.BytesIO(tab.download(tab.button("Download"))[1]))
        assert (cutout.size, cutout.getpixel((0, 0))) == (size, (0, 0, 0))

        with tab.page.expect_response("**/cutout/tiles/**") as tile:
            tab.button("White").click()
        assert tile.value.ok
        expect(tab.page.locator(".backdrop.white")).to_be_visible()


def test_one_finger_paints_and_two_only_zoom(app):
    with editing(app, "touch.png", device=TABLET) as (tab, saved):
        expected = saved()
        expect(tab.button("Download")).to_be_in_viewport(ratio=1)
        tab.button("Brush").tap()
        tab.set_brush(1)
        tab.touch([tab.place((5, 10))], [tab.place((5, 30))])
        expected[5, 10:31] = True
        assert np.array_equal(saved(), expected)

        zoom = tab.page.get_by_title("Switch between full size")
        before = zoom.inner_text()
        tab.touch(*([tab.place((8, 40 - gap)), tab.place((8, 40 + gap))] for gap in (10, 15, 20)))
        expect(zoom).not_to_have_text(before)
        assert np.array_equal(saved(), expected)


def test_edits_outlive_a_crash_and_a_reload(app):
    with editing(app, "crash.png") as (tab, saved):
        expected = saved()
        tab.press("4")
        tab.set_brush(1)
        tab.draw((2, 2))
        expected[2, 2] = True
        assert np.array_equal(saved(), expected)

        # A folder in the place of the file makes the server take an edit that it cannot save.
        seeds = app.output / "crash.png.seeds.png"
        aside = seeds.rename(app.output / "aside")
        seeds.mkdir()
        tab.draw((2, 4))
        tab.wait_for_text("Not saved")
        app.server.kill()
        seeds.rmdir()
        aside.rename(seeds)
        tab.wait_for_text("The server does not answer")
        tab.draw((2, 6))
        app.server.start()
        expected[2, [4, 6]] = True
        assert np.array_equal(saved(), expected)

        # This edit never leaves the first tab, so the second sends it when it is loaded.
        other = tab.another()
        other.wait_until_saved()
        tab.page.route("**/edits?*", lambda route: route.abort())
        tab.draw((2, 8))
        other.page.reload()
        expected[2, 8] = True
        wait_until(lambda: np.array_equal(mask_of(app, "crash.png"), expected))
