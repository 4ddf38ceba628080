"""Test the session that the editor and napari share, with real worker processes."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from scenes import ball, disc, iou

import segkit
from segkit._app.editing.prompts import downsampled, seed_image
from segkit._app.editing.session import Session
from segkit._app.editing.solver import Solver, SolverInput
from segkit._core import cancel
from segkit._core.image import as_image
from segkit._core.sparse_prompt import SparsePrompt

IMAGE, TRUTH = disc((600, 800), noise=25)
SOURCE = SolverInput(as_image(IMAGE))


def stroke(row):
    seeds = np.zeros(TRUTH.shape, np.uint8)
    seeds[row, 300:400] = 2
    return SparsePrompt.from_seeds(seeds, (80, 140, 520, 580))


@pytest.fixture
def session():
    received = []
    session = Session(received.append, received.append)
    session.received = received
    yield session
    session.close()


def test_a_prompt_keeps_every_seed_and_a_preview_loses_no_stroke():
    rng = np.random.default_rng(0)
    for shape in [(1, 1), (7, 9), (4, 5, 6)]:
        seeds = rng.choice([0, 0, 0, 1, 2, 300], shape)
        prompt, steps = SparsePrompt.from_seeds(seeds, None), (3,) * len(shape)
        np.testing.assert_array_equal(seed_image(prompt), seeds)
        cells = np.unique(np.argwhere(seeds) // 3, axis=0)
        np.testing.assert_array_equal(np.argwhere(seed_image(downsampled(prompt, steps))), cells)


def test_only_the_last_stroke_is_solved_and_a_preview_comes_first(session):
    for row in (82, 86, 90):
        session.solve(SOURCE, stroke(row))
        session.poll()
    session.wait()
    preview, full = session.received
    expected = segkit.segment(IMAGE, seeds=seed_image(stroke(90)), box=stroke(90).corners)
    assert (preview.is_preview, full.is_preview, full.energy) == (True, False, expected.energy)
    np.testing.assert_array_equal(full.labels, expected.mask)
    assert iou(preview.at_full_size(TRUTH.shape) > 0, expected.mask) > 0.95


def test_outdated_work_stops_at_its_next_cut(monkeypatch):
    solver = Solver(SOURCE)
    with monkeypatch.context() as patch:
        patch.setattr(cancel, "_conditions", [lambda: True])
        with pytest.raises(cancel.Cancelled):
            solver.solve(stroke(200))
    assert solver.solve(stroke(200)).energy == Solver(SOURCE).solve(stroke(200)).energy


def test_a_dead_process_is_reported_and_replaced(session):
    before = set(psutil.Process().children())
    small = SolverInput(as_image(IMAGE[::4, ::4]))
    blank = SparsePrompt.empty((150, 200))
    session.solve(small, blank)
    session.poll()
    for child in set(psutil.Process().children()) - before:
        if "resource_tracker" not in " ".join(child.cmdline()):
            child.kill()
    session.wait()
    session.solve(small, blank)
    session.wait()
    error, reply = session.received
    assert "process died" in error
    assert iou(reply.labels > 0, TRUTH[::4, ::4]) > 0.9


def test_previews_of_volumes_maps_and_several_labels(monkeypatch):
    monkeypatch.setattr("segkit._app.editing.solver.PREVIEW_PIXELS", 20_000)
    volume, truth = ball((15, 60, 68))
    source = SolverInput(as_image(volume, None, (3, 1, 1)), np.float32([~truth, truth]))
    blank = SparsePrompt.empty(truth.shape)
    reply = Solver(source, is_preview=True).solve(blank)
    assert reply.steps == (1, 2, 2)
    assert iou(reply.at_full_size(truth.shape) == 2, truth) > 0.75
    own = replace(source, probability=truth, options={"superpixels": truth.astype(int)})
    assert iou(Solver(own, True).solve(blank).at_full_size(truth.shape) == 1, truth) > 0.75
    with pytest.raises(ValueError, match="a box is for one object"):
        Solver(source).solve(replace(blank, box=np.s_[0:9, 0:9, 0:9]))


def test_a_script_needs_no_guard_and_imports_no_qt():
    Path("script.py").write_text(
        """
import sys, matplotlib.pyplot, numpy, segkit, segkit._gui.editor.launch
print("once")
segkit._gui.editor.launch._require_display = matplotlib.pyplot.show = lambda: None
print(segkit.edit(numpy.eye(20), points=[(3, 3)]).result.mask[3, 3])
print([name for name in sys.modules if name.startswith(("PyQt", "PySide", "qtpy", "napari"))])
"""
    )
    settings = os.environ | {"MPLBACKEND": "agg"}
    printed = subprocess.check_output(
        [sys.executable, "script.py"], text=True, env=settings, timeout=120
    )
    assert printed == "once\nTrue\n[]\n"
