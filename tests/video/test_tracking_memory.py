"""Tracking many objects stays within the memory that is left, or is refused with advice."""

import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

import segkit
from segkit._core import memory


def track_within(bytes_per_pixel, side, pitch, radius, monkeypatch):
    """Track a lattice of discs. Return the share of right pixels, or the refusal."""
    truth = ndimage.label(np.hypot(*np.indices((side, side)) % pitch - pitch // 2) < radius)[0]
    image = np.random.default_rng(0).normal(np.where(truth, 200, 40), 3).astype(np.uint8)
    frames, budget = np.array([image, np.roll(image, 2, axis=1)]), bytes_per_pixel * truth.size
    segkit.track(frames[:, :pitch, :pitch], truth[:pitch, :pitch], model="colour")  # Imports.
    monkeypatch.setattr(memory, "available", lambda: budget - tracemalloc.get_traced_memory()[0])
    tracemalloc.start()
    try:
        labels = segkit.track(frames, truth, model="colour").labels
        return np.mean(labels[1] == np.roll(truth, 2, axis=1))
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak <= budget


def test_a_wide_background_takes_little_memory(monkeypatch):
    assert track_within(320, 640, 80, 7, monkeypatch) > 0.999


@pytest.mark.parametrize(("budget", "step"), [(300, "with 144 objects"), (490, "possible labels")])
def test_a_crowded_frame_is_refused_before_it_runs_out(budget, step, monkeypatch):
    with pytest.raises(MemoryError, match=f"{step} needs about .* fewer"):
        track_within(budget, 396, 33, 13, monkeypatch)
