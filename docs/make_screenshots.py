"""Save screenshots of the editor and the napari widget in ./assets. Needs napari and a display."""

from collections.abc import Callable
from pathlib import Path

import matplotlib
import napari
import numpy as np
from matplotlib import pyplot
from matplotlib.backend_bases import KeyEvent, MouseEvent
from napari.qt import get_qapp
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QWidget
from skimage import data, draw

import segkit

folder, app = Path("assets"), get_qapp()


def screenshot(window: QWidget, name: str, is_ready: Callable[[], bool]) -> None:
    while not is_ready():
        app.processEvents()
    QTest.qWait(1500)
    window.screen().grabWindow(window.winId()).save(str(folder / name), quality=88)


def paint(seeds: np.ndarray, label: int, start: tuple, end: tuple, radius: int) -> None:
    for place in zip(*draw.line(*start, *end), strict=True):
        seeds[draw.disk(place, radius, shape=seeds.shape)] = label


matplotlib.use("qtagg")
pyplot.ion()
seeds = np.zeros((400, 600), np.uint8)
paint(seeds, 1, (300, 150), (340, 230), 4)
paint(seeds, 1, (285, 345), (305, 375), 4)
paint(seeds, 2, (40, 110), (110, 90), 4)
editor = segkit.edit(data.coffee(), box=(10, 70, 395, 490), seeds=seeds)
canvas, ax = editor.figure.canvas, editor.figure.axes[0]
canvas.callbacks.process("key_press_event", KeyEvent("key_press_event", canvas, "2"))
place = ax.transData.transform((420, 250))
canvas.callbacks.process("motion_notify_event", MouseEvent("motion_notify_event", canvas, *place))
screenshot(canvas.window(), "editor.jpg", lambda: "proven" in ax.get_title())
pyplot.close(editor.figure)

viewer = napari.Viewer()
viewer.window.resize(1280, 660)
viewer.add_image(data.coins()[:158], name="coins")
seeds = np.zeros((158, 384), np.uint8)
for row in (12, 90, 154):
    paint(seeds, 1, (row, 15), (row, 370), 2)
coins = [(54, 45), (56, 100), (50, 155), (51, 215), (52, 277), (44, 335)]
coins += [(124, 45), (125, 102), (127, 153), (124, 205), (119, 272), (124, 336)]
for label, (row, column) in enumerate(coins, start=2):
    paint(seeds, label, (row, column - 9), (row, column + 9), 2)
viewer.add_labels(seeds, name="seeds").mode = "paint"
_, widget = viewer.window.add_plugin_dock_widget("segkit", "Segment")
widget.findChild(QWidget, "live").click()
app.processEvents()
viewer.reset_view()
status = widget.findChild(QWidget, "status")
screenshot(widget.window(), "napari.jpg", lambda: "Done" in status.text())
viewer.close()
