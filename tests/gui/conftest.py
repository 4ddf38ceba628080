"""A real Qt application on a virtual screen, and a mouse for it."""

import os
import shutil
import subprocess
import time

import pytest


@pytest.fixture(scope="session")
def app():
    pytest.importorskip("napari", reason="needs the napari extra")
    if not shutil.which("Xvfb"):
        if os.environ.get("CI"):
            pytest.fail("CI must have Xvfb")
        pytest.skip("needs Xvfb")
    # The server stays until its last client has gone, as Qt aborts when it loses its screen.
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-terminate"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    with server.stdout, pytest.MonkeyPatch.context() as patch:
        patch.setenv("DISPLAY", f":{server.stdout.readline().strip()}")
        patch.setenv("QT_QPA_PLATFORM", "xcb")
        patch.setenv("NAPARI_CONFIG", "")
        from napari.qt import get_qapp

        yield get_qapp()


class User:
    """Sends Qt's own mouse and key events, and runs the event loop."""

    def __init__(self, app):
        from qtpy.QtCore import QPoint, Qt
        from qtpy.QtTest import QTest

        self._app, self._qt, self._test, self._point = app, Qt, QTest, QPoint

    def wait_until(self, condition):
        # The solver runs at a low priority, so other tests can hold it up for minutes.
        deadline = time.monotonic() + 600
        while not condition():
            assert time.monotonic() < deadline
            self._app.processEvents()
            time.sleep(0.002)

    def drag(self, widget, *places, button="Left"):
        button = getattr(self._qt.MouseButton, f"{button}Button")
        points = [self._point(round(x), round(y)) for x, y in places]
        self._test.mousePress(widget, button, pos=points[0])
        for point in points[1:]:
            # napari takes a move only so often.
            self._test.qWait(30)
            self._test.mouseMove(widget, point)
        self._test.qWait(30)
        self._test.mouseRelease(widget, button, pos=points[-1])

    def click(self, widget):
        self.drag(widget, (10, widget.height() / 2))

    def press(self, widget, key, control=False):
        modifiers = self._qt.KeyboardModifier
        held = modifiers.ControlModifier if control else modifiers.NoModifier
        self._test.keyClick(widget, getattr(self._qt.Key, f"Key_{key}"), held)


@pytest.fixture
def user(app):
    return User(app)
