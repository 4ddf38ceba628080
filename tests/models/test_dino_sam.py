"""Test how model="dino" takes the outlines of large objects from SAM 2.1."""

import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from safetensors.numpy import load_file
from scenes import iou
from scipy import ndimage
from skimage import data as samples
from skimage.draw import polygon2mask

import segkit
from segkit._cli import main
from segkit._core.image import as_image
from segkit._core.prompt import Prompt, unprompted
from segkit._models.dino import embedding, params, sam_networks, weights
from segkit._models.dino.sam_fusion import fused
from segkit._models.hub import cached_file
from segkit._models.matching.foreground import Foreground
from segkit._pipeline.tracking import tracker

GRID = 168, 224
STEP = 9
NOWHERE = np.zeros(GRID, bool)


@pytest.fixture
def sam(dino, monkeypatch):
    """Turn SAM on, and return its published file."""
    monkeypatch.delenv("SEGKIT_SAM")

    def cached():
        names = weights.SAM.name, "model.safetensors"
        return cached_file(*names, weights.SAM.commit) or cached_file(*names)

    if not (cached() or os.environ.get("SEGKIT_DOWNLOAD")):
        pytest.skip("SAM's weights are not here; set SEGKIT_DOWNLOAD=1 to fetch them")
    assert weights.optional_sam()
    return cached()


@pytest.fixture
def requests(dino, monkeypatch):
    """Record each request for SAM, and answer that it is missing."""
    seen = []
    monkeypatch.delenv("SEGKIT_SAM")
    monkeypatch.setattr(embedding, "optional_sam", lambda: seen.append(1))
    return seen


def star(height):
    """Lay a star of gravel on a blurred photograph."""
    shape = height, height * 4 // 3
    angles, radii = np.arange(14) * np.pi / 7, np.tile([0.46, 0.3], 7)
    corners = (0.5 + radii[:, None] * np.c_[np.cos(angles), np.sin(angles)]) * shape
    mask = polygon2mask(shape, corners)
    back = Image.fromarray(samples.rocket()).resize((8, 6)).resize(shape[::-1])
    front = np.asarray(Image.fromarray(samples.gravel()).resize(shape[::-1]))[..., None]
    return np.where(mask[..., None], front * [0.5, 0.4, 0.1] + [120, 70, 30], back).astype(
        "u1"
    ), mask


def moving_star(height):
    image, mask = star(height)
    return [image, np.roll(image, STEP, axis=1)], mask


def painted(*windows):
    mask = NOWHERE.copy()
    for window in windows:
        mask[window] = True
    return mask


def logits_of(mask, size=8.0):
    return ndimage.gaussian_filter(np.where(mask, size, -size), 1.5, output="f")


def fuse(head, sam, inside=NOWHERE, outside=NOWHERE):
    logits = fused(head, inside, outside, lambda *_: np.where(sam, 6, -6).astype("f"))
    return None if logits is None else logits > 0


# ---- The fusion
BODY = np.s_[50:150, 20:140]


def test_sam_moves_the_outline_and_opens_a_gap_that_the_head_doubts():
    head, truth = logits_of(painted(np.s_[48:152, 22:142])), painted(BODY)
    head[75:105, 55:95], truth[80:100, 60:90] = 2, False
    assert iou(head > 0, truth) < 0.9
    assert iou(fuse(head, truth), truth) > 0.995


@pytest.mark.parametrize("part", [np.s_[90:110, 140:190], np.s_[10:30, 170:200]])
def test_sam_neither_drops_nor_adds_a_part_or_an_object(part):
    body, both = painted(BODY), painted(BODY, part)
    assert fuse(logits_of(both), body)[part].mean() > 0.95
    assert fuse(logits_of(body), both)[part].mean() < 0.05


def test_a_cord_stays_attached_though_the_head_is_not_sure_of_it():
    head = logits_of(painted(BODY))
    head[5:53, 70:73] = 1.5
    assert fuse(head, painted(BODY))[5:60, 71].all()


def test_sam_makes_no_hole_where_the_head_is_certain():
    body = painted(BODY)
    assert fuse(logits_of(body), body & ~painted(np.s_[80:110, 60:90]))[80:110, 60:90].all()


def test_sam_does_not_overrule_seeds():
    head, shifted = logits_of(painted(BODY), 4), painted(np.s_[50:150, 23:143])
    inside, outside = painted(np.s_[100, 21]), painted(np.s_[100, 141])
    assert fuse(head, shifted)[100, [21, 141]].tolist() == [False, True]
    assert fuse(head, shifted, inside, outside)[100, [21, 141]].tolist() == [True, False]


def test_sam_is_ignored_if_it_finds_something_else():
    assert fuse(logits_of(painted(BODY)), painted(np.s_[50:100, 20:140])) is None
    assert fuse(logits_of(NOWHERE), painted(BODY)) is None


def test_objects_that_sam_does_not_find_together_are_decoded_singly():
    left, right = painted(np.s_[40:120, 20:90]), painted(np.s_[40:120, 130:200])

    def decode(box, _):
        return np.where(right if box[0, 1] > 0.5 else left, 6, -6).astype("f")

    head = logits_of(np.roll(left | right, 2, axis=0))
    assert iou(fused(head, NOWHERE, NOWHERE, decode) > 0, left | right) > 0.995


# ---- The networks


@pytest.mark.slow
def test_the_networks_match_transformers(sam):
    transformers = pytest.importorskip("transformers", reason="needs the sam extra")
    import torch

    # At SAM's own size, the last windows are padded. So tell it of a size of whole tiles.
    config = transformers.Sam2Config.from_pretrained(weights.SAM.name)
    config.prompt_encoder_config.image_size = 448
    config.vision_config.backbone_feature_sizes = [[n, n] for n in (112, 56, 28)]
    config.mask_decoder_config.dynamic_multimask_via_stability = False
    model = transformers.Sam2Model.from_pretrained(weights.SAM.name, config=config)
    image = np.array(Image.fromarray(samples.immunohistochemistry()).resize((448, 448)))
    pixels = (image / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    box, mask = np.array([[0.1, 0.2], [0.7, 0.9]]), logits_of(painted(BODY))[:112, :112]
    with torch.no_grad():
        features = model.get_image_embeddings(torch.tensor(pixels).float().permute(2, 0, 1)[None])
        theirs = model(
            image_embeddings=features,
            input_boxes=torch.tensor(448 * box[:, ::-1] - 0.5).float().reshape(1, 1, 4),
            input_masks=torch.tensor(mask)[None, None],
            multimask_output=False,
        )
    ours, exact = weights.optional_sam(), [one.numpy() for one in features]
    for rounded, one in zip(ours.embed(image), exact, strict=True):
        assert np.corrcoef(rounded.ravel(), one.ravel())[0, 1] > 0.99
    np.testing.assert_allclose(ours.logits(exact, box, mask), theirs.pred_masks[0, 0, 0], atol=1e-3)


def test_8_bit_products_cannot_saturate(sam):
    tensors = sam_networks.sam_tensors(load_file(sam))
    matrices = [one for one in tensors.values() if one.dtype == np.int8]
    assert len(matrices) == 48
    assert 2 * 255 * max(max(int(one.max()), -int(one.min())) for one in matrices) < 2**15


# ---- The model


def test_sam_corrects_the_outline_and_a_click_needs_no_new_embedding(sam, monkeypatch):
    (image, truth), calls, embed = star(480), [], sam_networks.SamNetworks.embed
    monkeypatch.setattr(sam_networks.SamNetworks, "embed", lambda *a: calls.append(1) or embed(*a))
    head = embedding.CropEmbedding.logits
    monkeypatch.setattr(embedding.CropEmbedding, "logits", lambda *a: np.roll(head(*a), 5, axis=1))
    # The scene stands for a photograph of twice its width and height.
    encoding = embedding.ImageEmbedding(
        segkit.Scene(as_image(image), 4), (weights.DINO.name, "cpu")
    )
    prompt = unprompted(truth.shape)

    def logits(prompt):
        encoding.fuse_with_sam(found := encoding.logits(prompt), prompt)
        return found

    first = logits(prompt)
    seeds = np.zeros(truth.shape, np.uint8)
    seeds[240, 320] = 1
    assert iou(logits(Prompt(None, seeds, None, seeds)) > 0, truth) > 0.98
    np.testing.assert_array_equal(logits(prompt), first)
    assert len(calls) == 1
    monkeypatch.setenv("SEGKIT_SAM", "0")
    assert ((first > 0) != truth).sum() < 0.5 * ((logits(prompt) > 0) != truth).sum()


def test_only_a_large_object_asks_for_sam(requests):
    segkit.segment(star(600)[0], model="dino")
    assert not requests
    # The model gets a reduced copy of this, which has fewer pixels than SAM needs.
    image = np.asarray(Image.fromarray(star(315)[0]).resize((1680, 1260)))
    assert image.size / 12 < params.SAM_PIXELS
    segkit.segment(image, model="dino")
    assert requests


@pytest.mark.slow
def test_partition_and_the_track_of_a_small_object_do_not_ask_for_sam(requests):
    image, _ = star(780)
    seeds = np.zeros(image.shape[:2], int)
    seeds[380:400, 400:600], seeds[:10] = 1, 2
    segkit.partition(image, seeds=seeds, model="dino")
    segkit.track(*moving_star(400), model="dino")
    assert not requests
    segkit.segment(image, box=(20, 30, 760, 1010), model="dino")
    assert requests


@pytest.mark.slow
def test_a_large_tracked_object_gets_the_outline_of_sam(sam, monkeypatch):
    frames, first = moving_star(780)
    truth, matched = np.roll(first, STEP, axis=1), Foreground.unaries
    # Without the refiner, only SAM can correct this error.
    monkeypatch.setattr(Foreground, "unaries", lambda *a: np.roll(matched(*a), 6, axis=0))
    monkeypatch.setattr(tracker, "refined_logits", lambda image, mask, logits: logits)
    result = segkit.track(frames, first, model="dino")
    assert result.lower_bound[1] <= result.energy[1]
    monkeypatch.setenv("SEGKIT_SAM", "0")
    plain = segkit.track(frames, first, model="dino")
    assert (result.labels[1] != truth).sum() < 0.5 * (plain.labels[1] != truth).sum()


def test_without_its_weights_there_is_one_warning_and_the_mask_of_the_head(dino, tmp_path):
    image, truth = star(240)
    np.save("image.npy", image)
    script = f"""
import numpy, segkit, warnings
from segkit._models.dino import params
params.SAM_PIXELS = 1000
warnings.simplefilter("always")
for _ in range(2):
    result = segkit.segment(numpy.load("image.npy"), model="dino", checkpoint={str(dino)!r})
numpy.save("mask.npy", result.mask)
"""
    offline = {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path), "SEGKIT_SAM": "1"}
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=os.environ | offline, capture_output=True, text=True)
    assert done.stderr.count("going on without SAM") == 1
    assert "segkit download" in done.stderr
    np.testing.assert_array_equal(np.load("mask.npy"), segkit.segment(image, model="dino").mask)
    assert iou(np.load("mask.npy"), truth) > 0.9


def test_the_download_command_fails_if_it_cannot_get_sam(dino, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(weights, "SAM", weights.SAM._replace(name=str(tmp_path)))
    assert main(["download"]) == 0
    monkeypatch.delenv("SEGKIT_SAM")
    assert main(["download"]) == 2
    assert "there is no model.safetensors" in capsys.readouterr().err
