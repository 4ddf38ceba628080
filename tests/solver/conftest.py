"""Fixtures that lower the solver's size thresholds, so that small problems take every path."""

import pytest

from segkit._solver import gadgets, mincut, persistency, tiles
from segkit._solver.labels import minimize


@pytest.fixture
def force_relays(monkeypatch):
    """Return a function that connects nodes of more than `degree` arcs through relay nodes."""

    def force(degree):
        monkeypatch.setattr(mincut, "_MAX_DEGREE", degree)
        monkeypatch.setattr(mincut, "_RELAY_ARCS", 2)

    return force


@pytest.fixture(params=[False, True], ids=["cold", "warm"])
def with_and_without_warm_start(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(gadgets, "_MIN_MEMBERSHIPS", 1)
        monkeypatch.setattr(gadgets, "_MIN_OVERLAP", 0)


@pytest.fixture
def tiles_of_100_elements(monkeypatch):
    monkeypatch.setattr(tiles, "TILE", 100)


@pytest.fixture
def guesses_from_a_downsampled_grid(monkeypatch):
    monkeypatch.setattr(persistency, "_DOWNSAMPLE_ABOVE", 100)


@pytest.fixture
def merging_above_16_labels(monkeypatch):
    monkeypatch.setattr(minimize, "_MANY_LABELS", 16)
