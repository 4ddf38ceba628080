"""The napari widget. It chooses layers, and shows the replies of a `Session`."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from ..._app.editing.requests import FitRequest, TrackRequest
from ..._app.editing.session import Session
from ..._app.editing.solver import Reply, SolverInput
from ..._core.errors import BAD_INPUT, requires_extra
from ..._core.sparse_prompt import SparsePrompt
from ..._core.warn import collect_warnings
from ..._models.registry import AUTO, DEFAULT, MODELS, summaries, with_default
from ..._pipeline.options import PipelineOptions
from . import layers, output

with requires_extra("napari"):
    from napari.layers import Image, Labels, Points, Shapes
    from napari.utils.notifications import show_error, show_warning
    from qtpy import QtCore, QtWidgets

# For each role of a layer: its title, the types of layer that it takes, and its tooltip.
_ROLES = {
    "image": ("Image", (Image,), "2-D or 3-D. Its scale is the spacing."),
    "seeds": ("Seeds", (Labels,), "1 for object and 2 for background, or several labels."),
    "box": ("Box", (Shapes,), "Each shape bounds an object."),
    "points": ("Object clicks", (Points,), "Each point is a seed of the object."),
    "background_points": ("Background clicks", (Points,), "Each point is a background seed."),
    "probability": ("Probability", (Image, Labels), "Another model's mask, or its class maps."),
}
_INPUT_ROLES = ("image", "probability")
_CHANGES = ("data", "paint", "set_data", "units", *layers.PLACEMENT)
_POLL_MILLISECONDS, _DEBOUNCE_MILLISECONDS = 5, 30


class SegmentWidget(QtWidgets.QWidget):  # type: ignore[misc]
    """Its controls are named, for scripts and tests that look for them with `findChild`."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        # napari's proxy would wrap a layer again each time, but we compare layers by identity.
        self._viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._session = Session(self._on_reply, self._fail)
        # The input and the prompt of the latest request.
        self._source: SolverInput | None = None
        self._prompt: SparsePrompt | None = None
        self._fingerprint: list[int] = []
        self._may_be_stale = False
        self._listed: list[Any] = []
        self._learned: dict[str, Any] = {}
        # An image that the user chose although it was hidden.
        self._chosen_hidden: Any = None

        self._form = QtWidgets.QFormLayout(self)
        self._choices = {
            role: self._row(role, title, QtWidgets.QComboBox(), tip)
            for role, (title, _, tip) in _ROLES.items()
        }
        self._model = self._row("model", "Model", QtWidgets.QComboBox(), summaries("\n"))
        self._model.addItems([*dict.fromkeys([with_default(DEFAULT), AUTO, *MODELS])])
        tip = "More gives shorter outlines; less keeps thinner parts."
        self._smoothness = self._row("smoothness", "Smoothness", QtWidgets.QDoubleSpinBox(), tip)
        self._smoothness.setSingleStep(0.25)
        self._smoothness.setValue(1)
        self._many = self._row("many", "", QtWidgets.QCheckBox("Each shape or point is an object"))
        self._many.setChecked(True)
        self._live = self._row("live", "", QtWidgets.QCheckBox("Update after each stroke"))
        self._button("new_seeds", "New seeds layer", self._new_seeds)
        self._button("run", "Segment", self._run)
        self._button("keep", "Keep, and start the next (K)", self._keep).setShortcut("K")
        self._button("learn", "Learn from the finished masks", self._learn)
        tip = "The image's first axis is time. Correct any frame, and press it again there."
        self._button("follow", "Follow the labels in time", self._follow).setToolTip(tip)
        tip = "Cells may enter and divide. If a Labels layer is selected, its objects are linked."
        self._button("link", "Link all objects in time", self._link).setToolTip(tip)
        self._cancel = self._button("cancel", "Cancel", self._on_cancel)
        self._progress = self._row("progress", "", QtWidgets.QProgressBar(textVisible=False))
        self._status = self._row("status", "", QtWidgets.QLabel(wordWrap=True))

        self._poller = self._timer(_POLL_MILLISECONDS, self._poll)
        self._debouncer = self._timer(_DEBOUNCE_MILLISECONDS, self._update)
        self._many.toggled.connect(self._on_change)
        self._live.toggled.connect(self._on_change)
        for role, choice in self._choices.items():
            choice.currentIndexChanged.connect(partial(self._on_choice, role))
        self._model.currentIndexChanged.connect(self._on_new_input)
        self._smoothness.valueChanged.connect(self._on_new_input)

        # Connections to napari's events would outlive the widget, so these stacks undo them.
        self._connections, self._layer_connections = ExitStack(), ExitStack()
        self._connections.callback(self._session.close)
        self._connections.callback(self._layer_connections.close)
        events = self._viewer.layers.events
        for event in (events.inserted, events.removed, events.moved):
            _connect(self._connections, event, self._list_layers)
        self.destroyed.connect(lambda *_, stack=self._connections: stack.close())
        QtWidgets.QApplication.instance().aboutToQuit.connect(self._on_cancel)
        self._list_layers()
        self._report(
            "Paint the object with label 1 and the background with 2, or give several labels."
        )

    def changeEvent(self, event: Any) -> None:
        """napari closes a dock by removing its widget, and may never destroy that widget."""
        super().changeEvent(event)
        if event.type() == QtCore.QEvent.Type.ParentChange and self.parent() is None:
            self._live.setChecked(False)
            self._on_cancel()

    def _row(self, name: str, title: str, control: Any, tip: str = "") -> Any:
        control.setObjectName(name)
        control.setToolTip(tip)
        self._form.addRow(*[title] * bool(title), control)
        return control

    def _button(self, name: str, text: str, action: Callable[[], None]) -> Any:
        return self._row(name, "", QtWidgets.QPushButton(text, clicked=action))

    def _timer(self, milliseconds: int, action: Callable[[], None]) -> Any:
        timer = QtCore.QTimer(self, interval=milliseconds)
        timer.timeout.connect(action)
        return timer

    # ---- Layers

    def _chosen(self, role: str) -> Any:
        return self._choices[role].currentData()

    def _list_layers(self, *_: Any) -> None:
        """List the viewer's layers. A new layer fills an empty role if its purpose is clear."""
        offered = [layer for layer in self._viewer.layers if "segkit" not in layer.metadata]
        new = [layer for layer in offered if not any(layer is known for known in self._listed)]
        self._listed, chosen_hidden = offered, self._chosen_hidden
        for role, (_title, kinds, _tip) in _ROLES.items():
            choice, before = self._choices[role], self._chosen(role)
            fitting = [layer for layer in offered if isinstance(layer, kinds)]
            kept = [layer for layer in fitting if layer is before]
            if role in ("image", "seeds", "box", "points"):
                kept += [layer for layer in new if isinstance(layer, kinds) and _is_prompt(layer)]
            with QtCore.QSignalBlocker(choice):
                choice.clear()
                choice.addItem("none", None)
                for layer in fitting:
                    choice.addItem(layer.name, layer)
                choice.setCurrentIndex(fitting.index(kept[0]) + 1 if kept else 0)
            if self._chosen(role) is not before:
                choice.currentIndexChanged.emit(choice.currentIndex())

        self._layer_connections.close()
        for layer in offered:
            _connect(self._layer_connections, layer.events.name, self._list_layers)
            _connect(self._layer_connections, layer.events.visible, self._skip_hidden_image)
            for name in (name for name in _CHANGES if hasattr(layer.events, name)):
                event = getattr(layer.events, name)
                _connect(self._layer_connections, event, partial(self._on_layer, layer, name))
        self._chosen_hidden = chosen_hidden
        self._skip_hidden_image()

    def _skip_hidden_image(self, *_: Any) -> None:
        """If the chosen image is hidden, switch to the topmost visible image."""
        choice, image = self._choices["image"], self._chosen("image")
        if image is None or image.visible or image is self._chosen_hidden:
            return
        for index in reversed(range(1, choice.count())):
            layer = choice.itemData(index)
            if layer.visible and layer is not self._chosen("probability"):
                with QtCore.QSignalBlocker(choice):
                    choice.setCurrentIndex(index)
                return self._on_new_input()

    def _new_seeds(self) -> None:
        if (image := self._chosen("image")) is None:
            return self._fail("open an image, and choose its layer")
        blank = np.zeros(layers.shape_of(image), np.uint32)
        seeds = self._viewer.add_labels(blank, name="seeds", **layers.placement_of(image))
        seeds.mode, seeds.brush_size = "paint", max(max(blank.shape) // 80, 2)
        self._choices["seeds"].setCurrentIndex(self._choices["seeds"].findText(seeds.name))

    def _on_choice(self, role: str, _: int) -> None:
        """Remove the chosen layer from its other roles, except from that of the image."""
        for other in _ROLES.keys() - {role, "image"}:
            if role != "image" and self._chosen(other) is self._chosen(role) is not None:
                self._choices[other].setCurrentIndex(0)
        if role == "image":
            image = self._chosen(role)
            self._chosen_hidden = None if image is None or image.visible else image
        if role in _INPUT_ROLES:
            self._on_new_input()
        self._on_change()

    def _on_layer(self, layer: Any, change: str, event: Any) -> None:
        # An undo sends only set_data, but so does every step through the planes.
        if change != "set_data" and any(layer is self._chosen(role) for role in _INPUT_ROLES):
            self._on_new_input()
        elif layer is not self._chosen("image"):
            self._may_be_stale |= layer is self._chosen("probability")
            if any(layer is self._chosen(role) for role in _ROLES):
                self._on_change()

    def _on_new_input(self, *_: Any) -> None:
        """Drop the running request. It is outdated, and might not even fit the new image."""
        was_busy, self._source = self._session.is_busy, None
        if self._chosen("image") is None:
            self._session.close()
        self._session.drop()
        if was_busy:
            self._report("Stopped, as the image or an option has changed.")
        self._on_change()

    def _on_change(self, *_: Any) -> None:
        if self._live.isChecked():
            self._debouncer.start()

    # ---- Solving

    def _update(self) -> None:
        if QtWidgets.QApplication.mouseButtons() == QtCore.Qt.MouseButton.NoButton:
            self._debouncer.stop()
            if self._chosen("image") is not None:
                self._run_job()

    def _run(self) -> None:
        # An array that was changed in place has sent no event.
        self._may_be_stale, self._prompt = True, None
        self._run_job()

    def _run_job(self) -> None:
        chosen = {role: self._chosen(role) for role in _ROLES}
        probability = chosen.pop("probability")
        if self._may_be_stale or self._source is None:
            found, self._may_be_stale = layers.fingerprint(chosen["image"], probability), False
            if found != self._fingerprint:
                self._source, self._fingerprint = None, found
        try:
            if self._source is None:
                name, smoothness = self._model.currentText(), self._smoothness.value()
                model = self._learned.get(name, name)
                options = PipelineOptions(model=model, smoothness=smoothness)
                with collect_warnings() as caught:
                    self._source = layers.solver_input(chosen["image"], probability, options)
                self._prompt = None
                _show_warnings(caught)
            are_many = self._many.isChecked() and probability is None
            prompt = layers.prompt_of(**chosen, are_many=are_many)
        except BAD_INPUT as error:
            self._session.drop()
            self._prompt = None
            return self._fail(str(error))
        if prompt != self._prompt:
            self._prompt = prompt
            self._session.solve(self._source, prompt)
            self._report("Working...")

    def _keep(self) -> None:
        try:
            if self._session.is_busy:
                raise ValueError("the object is not finished; wait for it")
            last = output.keep(self._viewer, self._chosen("image"))
        except ValueError as error:
            return self._fail(str(error))
        for role in ("seeds", "box", "points", "background_points"):
            if (layer := self._chosen(role)) is not None:
                layer.data = np.zeros_like(layer.data) if role == "seeds" else []
        self._debouncer.stop()
        self._report(f"Kept, up to label {last}. Mark the next object.")

    def _learn(self) -> None:
        def use(outcome: tuple[Any, str]) -> None:
            self._learned[name := f"learned {len(self._learned) + 1}"], report = outcome
            self._model.addItem(name)
            self._model.setCurrentText(name)
            self._report(f"Done: {report}.")

        if self._session.is_busy or not (pairs := output.finished(self._viewer)):
            return self._fail("there is no finished mask to learn from; press Segment, and wait")
        examples = [(layers.solver_input(one, None, {}).image, labels) for one, labels in pairs]
        self._session.send(FitRequest(examples, {}), None, use)
        self._report("Learning...")

    def _follow(self) -> None:
        self._track(partial(output.track_request, smoothness=self._smoothness.value()))

    def _link(self) -> None:
        name = self._model.currentText()
        self._track(partial(output.link_request, model=self._learned.get(name, name)))

    def _track(self, request_for: Callable[[Any, Any], TrackRequest]) -> None:
        def finish(outcome: tuple[Any, list[str]]) -> None:
            _show_warnings(outcome[1])
            summary = output.show_track(self._viewer, image, outcome[0], request)
            self._report(f"Done: {summary}.")

        image, self._prompt = self._chosen("image"), None
        try:
            request = request_for(self._viewer, image)
        except BAD_INPUT as error:
            return self._fail(str(error))
        self._session.drop()
        self._session.send(request, None, finish, can_drop=True)
        self._report("Following, at about a second a frame...")

    def _poll(self) -> None:
        self._session.poll()
        if not self._session.is_busy:
            self._poller.stop()
            self._report(self._status.text())

    def _on_cancel(self) -> None:
        self._debouncer.stop()
        self._session.close()
        self._report("Cancelled.")

    def _on_reply(self, reply: Reply) -> None:
        output.show(self._viewer, self._chosen("image"), reply)
        if reply.is_preview:
            return self._report("Preview. Working on the full size...")
        _show_warnings(reply.warnings)
        self._report(f"Done: {reply.summary}.")

    def _fail(self, message: str) -> None:
        show_error(f"segkit: {message}")
        self._report(f"Failed: {message}.")

    def _report(self, status: str) -> None:
        self._status.setText(status)
        if self._session.is_busy:
            self._poller.start()
        self._cancel.setEnabled(self._session.is_busy)
        self._progress.setMaximum(0 if self._session.is_busy else 1)


def _show_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        show_warning(f"segkit: {warning}")


def _is_prompt(layer: Any) -> bool:
    """Labels that are not empty may be another tool's result, so the user must choose them."""
    if not isinstance(layer, Labels):
        return True
    is_named = "seed" in layer.name.lower()
    return is_named or (isinstance(layer.data, np.ndarray) and not layer.data.any())


def _connect(stack: ExitStack, emitter: Any, action: Callable[..., None]) -> None:
    def call(event: Any) -> None:
        action(event)

    emitter.connect(call)
    stack.callback(emitter.disconnect, call)
