"""Drive the pages of `segkit serve` in real Chromium, for the tests and the benchmark."""

import io
import os
import shutil
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from zipfile import ZipFile

import pytest
from serving import Server

DESKTOP = {"viewport": {"width": 1300, "height": 860}}
TABLET = {"viewport": {"width": 768, "height": 1024}, "has_touch": True, "is_mobile": True}
_FLAGS = "disable-background-networking", "disable-component-update", "disable-sync", "no-first-run"
# It is only reached when something is wrong, so it can suit the slowest machine.
_TIMEOUT_MS = 60_000


@contextmanager
def chromium():
    """Start the browser. If something is missing, skip the test, but fail it in CI."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    missing = [name for name in ("playwright", "fastapi") if not find_spec(name)]
    missing += [] if program else ["Chromium"]
    if missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {' and '.join(missing)}")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = [f"--{flag}" for flag in _FLAGS]
        with playwright.chromium.launch(executable_path=program, args=flags) as browser:
            yield browser


def expect(target):
    """Playwright's assertions, which wait until they hold."""
    from playwright import sync_api

    sync_api.expect.set_options(timeout=_TIMEOUT_MS)
    return sync_api.expect(target)


@contextmanager
def visit(browser, server, device=DESKTOP):
    """Open the server's link as a new user, and give the `Tab`.

    It fails at the end if a page has logged an error or called another host.
    """
    faults = []

    def on_message(message):
        # The browser itself logs each refusal, and the pages show those to the user.
        if message.type == "error" and "Failed to load resource" not in message.text:
            faults.append(message.text)

    def on_request(request):
        if not request.url.removeprefix("blob:").startswith(f"{server.url}/"):
            faults.append(f"a request to {request.url}")

    with browser.new_context(**device) as context:
        context.set_default_timeout(_TIMEOUT_MS)
        context.on("console", on_message)
        context.on("request", on_request)
        context.on("weberror", lambda event: faults.append(str(event.error)))
        tab = Tab(context.new_page())
        tab.page.goto(server.link)
        yield tab
    assert not faults, faults


@contextmanager
def served(*arguments):
    """Start the browser and a server. Give a function that visits it, and the server."""
    with chromium() as browser, Server("--jobs", 1, *arguments) as server:
        yield partial(visit, browser, server), server


class Tab:
    """What a user does on a page. A point is the (row, column) of a pixel of the open image."""

    def __init__(self, page):
        self.page = page

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=isinstance(name, str))

    def card(self, name):
        return self.page.locator(".card", has=self.page.get_by_title(name, exact=True))

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def edit(self, name, shape):
        """Open an image from the gallery."""
        self.card(name).get_by_role("link").click()
        self.wait_for_image(shape)

    def wait_for_image(self, shape):
        self.shape = shape
        expect(self.page.locator(".backdrop.outline")).to_be_visible()

    def wait_for_text(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible()

    def another(self):
        """Open the same page in a second tab."""
        tab = Tab(self.page.context.new_page())
        tab.page.goto(self.page.url)
        return tab

    def set_brush(self, size):
        self.page.get_by_label("Size in pixels").fill(str(size))
        self.press("Enter")

    def export(self, format, images="all"):
        """Export from the gallery, and open the ZIP file."""
        self.button("Export").click()
        self.page.get_by_label("Format").select_option(format)
        self.page.get_by_role("combobox", name="Images").select_option(images)
        return ZipFile(io.BytesIO(self.download(self.button("Download ZIP"))[1]))

    def wait_until_saved(self):
        expect(self.page.locator(".saved")).to_have_text("Saved")

    def place(self, point):
        """Give the (x, y) of a pixel's centre on the screen. The whole image must be in view."""
        box = self.page.locator(".backdrop").bounding_box()
        down, across = (at + 0.5 for at in point)
        height, width = self.shape
        return box["x"] + box["width"] * across / width, box["y"] + box["height"] * down / height

    def draw(self, *points):
        """Click on one point, or drag through several."""
        first, *rest = map(self.place, points)
        self.page.mouse.move(*first)
        self.page.mouse.down()
        for place in rest:
            self.page.mouse.move(*place)
        self.page.mouse.up()

    def touch(self, *steps):
        """Touch the screen. Each step lists the (x, y) of every finger."""
        session = self.page.context.new_cdp_session(self.page)
        kinds = ["touchStart", *["touchMove"] * (len(steps) - 1), "touchEnd"]
        for kind, fingers in zip(kinds, [*steps, []], strict=True):
            points = [{"x": x, "y": y, "id": index} for index, (x, y) in enumerate(fingers)]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        session.detach()

    def choose_files(self, button, paths):
        with self.page.expect_file_chooser() as chooser:
            self.button(button).click()
        chooser.value.set_files(paths)

    def download(self, button):
        """Click a button that downloads a file. Return the file's name and its content."""
        with self.page.expect_download() as started:
            button.click()
        return started.value.suggested_filename, started.value.path().read_bytes()
