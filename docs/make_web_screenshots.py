"""Save screenshots of the web app in ./assets. It needs Chromium and the dev extra."""

import io
import sys
import tempfile
from pathlib import Path

from PIL import Image
from skimage import data

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from browsing import Tab, chromium, expect, visit
from serving import Server

WINDOW = {"viewport": {"width": 1200, "height": 780}}


def screenshot(tab: Tab, name: str) -> None:
    tab.wait_until_saved()
    tab.page.mouse.move(0, 0)
    tab.page.wait_for_timeout(4000)  # The cut-out's preview follows the mask.
    Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB").save(f"assets/{name}", quality=85)


with tempfile.TemporaryDirectory() as folder:
    images = {"coffee.png": data.coffee(), "coins.png": data.coins(), "cat.png": data.chelsea()}
    for name, pixels in images.items():
        Image.fromarray(pixels).save(Path(folder, name))
    with Server(folder) as server, chromium() as browser, visit(browser, server, WINDOW) as tab:
        tab.edit("coffee.png", data.coffee().shape[:2])
        screenshot(tab, "web-editor.jpg")

        tab.press("g")
        tab.button("Objects").click()
        tab.edit("coins.png", data.coins().shape)
        tab.press("f")
        expect(tab.page.locator(".objects li")).to_have_count(24)
        tab.press("Control+a", "c", *"small", "Enter", "Escape", "v")
        tab.page.keyboard.down("Shift")
        for point in [(44, 335), (124, 270), (186, 347), (259, 45), (261, 172), (263, 300)]:
            tab.draw(point)
        tab.page.keyboard.up("Shift")
        tab.press("c", *"large", "Enter", "Escape")
        tab.draw((186, 347))
        screenshot(tab, "web-objects.jpg")
