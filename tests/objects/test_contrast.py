"""The method by levels on fields that are empty, sparse, or have several backgrounds."""

import io

import numpy as np
import pytest
from measures import matched
from PIL import Image
from scipy import ndimage

import segkit
from segkit._core.image import ImageData
from segkit._pipeline.instances.blobs import find_blobs
from segkit._pipeline.instances.contrast import grey_level_of
from segkit._scene.scene import Scene

SHAPE = 130, 160
RADII = np.hypot(*np.ogrid[-1 : 1 : SHAPE[0] * 1j, -1 : 1 : SHAPE[1] * 1j])


def balls(shape, centres, radius):
    places = np.moveaxis(np.indices(shape), 0, -1)
    inside = [np.linalg.norm(places - centre, axis=-1) < radius for centre in centres]
    return np.tensordot(np.arange(1, len(centres) + 1), inside, 1)


def jpeg(values, quality):
    Image.fromarray(values.round().astype(np.uint8)).save(
        file := io.BytesIO(), "JPEG", quality=quality
    )
    return np.array(Image.open(file))


def correlated(rng, width):
    noise = ndimage.gaussian_filter(rng.normal(size=SHAPE), width)
    return noise / noise.std()


TRUTH = balls(SHAPE, [(45, 50), (60, 105), (90, 70)], 6)
FIELDS = {
    "photons": lambda rng, x: rng.poisson(100 + 60 * x).astype(np.uint16),
    "dark": lambda rng, x: rng.normal(200 - 20 * x, 3).round().astype(np.uint8),
    "correlated": lambda rng, x: 10 * x + correlated(rng, 3),
    "stripes": lambda rng, x: rng.normal(100 * x, 5) + rng.normal(0, 6, (SHAPE[0], 1)),
    "jpeg": lambda rng, x: jpeg(rng.normal((120 + 40 * x)[..., None] * [1, 0.8, 0.6], 4), 75),
    "vignette": lambda rng, x: rng.poisson(1000 - 300 * RADII**2 + 300 * x).astype(np.uint16),
    "hot pixels": lambda rng, x: rng.normal(100 * x, 10) + 4000 * (rng.random(SHAPE) < 1e-3),
    "mosaic": lambda rng, x: rng.normal(500 + 300 * x, 20) * (np.indices(SHAPE).min(axis=0) > 20),
}


@pytest.mark.parametrize("field", FIELDS.values(), ids=FIELDS)
def test_noise_is_no_object(field):
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="no object"):
        assert len(segkit.objects(field(rng, np.zeros(SHAPE)), model="colour")) == 0
    assert matched(segkit.objects(field(rng, 1.0 * (TRUTH > 0)), model="colour").labels, TRUTH) == 1


@pytest.mark.parametrize("store", [lambda x: jpeg(x, 50), lambda x: (x / 7).round().astype("u1")])
def test_the_steps_of_a_file_are_no_objects(store):
    for truth in (0 * TRUTH, TRUTH):
        pixels = store(np.random.default_rng(0).normal(70 + 60 * (truth > 0), 2))
        image = ImageData(pixels[..., None], None, (1.0, 1.0))
        mask = find_blobs(Scene(image).features, np.ones(2), grey_level=grey_level_of(image))[0]
        assert ndimage.label(mask)[1] == truth.max()


def test_a_sparse_volume():
    rng, truth = np.random.default_rng(0), balls((24, 48, 48), [(12, 20, 30)], 5)
    with pytest.warns(UserWarning, match="no object"):
        assert len(segkit.objects(rng.poisson(50, truth.shape), model="colour")) == 0
    assert matched(segkit.objects(rng.poisson(50 + 40 * truth), model="colour").labels, truth) == 1


@pytest.mark.parametrize(
    "colours",
    [
        [(20, 20, 22), (150, 110, 50), (235, 228, 200)],
        [(20, 20, 22), (200, 190, 150), (90, 60, 40)],
        [(250, 250, 250), (150, 50, 50), (235, 228, 200)],
    ],
    ids=["pale colonies", "dark colonies", "white table"],
)
def test_a_dish_is_background(colours):
    clean = np.array(colours)[1 * (RADII < 0.92) + (TRUTH > 0)]
    image = np.random.default_rng(0).normal(clean, 3).clip(0, 255).astype(np.uint8)
    assert matched(segkit.objects(image, model="colour").labels, TRUTH) == 1


def test_dark_chooses_between_two_kinds():
    others = balls(SHAPE, [(20, 20), (110, 130)], 7)
    image = np.random.default_rng(0).normal(50.0 * (TRUTH > 0) - 50 * (others > 0), 3)
    for dark, truth in ((False, TRUTH), (True, others)):
        assert matched(segkit.objects(image, model="colour", dark=dark).labels, truth) == 1
