"""The presolve of a grid, by tile and with guessed labels, never changes the optimum."""

import itertools
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from oracles import random_grid
from scipy import ndimage

import segkit
from segkit._core import memory
from segkit._solver import persistency


def published_exact(problem):
    return segkit.minimize(problem, eps=0, presolve=False, certify=False)


@pytest.mark.parametrize("shape", [(23,), (1, 17), (11, 13), (5, 6, 7)])
@pytest.mark.parametrize("tile_size", [1, 2, 5, None])
def test_tiles_give_the_untiled_mask(shape, tile_size):
    for seed in range(4 if tile_size == 1 else 12):
        problem = random_grid(np.random.default_rng(seed), shape, fixed=seed % 2)
        tiled = segkit.minimize(problem, eps=0, tile_size=tile_size)
        assert tiled.energy == published_exact(problem).energy, seed
        np.testing.assert_array_equal(tiled.mask, segkit.minimize(problem, eps=0).mask)


@pytest.mark.parametrize("margin", [0, 0.5, 5])
@pytest.mark.parametrize("tile_size", [None, 20])
def test_a_wrong_guess_is_caught(margin, tile_size, monkeypatch):
    """Smooth unaries under strong edges make pixels that do not follow their own unary."""
    monkeypatch.setattr(persistency, "_MARGIN", margin)
    overruled = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        grid = random_grid(rng, (40, 40), fixed=seed % 3 == 0)
        unary = 10 * ndimage.gaussian_filter(rng.normal(size=grid.shape), 4)
        edges = [3 * weights for weights in grid.edges]
        problem = segkit.Problem.from_grid(unary, edges, grid.regions, 0.003, fixed=grid.fixed)
        solution = segkit.minimize(problem, eps=0, tile_size=tile_size)
        assert solution.energy == pytest.approx(published_exact(problem).energy, rel=1e-12)
        overruled += np.count_nonzero(solution.mask != (unary < 0))
    assert overruled > 1000


@pytest.mark.usefixtures("tiles_of_100_elements")
def test_tiles_switch_on_and_workers_get_only_their_tile(capsys):
    sent = []

    class Recording(ThreadPoolExecutor):
        def submit(self, function):
            tile, states = function.args
            sent.append(max(tile.low.size, states.size, *(e.weights.size for e in tile.edges)))
            return super().submit(function)

    problem = random_grid(np.random.default_rng(1), (60, 60))
    with Recording(2) as executor:
        solution = segkit.minimize(problem, eps=0, executor=executor, progress=True)
    assert solution.energy == published_exact(problem).energy
    assert len(sent) >= 36
    assert max(sent) <= 100
    assert "tiles, pass 1" in capsys.readouterr().err


def test_all_passes_are_tried_before_a_memory_error(monkeypatch, capsys):
    monkeypatch.setattr(memory, "available", lambda: 2**21)
    edges = np.ones((99, 100)), np.ones((100, 99))
    problem = segkit.Problem.from_grid(np.zeros((100, 100)), edges, np.zeros((100, 100), int))
    with pytest.raises(MemoryError, match="10,000 elements left undecided needs about 6 MiB"):
        segkit.minimize(problem, tile_size=10, progress=True)
    assert "pass 6" in capsys.readouterr().err


def test_a_spawned_process_pool():
    problem = random_grid(np.random.default_rng(2), (30, 30))
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        solution = segkit.minimize(problem, eps=0, tile_size=8, executor=executor)
    assert solution.energy == published_exact(problem).energy


def test_bad_options():
    with pytest.raises(ValueError, match="tile_size must be at least 1"):
        segkit.minimize(segkit.Problem([1]), tile_size=0)
    with pytest.raises(TypeError, match="get_executor"):
        segkit.minimize(segkit.Problem([1]), executor="tcp://127.0.0.1:8786")


def test_a_task_that_never_ends_does_not_hide_a_lost_scheduler():
    sent = []

    class Lost(Executor):
        def submit(self, function):
            sent.append(Future())
            if len(sent) > 1:
                sent[-1].cancel()
            return sent[-1]

    problem = random_grid(np.random.default_rng(1), (30, 30))
    with pytest.raises(ConnectionError, match="scheduler has died"):
        segkit.minimize(problem, tile_size=10, executor=Lost())


def test_tiles_that_dask_loses_or_fails_are_sent_again(monkeypatch):
    monkeypatch.setattr("segkit._core.parallel._PATIENCE", 1)
    faults = {1: lambda future: None, 3: lambda future: future.set_exception(ValueError())}
    numbers = itertools.count()

    class Faulty(Executor):
        __module__ = "distributed.cfexecutor"

        def submit(self, function):
            future = Future()
            faults.get(next(numbers), lambda future: future.set_result(function()))(future)
            return future

    problem = random_grid(np.random.default_rng(1), (30, 30))
    solution = segkit.minimize(problem, eps=0, tile_size=10, executor=Faulty())
    assert solution.energy == published_exact(problem).energy


@pytest.mark.parametrize("shape", [(70, 93), (20, 27, 18)])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.usefixtures("guesses_from_a_downsampled_grid")
def test_guesses_from_a_downsampled_grid_keep_the_optimum(shape, seed):
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.normal(size=shape), 6)
    unary = 3 * field / field.std() + rng.normal(0, 0.3 * seed, shape)
    edges = [rng.uniform(0, 8, np.diff(unary, axis=axis).shape) for axis in range(len(shape))]
    regions = np.arange(unary.size).reshape(shape) // 40
    fixed = rng.choice(3, shape, p=[0.998, 0.001, 0.001])
    problem = segkit.Problem.from_grid(unary, edges, regions, 0.01, fixed=fixed)
    plain = segkit.minimize(problem, eps=0, presolve=False)
    assert segkit.minimize(problem, eps=0).energy == pytest.approx(plain.energy, rel=1e-9)
