"""Test that threads may share a segmenter or a model."""

import copy
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scenes import disc

import segkit

IMAGE, TRUTH = disc()
INSIDE = tuple(np.argwhere(TRUTH).mean(axis=0).astype(int))


class Lazy(segkit.Model):
    def __init__(self):
        self.loads, self.encodings = 0, 0

    def load(self):
        if not self.loads:
            time.sleep(0.05)
            self.loads += 1

    def encode(self, scene):
        time.sleep(0.05)
        self.encodings += 1

    def unaries(self, _, prompt):
        return np.where(TRUTH, -5.0, 5.0)


def together(calls):
    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(lambda call: call(), calls))


def test_every_job_of_a_shared_segmenter_gives_its_usual_result():
    def calls(segmenter):
        return 2 * [
            lambda: segmenter.segment().mask,
            lambda: segmenter.partition(points={1: [INSIDE], 2: [(1, 1)]}).labels,
            lambda: segmenter.objects().labels,
        ]

    alone = Lazy()
    expected = [call() for call in calls(segkit.Segmenter(IMAGE, model=alone))]
    found = together(calls(segkit.Segmenter(IMAGE, model=(shared := Lazy()))))
    np.testing.assert_array_equal(found, expected)
    assert shared.encodings == alone.encodings


def test_a_shared_model_is_loaded_once():
    model = Lazy()
    together(4 * [lambda: segkit.segment(IMAGE, model=model)])
    assert model.loads == 1


def test_a_segmenter_can_be_copied_and_pickled():
    segmenter = segkit.Segmenter(IMAGE)
    for other in (copy.deepcopy(segmenter), pickle.loads(pickle.dumps(segmenter))):
        np.testing.assert_array_equal(other.segment().mask, segmenter.segment().mask)
