"""The editor in a real window, with its timers and its processes."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image
from scenes import disc

import segkit

pytestmark = pytest.mark.slow
IMAGE, _ = disc((600, 800), noise=25)


@pytest.fixture
def editor(app, user, monkeypatch):
    Image.fromarray(IMAGE).save("photo.png")
    pyplot.switch_backend("qtagg")
    monkeypatch.setattr(pyplot, "show", lambda: pyplot.gcf().show())
    editor = segkit.edit("photo.png")
    user.wait_until(lambda: "proven" in title(editor))
    yield editor
    pyplot.close("all")
    pyplot.switch_backend("agg")


def title(editor):
    return editor.figure.axes[0].get_title()


def on_canvas(editor, *points):
    places = [editor.figure.axes[0].transData.transform(point[::-1]) for point in points]
    return [(x, editor.figure.bbox.height - y) for x, y in places]


def drag(user, editor, *points, **how):
    user.drag(editor.figure.canvas, *on_canvas(editor, *points), **how)


def colour_at(editor, point):
    """Read what the window really shows."""
    ((x, y),) = on_canvas(editor, point)
    return np.array(editor.figure.canvas.grab().toImage().pixelColor(int(x), int(y)).getRgb()[:3])


def saved(kind):
    with Image.open(f"photo.png.{kind}.png") as image:
        return np.array(image)


def test_paint_preview_undo_and_save(editor, user):
    canvas = editor.figure.canvas
    drag(user, editor, (80, 140), (300, 300), (520, 580))
    drag(user, editor, (300, 250), (300, 350), (300, 450), button="Right")
    assert "working" in title(editor)
    user.wait_until(lambda: "preview" in title(editor))
    user.wait_until(lambda: "proven" in title(editor))
    user.wait_until(lambda: colour_at(editor, (300, 300))[2] > 160)

    drag(user, editor, (200, 300), (200, 400), button="Right")
    user.press(canvas, "Z", control=True)
    user.press(canvas, "S", control=True)
    # A stroke that follows at once must neither enter the file nor stop it.
    drag(user, editor, (400, 300), (400, 400), button="Right")
    user.wait_until(Path("photo.png.mask.png").exists)
    seeds = saved("seeds")
    assert seeds[[200, 300, 400], 350].tolist() == [0, 2, 0]
    expected = segkit.segment(IMAGE, seeds="photo.png.seeds.png")
    np.testing.assert_allclose(expected.box, (80, 140, 521, 581), atol=2)
    np.testing.assert_array_equal(saved("mask") > 0, expected.mask)
    assert editor.result.seeds[400, 350] == 2


def test_the_toolbar_and_the_middle_button_do_not_paint(editor, user):
    ax, canvas = editor.figure.axes[0], editor.figure.canvas
    user.press(canvas, "2")
    canvas.toolbar.zoom()
    drag(user, editor, (200, 200), (300, 300), (400, 500))
    user.wait_until(lambda: np.ptp(ax.get_xlim()) < 400)
    before = ax.get_xlim()[0]
    user.press(canvas, "2")
    drag(user, editor, (300, 350), (300, 320), (300, 300), button="Middle")
    assert ax.get_xlim()[0] > before + 20
    assert not editor.result.seeds.any()
    drag(user, editor, (300, 350), (300, 380))
    assert editor.result.seeds[300, 365] == 1


def test_closing_finishes_a_save_and_keeps_later_strokes(editor, user):
    user.press(editor.figure.canvas, "E", control=True)
    drag(user, editor, (300, 250), (300, 450), button="Right")
    editor.figure.canvas.window().close()
    np.testing.assert_array_equal(saved("cutout"), segkit.segment(IMAGE).cutout())
    assert saved("unsaved.seeds")[300, 350] == 2
    assert not editor.result.mask[300, 350]


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_loses_no_stroke(app, name):
    script = f"""
import os, signal, numpy, segkit
from matplotlib import backend_bases, pyplot
signal.signal(signal.{name}, signal.default_int_handler if "{name}" == "SIGINT" else signal.SIG_DFL)
show = pyplot.show

def draw_and_show():
    canvas = pyplot.gcf().canvas
    for kind in ("button_press_event", "button_release_event"):
        canvas.callbacks.process(kind, backend_bases.MouseEvent(kind, canvas, 500, 400, 3))
    timer = canvas.new_timer(300)
    timer.single_shot = True
    timer.add_callback(os.kill, os.getpid(), signal.{name})
    timer.start()
    show()

pyplot.switch_backend("qtagg")
pyplot.show = draw_and_show
segkit.edit(numpy.eye(50))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert run.returncode == -getattr(signal, name), run.stderr
    with Image.open("image.unsaved.seeds.png") as seeds:
        assert np.max(seeds) == 2


def test_the_toolbars_save_button_saves_the_mask(editor, user):
    (action,) = [one for one in editor.figure.canvas.toolbar.actions() if one.text() == "Save"]
    action.trigger()
    user.wait_until(Path("photo.png.mask.png").exists)
    np.testing.assert_array_equal(saved("mask") > 0, editor.result.mask)


@pytest.mark.parametrize(
    ("answer", "files"), [("Save", ["mask", "seeds"]), ("Discard", []), ("Cancel", [])]
)
def test_the_close_button_offers_to_save(editor, user, app, answer, files):
    from qtpy import QtCore, QtGui, QtWidgets

    def reply():
        app.activeModalWidget().button(
            getattr(QtWidgets.QMessageBox.StandardButton, answer)
        ).click()

    drag(user, editor, (300, 250), (300, 450), button="Right")
    QtCore.QTimer.singleShot(200, reply)
    # As a window manager sends it.
    app.sendEvent(editor.figure.canvas.window().windowHandle(), QtGui.QCloseEvent())
    assert pyplot.fignum_exists(editor.figure.number) == (answer == "Cancel")
    assert sorted(path.suffixes[1][1:] for path in Path().glob("photo.png.*")) == files


def test_tk_saves_from_its_toolbar_and_asks_at_closing(app):
    pytest.importorskip("tkinter")
    Image.fromarray(IMAGE[::8, ::8]).save("photo.png")
    script = """
import matplotlib, os, segkit, tkinter.messagebox
matplotlib.use("tkagg")
from driving import drag
from matplotlib import pyplot
pyplot.show = lambda: None
answers = [None, True]
tkinter.messagebox.askyesnocancel = lambda *_, **more: answers.pop(0)
editor = segkit.edit("photo.png")
canvas = editor.figure.canvas
canvas.manager.show()
canvas.flush_events()
canvas.toolbar._buttons["Save"].invoke()
print(os.path.exists("photo.png.seeds.png"))
drag(editor, (30, 30), (30, 50), button=3)
window = canvas.manager.window
for _ in range(2):
    window.tk.call(window.protocol("WM_DELETE_WINDOW"))
    print(pyplot.fignum_exists(editor.figure.number))
"""
    tests = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    settings = {"env": os.environ | {"PYTHONPATH": tests}, "text": True, "timeout": 120}
    assert subprocess.check_output([sys.executable, "-c", script], **settings).split() == [
        "True",
        "True",
        "False",
    ]
    assert saved("seeds")[30, 40] == 2
    assert not saved("mask")[30, 40]


IDLE_EDITOR = """
import signal, sys, numpy, segkit
from matplotlib import backend_bases, pyplot
backend, sigint, state = sys.argv[1:]
signal.signal(signal.SIGINT, getattr(signal, sigint))
show = pyplot.show

def draw_and_show():
    figure = pyplot.gcf()
    canvas = figure.canvas
    for kind in ("button_press_event", "button_release_event"):
        canvas.callbacks.process(kind, backend_bases.MouseEvent(kind, canvas, 500, 400, 3))

    def report_when_idle():
        if "proven" in figure.axes[0].get_title():
            timer.callbacks.clear()
            timer.stop()
            print("idle", flush=True)
            if state == "asking":
                from qtpy import QtGui, QtWidgets
                window = canvas.window().windowHandle()
                QtWidgets.QApplication.postEvent(window, QtGui.QCloseEvent())

    timer = canvas.new_timer(100)
    timer.add_callback(report_when_idle)
    timer.start()
    show()

pyplot.switch_backend(backend)
pyplot.show = draw_and_show
segkit.edit(numpy.eye(50))
"""


# A shell starts a background job with SIGINT ignored, and matplotlib then watches for no signal.
@pytest.mark.parametrize(
    ("name", "backend", "sigint", "state"),
    [
        ("SIGTERM", "qtagg", "SIG_IGN", "idle"),
        ("SIGTERM", "qtagg", "SIG_IGN", "asking"),
        ("SIGINT", "qtagg", "default_int_handler", "idle"),
        ("SIGINT", "qtagg", "default_int_handler", "asking"),
        ("SIGTERM", "tkagg", "SIG_IGN", "idle"),
    ],
)
def test_a_signal_ends_an_idle_editor_and_loses_no_stroke(app, name, backend, sigint, state):
    if backend == "tkagg":
        pytest.importorskip("tkinter")
    command = [sys.executable, "-c", IDLE_EDITOR, backend, sigint, state]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "idle\n"
            time.sleep(2)  # The last redraws would wake Python.
            process.send_signal(getattr(signal, name))
            assert process.wait(30) == -getattr(signal, name)
        finally:
            process.kill()
    with Image.open("image.unsaved.seeds.png") as seeds:
        assert np.max(seeds) == 2
