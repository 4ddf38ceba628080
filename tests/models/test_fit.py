"""Test models that are fitted to examples. Without DINOv2's weights they use only the filters."""

import io
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from common import cases
from driving import drag, opened, press
from PIL import Image
from scenes import ellipse, iou
from scipy import ndimage
from skimage.data import brick, grass

import segkit
from segkit._cli import main
from segkit._io.inputs import load_image
from segkit._models.fitted.empty_field import is_stretched_noise
from segkit._scene.scene import Scene

STORED = Path(__file__).parents[1] / "stored"


def two_cells(seed, shape=(64, 80)):
    """Draw a textured cell and a smooth cell with the same mean intensity."""
    rng, size = np.random.default_rng(seed), np.array(shape)
    centres = rng.permutation([0.27, 0.73])
    textured, smooth = (
        ellipse(shape, [*size[:-1] / 2, at * size[-1]], size * 0.18) for at in centres
    )
    image = 60 + 90 * (textured | smooth) + rng.normal(0, 3 + 30 * textured)
    return image.clip(0, 255).astype(np.uint8), textured, smooth


IMAGES, TEXTURED, SMOOTH = zip(*map(two_cells, range(5)), strict=True)


def fit(*given, **options):
    return segkit.fit(*given, features="filters", **options)


@pytest.fixture(scope="module")
def model():
    return fit(IMAGES[:3], TEXTURED[:3])


@pytest.fixture
def no_weights(monkeypatch, tmp_path):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path / "empty"))


def test_it_learns_a_texture_and_predicts_its_iou(model):
    result = segkit.segment(IMAGES[4], model=model)
    assert iou(result.mask, TEXTURED[4]) > 0.9
    assert abs(model.expected_iou - iou(result.mask, TEXTURED[4])) < 0.06
    assert result.confidence > 0.7
    assert result.lower_bound <= result.energy == result.problem.energy(result.mask)


def test_one_mask_or_a_few_strokes_are_enough():
    seeds = np.where(TEXTURED[0], 1, 2) * (np.indices(IMAGES[0].shape).sum(axis=0) % 9 == 0)
    for model in (fit(IMAGES[0], TEXTURED[0]), fit([IMAGES[0]], seeds=[seeds])):
        assert iou(segkit.segment(IMAGES[4], model=model).mask, TEXTURED[4]) > 0.85


def test_a_float_image_may_have_less_background_than_the_example():
    image = np.where(SMOOTH[0], 3000, np.random.default_rng(0).normal(1000, 50, SMOOTH[0].shape))
    model = fit(np.pad(image, 12), np.pad(SMOOTH[0], 12))
    assert iou(segkit.segment(image, model=model).mask, SMOOTH[0]) > 0.85


def test_close_intensities_in_a_float_image_are_separated():
    rng = np.random.default_rng(0)
    images = [rng.normal(1000 + 100 * mask, 20) for mask in SMOOTH]
    model = fit(images[:3], SMOOTH[:3])
    assert iou(segkit.segment(images[4], model=model).mask, SMOOTH[4]) > 0.95


def test_it_works_with_prompts_and_with_objects(model):
    centre = np.argwhere(SMOOTH[4]).mean(axis=0)
    mask = segkit.segment(IMAGES[4], model=model, points=[centre]).mask
    assert mask[SMOOTH[4]].mean() > 0.5
    assert mask[TEXTURED[4]].mean() > 0.9
    assert len(segkit.objects(np.hstack(IMAGES), model=model)) == 5


@pytest.mark.parametrize("first", [0, 1])
def test_several_classes(first):
    labels = [
        first + textured + 2 * smooth for textured, smooth in zip(TEXTURED, SMOOTH, strict=True)
    ]
    model = fit(IMAGES[:2], labels[:2])
    assert model.classes == (1, 2, 3)
    assert (segkit.partition(IMAGES[4], model=model).labels == labels[4] + 1 - first).mean() > 0.97
    with pytest.raises(ValueError, match=r"model learned \[1, 2, 3\]"):
        segkit.partition(IMAGES[4], model=model, points={7: [(3, 3)]})


def test_volumes_of_several_bands_and_any_gain():
    def scan(seed, gain):
        image, textured, _ = two_cells(seed, (20, 48, 64))
        return gain * np.stack([image, 255 - image] * 3, axis=-1).astype(np.uint16), textured

    model = segkit.fit(*zip(scan(0, 3), scan(1, 5), strict=True), channel_axis=-1)
    volume, truth = scan(3, 40)
    assert iou(segkit.segment(volume, model=model, channel_axis=-1).mask, truth) > 0.75


def test_tiles_leave_no_seam_and_a_large_image_keeps_its_detail(model, monkeypatch):
    mosaic = np.block([list(IMAGES)] * 3)
    whole = segkit.potentials.unaries(mosaic, model=model)
    monkeypatch.setattr("segkit._models.fitted.params.TILE", 100**2)
    monkeypatch.setattr("segkit._pipeline.tiled.params.LARGE", 2**12)
    result = segkit.segment(mosaic, model=model)
    np.testing.assert_allclose(result.problem.unary, whole, atol=1e-3)
    assert result.open_share == 1
    assert iou(result.mask, np.block([list(TEXTURED)] * 3)) > 0.9


def test_thin_lines_are_not_smoothed_away():
    def web(seed):
        rng = np.random.default_rng(seed)
        lines = abs(ndimage.gaussian_filter(rng.normal(size=(200, 200)), 4)) < 0.006
        return rng.normal(150 - 50 * lines, 12).astype(np.uint8), lines

    model, (image, lines) = fit(*zip(web(0), web(1), strict=True)), web(2)
    assert iou(segkit.segment(image, model=model).mask, lines) > 0.8


def test_single_object_examples_suppress_a_distant_similar_object():
    def slide(seed, *centres):
        discs = [ellipse((80, 80), centre, (9, 9)) for centre in centres]
        noise = np.random.default_rng(seed).normal(0, 4, (80, 80))
        return (60 + 90 * np.any(discs, axis=0) + noise).astype(np.uint8), np.any(discs, axis=0)

    single = fit(*zip(*(slide(n, (40, 38 + n)) for n in range(3)), strict=True))
    pairs = fit(*zip(*(slide(n, (40, 38 + n), (15, 20)) for n in range(3)), strict=True))
    image, both = slide(9, (41, 40), (68, 68))
    single.save("lone.npz")
    assert iou(segkit.segment(image, model="lone.npz").mask, slide(9, (41, 40))[1]) > 0.9
    assert iou(segkit.segment(image, model=single, points=[(68, 68)]).mask, both) > 0.9
    assert iou(segkit.segment(image, model=pairs).mask, both) > 0.9
    image, truth = slide(9, (68, 68))
    assert iou(segkit.segment(image, model=single).mask, truth) > 0.9


def test_confidence_falls_on_an_unusual_image_in_every_job(model):
    # Its noise increases from that of the smooth cell to that of the textured cell.
    between = np.random.default_rng(0).normal(150, np.linspace(3, 20, 80), (64, 80))
    for job in (segkit.partition, segkit.objects):
        usual, unusual = (job(one, model=model) for one in (IMAGES[4], between.astype(np.uint8)))
        assert 0 <= unusual.confidence < usual.confidence <= 1


def test_a_dask_worker_gives_the_same_mask(model):
    from distributed import Client

    with Client(n_workers=1, processes=True, dashboard_address=None, host="127.0.0.1") as client:
        remote = client.submit(segkit.segment, IMAGES[4], model=model).result()
    np.testing.assert_array_equal(remote.mask, segkit.segment(IMAGES[4], model=model).mask)


def test_contradictory_examples_warn():
    with pytest.warns(UserWarning, match="IoU is only"):
        fit(IMAGES[:2], [TEXTURED[0], SMOOTH[1]])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((IMAGES[:1], [TEXTURED[0].T]), r"mask of images\[0\] has shape"),
        ((IMAGES[:1], [0 * TEXTURED[0]]), "only one class"),
        ((IMAGES[:2], TEXTURED[:1]), "2 images and 1 masks"),
        (([IMAGES[0], np.dstack(IMAGES[:3])], TEXTURED[:2]), "3 channels"),
        ((IMAGES[:1], [np.arange(64 * 80).reshape(64, 80) // 100]), "labels > 0"),
        ((IMAGES[:1],), "either masks or seeds"),
    ],
)
def test_bad_examples(given, message):
    with pytest.raises(ValueError, match=message):
        fit(*given)


def test_an_image_with_other_channels_is_refused(model):
    with pytest.raises(ValueError, match="like its examples"):
        segkit.segment(np.dstack(IMAGES[:3]), model=model)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("copies", [(1, 3), (3, 1)])
def test_grey_may_be_stored_as_rgb(dtype, copies):
    first, second, new = (IMAGES[n].astype(dtype)[..., None] for n in (0, 1, 4))
    model = fit([first.repeat(copies[0], -1), second.repeat(copies[1], -1)], TEXTURED[:2])
    grey, rgb = (segkit.segment(new.repeat(n, -1), model=model).mask for n in (1, 3))
    assert iou(grey, rgb) > 0.98
    assert iou(rgb, TEXTURED[4]) > 0.9


def test_colours_are_refused_though_the_corner_is_grey(model):
    image = np.dstack(IMAGES[:3])
    image[0, 0] = 0
    with pytest.raises(ValueError, match="like its examples"):
        segkit.segment(image, model=model)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_model_opens(version):
    model = segkit.load_model(STORED / f"model-v{version}.npz")
    assert iou(segkit.segment(IMAGES[4], model=model).mask, TEXTURED[4]) > 0.9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"segkit_model": 4}, "newer segkit"),
        ({"segkit_model": 0}, "not a model"),
        ({"first": np.zeros((3, 3))}, "damaged"),
        ({"smoothness": np.nan}, "damaged"),
        ({"haunt": np.zeros((2, 2))}, "damaged"),
        ({"classes": np.array([print], object)}, "damaged"),
        ({"first": np.zeros(2**22)}, "over 16 MiB"),
    ],
)
def test_bad_files(change, message):
    np.savez_compressed("bad.npz", **dict(np.load(STORED / "model-v1.npz")) | change)
    with pytest.raises(ValueError, match=message):
        segkit.load_model("bad.npz")


def test_a_truncated_file_or_a_huge_header_is_refused():
    Path("short.npz").write_bytes((STORED / "model-v1.npz").read_bytes()[:3000])
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(content := io.BytesIO(), header)
    with zipfile.ZipFile("vast.npz", "w") as archive:
        archive.writestr("first.npy", content.getvalue())
    for name in ("short.npz", "vast.npz"):
        with pytest.raises(ValueError, match="damaged"):
            segkit.load_model(name)


def folder():
    Path("in").mkdir()
    for number, image in enumerate(IMAGES):
        Image.fromarray(image).save(f"in/{number}.png")


def mask_of(number):
    with Image.open(f"out/{number}.png.mask.png") as image:
        return np.array(image) > 0


def draw_box(editor, number):
    where = np.argwhere(TEXTURED[number])
    drag(editor, where.min(axis=0) - 3, where.max(axis=0) + 3)


@pytest.mark.slow
def test_segment_edit_fit_and_rerun_from_the_command_line(no_window, capsys):
    folder()
    learn = ["fit", "in", "--masks", "out", "-o", "cells.npz", "--features", "filters"]
    assert main(["segment", "in", "-o", "out", "--jobs", "1"]) == 0
    assert main(learn) == 0
    assert "none was saved in the editor" in capsys.readouterr().err
    for number in (0, 1):
        draw_box(editor := opened(f"in/{number}.png", output="out"), number)
        press(editor, "ctrl+s")
    assert main(learn) == 0
    assert "from 2 examples; expected IoU 0." in capsys.readouterr().out

    run = [sys.executable, "-m", "segkit", *["segment", "in", "-o", "out", "--model", "cells.npz"]]
    done = subprocess.run([*run, "--skip-existing"], capture_output=True, text=True, check=True)
    assert "least confident" in done.stderr
    assert iou(mask_of(4), TEXTURED[4]) > 0.85
    local = segkit.segment(IMAGES[4], model=segkit.load_model("cells.npz"))
    np.testing.assert_array_equal(mask_of(4), local.mask)


def test_the_editor_fits_a_model_with_one_key_even_offline(no_window, no_weights):
    folder()
    draw_box(editor := opened("in", output="out"), 0)
    press(editor, "l")
    assert "filters alone" in " ".join(editor.figure.texts[-1].get_text().split())
    press(editor, "n")
    assert iou(editor.result.mask, TEXTURED[1]) > 0.8
    assert segkit.load_model("out/segkit-model.npz").classes == (1, 2)


@pytest.mark.usefixtures("dino")
def test_three_horses_are_enough_to_segment_others(data):
    horses = list(cases(data, "kinds/horses", "none"))
    segkit.fit([h.image for h in horses[:3]], [h.truth for h in horses[:3]]).save("horses.npz")
    scores = [h.iou(segkit.segment(h.image, model="horses.npz").mask) for h in horses[3:8]]
    assert np.mean(scores) > 0.85


@pytest.mark.slow
def test_many_examples_take_little_more_memory_than_a_few():
    def peak(copies):
        tracemalloc.start()
        fit(IMAGES[:4] * copies, TEXTURED[:4] * copies)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(30) < 1.2 * peak(8)


@pytest.mark.parametrize("kind", ["normal", "photons", "blurred", "vignette", "hot", "flat"])
def test_an_empty_deep_field_has_no_object(kind):
    rng, shape = np.random.default_rng(0), (200, 260)
    noise = rng.normal(900, 40, shape)
    field = {
        "normal": noise,
        "photons": 100 + rng.poisson(12, shape),
        "blurred": ndimage.gaussian_filter(noise, 0.6),
        "vignette": noise - 0.02 * np.square(np.indices(shape) - 110).sum(axis=0),
        "hot": np.where(rng.random(shape) < 1e-4, 60000, noise),
        "flat": np.full(shape, 700),
    }[kind].astype(np.uint16)
    for sign in (1, -1):
        images = [rng.normal(128 + sign * (100 * one - 80), 6).astype(np.uint8) for one in SMOOTH]
        with pytest.warns(UserWarning, match="found|empty"):
            assert not segkit.segment(field, model=fit(images[0], SMOOTH[0])).mask.any()


def test_a_faint_spot_or_a_texture_is_not_an_empty_field():
    rng, spot = np.random.default_rng(0), ellipse((200, 260), (90, 70), (4, 4))
    rough = rng.normal(900, 20 + 25 * ellipse(spot.shape, (90, 70), (40, 40)))
    for image in (rng.normal(900 + 80 * spot, 40), rough, grass(), brick()):
        assert not is_stretched_noise(Scene(load_image(image.astype(np.uint16))))
