import io

import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image
from scenes import ball, disc, disc_seeds

import segkit

IMAGE, TRUTH = disc()


def test_the_overlay_shows_object_and_prompt():
    result = segkit.segment(IMAGE, box=(2, 3, 55, 70), seeds=disc_seeds())
    _, ax = pyplot.subplots()
    assert segkit.plot.overlay(result, ax=ax) is ax
    view = ax.images[0].get_array()
    assert view[30, 35].tolist() == [255, 0, 0]
    assert view[5, 30].tolist() == [0, 0, 255]
    assert view[54, 30].tolist() == [0, 229, 255]
    assert view[np.flatnonzero(result.mask[:, 36])[0], 36].tolist() == [255, 214, 0]
    np.testing.assert_array_equal(view[58], IMAGE[58] // 2)
    np.testing.assert_array_equal(Image.open(io.BytesIO(result._repr_png_())), view)


def test_a_solution_needs_an_image():
    solution = segkit.minimize(segkit.segment(IMAGE).problem)
    assert (
        segkit.plot.overlay(solution, image=IMAGE / 255).images[0].get_array().shape == IMAGE.shape
    )
    with pytest.raises(TypeError, match="pass image="):
        segkit.plot.overlay(solution)
    for draw in (segkit.plot.overlay, segkit.plot.panels):
        with pytest.raises(TypeError, match="whole result"):
            draw(solution.mask)


@pytest.mark.parametrize(
    ("image", "box"),
    [
        (IMAGE, None),
        (IMAGE[..., :2], (5, 5, 55, 70)),
        (ball((20, 40, 44))[0], (2, 5, 5, 18, 35, 39)),
    ],
)
def test_panels(image, box):
    result = segkit.segment(image, box=box)
    figure = segkit.plot.panels(result)
    figure.canvas.draw()
    assert [ax.images[0].get_array().shape[:2] for ax in figure.axes] == [
        result.mask.shape[-2:]
    ] * 5


def test_a_volume_shows_the_slices_that_hold_the_object():
    volume, truth = ball((20, 40, 44))
    result = segkit.segment(volume, seeds=2 - truth)
    assert segkit.plot.overlay(result).images[0].get_array().shape == (3 * 40, 3 * 44, 3)


@pytest.mark.parametrize(
    ("ratio", "words"), [(1, "at"), (1.000001, "within 0.01% of"), (1.004, "within 0.4% of")]
)
def test_the_title_rounds_the_proven_gap_up(ratio, words):
    solution = segkit.Solution(TRUTH, ratio, 1, ratio, 0, 0)
    title = segkit.plot.overlay(solution, image=IMAGE).get_title()
    assert title == f"energy proven {words} its minimum (not a measure of accuracy)"
