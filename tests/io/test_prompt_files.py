import numpy as np
import pytest
from PIL import Image, ImageDraw
from scenes import disc, iou
from scipy import ndimage

import segkit

IMAGE, TRUTH = disc((120, 160))
# Vivid red and blue in the photograph itself must not be taken for strokes.
IMAGE[100:, :30], IMAGE[100:, 130:] = (250, 10, 10), (5, 5, 245)
LINES = {1: (55, 50, 90, 70), 2: (15, 12, 140, 20)}


def paint(canvas, colours=("red", "blue")):
    """Draw anti-aliased strokes."""
    for line, colour in zip(LINES.values(), colours, strict=True):
        canvas.paste(colour, mask=coverage(line))
    return canvas


def coverage(line):
    large = Image.new("L", (640, 480))
    ImageDraw.Draw(large).line([4 * value for value in line], fill=255, width=24)
    return large.reduce(4)


LABELS = sum(state * (np.array(coverage(line)) > 127) for state, line in LINES.items()).astype("u1")


def read(path):
    return segkit.segment(IMAGE, seeds=path).seeds


@pytest.mark.parametrize("colours", [("red", "blue"), ((237, 28, 36), (63, 72, 204))])
@pytest.mark.parametrize(
    ("canvas", "suffix"),
    [
        *[(canvas, suffix) for canvas in ("white", "black", "photo") for suffix in ("png", "jpg")],
        ("clear", "png"),
        ("white", "gif"),
    ],
)
def test_painted_strokes(canvas, suffix, colours):
    if canvas == "photo":
        image = Image.fromarray(IMAGE)
    else:
        image = (
            Image.new("RGBA", (160, 120))
            if canvas == "clear"
            else Image.new("RGB", (160, 120), canvas)
        )
    paint(image, colours).save(f"strokes.{suffix}")
    seeds = read(f"strokes.{suffix}")
    for state in LINES:
        assert iou(seeds == state, state == LABELS) > 0.6
        assert not (seeds == state)[~ndimage.binary_dilation(state == LABELS, iterations=2)].any()


@pytest.mark.parametrize("canvas", ["white", "black", "photo"])
@pytest.mark.parametrize(("suffix", "least_iou"), [("png", 0.97), ("jpg", 0.9)])
def test_segment_and_partition_read_the_same_seeds(canvas, suffix, least_iou):
    """A pixel is a seed if a stroke covers at least half of it."""
    image = Image.fromarray(IMAGE) if canvas == "photo" else Image.new("RGB", (160, 120), canvas)
    paint(image).save(name := f"strokes.{suffix}")
    seeds = read(name)
    np.testing.assert_array_equal(segkit.partition(IMAGE, seeds=name).seeds, seeds)
    assert min(iou(seeds == state, state == LABELS) for state in LINES) > least_iou


def test_strokes_that_touch_on_a_transparent_layer_keep_their_labels():
    labels = np.zeros(TRUTH.shape, np.uint8)
    labels[50:60, 20:120] = np.repeat([1, 2], 50)
    layer = Image.fromarray(np.uint8([[0] * 4, [255, 0, 0, 255], [0, 0, 255, 255]])[labels])
    np.testing.assert_array_equal(read(layer), labels)
    np.testing.assert_array_equal(segkit.partition(IMAGE, seeds=layer).seeds, labels)


@pytest.mark.parametrize("view", ["deep", "faded"])
def test_strokes_on_a_copy_with_another_contrast(view):
    grey = IMAGE[..., 1]
    image = grey.astype(np.uint16) * 9 if view == "deep" else grey
    copy = paint(Image.fromarray(grey // 3 + 160).convert("RGB"))
    seeds = segkit.segment(image, seeds=copy).seeds
    assert min(iou(seeds == state, state == LABELS) for state in LINES) > 0.95


def test_strokes_on_a_copy_that_keeps_its_transparency():
    image = np.dstack([IMAGE, np.uint8(255) * TRUTH])
    seeds = segkit.segment(image, seeds=paint(Image.fromarray(image))).seeds
    assert iou(seeds > 0, LABELS > 0) > 0.8


@pytest.mark.parametrize(
    "palette", [None, [0, 0, 0, 128, 0, 0, 0, 128, 0], [0] * 9, [0, 0, 0, 9, 9, 9, 99, 99, 99]]
)
def test_label_images(palette):
    image = Image.fromarray(LABELS)
    if palette:
        image.putpalette(palette)
    image.save("labels.png")
    np.testing.assert_array_equal(read("labels.png"), LABELS)
    np.testing.assert_array_equal(read(image), LABELS)


def test_labels_in_other_containers():
    Image.fromarray(LABELS).convert("RGB").save("labels.bmp")
    Image.fromarray(LABELS.astype(np.uint16)).save("labels.tif")
    np.save("labels.npy", LABELS)
    for name in ("labels.bmp", "labels.tif", "labels.npy"):
        np.testing.assert_array_equal(read(name), LABELS)


def test_a_palette_of_red_and_blue_is_read_by_colour():
    image = Image.fromarray(np.array([0, 2, 1], np.uint8)[LABELS])
    image.putpalette([255, 255, 255, 0, 0, 255, 255, 0, 0])
    image.save("strokes.png")
    np.testing.assert_array_equal(read("strokes.png"), LABELS)


def test_strokes_of_different_opacity():
    layer = np.uint8([[0, 0, 0, 0], [255, 0, 0, 255], [0, 0, 255, 90]])[LABELS]
    np.testing.assert_array_equal(read(Image.fromarray(layer)), LABELS)


def test_strokes_on_a_flattened_copy_of_a_transparent_image():
    copy = paint(Image.fromarray(np.where(TRUTH[..., None], IMAGE, np.uint8(255))))
    seeds = segkit.segment(np.dstack([IMAGE, TRUTH]), seeds=copy).seeds
    assert iou(seeds > 0, LABELS > 0) > 0.8


def test_strokes_that_cannot_be_understood():
    Image.fromarray(LABELS).save("labels.jpg")
    for image, message in [
        (paint(Image.new("RGB", (160, 120), "white"), ("lime", "red")), "stroke of the colour"),
        (paint(Image.fromarray(IMAGE), ("lime", "red")), "stroke of the colour"),
        (paint(Image.new("RGBA", (160, 120)), ("red", "black")), "stroke of the colour"),
        (
            Image.fromarray(np.uint8([[255] * 3, [0, 255, 0], [255, 0, 0]])[LABELS]).quantize(3),
            "colour",
        ),
        (Image.fromarray(LABELS == 0), "black strokes on white"),
        ("labels.jpg", "grey JPEG"),
        (Image.fromarray(IMAGE), "no strokes; paint the object in pure red"),
        (Image.new("RGB", (120, 160)), "transposed"),
        (Image.fromarray(LABELS * 100), "unknown value"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(image)


def test_probability_files():
    soft = ndimage.gaussian_filter(TRUTH.astype(np.float32), 5)
    eight_bit = Image.fromarray(np.rint(255 * soft).astype(np.uint8))
    sixteen_bit = Image.fromarray(np.rint(65535 * soft).astype(np.uint16))
    expected = segkit.segment(IMAGE, probability=soft).problem.unary
    for image in (eight_bit, eight_bit.convert("RGB"), sixteen_bit, Image.fromarray(soft)):
        image.save("map.tif")
        found = segkit.segment(IMAGE, probability="map.tif").problem.unary
        np.testing.assert_allclose(found, expected, atol=1)
    with pytest.raises(ValueError, match="grey image"):
        segkit.segment(IMAGE, probability=Image.fromarray(IMAGE))
    np.save("votes.npy", (3 * soft).astype(np.uint8))
    with pytest.raises(ValueError, match="outside 0 to 1"):
        segkit.segment(IMAGE, probability="votes.npy")


@pytest.mark.parametrize("kind", ["grey", "deep", "palette"])
def test_a_mask_may_use_any_foreground_value(kind):
    image, truth = disc()
    mask = Image.fromarray(truth * (np.uint16(300) if kind == "deep" else np.uint8(15)))
    if kind == "palette":
        mask.putpalette([0] * 45 + [192, 128, 128])
    mask.save("mask.png")
    assert (
        segkit.segment(image, probability="mask.png").energy
        == segkit.segment(image, probability=truth).energy
    )


@pytest.mark.filterwarnings("ignore:no object")
def test_a_map_with_only_low_values_warns():
    image, truth = disc()
    Image.fromarray(np.uint8(truth * 90 + np.arange(80) // 8)).save("percent.png")
    with pytest.warns(UserWarning, match="runs only to 9., of 255"):
        segkit.segment(image, probability="percent.png")


def test_a_label_image_acts_as_class_maps_and_keeps_its_numbers():
    image, truth = disc()
    wanted = segkit.partition(image, probability=np.stack([~truth, truth]))
    Image.fromarray(np.uint8(7 * truth)).save("classes.png")
    for given in ("classes.png", 7 * truth[None], 7.0 * truth[::2, ::2]):
        labels = segkit.partition(image, probability=given).labels
        assert (labels == np.where(wanted.labels == 2, 8, 1)).mean() > 0.99
    wanted.save("a.labels.png")
    again = segkit.partition(image, probability="a.labels.png").labels
    np.testing.assert_array_equal(again, wanted.labels)
