"""`fit` on numbered objects: backpropagation, the choice of the mode, and the fitted model."""

import pickle

import numpy as np
import pytest
import tifffile
from safetensors.numpy import load_file
from scipy import ndimage

import segkit
from segkit._cli import main
from segkit._io.prompts.masks import LabelImage
from segkit._io.prompts.training_labels import are_instances
from segkit._models.cells import fine_tuning
from segkit._models.cells.backprop import Pass, from_stored, to_stored
from segkit._models.cells.merging import merge_parts
from segkit._models.cells.network import WEIGHTS, shipped_network
from segkit._models.cells.targets import flows_of
from segkit._models.identity import identity_of

pytestmark = pytest.mark.filterwarnings("ignore:of the objects that were left out")


def discs(seed, count=9, radius=11, side=4):
    """Number discs that lie in some cells of a grid."""
    rng, pitch = np.random.default_rng(seed), round(2.8 * radius)
    rows, columns = np.indices((side * pitch, side * pitch))
    labels = np.zeros(rows.shape, np.int32)
    for number, cell in enumerate(rng.permutation(side**2)[:count], start=1):
        row, column = (np.array(divmod(cell, side)) + rng.uniform(0.42, 0.58, 2)) * pitch
        labels[np.hypot(rows - row, columns - column) < radius] = number
    return labels


def scene(seed, radius=11):
    """Six bright discs are the objects. The six dark ones are dirt."""
    labels = discs(seed, 12, radius)
    shades = ndimage.gaussian_filter(np.select([labels > 6, labels > 0], [40.0, 200.0], 120), 1)
    noise = np.random.default_rng(seed).normal(0, 5, labels.shape)
    return (shades + noise).astype(np.uint8), labels * (labels <= 6)


def finds(labels, truth):
    """Say whether the objects correspond one to one, each with an IoU over 0.7."""
    ours, theirs = (np.unique(one[one > 0]) for one in (labels, truth))
    ious = [
        [((labels == a) & (truth == b)).sum() / ((labels == a) | (truth == b)).sum() for a in ours]
        for b in theirs
    ]
    return len(ours) == len(theirs) and (np.max(ious, axis=1) > 0.7).all()


@pytest.fixture(scope="module")
def model():
    images, labels = zip(scene(0), scene(1), strict=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fine_tuning, "MIN_STEPS", 56)
        return segkit.fit(images, labels, instances=True)


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(fine_tuning, "MIN_STEPS", 2)
    monkeypatch.setattr(fine_tuning, "MAX_STEPS", 2)


def test_the_forward_pass_agrees_with_onnx_runtime():
    stored = load_file(WEIGHTS)
    images = np.random.default_rng(0).normal(size=(2, 48, 80, 3)).astype(np.float32)
    maps = Pass(weights := from_stored(stored), images).maps
    for image, own in zip(images, maps, strict=True):
        expected = np.moveaxis(shipped_network().run(image)[0], 0, -1)
        np.testing.assert_allclose(own, expected, atol=1e-3)
    assert all(np.array_equal(one, stored[name]) for name, one in to_stored(weights).items())


def test_the_gradients_agree_with_finite_differences():
    rng = np.random.default_rng(0)
    weights = {name: one.astype(float) for name, one in from_stored(load_file(WEIGHTS)).items()}
    images, factors = rng.normal(size=(2, 2, 16, 32, 3))
    gradients = (forward := Pass(weights, images)).gradients(factors)
    assert {*weights} - {*gradients} == {"size.weight", "size.bias"}
    for name, gradient in gradients.items():
        step = 1e-8 * rng.normal(size=gradient.shape)
        change = Pass(weights | {name: weights[name] + step}, images).maps - forward.maps
        assert (factors * change).sum() == pytest.approx((gradient * step).sum(), rel=1e-2), name


@pytest.mark.parametrize("turns", [0, 1])
def test_parts_are_joined_unless_their_flows_diverge(turns):
    truth, parts = (
        np.rot90(np.pad(np.kron(one, np.ones((9, 15), int)), 3), turns)
        for one in ([[1, 1, 2, 2], [3, 3, 3, 3]], [[1, 1, 2, 2], [3, 3, 4, 4]])
    )
    maps = np.float32([np.where(truth, 5, -5), *flows_of(truth)])
    assert np.array_equal(merge_parts(maps, parts), truth)
    assert not merge_parts(maps, 0 * parts).any()


def test_it_learns_which_objects_are_meant(model):
    image, truth = scene(5)
    assert finds(segkit.objects(image, model=model).labels, truth)
    assert isinstance(model, segkit.FittedModel)
    assert isinstance(model, segkit.Model)
    assert model.expected_matched >= 0.5
    assert model.expected_iou >= 0.5


def test_it_follows_a_change_of_magnification(model):
    image, truth = scene(5, radius=17)
    result = segkit.objects(image, model=model)
    assert finds(result.labels, truth)
    assert result.diameter == pytest.approx(34, rel=0.2)
    assert segkit.objects(image, model=model, diameter=30).diameter == 30


def test_it_works_in_the_other_jobs(model):
    image, truth = scene(5)
    masks = [
        (result := segkit.segment(np.dstack([image] * 3), model=model)).mask,
        segkit.partition(image, model=model).labels == 1,
        np.asarray(segkit.track([image, image], truth > 0, model=model).labels)[1] > 0,
    ]
    assert all((mask & (truth > 0)).sum() > 0.8 * (mask | (truth > 0)).sum() for mask in masks)
    assert result.confidence > 0.5
    with pytest.raises(ValueError, match="images like its examples"):
        segkit.objects(np.zeros((9, 20, 20)), model=model)


def test_a_saved_or_pickled_model_gives_the_same_labels(model, tmp_path):
    image, identity = scene(5)[0], identity_of(pickle.loads(pickle.dumps(model)))
    model.save(path := tmp_path / "discs.npz")
    expected = segkit.objects(image, model=model).labels
    for copy in (path, segkit.load_model(path), used := pickle.loads(pickle.dumps(model))):
        assert np.array_equal(segkit.objects(image, model=copy).labels, expected)
    assert repr(segkit.load_model(path)) == repr(model)
    assert identity_of(used) == identity


@pytest.mark.parametrize(
    "change",
    [
        {"output.bias": None},
        {"output.bias": np.zeros(5)},
        {"output.bias": np.full(12, np.nan)},
        {"mix": np.zeros(3)},
        {"diameter": 0},
        {"diameter": np.array([print], object)},
    ],
)
def test_a_damaged_file_is_refused(model, tmp_path, change):
    model.save(path := tmp_path / "discs.npz")
    with np.load(path) as file:
        fields = dict(file) | change
    np.savez(path, **{name: one for name, one in fields.items() if one is not None})
    with pytest.raises(ValueError, match=r"damaged.*fit it again"):
        segkit.load_model(path)


def test_it_learns_the_channel_that_shows_the_objects(brief):
    def bands(seed):
        others = [discs(seed + 10 * n) > 0 for n in range(1, 5)]
        clean = np.dstack([*others, discs(seed) > 0])
        return clean + np.random.default_rng(seed).normal(0, 0.03, clean.shape)

    model = segkit.fit([bands(0), bands(1)], [discs(0), discs(1)], instances=True, channel_axis=-1)
    assert finds(segkit.objects(bands(2), model=model, channel_axis=-1).labels, discs(2))
    with pytest.raises(ValueError, match="takes 5 channels"):
        segkit.objects(scene(0)[0], model=model)


def test_threads_change_no_weight(brief, monkeypatch):
    models = []
    for count in (1, 2):
        monkeypatch.setattr(fine_tuning, "thread_count", lambda count=count: count)
        models.append(pickle.dumps(segkit.fit(*scene(0), instances=True)))
    assert models[0] == models[1]


def test_awkward_examples(brief):
    image, labels = scene(0)
    gaps = np.where(np.indices(image.shape)[0] < 20, np.nan, image)
    partly = np.where(np.indices(image.shape)[1] < 40, -1, labels)
    tiny = np.kron([[1, 2, 0]], np.ones((3, 2), int))
    images = [gaps, image, np.full((30, 200), 7), 90 * (tiny > 0), image[20:-20, 20:-20]]
    masks = [labels, partly, np.zeros((30, 200), int), tiny, labels[20:-20, 20:-20] > 0]
    before = pickle.dumps([images, masks])
    model = segkit.fit(images, masks, instances=True, nodata=np.nan)
    assert all(np.isfinite(one).all() for one in model._state.weights.values())
    assert pickle.dumps([images, masks]) == before


def test_labels_that_do_not_fit_the_image_warn(brief):
    with pytest.warns(UserWarning, match="matched only 0.00"):
        segkit.fit(np.zeros_like(labels := discs(0)), labels, instances=True)


def test_a_mask_gives_its_connected_components(brief):
    image, labels = scene(0)
    assert segkit.fit(image, labels > 0, instances=True)._state.diameter == pytest.approx(22, 0.02)


def test_bad_arguments_are_refused():
    image, labels = scene(0)
    with pytest.raises(ValueError, match="not from seeds"):
        segkit.fit(image, seeds=labels, instances=True)
    with pytest.raises(ValueError, match="2-D images"):
        segkit.fit(np.array([image] * 6), np.array([labels] * 6), instances=True)
    with pytest.raises(ValueError, match="no object"):
        segkit.fit(image, 0 * labels, instances=True)
    with pytest.raises(TypeError, match="True, False or None"):
        segkit.fit(image, labels, instances="yes")
    with pytest.raises(ValueError, match="instances=True"):
        segkit.fit(many := discs(0, 40, 4, 7), many, instances=False)


@pytest.mark.parametrize(
    ("expected", "labels"),
    [
        (True, [discs(0, 40, 4, 7)] * 2),
        (True, [discs(0, 9), discs(1, 14), discs(2, 0)]),
        (True, [discs(0, 20, 4, 7)]),
        (False, [discs(0, 9)]),
        (False, [discs(0, 12), discs(1, 12)]),
        (False, [discs(0, 3), discs(1, 5)]),
        (False, [discs(0) > 0]),
        (False, [discs(0, 49, 4, 7) % 20, discs(1, 49, 4, 7) % 19]),
        (False, [discs(0, 9) + 1, discs(1, 14) + 1]),
    ],
)
def test_labels_are_instances_only_if_that_is_plain(expected, labels):
    assert are_instances([LabelImage(one.astype(int)) for one in labels], 32) == expected


@pytest.mark.parametrize(("flags", "said"), [([], "matched"), (["--no-instances"], "IoU")])
def test_the_command(brief, tmp_path, monkeypatch, capsys, flags, said):
    monkeypatch.chdir(tmp_path)
    for seed, labels in enumerate([discs(0, 9, 5), discs(1, 10, 5)]):
        tifffile.imwrite(f"well{seed}.tif", np.uint8(20 * labels))
        tifffile.imwrite(f"well{seed}_masks.tif", labels)
    assert main(["fit", ".", "--masks", ".", "-o", "x.npz", "--features", "filters", *flags]) == 0
    assert said in capsys.readouterr().out
    assert main(["objects", "well0.tif", "-o", "out/", "--model", "x.npz"]) == 0


def test_it_works_by_tile(model, tmp_path):
    zarr = pytest.importorskip("zarr")
    image, truth = scene(5)
    stored = zarr.create_array(tmp_path / "in.zarr", data=image, chunks=(64, 64))
    result = segkit.objects(stored, model=model, out=tmp_path / "out.zarr")
    assert finds(np.asarray(result.labels), truth)
