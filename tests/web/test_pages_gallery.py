"""The gallery in Chromium: run a batch, review it, learn from it and export it."""

import re

import numpy as np
import pytest
from browsing import expect, served
from PIL import Image
from scenes import disc, iou

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>.png"


def current(tab):
    return tab.page.locator(".card[aria-current=true] h3")


def test_a_batch_is_reviewed_with_the_keys_and_exported(tmp_path):
    (folder := tmp_path / "images").mkdir()
    names = [MARKUP, "a.png", "b.png", "c.png"]
    for seed, name in enumerate(names):
        Image.fromarray(disc(seed=seed)[0]).save(folder / name)
    (folder / "broken.png").write_text("no picture")
    with served(folder, "-o", tmp_path / "out") as (visit, _), visit() as tab:
        tab.button("Approved 0").click()
        tab.wait_for_text("No image is approved")
        tab.button("All 5").click()
        tab.button("Cut out 5 images").click()
        expect(tab.button("Retry 1 failed")).to_be_visible()
        expect(tab.page.locator(".card h3")).to_have_text(["broken.png", *names])
        expect(tab.card("broken.png")).to_contain_text("not an image")
        for name in names:
            assert iou(np.asarray(Image.open(f"out/{name}.mask.png")) > 0, disc()[1]) > 0.95

        tab.press("ArrowRight", "a", "a", "a", "ArrowLeft", "u")
        expect(current(tab)).to_have_text("b.png")
        tab.page.reload()
        tab.button("Approved 2").click()
        expect(tab.page.locator(".card h3")).to_have_text([MARKUP, "a.png"])
        archive = tab.export(".png", "approved")
        assert len(archive.namelist()) == 2
        saved = Image.open("out/a.png.mask.png")
        assert np.array_equal(Image.open(archive.open("a.png.mask.png")), saved)

        tab.button("Learn").click()
        tab.wait_for_text("Learned from 2 images")
        expect(tab.page.get_by_label("Model").locator(":checked")).to_have_text("Learned here")

        tab.press("?")
        tab.wait_for_text("Take back the approval")
        tab.press("Escape")
        tab.button("To do 3").click()
        tab.press("Enter")
        tab.wait_for_text("This image cannot be opened")


def test_a_thousand_images_are_listed_least_confident_first(tmp_path):
    (folder := tmp_path / "images").mkdir()
    Image.fromarray(disc()[0]).save(first := folder / "0.png")
    for number in range(1, 1000):
        (folder / f"{number}.png").hardlink_to(first)

    # A batch of this size would be slow, and the colour model gives no confidence.
    def add_results(route):
        listing = route.fetch().json()
        for record in listing["images"]:
            number = int(record["name"].removesuffix(".png"))
            record.update(status="todo", confidence=1 - number / 1000)
        route.fulfill(json=listing)

    with served(folder, "-o", tmp_path / "out") as (visit, _), visit() as tab:
        tab.page.route(re.compile(r"/images\?since=0$"), add_results)
        tab.page.reload()
        expect(current(tab)).to_have_text("999.png")
        tab.press("ArrowDown")
        expect(current(tab)).to_have_text("994.png")
        tab.page.locator(".grid").evaluate("grid => grid.scrollTo(0, grid.scrollHeight)")
        expect(tab.card("0.png").locator("img[src]")).to_be_in_viewport()
        assert tab.page.locator(".card").count() < 50

        tab.page.context.clear_cookies()
        tab.wait_for_text("Open the link that segkit serve has printed")
