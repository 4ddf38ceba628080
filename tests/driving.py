"""Drive the editor by matplotlib's own events."""

from matplotlib.backend_bases import KeyEvent, MouseEvent

import segkit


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
