"""Edit the mask of a cut-out: the tools, the certificate, undo, and saving."""

import threading
from pathlib import Path

import numpy as np
import pytest
from reviewing import (
    DISC,
    DISCS,
    FIELD,
    PHOTO,
    SHAPE,
    App,
    block,
    files_in,
    read,
    save,
    segkit,
    served,
)
from scenes import disc, iou
from serving import Server, wait_until

import segkit as library
from segkit._app.editing.solver import Solver

MASK, SEEDS = Path("out/a.png.mask.png"), Path("out/a.png.seeds.png")
BOX = (8, 14, 52, 58)
CENTRE, CORNER = block(30, 36, 31, 37), block(2, 2, 6, 9)


@pytest.fixture
def app():
    save("in/a.png", PHOTO)
    with served("in", "-o", "out") as app:
        yield app


@pytest.fixture
def model(monkeypatch):
    """The model waits while `may_run` is clear, and fails if it has an `error`."""

    class Model:
        may_run, error, calls = threading.Event(), None, 0

    def held(method):
        def run(*arguments):
            Model.calls += 1
            assert Model.may_run.wait(30)
            if Model.error:
                raise Model.error
            return method(*arguments)

        return run

    for name in ("solve", "correct"):
        monkeypatch.setattr(Solver, name, held(getattr(Solver, name)))
    Model.may_run.set()
    yield Model
    Model.may_run.set()


def assert_saved(tab, mask):
    np.testing.assert_array_equal(tab.mask, mask)
    np.testing.assert_array_equal(read(MASK), 255 * mask)


def test_opening_a_new_image_cuts_it_as_the_library_does(app):
    tab, expected = app.tab().open(), library.segment(PHOTO)
    assert_saved(tab, expected.mask)
    assert (tab.figures["ratio"], tab.figures["energy"]) == (expected.ratio, expected.energy)
    assert not tab.state["can_undo"]
    assert app.statuses() == {"a.png": "todo"}


def test_the_brush_the_eraser_and_a_polygon_change_only_their_own_pixels(app):
    tab = app.tab().open()
    triangle = np.tri(*SHAPE, -35, bool)
    expected = tab.mask
    for pixels, value in [(CORNER, True), (CENTRE, False), (triangle, True), (CORNER, False)]:
        expected = np.where(pixels, value, expected)
        assert_saved(tab.edit("paint", pixels, value=value), expected)
    assert app.statuses() == {"a.png": "corrected"}


def test_a_box_and_its_strokes_give_the_library_s_mask_and_certificate(app):
    tab = app.tab().edit("box", box=BOX)
    expected = library.segment(PHOTO, box=BOX)
    assert_saved(tab, expected.mask)
    assert tab.figures["energy"] == expected.energy
    stroke = block(28, 24, 32, 30)
    tab.edit("stroke", stroke, value=False)
    expected = library.segment(PHOTO, box=BOX, corrections=[(2, np.argwhere(stroke))])
    assert_saved(tab, expected.mask)
    assert (tab.figures["ratio"], tab.figures["energy"]) == (expected.ratio, expected.energy)
    assert not tab.mask[stroke].any()


def test_a_click_selects_and_the_mask_can_be_cleared_and_found_again(app):
    tab = app.tab().edit("stroke", CENTRE, value=False)
    assert "nothing to remove" in tab.message
    assert iou(tab.edit("stroke", CENTRE).mask, DISC) > 0.97
    assert_saved(tab.edit("delete"), np.zeros(SHAPE, bool))
    assert_saved(tab.edit("find"), library.segment(PHOTO).mask)


def test_a_click_outside_the_box_adds_a_whole_object(app):
    save("in/a.png", FIELD)
    tab = app.tab().edit("box", box=(2, 2, 28, 28)).edit("stroke", block(42, 38, 43, 39))
    assert iou(tab.mask, DISCS[0] | DISCS[1]) > 0.95


def test_a_stroke_leaves_exact_pixels_alone_even_after_a_restart():
    save("in/a.png", PHOTO)
    hole = block(24, 30, 28, 34)
    with served("in", "-o", "out") as app:
        tab = app.tab().edit("box", box=BOX).edit("paint", CORNER).edit("paint", hole, value=False)
        before = tab.edit("stroke", CENTRE).objects[1]
    with served("in", "-o", "out") as app:
        tab = app.tab().open()
        assert tab.objects[1]["runs"] == before["runs"]
        assert tab.objects[1]["strokes"] == before["strokes"], "a brush's pixels show no mark"
        mask = tab.edit("stroke", stroke := block(30, 50, 32, 58)).mask
    assert mask[CORNER | stroke].all()
    assert not mask[hole].any()


def test_a_ratio_is_shown_only_for_the_mask_that_the_cut_gave(app):
    def reopened():
        with served("in", "-o", "out") as other:
            return other.tab().saved().figures

    tab = app.tab().edit("box", box=BOX)
    figures = tab.figures
    assert 1 <= figures["ratio"] <= 2
    assert tab.edit("paint", CENTRE).figures == figures, "no pixel has changed"
    assert "ratio" not in tab.edit("paint", block(0, 0, 1, 1)).figures | reopened()
    assert tab.edit("undo").figures == figures == reopened()
    save(MASK, np.uint8(255) * (tab.mask | CORNER))
    assert "ratio" not in tab.saved().figures | reopened()
    assert tab.mask[CORNER].all()


def test_a_changed_image_loses_its_ratio_and_says_so(app):
    tab = app.tab().edit("box", box=BOX)
    save("in/a.png", disc(seed=1)[0])
    assert "ratio" not in tab.saved().figures
    assert "image has changed" in tab.message


def test_painting_does_not_wait_for_the_model_and_is_kept_in_its_answer(app, model):
    model.may_run.clear()
    tab = app.tab().send("box", box=BOX).send("paint", CORNER).send("paint", CENTRE, value=False)
    np.testing.assert_array_equal(tab.mask, CORNER)
    assert tab.objects[1]["is_pending"]
    assert (tab.figures, tab.state["is_saved"], tab.state["saved_edits"]) == ({}, False, {})
    model.may_run.set()
    assert_saved(tab.saved(), (library.segment(PHOTO, box=BOX).mask | CORNER) & ~CENTRE)
    assert "ratio" not in tab.figures


def test_newer_strokes_cancel_older_ones_and_undo_still_reaches_those(app, model):
    model.may_run.clear()
    tab, strokes = app.tab().send("box", box=BOX), [block(n, 24, n + 1, 28) for n in (25, 30, 35)]
    wait_until(lambda: model.calls)
    for stroke in strokes:
        tab.send("stroke", stroke, value=False)
    threading.Timer(0.1, model.may_run.set).start()
    corrections = [(2, np.argwhere(stroke)) for stroke in strokes]
    assert_saved(tab.saved(), library.segment(PHOTO, box=BOX, corrections=corrections).mask)
    assert model.calls == 2
    expected = library.segment(PHOTO, box=BOX, corrections=corrections[:2])
    assert_saved(tab.edit("undo"), expected.mask)
    assert tab.figures["energy"] == expected.energy


@pytest.mark.parametrize("start", ["nothing", "batch", "correction", "seeds alone"])
def test_a_failure_of_the_model_changes_no_file(app, model, start):
    tab = app.tab()
    if start == "batch":
        app.run()
    elif start == "correction":
        tab.edit("box", box=BOX).edit("paint", CORNER)
    elif start == "seeds alone":
        save(SEEDS, CENTRE.astype(np.uint8))
    app.finish()
    model.error, before = MemoryError("no room"), files_in("out")
    shown = tab.saved().objects
    assert "The model failed: no room" in tab.edit("box", box=(0, 0, 30, 30)).message
    assert (tab.objects, files_in("out")) == (shown, before)
    assert tab.state["can_undo"] == (start == "correction")
    model.error = None
    assert iou(tab.edit("box", box=BOX).mask, DISC) > 0.97


def test_undo_and_redo_go_through_every_state(app):
    rng, tab = np.random.default_rng(0), app.tab().open()
    states, at = [(tab.mask, tab.figures, False)], 0
    kinds = ["paint"] * 3 + ["undo"] * 4 + ["redo"] * 2 + ["approve", "stroke", "box", "delete"]
    for kind in rng.choice(kinds, 50).tolist():
        corner, value = rng.integers(0, 50, 2), bool(rng.integers(2)) or kind == "stroke"
        pixels = block(*corner, *corner + rng.integers(1, 20 if kind == "paint" else 4, 2))
        mask, _, is_approved = states[at]
        tab.edit(kind, pixels, value=not is_approved if kind == "approve" else value, box=BOX)
        if kind in ("undo", "redo"):
            at = np.clip(at + (1 if kind == "redo" else -1), 0, len(states) - 1)
        else:
            mask = {"paint": np.where(pixels, value, mask), "approve": mask}.get(kind, tab.mask)
            at += 1
            states[at:] = [(mask, tab.figures, kind == "approve" and not is_approved)]
        assert_saved(tab, states[at][0])
        assert (tab.figures, tab.state["is_approved"]) == states[at][1:]
        assert (tab.state["can_undo"], tab.state["can_redo"]) == (at > 0, at < len(states) - 1)
        assert (app.statuses()["a.png"] == "approved") == states[at][2]


def test_an_approval_keeps_the_mask_and_can_be_taken_back(app):
    tab = app.tab().edit("approve")
    assert "no mask to approve" in tab.message
    app.run()
    before = files_in("out")
    assert tab.edit("approve").figures["ratio"] == library.segment(PHOTO).ratio
    assert (app.statuses(), MASK.read_bytes()) == ({"a.png": "approved"}, before[MASK])
    tab.edit("approve", value=False)
    assert (app.statuses(), files_in("out")) == ({"a.png": "todo"}, before)
    tab.edit("approve").edit("paint", CORNER)
    assert app.statuses() == {"a.png": "corrected"}


def test_the_gallery_approves_the_mask_that_it_shows(app):
    app.tab().open()
    segkit("segment", "in", "-o", "out", "--box", "8,14,30,58")
    newer = read(MASK) > 0
    assert_saved(app.tab().edit("approve"), newer)
    assert not newer[30:].any()


def test_two_tabs_see_each_other_s_edits(app):
    first, second = app.tab().open(), app.tab().open()
    expected = (first.mask | CORNER) & ~CENTRE
    first.send("paint", CORNER)
    second.send("paint", CENTRE, value=False)
    assert_saved(first.saved(), expected)
    assert_saved(second.saved(), expected)
    assert first.state["saved_edits"] == {first.page: 1, second.page: 1}


def test_edits_that_are_sent_again_are_made_once_even_after_a_restart():
    save("in/a.png", PHOTO)
    with served("in", "-o", "out") as app:
        tab = app.tab().edit("paint", CORNER).edit("paint", CENTRE).edit("undo")
        assert_saved(tab.resend(tab.sent[-1:]).saved(), CORNER)
    with served("in", "-o", "out") as tab.app:
        assert_saved(tab.resend(tab.sent[:2]).saved(), CORNER)
        assert not tab.state["can_undo"]


def test_a_failed_save_is_reported_and_tried_again(app, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    tab = app.tab().edit("paint", CORNER)
    app.finish()
    before = files_in("out")
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        tab.send("paint", CENTRE)
        assert "No space left" in wait_until(lambda: tab.poll()["save_error"])
        assert (tab.state["is_saved"], tab.state["saved_edits"]) == (False, {tab.page: 1})
        assert files_in("out") == before
    assert_saved(tab.edit("approve"), CORNER | CENTRE)
    assert not tab.state["save_error"]


def test_what_another_program_saves_meanwhile_is_kept(app, model):
    tab = app.tab().edit("paint", CORNER)
    model.may_run.clear()
    tab.send("box", box=BOX)
    save(SEEDS, CENTRE.astype(np.uint8))
    theirs = SEEDS.read_bytes()
    model.may_run.set()
    assert "kept as a.png-2.seeds.png" in tab.saved().message
    assert Path("out/a.png-2.seeds.png").read_bytes() == theirs
    assert_saved(tab, library.segment(PHOTO, box=BOX).mask)


def test_seeds_that_another_program_saves_are_cut_and_can_be_undone(app):
    tab = app.tab().edit("paint", CORNER)
    save(SEEDS, CENTRE.astype(np.uint8))
    assert_saved(tab.saved(), library.segment(PHOTO, seeds=CENTRE.astype(np.uint8)).mask)
    assert_saved(tab.edit("undo"), CORNER)


def test_an_image_that_was_closed_to_save_memory_opens_as_it_was_left():
    for number in range(6):
        save(f"in/{number}.png", PHOTO)
    with served("in") as app:
        tabs = [app.tab(f"{n}.png").edit("paint", np.roll(CORNER, n)) for n in range(6)]
        for number, tab in enumerate(tabs):
            tab.edit("paint", CENTRE)
            np.testing.assert_array_equal(tab.mask, np.roll(CORNER, number) | CENTRE)


@pytest.mark.slow
def test_a_large_image_gets_a_preview_that_has_no_ratio():
    image, truth = disc((600, 700))
    save("in/a.png", image)
    with served("in", "-o", "out", in_threads=False) as app:
        tab = app.tab().send("box", box=(100, 100, 500, 520))
        wait_until(lambda: tab.poll()["is_saved"] or tab.objects[1]["is_preview"])
        assert (iou(tab.mask, truth) > 0.97, tab.figures) == (True, {})
        wait_until(lambda: tab.poll()["is_saved"], pause=0.1)
    assert iou(tab.mask, truth) > 0.995
    assert tab.figures["ratio"] <= 2
    assert_saved(tab, tab.mask)


@pytest.mark.slow
def test_a_killed_server_loses_nothing_that_it_has_shown_as_saved():
    pytest.importorskip("fastapi", reason="needs the web extra")
    httpx = pytest.importorskip("httpx", reason="needs the dev extra")
    save("in/a.png", PHOTO)
    dots = iter(np.eye(DISC.size, dtype=bool).reshape(-1, *SHAPE))
    with (
        Server("in", "-o", "out", "--jobs", "1") as server,
        httpx.Client(base_url=server.url, headers=server.headers, timeout=30) as client,
    ):
        mask, objects = (App(client).tab(mode=mode) for mode in ("mask", "objects"))
        while min(t.state.get("saved_edits", {}).get(t.page, 0) for t in (mask, objects)) < 5:
            mask.send("paint", dot := next(dots))
            objects.send("paint", dot, is_new=True)
        server.kill()
    with served("in", "-o", "out") as app:
        for tab in (mask, objects):
            tab.app, count = app, tab.state["saved_edits"][tab.page]
            assert sum(tab.saved().masks.values()).ravel()[:count].all()
            # The page sends the rest again, and cannot know which of them were saved.
            found = sum(tab.resend(tab.sent[count:]).saved().masks.values())
            np.testing.assert_array_equal(found.ravel(), np.arange(DISC.size) < len(tab.sent))
