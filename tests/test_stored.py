"""Files that users stored with an earlier release. Those in stored/ are never made again."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scenes import disc

import segkit

STORED = Path(__file__).with_name("stored")
IMAGE, _ = disc((18, 24))
BOX = (1, 2, 17, 20)
SEEDS = np.zeros((18, 24), np.uint8)
SEEDS[9, 9:13], SEEDS[2, 3:9] = 1, 2


@pytest.fixture
def results():
    return pickle.loads((STORED / "results-v1.pickle").read_bytes())


def test_a_version_1_segmentation_opens_whole(results):
    for result in (results["segmentation"], pickle.loads(pickle.dumps(results["segmentation"]))):
        assert isinstance(result, segkit.Segmentation)
        mask, ratio = result
        assert (mask.sum(), ratio, result.box) == (74, 1, BOX)
        np.testing.assert_array_equal(result.image, IMAGE)
        np.testing.assert_array_equal(result.seeds, SEEDS)
        assert result.superpixels.shape == mask.shape
        assert set(result.times) == {"image", "unaries", "solve"}
        assert result.problem.energy(mask) == result.energy == pytest.approx(1.92718674428761)
        np.testing.assert_array_equal(segkit.minimize(result.problem, eps=0).mask, mask)
        assert result._repr_png_().startswith(b"\x89PNG")
        segkit.plot.panels(result)


def test_the_other_version_1_results_open_whole(results):
    assert results["solution"].energy == segkit.minimize(results["problem"], eps=0).energy == 4
    assert results["problem"].energy(results["solution"].mask) == 4
    again = segkit.local_cluster(results["hypergraph"], [0, 1, 2])
    assert results["cluster"].nodes.tolist() == again.nodes.tolist() == [0, 1, 2]
    assert results["cluster"].objective == pytest.approx(1 / 6)


def test_a_version_1_seeds_file_opens_whole(no_window):
    path = STORED / "seeds-v1.png"
    for result in (segkit.segment(IMAGE, seeds=path), segkit.edit(IMAGE, seeds=path).result):
        assert result.box == BOX
        np.testing.assert_array_equal(result.seeds, SEEDS)
