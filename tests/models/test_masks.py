"""Test the ways in which people store masks and label images."""

import io

import numpy as np
import pytest
from PIL import Image
from scenes import ellipse, iou
from scipy import ndimage

import segkit
from segkit._io.inputs import load_image
from segkit._io.prompts.masks import read_labels

SHAPE = 60, 80
LEFT, RIGHT = (ellipse(SHAPE, (30, column), (17, 13)) for column in (20, 58))
LABELS = (LEFT + 2 * RIGHT).astype(np.uint8)
PALETTE = np.uint8([(0, 0, 0), (200, 30, 0), (10, 90, 250)])


def read(source):
    return read_labels(load_image(np.zeros(SHAPE)), source, {"max_pixels": 10**6}, "the mask")


def saved(pixels, format="PNG", **options):
    image = pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)
    image.save(file := io.BytesIO(), format, **options)
    return file.getvalue()


def photo(labels, seed=0):
    colours = np.array([(50, 50, 50), (210, 90, 70), (70, 200, 120)])[labels]
    return np.random.default_rng(seed).normal(colours, 5).clip(0, 255).astype(np.uint8)


def fit(labels, masks):
    return segkit.fit([photo(one) for one in labels], masks, features="filters")


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P"])
def test_numbers_are_kept_in_any_mode(mode):
    image = Image.fromarray(3 * LABELS).convert(mode)
    for source in (saved(image), image, np.array(image)):
        np.testing.assert_array_equal(read(source).labels, 3 * LABELS)


@pytest.mark.parametrize(
    "labels",
    [
        np.random.default_rng(0).permutation(256).repeat(19)[:4800].reshape(SHAPE),
        np.where(LEFT, 255, np.arange(80) // 4),
        np.where(LEFT, 255, 128 * ndimage.binary_dilation(LEFT)),
        np.where(LEFT, 255, 85 * (np.arange(80) // 30)),
    ],
    ids=["255 small objects", "20 classes and void", "a thin class", "shades"],
)
def test_labels_that_reach_white_are_not_a_soft_mask(labels):
    np.testing.assert_array_equal(read(saved(labels.astype(np.uint8))).labels, labels)


@pytest.mark.parametrize("canvas", [(0, 0, 0, 255), (255, 255, 255, 255), (9, 9, 200, 0)])
def test_colours_on_black_white_or_nothing(canvas):
    pixels = np.uint8([canvas, *([*one, 255] for one in PALETTE[1:])])[LABELS]
    for source in (saved(pixels), saved(pixels, "TIFF"), pixels, pixels / 255):
        np.testing.assert_array_equal(read(source).labels, LABELS)


def test_single_pixels_keep_their_own_colours():
    pixels, labels = PALETTE[LABELS], LABELS.copy()
    for number in range(3, 9):
        pixels[2, 4 * number], labels[2, 4 * number] = (30 * number, 200, 255), number
    np.testing.assert_array_equal(read(pixels).labels, labels)


@pytest.mark.parametrize("factor", [2, 3, 8])
@pytest.mark.parametrize("method", [Image.Resampling.BOX, Image.Resampling.LANCZOS])
def test_a_smooth_edge_adds_no_label(factor, method):
    large = sum(
        n * ellipse(np.multiply(SHAPE, factor), factor * np.array([30, at]), (17 * factor,) * 2)
        for n, at in ((1, 20), (2, 58))
    )
    cover = [(large == n).reshape(60, factor, 80, factor).mean(axis=(1, 3)) for n in range(3)]
    is_clear, truth = np.max(cover, axis=0) > 0.65, np.argmax(cover, axis=0)
    white = np.uint8([0, 255, 255])
    for palette, numbers in ((white, white), (PALETTE, np.arange(3))):
        found = read(saved(Image.fromarray(palette[large]).resize(SHAPE[::-1], method))).labels
        assert set(found.flat) == set(numbers)
        np.testing.assert_array_equal(found[is_clear], numbers[truth][is_clear])


@pytest.mark.parametrize("quality", [40, 75, 100])
@pytest.mark.parametrize("ink", [255, 120, (255, 255, 255), (255, 0, 0)])
def test_a_jpeg_is_a_mask(quality, ink):
    found = read(saved(np.multiply.outer(LEFT, np.uint8(ink)), "JPEG", quality=quality))
    assert found.is_mask
    assert iou(found.labels > 0, LEFT) > 0.98


def test_a_mask_that_was_once_a_jpeg_or_is_an_alpha_channel():
    lossy = Image.open(io.BytesIO(saved(LEFT * np.uint8(255), "JPEG", quality=95)))
    alpha = LEFT * np.uint8(255)
    for pixels in (np.array(lossy), *(np.dstack([k * photo(LABELS), alpha]) for k in (0, 1))):
        np.testing.assert_array_equal(read(saved(pixels)).labels, alpha)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (saved(PALETTE[LABELS], "JPEG"), "save it as PNG"),
        (saved(127 * LABELS, "JPEG"), "save it as PNG"),
        (photo(LABELS), "not made of flat colours"),
    ],
    ids=["colours", "shades", "photograph"],
)
def test_what_cannot_be_labels_is_refused(source, message):
    with pytest.raises(ValueError, match=message):
        read(source)


@pytest.mark.parametrize("has_palette", [False, True])
def test_a_colour_is_one_class_in_examples_that_lack_another(has_palette):
    examples = [LABELS * RIGHT, LABELS * LEFT, 0 * LABELS, LABELS]
    masks = [Image.fromarray(PALETTE[one]) for one in examples]
    model = fit(examples, [saved(one.quantize() if has_palette else one) for one in masks])
    found = segkit.partition(photo(LABELS, 1), model=model).labels
    assert (found == LABELS + 1).mean() > 0.99


@pytest.mark.parametrize("count", [2, 3])
def test_void_pixels_are_not_learned(count):
    labels = LABELS * (count > LABELS)
    is_void = ndimage.morphological_gradient(labels, 3) > 0
    masks = [np.where(is_void, 255, labels), np.where(LEFT, 255, 0)]
    with pytest.warns(UserWarning, match="255 in the masks"):
        model = fit([labels, 0 * labels, labels], [*masks, masks[0]])
    assert len(model.classes) == count
    found = segkit.segment(photo(labels, 1), model=model).mask
    assert iou(found[~is_void], labels[~is_void] > 0) > 0.98


def test_a_colour_is_one_object_on_every_frame():
    corrections = {2: PALETTE[LABELS * RIGHT]}
    frames = [photo(LABELS, seed) for seed in range(3)]
    labels = segkit.track(frames, PALETTE[LABELS], corrections=corrections, model="colour").labels
    np.testing.assert_array_equal(labels[0], LABELS)
    np.testing.assert_array_equal(labels[2] == 2, RIGHT)
