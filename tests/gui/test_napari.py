"""The plugin in a real viewer."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
from clips import ious, line, scene
from scenes import ball, disc, iou

import segkit

pytestmark = pytest.mark.slow
IMAGE, TRUTH = disc((120, 160))


class Plugin:
    """A viewer with the widget docked, as the Plugins menu opens it."""

    def __init__(self, viewer, user):
        self.viewer, self.user = viewer, user
        _, self.widget = viewer.window.add_plugin_dock_widget("segkit", "Segment")
        self.canvas = viewer.window._qt_viewer.canvas

    def __getitem__(self, name):
        from qtpy.QtWidgets import QWidget

        return self.widget.findChild(QWidget, name)

    def paint(self, layer, label, *points):
        """Drag the mouse through points in a layer's current plane."""
        layer.selected_label = label
        onto = self.canvas.view.scene.node_transform(self.canvas.view.canvas.scene)
        worlds = [layer.data_to_world(point)[:-3:-1] for point in points]
        self.user.drag(self.canvas.native, *(onto.map(world)[:2] for world in worlds))

    def wait_for(self, word):
        self.user.wait_until(lambda: word in self["status"].text())

    def after(self, action):
        self["status"].setText("")
        action()
        self.wait_for("Done")
        (output,) = [layer for layer in self.viewer.layers if "segkit" in layer.metadata]
        return output

    def run(self):
        return self.after(lambda: self.user.click(self["run"]))

    def new_seeds(self):
        self.user.click(self["new_seeds"])
        return self.viewer.layers["seeds"]


@pytest.fixture
def plugin(app, user):
    import napari
    from qtpy.QtCore import QEvent

    viewer = napari.Viewer()
    yield Plugin(viewer, user)
    viewer.close()
    app.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture
def notifications(app):
    from napari.utils.notifications import notification_manager

    notification_manager.records = []
    return notification_manager.records


def test_paint_undo_and_save(plugin):
    plugin.viewer.add_image(IMAGE, name="photo")
    seeds = plugin.new_seeds()
    plugin.paint(seeds, 1, (60, 60), (60, 70), (60, 80))
    output = plugin.after(lambda: plugin.user.click(plugin["live"]))
    assert seeds.data[60, 70] == 1
    first, expected = output.data.copy(), segkit.segment(IMAGE, seeds=seeds.data)
    np.testing.assert_array_equal(first, expected.mask)
    assert output.metadata["segkit"]["energy"] == expected.energy

    assert plugin.after(lambda: plugin.paint(seeds, 2, (45, 60), (45, 70), (45, 80))) is output
    assert (first[45, 70], output.data[45, 70]) == (1, 0)
    np.testing.assert_array_equal(output.data, segkit.segment(IMAGE, seeds=seeds.data).mask)
    plugin.after(lambda: plugin.paint(seeds, 7, (5, 10), (5, 20), (5, 30)))
    np.testing.assert_array_equal(output.data, segkit.partition(IMAGE, seeds=seeds.data).labels)

    plugin.after(lambda: (seeds.undo(), seeds.undo()))
    output.save("mask.tif")
    np.testing.assert_array_equal(tifffile.imread("mask.tif"), first)


def test_a_volume_with_spacing(plugin):
    volume, truth = ball((15, 60, 68))
    image = plugin.viewer.add_image(volume, scale=(3, 0.5, 0.5), translate=(6, -20, 11))
    seeds = plugin.new_seeds()
    plugin.paint(seeds, 1, (7, 30, 28), (7, 30, 34), (7, 30, 40))
    plugin.paint(seeds, 2, (7, 3, 5), (7, 3, 30), (7, 3, 60))
    output = plugin.run()
    expected = segkit.segment(volume, seeds=seeds.data, spacing=(3, 0.5, 0.5))
    np.testing.assert_array_equal(output.data, expected.mask)
    assert output.metadata["segkit"]["energy"] == expected.energy
    assert expected.energy != segkit.segment(volume, seeds=seeds.data).energy
    assert iou(expected.mask, truth) > 0.8
    np.testing.assert_array_equal(output.extent.world, image.extent.world)

    # A rectangle on one plane is a box through them all.
    plugin.viewer.add_shapes(ndim=3).add([[27, -15, 16], [27, -15, 40], [27, 5, 40], [27, 5, 16]])
    boxed = segkit.segment(
        volume, seeds=seeds.data, spacing=(3, 0.5, 0.5), box=(0, 10, 10, 15, 51, 59)
    )
    assert plugin.run().metadata["segkit"]["energy"] == boxed.energy != expected.energy


def test_layers_are_read_at_their_position_in_the_viewer(plugin):
    image = plugin.viewer.add_image(IMAGE, scale=(2, 2), translate=(100, 50), rotate=90)
    world = lambda *points: [image.data_to_world(point) for point in points]  # noqa: E731
    plugin.viewer.add_shapes([world((10, 20), (10, 130), (110, 130), (110, 20))])
    plugin.viewer.add_points(world((60, 70), (500, 500)))
    plugin.viewer.add_points(world((50, 80)), name="no")
    plugin["background_points"].setCurrentText("no")
    shifted = np.zeros((30, 30), np.uint8)
    shifted[3, 4] = 2
    plugin.viewer.add_labels(
        shifted, name="seeds", scale=(2, 2), rotate=90, translate=world((70, 60))[0]
    )
    output = plugin.run()
    prompt = {"points": [(60, 70)], "background_points": [(50, 80), (73, 64)]}
    expected = segkit.segment(IMAGE, box=(10, 20, 111, 131), **prompt)
    assert output.metadata["segkit"]["energy"] == expected.energy
    np.testing.assert_allclose(output.data_to_world((9, 5)), image.data_to_world((9, 5)))


def test_another_models_output(plugin):
    rough = np.roll(TRUTH, 3, axis=1)
    plugin.viewer.add_image(IMAGE)
    plugin.viewer.add_labels(rough * np.uint8(9), name="rough")
    plugin["probability"].setCurrentText("rough")
    np.testing.assert_array_equal(plugin.run().data, segkit.segment(IMAGE, probability=rough).mask)
    maps = plugin.viewer.add_image(np.float32([~rough, rough]), name="maps")
    plugin["probability"].setCurrentText("maps")
    for _ in range(2):
        expected = segkit.partition(IMAGE, probability=maps.data)
        np.testing.assert_array_equal(plugin.run().data, expected.labels)
        maps.data[:] = maps.data[::-1].copy()


def test_a_preview_is_marked_and_the_work_can_be_cancelled(plugin):
    large, _ = disc((900, 1100))
    plugin.viewer.add_image(large, name="large")
    plugin.user.click(plugin["run"])
    plugin.wait_for("Preview")
    assert plugin["progress"].maximum() == 0
    plugin["cancel"].click()
    assert (plugin["status"].text(), plugin["cancel"].isEnabled()) == ("Cancelled.", False)
    preview = plugin.viewer.layers["large segkit (preview)"]
    assert not preview.metadata["segkit"]
    expected = segkit.segment(large).mask
    assert iou(preview.data > 0, expected) > 0.95
    assert plugin.run().name == "large segkit"
    np.testing.assert_array_equal(preview.data, expected)


def test_painting_and_undoing_on_the_probability(plugin):
    plugin.viewer.add_image(IMAGE)
    rough = plugin.viewer.add_labels(TRUTH.astype(np.uint8), name="rough")
    plugin["probability"].setCurrentText("rough")
    first = plugin.after(plugin["live"].click).metadata["segkit"]["energy"]
    rough.brush_size = 30
    assert plugin.after(lambda: rough.paint((20, 140), 1)).metadata["segkit"]["energy"] != first
    assert plugin.after(rough.undo).metadata["segkit"]["energy"] == first


def test_a_coarse_seeds_layer_and_one_role_for_each_layer(plugin):
    plugin.viewer.add_image(IMAGE)
    coarse = np.zeros((30, 40), np.uint8)
    coarse[14:16, 17:19] = 1
    plugin.viewer.add_labels(coarse, name="seeds", scale=(4, 4), translate=(1.5, 1.5))
    plugin.viewer.add_points([(5, 5)], name="no")
    plugin["background_points"].setCurrentText("no")
    assert plugin["points"].currentText() == "none"
    expected = segkit.segment(
        IMAGE, seeds=np.kron(coarse, np.ones((4, 4))), background_points=[(5, 5)]
    )
    assert plugin.run().metadata["segkit"]["energy"] == expected.energy


def test_a_closed_dock_stops_and_a_new_one_finds_its_output(plugin):
    plugin.viewer.add_image(IMAGE)
    before = set(psutil.Process().children())
    output = plugin.after(plugin["live"].click)
    output.name = "mine"
    plugin.viewer.window.remove_dock_widget(plugin.widget)
    assert not plugin["live"].isChecked()
    left = set(psutil.Process().children()) - before
    assert all("resource_tracker" in " ".join(child.cmdline()) for child in left)
    assert Plugin(plugin.viewer, plugin.user).run() is output
    assert output.name == "mine"


def test_errors_are_notifications(plugin, notifications):
    plugin.user.click(plugin["run"])
    assert "open an image" in notifications[-1].message
    plugin.viewer.add_image(IMAGE)
    plugin.viewer.add_labels(np.eye(120, 160, dtype=np.uint8) * 5, name="seeds")
    plugin.user.click(plugin["run"])
    plugin.wait_for("only one label")
    assert ("only one label" in notifications[-1].message, str(notifications[-1].severity)) == (
        True,
        "error",
    )
    plugin.viewer.layers.remove("seeds")
    assert iou(plugin.run().data > 0, TRUTH) > 0.9


def test_the_manifest_is_valid():
    pytest.importorskip("napari", reason="needs the napari extra")
    command = [sys.executable, "-m", "npe2", "validate", "segkit", "--imports"]
    assert "valid!" in subprocess.check_output(command, text=True)


def test_the_screenshots_can_be_made(app):
    Path("assets").mkdir()
    script = Path(__file__).parents[2] / "docs" / "make_screenshots.py"
    subprocess.run([sys.executable, script], check=True, timeout=200)
    assert {path.name for path in Path("assets").iterdir()} == {"editor.jpg", "napari.jpg"}


def test_a_hidden_image_is_skipped_unless_it_is_chosen(plugin):
    first = plugin.viewer.add_image(IMAGE[:50], name="first")
    plugin.viewer.add_image(IMAGE, name="second")
    first.visible = False
    assert plugin.run().data.shape == TRUTH.shape
    plugin["image"].setCurrentText("first")
    assert plugin.new_seeds().data.shape == (50, 160)


def test_a_label_above_255(plugin):
    plugin.viewer.add_image(IMAGE)
    seeds = plugin.new_seeds()
    seeds.paint((60, 70), 70_000)
    seeds.paint((5, 5), 1)
    assert plugin.run().data[60, 70] == 70_000


def test_layers_may_have_different_units(plugin):
    plugin.viewer.add_image(IMAGE, scale=(0.4, 200), units=("um", "nm"))
    plugin.viewer.add_points([[60, 70]], scale=(400, 0.2), units=("nm", "um"))
    expected = segkit.segment(IMAGE, points=[(60, 70)], spacing=(2, 1))
    assert plugin.run().metadata["segkit"]["energy"] == pytest.approx(expected.energy)


@pytest.mark.parametrize("is_dask", [False, True])
def test_a_layer_that_reads_an_open_file(plugin, is_dask):
    import dask.array

    zarr = pytest.importorskip("zarr", reason="needs the zarr extra")
    tifffile.imwrite("a.tif", IMAGE[..., 0], tile=(32, 32))
    lazy = zarr.open(tifffile.imread("a.tif", aszarr=True), mode="r")
    plugin.viewer.add_image(dask.array.from_zarr(lazy) if is_dask else lazy)
    np.testing.assert_array_equal(plugin.run().data, segkit.segment(IMAGE[..., 0]).mask)


def test_each_rectangle_or_point_is_an_object_and_a_key_keeps_them(plugin):
    plugin.viewer.add_image(np.hstack([IMAGE, IMAGE]), name="two")
    truth = np.hstack([TRUTH, 2 * TRUTH])
    corners = np.array([(10, 20), (10, 130), (110, 130), (110, 20)])
    shapes = plugin.viewer.add_shapes([corners, corners + np.array([0, 160])])
    assert (plugin.run().data == truth).mean() > 0.98
    shapes.data = []
    points = plugin.viewer.add_points([(60, 70), (60, 230)])
    assert (plugin.run().data == truth).mean() > 0.98
    assert plugin["keep"].shortcut().toString() == "K"
    plugin.user.click(plugin["keep"])
    assert (plugin.viewer.layers["two kept"].data == truth).mean() > 0.98
    assert not len(points.data)


def test_one_button_learns_from_the_finished_masks(plugin, dino):
    plugin.viewer.add_image(IMAGE)
    plugin.user.click(plugin["learn"])
    assert "no finished mask" in plugin["status"].text()
    plugin.run()
    plugin.after(lambda: plugin.user.click(plugin["learn"]))
    assert plugin["model"].currentText() == "learned 1"
    output = plugin.run()
    assert iou(output.data > 0, TRUTH) > 0.9
    assert output.metadata["segkit"]["confidence"] > 0.5


def test_one_button_tracks_the_labels(plugin, dino):
    frames, truths = scene(line((40, 30), (50, 54), 4))
    plugin.viewer.add_image(frames, name="clip")
    painted = plugin.viewer.add_labels(np.zeros_like(truths), name="painted")
    plugin.viewer.dims.set_current_step(0, 1)
    plugin.user.click(plugin["follow"])
    assert "no labels are shown on frame 1" in plugin["status"].text()
    painted.data[1] = 5 * truths[1]
    followed = plugin.after(lambda: plugin.user.click(plugin["follow"]))
    assert ious(followed.data, 5 * truths, 5).min() > 0.9

    plugin.viewer.dims.set_current_step(0, 2)
    followed.data[2] = 0
    assert plugin.after(lambda: plugin.user.click(plugin["follow"])) is followed
    assert not followed.data[2].any()
    assert ious(followed.data[:2], 5 * truths[:2], 5).min() > 0.9


def test_one_button_links_all_objects_and_a_correction_is_linked_again(plugin):
    def link():
        plugin["status"].setText("")
        plugin.user.click(plugin["link"])
        plugin.wait_for("Done")
        return plugin.viewer.layers["film linked"], plugin.viewer.layers["film tracks"]

    frames = np.zeros((3, 40, 60), np.uint8)
    frames[:2, 17:23, 10:50] = frames[2, 17:23, 9:29] = frames[2, 17:23, 31:51] = 200
    plugin.viewer.add_image(frames, name="film", scale=(1, 2, 2))
    labels, tracks = link()
    assert np.sort(labels.data[:, 20, [15, 45]]).tolist() == [[1, 1], [1, 1], [2, 3]]
    assert tracks.graph == {2: [1], 3: [1]}
    assert tracks.data[0].tolist() == [1, 0, 19.5, 29.5]
    assert tracks.scale.tolist() == [1, 2, 2]

    labels.data[2, 17:23, 9:51] = 7
    labels, tracks = link()
    assert (labels.data.max(), tracks.graph) == (1, {})
