"""Test SAM and SAM 2 with their real weights, which are downloaded once. Refusals need none."""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from common import cases
from PIL import Image
from scenes import ball, disc, iou
from skimage import color, measure
from skimage.data import astronaut as portrait
from skimage.data import coins

import segkit
from segkit._cli import main

pytestmark = pytest.mark.slow
needs_sam = pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ["torch", "transformers"])),
    reason="the sam extra is not installed",
)
SUIT = (15, 20, 512, 370)


def run(script, **environment):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def astronaut():
    return segkit.Segmenter(portrait(), model="sam")


@pytest.fixture
def embedded(monkeypatch):
    """The images that are passed to the encoder."""
    from segkit._models.sam.network import SamNetwork

    seen, embed = [], SamNetwork.embed
    monkeypatch.setattr(SamNetwork, "embed", lambda self, x: seen.append(x) or embed(self, x))
    return seen


def test_every_spelling_of_colour_selects_the_default_model():
    image, _ = disc()
    energies = {
        segkit.segment(image, model=name).energy for name in ("colour", "color", "COLOUR", "Color")
    }
    assert energies == {segkit.segment(image).energy}


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (disc()[0], {"model": "SAM9"}, 'must be "auto" or "colour" or "dino" or "sam" or "sam2"'),
        (disc()[0], {"checkpoint": "weights"}, 'is for model="dino" or "sam"'),
        (ball()[0], {"model": "sam"}, "2-D images"),
        (np.ones((20, 20, 6)), {"model": "sam", "channel_axis": -1}, "not 6 bands"),
    ],
)
def test_unsuitable_models_and_options_are_refused(image, options, message):
    with pytest.raises(ValueError, match=message):
        segkit.segment(image, **options)


def test_a_missing_extra_stops_a_batch_and_says_how_to_install_it():
    for name in "ab":
        Image.fromarray(disc()[0]).save(f"{name}.png")
    Path("absent").mkdir()
    Path("absent/torch.py").write_text("raise ImportError('No module named torch')")
    script = "from segkit._cli import main; exit(main('segment a.png b.png --model sam'.split()))"
    done = run(script, PYTHONPATH="absent")
    assert done.returncode == 2
    assert done.stderr.count('pip install ".[sam]"') == 1


@needs_sam
def test_offline_with_no_weights(tmp_path):
    script = "import segkit; segkit.segment([[0, 9]], points=[(0, 1)], model='sam')"
    done = run(script, HF_HUB_OFFLINE="1", HF_HUB_CACHE=str(tmp_path))
    assert "OSError: cannot load the checkpoint facebook/sam-vit-base" in done.stderr
    assert "give its folder as checkpoint" in done.stderr


@needs_sam
def test_a_folder_that_holds_another_model(tmp_path):
    (tmp_path / "config.json").write_text(json.dumps({"model_type": "bert"}))
    with pytest.raises(OSError, match="of the type bert"):
        segkit.segment(disc()[0], model="sam", checkpoint=tmp_path, points=[(30, 36)])


@needs_sam
def test_a_folder_of_weights_in_a_batch(tmp_path):
    from transformers import SamModel

    SamModel.from_pretrained("facebook/sam-vit-base").save_pretrained(tmp_path / "weights")
    image, truth = disc((120, 160))
    for name in "ab":
        Image.fromarray(image).save(f"{name}.png")
    command = "segment a.png b.png --model sam --checkpoint weights --points 60,72"
    assert main(command.split()) == 0
    assert iou(np.array(Image.open("b.png.mask.png")) > 0, truth) > 0.97


@needs_sam
def test_sam_matches_transformers_at_1024_pixels():
    import torch
    from transformers import SamConfig, SamModel

    from segkit._models.sam.network import SamNetwork

    torch.manual_seed(0)
    small = {"hidden_size": 24, "num_hidden_layers": 2, "num_attention_heads": 2, "mlp_dim": 24}
    model = SamModel(SamConfig(vision_config=small | {"global_attn_indexes": []})).eval()
    for weights in model.parameters():
        torch.nn.init.normal_(weights, std=0.2)
    image = np.random.default_rng(0).integers(0, 256, (1024, 1024, 3), np.uint8)
    point, box = np.array([[300.0, 600.0]]), np.array([[100.0, 200.0], [700.0, 900.0]])
    embedding = SamNetwork(model).embed(image)
    ours = embedding.decode((point + 0.5) / 1024, np.array([True]), (box + 0.5) / 1024, None)

    pixels = (image / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    theirs = model(
        torch.tensor(pixels).float().permute(2, 0, 1)[None],
        input_points=torch.tensor([[[[600.0, 300.0]]]]),
        input_boxes=torch.tensor([[[200.0, 100.0, 900.0, 700.0]]]),
    )
    expected = theirs.pred_masks[0, 0].numpy()
    found = np.array([logits for logits, _ in ours[1:]])
    np.testing.assert_allclose(found, expected, atol=1e-3 * expected.std())


@needs_sam
def test_sam2_matches_transformers():
    import torch
    from transformers import Sam2Model

    from segkit._models.sam.network import SamNetwork

    model = Sam2Model.from_pretrained("facebook/sam2.1-hiera-tiny").eval()
    image = np.array(Image.fromarray(portrait()).resize((1024, 1024)))
    point = np.array([[700.0, 360.0]])
    ours = SamNetwork(model).embed(image).decode((point + 0.5) / 1024, np.array([True]), None, None)

    pixels = (image / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    batch = torch.tensor(pixels).float().permute(2, 0, 1)[None]
    theirs = model(batch, input_points=torch.tensor([[[[360.0, 700.0]]]]))
    logits, scores = zip(*ours[1:], strict=True)
    np.testing.assert_allclose(logits, theirs.pred_masks[0, 0], atol=0.02)
    np.testing.assert_allclose(scores, theirs.iou_scores[0, 0], atol=1e-3)


@needs_sam
def test_sam2_follows_a_box_and_clicks_and_prints_nothing(capfd):
    segmenter = segkit.Segmenter(portrait(), model="sam2")
    for prompt in ({"box": SUIT}, {"points": [(330, 180), (120, 225)]}):
        mask = segmenter.segment(**prompt).mask
        assert mask[[120, 350], [225, 180]].all()
        assert not mask[[100, 100], [50, 330]].any()
    assert not capfd.readouterr().err


@needs_sam
def test_a_sam2_checkpoint_given_to_sam_suggests_sam2():
    with pytest.raises(OSError, match='use model="sam2"'):
        segkit.segment(disc()[0], model="sam", checkpoint="facebook/sam2.1-hiera-tiny")


@needs_sam
@pytest.mark.parametrize("model", ["sam", "sam2"])
def test_only_the_clicked_coins_are_selected(model):
    clicked = [(54, 45), (125, 205), (195, 100), (260, 245), (268, 358)]
    components = measure.label(segkit.segment(coins(), model=model, points=clicked).mask)
    areas = np.bincount(components.ravel())[1:]
    assert len({components[location] for location in clicked}) == np.count_nonzero(areas > 30) == 5
    assert 800 < np.sort(areas)[-5] <= areas.max() < 3000


@needs_sam
def test_a_blocky_map_is_refined():
    image, truth = disc()
    blocky = truth[4::8, 4::8].astype(float)
    assert iou(segkit.segment(image, model="sam2", probability=blocky).mask, truth) > 0.95


@needs_sam
def test_a_portrait_keeps_face_and_suit_and_loses_the_flag(astronaut):
    result = astronaut.segment(box=SUIT)
    assert result.mask[[120, 50, 350], [225, 220, 180]].all()
    assert not result.mask[[100, 100], [50, 330]].any()
    assert result.problem.shape == (512, 512)
    assert result.lower_bound <= result.energy == result.problem.energy(result.mask)


@needs_sam
@pytest.mark.parametrize("box", [None, SUIT])
def test_arbitrary_seeds_are_obeyed(astronaut, box):
    seeds = np.zeros((512, 512), np.uint8)
    seeds[100, 30:360], seeds[110, 30:360] = 1, 2
    seeds[200:500:40, 40:360:40] = np.random.default_rng(0).integers(1, 3, (8, 8))
    mask = astronaut.segment(box=box, seeds=seeds).mask
    assert (mask == (seeds == 1))[seeds > 0].all()


@needs_sam
def test_a_segmenter_encodes_once_and_agrees_with_potentials(embedded):
    image, truth = disc((120, 160))
    segmenter = segkit.Segmenter(image, model="sam")
    for prompt in (
        {"box": (20, 30, 100, 115)},
        {"box": (15, 30, 100, 120), "background_points": [(20, 35)]},
        {"points": [(60, 72)]},
    ):
        result = segmenter.segment(**prompt)
        assert iou(result.mask, truth) > 0.97
    assert len(embedded) == 1
    unaries = segkit.potentials.unaries(image, model="sam", **prompt)
    assert np.array_equal(unaries, result.problem.unary)


@needs_sam
def test_12_bit_grey_gives_a_similar_mask(astronaut):
    grey = (color.rgb2gray(portrait()) * 4095).astype(np.uint16)
    mask = segkit.segment(grey, model="sam", box=SUIT).mask
    assert iou(mask, astronaut.segment(box=SUIT).mask) > 0.8


@needs_sam
def test_it_beats_colour_on_photographs(data):
    chosen = list(cases(data, "gulshan", "seeds"))[1::12]
    learned, colour = (
        np.mean([c.iou(segkit.segment(c.image, model=model, **c.prompt).mask) for c in chosen])
        for model in ("sam", "colour")
    )
    assert learned > max(colour + 0.05, 0.75)


@needs_sam
def test_several_labels(embedded):
    seeds = np.zeros((512, 512), int)
    seeds[20:220, 325], seeds[30:175, 224], seeds[330, 50:290], seeds[370:500, 400] = 1, 2, 3, 4
    labels = segkit.partition(portrait(), seeds=seeds, model="sam").labels
    assert labels[[60, 120, 400, 440], [130, 200, 150, 340]].tolist() == [1, 2, 3, 4]
    assert len(embedded) == 1


def save_a_small_sam(folder, seed=0):
    import torch
    from transformers import SamConfig, SamModel

    torch.manual_seed(seed)
    small = {"hidden_size": 24, "num_hidden_layers": 1, "num_attention_heads": 2, "mlp_dim": 24}
    model = SamModel(SamConfig(vision_config=small | {"global_attn_indexes": []}))
    for weights in model.parameters():
        torch.nn.init.normal_(weights, std=0.2)
    model.save_pretrained(folder)


def unaries_of(checkpoint):
    return segkit.potentials.unaries(
        disc()[0], model="sam", checkpoint=checkpoint, box=(8, 14, 52, 58)
    )


@needs_sam
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"do_normalize": False},
        {"image_mean": [0.5] * 3, "image_std": [0.2, 0.3, 0.4]},
        {"do_rescale": False, "image_mean": [99.0] * 3, "image_std": [50.0] * 3},
    ],
)
def test_pixels_are_scaled_as_the_checkpoints_own_processor_does(settings, tmp_path):
    from transformers import SamImageProcessorPil

    from segkit._models.sam.files import files_of

    save_a_small_sam("weights")
    processor = SamImageProcessorPil(**settings)
    processor.save_pretrained("weights")
    image, (mean, deviation) = disc()[0], files_of("weights")[2]
    expected = processor(image, do_resize=False, do_pad=False)["pixel_values"][0]
    np.testing.assert_allclose((image - mean) / deviation, np.moveaxis(expected, 0, -1), atol=1e-4)


@needs_sam
def test_relative_checkpoints_follow_the_cwd_and_autocast_is_ignored(monkeypatch):
    import torch

    for seed, location in enumerate(("first", "second")):
        save_a_small_sam(f"{location}/weights", seed)
    monkeypatch.chdir("first")
    first = unaries_of("weights")
    monkeypatch.chdir("../second")
    assert not np.array_equal(unaries_of("weights"), first)
    with torch.autocast("cpu", torch.bfloat16):
        np.testing.assert_array_equal(unaries_of("../first/weights"), first)


@needs_sam
def test_memory_is_checked_before_a_large_checkpoint_is_loaded(monkeypatch):
    save_a_small_sam("weights")
    os.truncate("weights/model.safetensors", 2_500_000_000)
    monkeypatch.setattr("segkit._core.memory.available", lambda: 3 * 2**30)
    with pytest.raises(MemoryError, match="use a smaller checkpoint"):
        unaries_of("weights")


@needs_sam
@pytest.mark.parametrize("is_known_missing", [False, True])
def test_no_outside_service_is_asked_to_convert_a_checkpoint(is_known_missing, monkeypatch):
    from huggingface_hub import errors

    save_a_small_sam("cache")
    os.remove("cache/model.safetensors")

    def download(repository, name, *_):
        if name == "config.json":
            return Path("cache/config.json")
        raise (errors.EntryNotFoundError if is_known_missing else ConnectionError)("no file")

    asked = []
    monkeypatch.setattr("segkit._models.download.download", download)
    monkeypatch.setattr(
        "transformers.modeling_utils.auto_conversion", lambda *a, **k: asked.append(a)
    )
    monkeypatch.setattr("socket.socket.connect", lambda *a: asked.append(a))
    monkeypatch.setattr("socket.getaddrinfo", lambda *a, **k: asked.append(a))
    with pytest.raises(OSError, match="loads no pickle" if is_known_missing else "connection"):
        unaries_of("someone/only-pickles")
    assert not asked
