"""A user's ONNX file: which shapes it may have, what it is fed, and how its answer is read."""

import os
import pickle

import networks
import numpy as np
import pytest
from networks import bright, constant, node, port
from scenes import ellipse, iou, paint
from scipy.special import expit

import segkit
from segkit._models.onnx_file.model import OnnxModel
from segkit._models.onnx_file.preprocessing import PRESETS, from_words, resolve
from segkit._models.runtime import Network

TRUTH = ellipse((90, 150), (40, 55), (25, 35))
IMAGE = paint(1.0 * TRUTH, (230, 190, 90), (40, 60, 70))
# The same ellipse, as a network of 64 x 64 pixels sees it.
SMALL = ellipse((64, 64), (28.3, 23.2), (17.8, 14.9))
LOGITS = np.where(SMALL, 6.0, -6.0)


def mask_of(path, preprocessing=None, image=IMAGE):
    return segkit.segment(image, model=OnnxModel(path, preprocessing)).mask


@pytest.fixture
def fed(monkeypatch):
    """The tensors that networks were run on."""
    tensors, run = [], Network.run
    monkeypatch.setattr(Network, "run", lambda n, x, **k: tensors.append(x) or run(n, x, **k))
    return tensors


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shape": (1, 64, 80, 3), "axis": 3},
        {"shape": ("n", 1, 64, 64)},
        {"shape": (1, "h", "w", 1), "axis": 3},
        {"shape": ("n", "c", "h", "w"), "last": "Sigmoid"},
        {"dtype": np.float16},
        {"shape": (1, 64, 64, 3), "axis": 3, "dtype": np.uint8, "level": 115},
    ],
)
def test_every_kind_of_input_is_taken(options):
    assert iou(mask_of(bright("net.onnx", **options)), TRUTH) > 0.97


@pytest.mark.parametrize(
    "maps",
    [
        [LOGITS[None, None]],
        [LOGITS[None]],
        [LOGITS[None, ..., None]],
        [LOGITS[None, None, ::2, ::2].astype(np.float16)],
        [expit(LOGITS)[None, None]],
        [1.06 * expit(LOGITS)[None, None] - 0.03],
        [SMALL[None].astype(np.int64)],
        [np.stack([20 + 0 * LOGITS, 20 + LOGITS])[None]],
        [np.stack([expit(-LOGITS), expit(LOGITS)], axis=-1)[None]],
        [np.log([expit(-LOGITS), expit(LOGITS)])[None]],
        [LOGITS[None, None], -LOGITS[None, None], np.ones((1, 16, 8, 8))],
        [-LOGITS[None, None, ::4, ::4], LOGITS[None, None]],
    ],
)
def test_every_kind_of_output_is_read(maps):
    result = segkit.segment(IMAGE, model=OnnxModel(constant("net.onnx", *maps)))
    assert iou(result.mask, TRUTH) > 0.93
    assert result.confidence > 0.85


@pytest.mark.parametrize("output", [1, -2, "out1"])
def test_an_output_is_chosen_by_index_or_name(output):
    path = constant("net.onnx", -LOGITS[None], LOGITS[None], np.ones((1, 1)))
    assert iou(mask_of(path, {"output": output}), TRUTH) > 0.93
    with pytest.raises(ValueError, match=r"no output 3; it gives 'out0' of shape \(1, 64, 64\)"):
        mask_of(path, {"output": 3})


IMAGENET = np.array([0.485, 0.456, 0.406]), np.array([0.229, 0.224, 0.225])
COLOUR = np.array([200, 100, 50])


@pytest.mark.filterwarnings("ignore:no object was found", "ignore:.*may be logits")
@pytest.mark.parametrize(
    ("name", "preprocessing", "sides", "expected"),
    [
        ("u2netp", None, (320, 320), (COLOUR / 200 - IMAGENET[0]) / IMAGENET[1]),
        ("isnet-general-use", None, (1024, 1024), COLOUR / 255 - 0.5),
        ("BiRefNet-general", None, (1024, 1024), (COLOUR / 255 - IMAGENET[0]) / IMAGENET[1]),
        ("net", None, (96, 160), COLOUR / 255),
        ("isnet", {"size": [40, 48]}, (40, 48), COLOUR / 255 - 0.5),
        ("isnet", "plain", (96, 160), COLOUR / 255),
        ("net", {"order": "bgr", "divisor": 1, "mean": [1, 2, 3]}, (96, 160), [49, 98, 197]),
    ],
)
def test_the_network_is_fed_as_published(name, preprocessing, sides, expected, fed):
    path = bright(f"{name}.onnx", (1, 3, "h", "w"), last="Sigmoid")
    mask_of(path, preprocessing, np.full((90, 150, 3), COLOUR, np.uint8))
    assert fed[0].shape == (1, 3, *sides)
    np.testing.assert_allclose(fed[0][0, :, 5, 5], expected, rtol=1e-5, atol=1e-6)


def test_the_anime_preset_pads_with_black_and_crops_the_map(fed):
    assert iou(mask_of(bright("isnet-anime.onnx", (1, 3, 100, 100))), TRUTH) > 0.97
    assert np.flatnonzero(fed[0].any(axis=(0, 1, 3))).tolist() == [*range(20, 80)]
    np.testing.assert_allclose(fed[0][0, :, 46, 36], np.divide((230, 190, 90), 255), atol=0.04)


@pytest.mark.parametrize(
    ("declared", "image", "sides"),
    [(("h", "w"), (500, 2048), (256, 1024)), ((64, "w"), (90, 150), (64, 96))],
)
def test_a_free_side_follows_the_image(declared, image, sides, fed):
    model = OnnxModel(bright("net.onnx", (1, 3, *declared)))
    segkit.potentials.unaries(np.zeros(image, np.uint8), model=model, whole=True)
    assert fed[0].shape[2:] == sides


@pytest.mark.parametrize(
    ("name", "preset"),
    [
        *((name, "u2net") for name in ("u2net", "U2NETP", "u2net_human_seg", "silueta")),
        *((name, "isnet-anime") for name in ("isnet-anime", "isnetis", "isnet_anime_fp16")),
        ("my_isnet2", "isnet"),
        ("BiRefNet_lite-epoch_232", "birefnet"),
        ("this_network", "plain"),
        ("bisnet", "plain"),
    ],
)
def test_the_name_of_the_file_gives_the_preset(name, preset):
    assert resolve(None, name) == PRESETS[preset]


@pytest.mark.filterwarnings("ignore:no object was found")
def test_minmax_stretches_a_faint_map_but_not_noise():
    faint = constant("faint.onnx", 0.3 * SMALL[None])
    assert iou(mask_of(faint, "u2net"), TRUTH) > 0.93
    assert segkit.segment(IMAGE, model=OnnxModel(faint, "u2net")).confidence < 0.4
    assert not mask_of(faint).any()
    assert not mask_of(constant("noise.onnx", 0.01 * SMALL[None]), "u2net").any()


def test_logits_and_probabilities_are_never_confused_in_silence():
    logits, probabilities = constant("a.onnx", LOGITS[None]), constant("b.onnx", 1.0 * SMALL[None])
    # Exports of one family differ in whether they include the sigmoid.
    assert iou(mask_of(logits, "isnet"), TRUTH) > 0.93
    assert iou(mask_of(probabilities, "birefnet"), TRUTH) > 0.93
    with pytest.raises(ValueError, match="from -6 to 6, which are not probabilities"):
        mask_of(logits, {"activation": "none"})
    with pytest.warns(UserWarning, match="look like probabilities"):
        mask_of(probabilities, {"activation": "sigmoid"})
    with pytest.warns(UserWarning, match="may be logits"):
        mask_of(constant("c.onnx", 0.3 + 0.4 * SMALL[None]))
    with pytest.warns(UserWarning, match="everything is object"):
        assert mask_of(constant("e.onnx", 9.5 + LOGITS[None])).all()
    with pytest.raises(ValueError, match="from 1 to 21, which are not plainly"):
        mask_of(constant("classes.onnx", 1 + 20 * SMALL[None]))
    levels = constant("d.onnx", np.uint8(255) * SMALL[None])
    with pytest.raises(ValueError, match="from 0 to 255, which are not plainly"):
        mask_of(levels)
    assert iou(mask_of(levels, {"output_divisor": 255}), TRUTH) > 0.93


@pytest.mark.parametrize(
    ("outputs", "inputs", "message"),
    [
        ([(1, 1000)], [(1, 3, 64, 64)], r"\(1, 1000\), which is no map"),
        ([(1, 2, 1, 1)], [(1, 3, 64, 64)], "no map"),
        ([(1, 84, 840)], [(1, 3, 64, 64)], "no map"),
        ([(1, 100, 92), (1, 100, 4)], [(1, 3, 64, 64)], "as a detector does"),
        ([(1, 21, 64, 64)], [(1, 3, 64, 64)], r"\(1, 21, 64, 64\), which is no map"),
        ([(1, 3, 64, 64)], [(1, 3, "h", "w")], "no map"),
        ([(1, 1, 64, 64)], [(1, 3, 64, 64)] * 2, "has 2 inputs"),
        ([(1, 1, 8, 8, 8)], [(1, 1, 8, 8, 8)], "must take one 2-D image"),
        ([(1, 1, 64, 64)], [(1, 4, 64, 64)], "1 or 3 channels"),
        ([(8, 1, 64, 64)], [(8, 3, 64, 64)], "must take one 2-D image"),
    ],
)
def test_a_file_of_another_shape_is_refused_when_it_is_loaded(outputs, inputs, message):
    model = OnnxModel(constant("net.onnx", *map(np.ones, outputs), inputs=inputs))
    with pytest.raises(ValueError, match=f"net.onnx .*{message}"):
        model.load()


def test_what_shows_only_in_a_run_is_refused_then():
    with pytest.raises(ValueError, match="no map"):
        mask_of(constant("table.onnx", np.ones((1, 84, 840)), inputs=[(1, 3, "h", "w")]))
    with pytest.raises(ValueError, match="NaN"):
        mask_of(bright("nan.onnx", last="Sqrt"))
    ports = [port("x", (1, 1, "h", "w"))], [port("y", None)]
    path = networks.save(
        "fixed.onnx", [node("Add", ["x", "b"], ["y"])], *ports, b=np.float32(LOGITS)
    )
    with pytest.raises(ValueError, match=r'shape \(1, 1, 96, 160\).*set "size"'):
        mask_of(path)
    assert iou(mask_of(path, {"size": 64}), TRUTH) > 0.93


def test_a_missing_or_damaged_file_is_named(tmp_path):
    path = tmp_path / "net.onnx"
    model = OnnxModel(path)
    with pytest.raises(FileNotFoundError, match=r"net\.onnx"):
        model.load()
    whole = bright(path).read_bytes()
    for content in (b"", whole[:-40], b"<html>", b"version https://git-lfs"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"net.onnx (cannot be opened|is only a Git LFS)"):
            model.load()


@pytest.mark.parametrize(
    ("network", "preprocessing"),
    [
        ({}, {"size": 320}),
        ({"dtype": np.uint8}, {"mean": 0.5}),
        ({"shape": (1, 1, 64, 64)}, {"std": [1, 2, 3]}),
    ],
)
def test_a_setting_that_does_not_fit_the_file_is_refused(network, preprocessing):
    with pytest.raises(ValueError, match=f"{min(preprocessing)}=.* does not fit"):
        OnnxModel(bright("net.onnx", **network), preprocessing).load()


def test_words_become_plain_data():
    assert from_words(["u2net_human_seg"]) == "u2net_human_seg"
    words = ["isnet", "mean=0.5,", "0.4,0.3 std=1", "size=320x480", "minmax=false", "output=d0"]
    expected = {"mean": [0.5, 0.4, 0.3], "std": 1, "size": [320, 480], "minmax": False}
    assert from_words(words) == {"preset": "isnet", **expected, "output": "d0"}


@pytest.mark.parametrize(
    "text",
    [
        *("", "unet", "u2net isnet", "photo.jpg", "u2net.jpg", "means=1", "mean=", "mean=1,2"),
        *("mean=nan", "std=0", "std=1 std=2", "size=3.5", "size=99999", "activation=relu"),
        *("minmax=2", "divisor=-1", "output=1.5", "mean=true"),
    ],
)
def test_wrong_words_are_refused(text):
    with pytest.raises(ValueError, match="preprocessing"):
        from_words(text.split())


def test_a_file_is_opened_once_until_it_changes(monkeypatch, tmp_path):
    opened, new = [], Network._new_session
    monkeypatch.setattr(Network, "_new_session", lambda *all: opened.append(1) or new(*all))
    model = OnnxModel(constant("net.onnx", LOGITS[None]))
    assert not opened
    first = segkit.segment(IMAGE, model=model).mask
    (tmp_path / "other").mkdir()
    path = os.path.abspath("net.onnx")
    monkeypatch.chdir(tmp_path / "other")
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(segkit.segment(IMAGE, model=copy).mask, first)
    assert len(opened) == 1
    constant(path, -LOGITS[None, None])
    assert iou(segkit.segment(IMAGE, model=copy).mask, ~first) > 0.95


def test_the_network_runs_once_for_an_image_and_once_for_a_box(fed):
    segmenter = segkit.Segmenter(IMAGE, model=OnnxModel(bright("net.onnx")))
    clicks = [(1, (66, 88)), (2, (40, 30)), (1, (14, 20))]
    for runs, box in enumerate([None, (10, 15, 70, 95)], start=1):
        for count in range(4):
            assert segmenter.segment(box=box, corrections=clicks[:count] or None).confidence > 0
        assert len(fed) == runs
