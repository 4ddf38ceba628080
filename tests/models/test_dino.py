"""Test model="dino" with its real weights, which are downloaded if SEGKIT_DOWNLOAD is set."""

import json
import os
import pickle
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from common import cases
from measures import boundary_iou, specks
from PIL import Image, ImageDraw
from safetensors.numpy import load_file, save_file
from scenes import ball, disc, ellipse, iou, paint
from scipy import ndimage
from skimage import color
from skimage import data as samples

import segkit
from segkit._cli import main
from segkit._core.prompt import unprompted
from segkit._models.dino import conversion, networks, weights
from segkit._models.dino.embedding import CropEmbedding
from segkit._models.dino.prompt_encoder import PatchSimilarity, encode_prompt

ROOT = Path(__file__).parents[2]
NAME = "facebook/dinov2-small"
# Face, hair, suit and a black badge; then the flag, the wall and the model shuttle.
ON_PERSON, OFF_PERSON = (
    ([120, 45, 350, 380], [225, 220, 180, 170]),
    ([100, 60, 120], [50, 330, 420]),
)


@pytest.fixture(scope="module")
def astronaut(dino):
    return segkit.Segmenter(samples.astronaut(), model="dino")


@pytest.fixture
def backbone_calls(monkeypatch):
    seen, embed = [], networks.Backbone.embed
    monkeypatch.setattr(networks.Backbone, "embed", lambda *both: seen.append(1) or embed(*both))
    return seen


def run(script, **environment):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


# ---- The networks


@pytest.mark.parametrize("shape", [(224, 308), (518, 518), (560, 98)])
@pytest.mark.parametrize(("gelu", "error"), [("gelu_pytorch_tanh", 1e-4), ("gelu", 1e-2)])
def test_backbone_matches_transformers(dino, shape, gelu, error):
    transformers = pytest.importorskip("transformers", reason="needs the sam extra")
    import torch

    image = np.array(Image.fromarray(samples.coffee()).resize(shape[::-1]))
    pixels = (image / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    model = transformers.Dinov2Model.from_pretrained(
        NAME, attn_implementation="eager", hidden_act=gelu
    )
    with torch.no_grad():
        batch = torch.tensor(pixels).float().permute(2, 0, 1)[None]
        theirs = model(batch, output_hidden_states=True, output_attentions=True)
        tokens = [model.layernorm(theirs.hidden_states[n])[0, 1:] for n in (3, 6, 9, 12)]
    attention = np.vstack([layer[0, :, 0, 1:] for layer in theirs.attentions[-3:]]).T
    expected = np.hstack([*tokens, np.log(attention * (len(attention) + 1) + 0.01)])
    errors = (
        weights.load_backbone(NAME, is_exact=True).embed(image).reshape(expected.shape) - expected
    )
    # The values' standard deviation is about 2.5. Only approximating GELU adds more than rounding.
    assert np.abs(errors).mean() < error
    assert np.abs(errors).max() < 100 * error


def test_8_bit_features_are_close_to_the_exact_ones(dino):
    image = np.array(Image.fromarray(samples.immunohistochemistry()).resize((392, 294)))
    ours, exact = (
        weights.load_backbone(NAME, is_exact=flag).embed(image)[..., : 4 * conversion.WIDTH]
        for flag in (False, True)
    )
    cosines = (
        (ours * exact).sum(-1) / np.linalg.norm(ours, axis=-1) / np.linalg.norm(exact, axis=-1)
    )
    assert 0.996 < cosines.mean() < 0.99999


def test_8_bit_products_cannot_saturate(dino):
    """Without VNNI, two products of an input up to 255 are added in a signed 16-bit number."""
    tensors = conversion.quantised(
        conversion.converted(load_file(dino)), load_file(networks.RANGES)
    )
    matrices = [one.astype(int) for one in tensors.values() if one.dtype == np.int8]
    assert len(matrices) == 46
    assert 2 * 255 * max(np.abs(one).max() for one in matrices) < 2**15


def test_the_exported_head_matches_the_torch_head():
    torch = pytest.importorskip("torch", reason="needs the sam extra")
    trained = runpy.run_path(str(ROOT / "training" / "head.py"))["TorchHead"]()
    stored = load_file(weights.HEAD)
    report = trained.load_state_dict({k: torch.tensor(v) for k, v in stored.items()}, strict=False)
    assert report.missing_keys == ["auxiliary.weight", "auxiliary.bias"]
    assert not report.unexpected_keys
    rng = np.random.default_rng(0)
    features = rng.normal(size=(9, 11, networks.FEATURES)).astype(np.float32)
    pixels, seeds = rng.integers(0, 256, (72, 88, 3), np.uint8), rng.random((2, 36, 44)) < 0.01
    similarity, head = PatchSimilarity.of(features), networks.Head(stored)
    cues = encode_prompt(similarity, *seeds, np.array([[0.1, 0.2], [0.8, 0.9]]))
    ours = head.logits(head.encode(features, pixels), similarity.affinity, cues)
    given = (torch.tensor(x)[None].float() for x in (features, similarity.affinity, *cues, pixels))
    tokens, affinity, coarse, fine, image = given
    state, _ = trained.decode_patches(trained.tokens(tokens), affinity, coarse)
    theirs = trained.decode_pixels(state, *trained.encode_pixels(image), fine)
    np.testing.assert_allclose(ours, theirs[0].detach().numpy(), atol=2e-3)


@pytest.mark.slow
def test_the_export_script_makes_graphs_that_work_like_the_shipped_ones(dino, monkeypatch):
    pytest.importorskip("onnxscript", reason="needs the dev extra")
    pytest.importorskip("torch", reason="needs the sam extra")
    image = np.array(Image.fromarray(samples.coffee()).resize((84, 56)))

    def outputs():
        embedding = CropEmbedding(
            Image.fromarray(image),
            np.s_[0:56, 0:84],
            *weights._load.__wrapped__(NAME, "cpu", False),
        )
        exact = weights.load_backbone(NAME, is_exact=True).embed(image)
        return exact, embedding.logits(unprompted((56, 84)))

    shipped = outputs()
    command = [sys.executable, ROOT / "training" / "export.py", "--output", "graphs"]
    subprocess.run(command, check=True, capture_output=True)
    monkeypatch.setattr(networks, "GRAPHS", Path("graphs").absolute())
    for new, old in zip(outputs(), shipped, strict=True):
        np.testing.assert_allclose(new, old, atol=1e-3)


def test_the_head_is_small():
    assert weights.HEAD.stat().st_size <= 2_000_000


# ---- The weights


def test_offline_with_no_weights(tmp_path):
    Image.fromarray(disc()[0]).save("a.png")
    script = "from segkit._cli import main; exit(main('segment a.png --model dino'.split()))"
    done = run(script, HF_HUB_OFFLINE="1", HF_HUB_CACHE=str(tmp_path))
    assert done.returncode == 2
    assert "unset HF_HUB_OFFLINE" in done.stderr
    assert "give its folder as checkpoint" in done.stderr


def test_folders_without_the_right_weights_are_refused():
    for name in ("empty", "other", "damaged"):
        Path(name).mkdir()
    save_file({"weight": np.zeros(3, np.float32)}, "other/model.safetensors")
    Path("damaged/model.safetensors").write_bytes(Path("other/model.safetensors").read_bytes()[:-5])
    for name, message in (
        ("empty", "there is no"),
        ("other", "was trained"),
        ("damaged", "damaged"),
    ):
        with pytest.raises(OSError, match=message):
            segkit.segment(disc()[0], model="dino", checkpoint=name)


def test_a_local_copy_works_offline_unless_a_weight_is_changed(dino):
    Path("copy").mkdir()
    shutil.copy(dino, "copy/model.safetensors")
    script = """
import sys, segkit
from skimage import data
print(segkit.segment(data.coffee(), model="DINO", checkpoint="copy").mask[200, 300])
print("torch" in sys.modules)
"""
    assert run(script, HF_HUB_OFFLINE="1", HF_HUB_CACHE="nowhere").stdout == "True\nFalse\n"
    tensors = load_file(dino)
    tensors["layernorm.bias"][0] += 0.01
    save_file(tensors, "copy/model.safetensors")
    with pytest.raises(OSError, match="on which segkit's head was trained"):
        segkit.segment(disc()[0], model="dino", checkpoint="copy")


@pytest.mark.parametrize(
    ("image", "axis", "cause"),
    [(ball()[0], None, "2-D images"), (np.ones((9, 9, 6)), -1, "6 bands")],
)
def test_a_volume_and_many_bands_are_refused(image, axis, cause):
    with pytest.raises(ValueError, match=f'{cause}.*use model="colour"$'):
        segkit.segment(image, model="dino", channel_axis=axis)


# ---- Masks


@pytest.mark.parametrize(
    "prompt", [{"box": (15, 20, 512, 370)}, {"points": [(330, 200), (120, 225)]}], ids=str
)
def test_a_portrait_keeps_its_head_and_has_no_holes(astronaut, prompt):
    result = astronaut.segment(**prompt)
    assert result.mask[ON_PERSON].all()
    assert not result.mask[OFF_PERSON].any()
    assert result.lower_bound <= result.energy == result.problem.energy(result.mask)
    assert 0.7 < result.confidence <= 1


def test_arbitrary_seeds_are_obeyed(astronaut):
    seeds = np.zeros((512, 512), np.uint8)
    seeds[100, 30:360], seeds[110, 30:360] = 1, 2
    seeds[200:500:40, 40:360:40] = np.random.default_rng(0).integers(1, 3, (8, 8))
    assert (astronaut.segment(seeds=seeds).mask == (seeds == 1))[seeds > 0].all()


def test_a_click_selects_one_of_two_identical_objects(dino):
    cup = samples.coffee()[::2, ::2]
    segmenter = segkit.Segmenter(np.hstack([cup, cup]), model="dino")
    for clicked, other in ((150, 450), (450, 150)):
        mask = segmenter.segment(points=[(110, clicked)]).mask
        assert mask[100:120, clicked - 10 : clicked + 10].all()
        assert not mask[:, other - 80 : other + 80].any()


def test_a_click_selects_one_coin(dino):
    mask = segkit.segment(samples.coins(), model="dino", points=[(45, 335)]).mask
    assert iou(mask, ellipse(mask.shape, (44, 334), (28, 30))) > 0.9


def test_a_new_prompt_reuses_the_embedding_but_not_the_last_prompt(dino, backbone_calls):
    segmenter = segkit.Segmenter(samples.coffee(), model="dino")
    segmenter.segment(box=(10, 60, 400, 500), background_points=[(300, 150)])
    count = len(backbone_calls)
    again = pickle.loads(pickle.dumps(segmenter)).segment(box=(10, 60, 400, 500))
    assert len(backbone_calls) == count
    fresh = segkit.segment(samples.coffee(), model="dino", box=(10, 60, 400, 500))
    assert (again.energy, again.confidence) == (fresh.energy, fresh.confidence)


def test_16_bit_grey_and_large_images(astronaut):
    box = np.array([15, 20, 512, 370])
    expected = astronaut.segment(box=box).mask
    grey = (color.rgb2gray(samples.astronaut()) * 65535).astype(np.uint16)
    assert iou(segkit.segment(grey, model="dino", box=box).mask, expected) > 0.88
    large = segkit.segment(
        Image.fromarray(samples.astronaut()).resize((2560, 2560)), model="dino", box=5 * box
    )
    assert large.open_share < 0.1 < large.confidence
    assert iou(large.mask[2::5, 2::5], expected) > 0.93


@pytest.mark.parametrize("shape", [(1, 2), (3, 400), (40, 1)])
def test_tiny_and_thin_images(dino, shape):
    image = np.random.default_rng(0).integers(0, 256, (*shape, 3), np.uint8)
    assert segkit.segment(image, model="dino", points=[(0, 0)]).mask[0, 0]


def drawn(draw):
    canvas = Image.new("1", (400, 300))
    draw(ImageDraw.Draw(canvas))
    return np.array(canvas)


SQUIGGLE = [(40 + 3.2 * t + 20 * np.cos(t), 150 + 50 * np.sin(t)) for t in np.arange(0, 100, 0.2)]
ON_PLAIN_BACKGROUND = {
    "signature": drawn(lambda pen: pen.line(SQUIGGLE[:200], 1, 2)),
    "thin ring": drawn(lambda pen: pen.ellipse((100, 50, 300, 250), None, 1, 7)),
    "bangle": drawn(lambda pen: pen.ellipse((90, 40, 310, 260), None, 1, 40)),
    "frame": drawn(lambda pen: pen.rectangle((60, 40, 340, 260), None, 1, 30)),
    "radio": drawn(
        lambda pen: (pen.rectangle((110, 110, 260, 250), 1), pen.line((150, 110, 90, 10), 1, 3))
    ),
    "past the border": ellipse((300, 400), (230, 310), (150, 170)),
}


@pytest.mark.parametrize("texture", [0, 25])
@pytest.mark.parametrize("name", ON_PLAIN_BACKGROUND)
def test_it_matches_the_colour_model_on_a_plain_background(dino, name, texture):
    truth = ON_PLAIN_BACKGROUND[name]
    noise = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=truth.shape), 4)[..., None]
    image = paint(truth, (60, 80, 150) + texture * noise / noise.std(), (240, 240, 236))
    learned, colour = (segkit.segment(image, model=model).mask for model in ("dino", "colour"))
    assert boundary_iou(learned, 255 * truth) >= boundary_iou(colour, 255 * truth) - 0.02


def test_several_labels_run_the_backbone_once(dino, backbone_calls):
    seeds = np.zeros((512, 512), int)
    seeds[20:220, 325], seeds[30:175, 224], seeds[330, 50:290], seeds[370:500, 400] = 1, 2, 3, 4
    result = segkit.partition(samples.astronaut(), seeds=seeds, model="dino")
    assert result.labels[[60, 120, 400, 440], [130, 200, 150, 340]].tolist() == [1, 2, 3, 4]
    assert (len(backbone_calls), result.confidence) == (1, None)


@pytest.mark.parametrize(
    ("dataset", "kind", "step", "floor"),
    [("ecssd", "none", 14, 0.87), ("berkeley", "box", 10, 0.87), ("gulshan", "seeds", 6, 0.78)],
)
def test_mean_iou(dino, data, dataset, kind, step, floor):
    chosen = list(cases(data, dataset, kind))[1::step]
    masks = [segkit.segment(case.image, model="dino", **case.prompt).mask for case in chosen]
    assert np.mean([case.iou(mask) for case, mask in zip(chosen, masks, strict=True)]) >= floor
    assert np.mean([*map(specks, masks)]) <= 1


# ---- The command and the editor


def test_batch_and_editor_put_the_least_confident_image_first(dino, no_window, capsys):
    Path("in").mkdir()
    Image.fromarray(samples.coffee()[::2, ::2]).save("in/a.png")
    Image.fromarray(samples.gravel()[:200, :260]).save("in/b.tif")
    with pytest.raises(ValueError, match="no saved mask has a confidence"):
        segkit.edit("in", output="out", least_confident=True)
    assert main(["segment", "in", "-o", "out", "--model", "Dino", "--cutout", "--json"]) == 0
    out, err = capsys.readouterr()
    records = {Path(one["image"]).name: one for one in map(json.loads, out.splitlines())}
    assert 0 <= records["b.tif"]["confidence"] < 0.9 < records["a.png"]["confidence"] <= 1
    assert err.index("least confident") < err.index("b.tif") < err.index("a.png")
    assert "segkit edit in -o out --least-confident" in err
    result = segkit.edit("in", output="out", least_confident=True).result
    assert result.mask.shape == (200, 260)
    assert result.confidence == pytest.approx(records["b.tif"]["confidence"], abs=0.01)
