import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile
from labels import cells, coarse_maps, graz
from measures import dice
from PIL import Image, ImageDraw, ImageFilter
from scenes import ball, ellipse
from skimage.data import astronaut

import segkit
from segkit._cli import main
from segkit._io.inputs import load_image
from segkit._io.prompts.load import load_label_prompt

SHAPE = (128, 192)
TRUTH = 1 + ellipse(SHAPE, (60, 50), (40, 35)) + 2 * ellipse(SHAPE, (70, 135), (45, 40))
COLOURS = np.array([(0, 0, 0), (90, 110, 100), (200, 140, 90), (110, 130, 190)])
IMAGE = np.random.default_rng(0).normal(COLOURS[TRUTH], 8).clip(0, 255).astype(np.uint8)
SEEDS = np.zeros(SHAPE, np.uint8)
SEEDS[6:9, 10:180], SEEDS[58:61, 35:65], SEEDS[68:71, 120:150] = 1, 2, 3
MAPS = coarse_maps(TRUTH)
LINES = [(15, 12, 170, 18), (35, 50, 65, 70), (120, 80, 150, 60)]


def test_seeds_give_certified_labels_with_the_users_numbers():
    numbers = np.array([0, 300, 7, 12])
    seeds = numbers[SEEDS]
    result = segkit.partition(IMAGE, seeds=seeds)
    assert dice(result.labels, numbers[TRUTH]) > 0.99
    assert np.array_equal(seeds, numbers[SEEDS])
    assert result.lower_bound <= result.energy == result.problem.energy(result.labels)
    assert result.energy <= result.problem.energy(numbers[TRUTH])
    labels, ratio = pickle.loads(pickle.dumps(result))
    assert np.array_equal(labels, result.labels)
    assert ratio < 1.01


def test_seeds_that_make_no_sense_are_obeyed():
    seeds = np.zeros(SHAPE, int)
    seeds[::16, ::16] = np.random.default_rng(0).integers(1, 6, (8, 12))
    for maps in (None, np.concatenate([MAPS, np.zeros((2, *SHAPE))])):
        labels = segkit.partition(IMAGE, seeds=seeds, probability=maps).labels
        assert (labels == seeds)[seeds > 0].all()


def noisy_maps():
    rng = np.random.default_rng(0)
    return np.eye(3)[np.where(rng.random(SHAPE) < 0.4, rng.integers(0, 3, SHAPE), TRUTH - 1)]


@pytest.mark.parametrize(
    "maps",
    [
        MAPS,
        np.moveaxis(MAPS, 0, -1),
        MAPS[None, :, 8::16, 8::16],
        np.moveaxis(MAPS, 0, -1)[4::8, 4::8],
        np.eye(3, dtype=bool)[MAPS.argmax(axis=0)],
        (255 * MAPS).astype(np.uint8),
        noisy_maps(),
    ],
    ids=["first", "last", "small batch", "small last", "hard", "8 bits", "noisy"],
)
def test_maps_are_taken_as_they_come(maps):
    assert dice(segkit.partition(IMAGE, probability=maps).labels, TRUTH) > 0.96


def test_a_seed_corrects_a_sure_map():
    maps = np.eye(3)[np.where(TRUTH == 3, 1, TRUTH - 1)]
    labels = segkit.partition(IMAGE, probability=maps, seeds=SEEDS * (SEEDS == 3)).labels
    assert (labels[62:77, 120:150] == 3).all()
    assert (labels == TRUTH)[TRUTH < 3].mean() > 0.99


def test_fifty_cells():
    image, seeds, truth = cells(50, 256)
    assert dice(segkit.partition(image, seeds=seeds).labels, truth) > 0.9


def test_a_volume_keeps_its_voxel_size():
    volume, inside = ball()
    truth = 1 + inside + 2 * (np.indices(inside.shape)[2] > 36)
    volume[truth == 3] -= 80
    seeds = np.zeros_like(truth)
    seeds[4, 3, 3:30], seeds[4, 20, 18:26], seeds[4, 5:35, 40] = 1, 2, 3
    result = segkit.partition(volume, seeds=seeds, spacing=(3, 1, 1))
    assert dice(result.labels, truth) > 0.95
    assert len(segkit.plot.panels(result).axes) == 5

    sizes = {"axes": "ZYX", "spacing": 3.0, "unit": "um"}
    tifffile.imwrite("scan.tif", np.float32(volume), imagej=True, resolution=(1, 1), metadata=sizes)
    np.save("seeds.npy", seeds)
    assert main(["partition", "scan.tif", "--seeds", "seeds.npy"]) == 0
    with tifffile.TiffFile("scan.tif.labels.tif") as file:
        assert dice(file.asarray(), truth) > 0.95
        assert file.imagej_metadata["spacing"] == 3


def test_what_is_left_out_gets_no_label_and_pays_nothing():
    image, seeds = IMAGE.astype(float), SEEDS.astype(int)
    image[100:], seeds[:, :5] = np.nan, -1
    result = segkit.partition(image, seeds=seeds, nodata=np.nan)
    assert np.array_equal(result.labels == 0, result.missing | (seeds < 0))
    assert dice(result.labels[:100, 5:], TRUTH[:100, 5:]) > 0.99


@pytest.mark.parametrize(
    ("prompt", "message"),
    [
        ({}, "give seeds"),
        ({"seeds": SEEDS == 1}, "only one label"),
        ({"seeds": SEEDS.T}, "transposed"),
        ({"seeds": SEEDS / 2}, "whole numbers"),
        ({"probability": MAPS[0]}, "a map for each class"),
        ({"probability": MAPS[:1]}, "two classes or more"),
        ({"probability": MAPS.transpose(0, 2, 1)}, "transposed"),
        ({"probability": MAPS - 1}, "softmax"),
        ({"probability": MAPS[:2], "seeds": SEEDS}, "use 1 to 2"),
    ],
)
def test_bad_input_names_the_cause(prompt, message):
    with pytest.raises(ValueError, match=message):
        segkit.partition(IMAGE, **prompt)


@pytest.mark.parametrize("prompt", [{"seeds": SEEDS}, {"probability": MAPS}])
def test_segment_points_to_partition(prompt):
    with pytest.raises(ValueError, match="partition"):
        segkit.segment(IMAGE, **prompt)


def test_each_label_is_drawn_in_its_own_colour():
    result = segkit.partition(np.zeros(SHAPE), seeds=TRUTH)
    shown = np.array(Image.open(io.BytesIO(result._repr_png_())))
    drawn = segkit.plot.overlay(result).images[0].get_array()
    for label, place in ((1, (5, 5)), (2, (60, 50)), (3, (70, 135))):
        assert tuple(shown[place]) == tuple(drawn[place]) == result.colours[label]
    assert segkit.plot.overlay(segkit.minimize_labels(result.problem), image=IMAGE).images


def painted(background, inks, width=6, blur=0):
    """Draw antialiased strokes, as a drawing program does."""
    layer = background.convert("RGBA")
    for ink, line in zip(inks, LINES, strict=True):
        cover = Image.new("L", (4 * SHAPE[1], 4 * SHAPE[0]))
        ImageDraw.Draw(cover).line([4 * end for end in line], 255, 4 * width)
        stroke = Image.new("RGBA", layer.size, ink)
        stroke.putalpha(cover.reduce(4).filter(ImageFilter.GaussianBlur(blur)))
        layer.alpha_composite(stroke)
    return layer


@pytest.mark.parametrize("background", ["clear", "white", "black", "photograph"])
@pytest.mark.parametrize("kind", ["png", "thin", "soft", "jpeg", "palette"])
def test_strokes_of_any_colours(background, kind):
    photograph = astronaut()[:128, 100:292] // 2 + 40
    blank = Image.new(
        "RGBA",
        SHAPE[::-1],
        0 if background == "clear" else "black" if background == "black" else "white",
    )
    base = Image.fromarray(photograph) if background == "photograph" else blank
    inks = [(34, 177, 76), (237, 28, 36), (255, 242, 0)]
    layer = painted(base, inks, 2 if kind == "thin" else 8, 1.5 * (kind == "soft"))
    if kind == "jpeg":
        layer.convert("RGB").save("strokes", "JPEG", quality=85)
    else:
        (layer.quantize() if kind == "palette" else layer).save("strokes", "PNG")
    prompt, colours = load_label_prompt(
        load_image(photograph), {"seeds": "strokes"}, {"max_pixels": 10**6}
    )
    assert prompt.classes == (1, 3, 4)
    for label, ink, line in zip((3, 1, 4), inks, LINES, strict=True):
        near = Image.new("1", SHAPE[::-1])
        ImageDraw.Draw(near).line(line, 1, 14)
        assert np.array(near)[prompt.fixed == label].mean() > 0.95
        assert np.count_nonzero(prompt.fixed == label) > 15
        assert np.abs(np.subtract(colours[label], ink)).max() < 45


def test_a_photograph_is_not_strokes():
    with pytest.raises(ValueError, match="not strokes on a blank"):
        segkit.partition(np.zeros((512, 512)), seeds=Image.fromarray(astronaut()))


def test_a_batch_writes_labels_that_open_as_seeds(capsys):
    for folder in ("photos", "seeds"):
        Path(folder).mkdir()
    for name in "abc":
        Image.fromarray(IMAGE).save(f"photos/{name}.png", dpi=(300, 300))
    Image.fromarray(SEEDS).save("seeds/a.png")
    painted(Image.new("RGB", SHAPE[::-1], "white"), ["red", "blue", "lime"]).save("seeds/b.png")
    assert (
        main(["partition", "photos", "-o", "out", "--seeds", "seeds", "--json", "--overlay"]) == 1
    )
    records = {
        Path(r["image"]).stem: r for r in map(json.loads, capsys.readouterr().out.splitlines())
    }
    assert "no file in the --seeds folder" in records["c"]["error"]
    assert records["b"]["colours"]["3"] == "#00ff00"
    for name in "ab":
        written = Image.open(records[name]["labels"])
        assert dice(np.array(written), TRUTH) > 0.99
        assert round(written.info["dpi"][0]) == 300
        assert np.array_equal(segkit.partition(IMAGE, seeds=written).labels, np.array(written))


@pytest.mark.parametrize("name", ["labels.png", "labels.tif", "labels.npy"])
def test_large_labels_are_saved_whole(name):
    result = segkit.partition(IMAGE, seeds=SEEDS.astype(int) * 1000)
    result.save(name)
    saved = np.load(name) if name.endswith("npy") else np.array(Image.open(name))
    assert np.array_equal(saved, result.labels)


@pytest.mark.parametrize("name", ["maps.npy", "maps.tif"])
def test_maps_in_a_file(name):
    Image.fromarray(IMAGE).save("photo.png")
    np.save("maps.npy", MAPS)
    tifffile.imwrite("maps.tif", MAPS, photometric="minisblack")
    assert main(f"partition photo.png -o labels.png --probability {name}".split()) == 0
    assert dice(np.array(Image.open("labels.png")), TRUTH) > 0.97


def test_a_flat_or_tiny_image():
    assert segkit.partition([[5, 5]], seeds=[[2, 1]]).labels.tolist() == [[2, 1]]
    assert set(segkit.partition(np.zeros(SHAPE), seeds=SEEDS).labels.flat) == {1, 2, 3}


def test_quality_on_graz(data):
    cases = list(graz(data))[::9]
    results = [segkit.partition(image, seeds=seeds) for image, seeds, _ in cases]
    assert np.mean([dice(r.labels, c[2]) for r, c in zip(results, cases, strict=True)]) > 0.9
    assert max(result.ratio for result in results) < 1.01
