"""Apply a prompt's clicks one at a time, so that each changes the mask only near itself.

The box, the probability map and the unordered strokes give a first prediction. If none of them
selects an object, one click is added to them. The other clicks follow, the one with the largest
error first, and then the corrections in the order in which they were made. Background strokes with
no object seed select nothing, so they are applied as clicks are.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import FREE, IN, OUT, Array, Floats, Ints, Mask
from ..._core.coordinates import ordered_corrections
from ..._core.prompt import Prompt, forced_background
from ..._scene.scene import Scene
from . import params
from .local_update import Click, CorrectionState, LocalUpdate, are_apart

RunModel = Callable[[Prompt], Floats]


class Step(NamedTuple):
    """The first prediction, or the state after a click. Its arrays must not be modified."""

    # Steps with the same key are equal.
    key: bytes
    unaries: Floats
    # The prompt as it was at that time.
    prompt: Prompt
    # The click's label, and FREE for the first prediction.
    label: int = FREE


class CorrectionReplay:
    """Computes a prompt's unaries click by click. Its cache of recent steps only saves time."""

    def __init__(self, scene: Scene, absent: Mask | None) -> None:
        self._scene, self._absent = scene, absent
        self._cache: dict[bytes, CorrectionState] = {}

    def unaries(self, prompt: Prompt, run_model: RunModel) -> Floats:
        """Return the unaries after all clicks, as an array that the caller may modify."""
        if prompt.seeds is None:
            return run_model(prompt)
        return deque(self.steps(prompt, run_model), maxlen=1)[0].unaries.copy()

    def steps(self, prompt: Prompt, run_model: RunModel) -> Iterator[Step]:
        """Yield the first prediction, and then the state after each click that changes it."""
        if prompt.seeds is None:
            yield _first_step(run_model(prompt), prompt)
            return
        strokes, clicks, corrections = _split_seeds(prompt.seeds, prompt.turns)
        has_target = prompt.box is not None or prompt.probability is not None or IN in strokes
        candidates = [] if has_target else [click for click in clicks if click.label == IN]
        if len(clicks) + len(corrections) <= bool(candidates):
            yield _first_step(run_model(prompt), prompt)
            return

        update = LocalUpdate(self._scene)
        base_key = _key(repr(prompt.box).encode(), prompt.probability)

        def predict(active: Ints) -> CorrectionState:
            def compute() -> CorrectionState:
                part = self._with_only(prompt, active)
                return update.state_of(run_model(part), part.fixed)

            return self._cached(_key(base_key, active), compute)

        def correct(state: CorrectionState, click: Click, active: Ints) -> CorrectionState:
            prediction = predict(active)
            grew_too_much = click.label == IN and prediction.area > params.MAX_GROWTH * state.area
            if grew_too_much and prompt.box is None and prompt.probability is None:
                alone = predict(_with_clicks(active * (active == OUT), click))
                prediction = alone if are_apart(alone, state) else prediction
            fixed = self._with_only(prompt, active).fixed
            return update.corrected(state, prediction.unaries, click, fixed)

        seeds, is_unprompted = _with_clicks(strokes, *clicks), not (has_target or clicks)
        if candidates:
            first = _first_click(candidates, clicks, prompt.lead, update, partial(predict, seeds))
            strokes, clicks = _with_clicks(strokes, first), [c for c in clicks if c is not first]
        elif is_unprompted and _selects_new_object(corrections[0], predict(seeds), update):
            seeds = strokes = _with_clicks(strokes, corrections.pop(0))
        state, history = predict(strokes), _key(base_key, strokes, seeds)
        yield _first_step(state.unaries, self._with_only(prompt, strokes))
        while clicks or corrections:
            if clicks:
                click = clicks.pop(int(np.argmax([update.error(state, c) for c in clicks])))
            else:
                seeds = _with_clicks(seeds, click := corrections.pop(0))
            history = _key(history, click.coordinates, np.array([click.label, click.is_ordered]))
            # A click that is well inside the correct side has nothing to correct.
            if update.error(state, click) > -2 * params.CLICK_RADIUS:
                state = self._cached(history, partial(correct, state, click, seeds))
                yield Step(history, state.unaries, self._with_only(prompt, seeds), click.label)

    def _with_only(self, prompt: Prompt, seeds: Ints) -> Prompt:
        """Return the prompt as it was when these were all of its seeds."""
        if np.array_equal(seeds, np.asarray(prompt.seeds)):
            return prompt
        background = forced_background(seeds.shape, prompt.box, self._absent)
        fixed = arrays.frozen(np.maximum(background, seeds))
        return replace(prompt, seeds=seeds if seeds.any() else None, fixed=fixed, turns=None)

    def _cached(self, key: bytes, make: Callable[[], CorrectionState]) -> CorrectionState:
        state = self._cache.pop(key, None) or make()
        capacity = max(params.CACHE_BYTES // state.unaries.nbytes, 3)
        self._cache = dict([*self._cache.items(), (key, state)][-capacity:])
        return state


def _first_step(unaries: Floats, prompt: Prompt) -> Step:
    return Step(_key(b"", unaries, prompt.fixed), unaries, prompt)


def _split_seeds(seeds: Ints, turns: Ints | None) -> tuple[Ints, list[Click], list[Click]]:
    """Split seeds into unordered strokes (as a seed image), unordered clicks, and corrections."""
    corrections = []
    if turns is not None:
        later = (turns > 0) & (seeds > 0)
        listed = ordered_corrections(np.argwhere(later), seeds[later], turns[later])
        seeds, corrections = seeds * ~later, [Click(*pair) for pair in listed]
    strokes, clicks, selects = seeds.copy(), [], IN in seeds
    for label in (IN, OUT):
        components, _ = ndimage.label(seeds == label, np.ones((3,) * seeds.ndim))
        for number, window in enumerate(ndimage.find_objects(components), start=1):
            if not selects or _is_a_click(np.subtract(arrays.ends(window), [[0], [1]]), seeds):
                coordinates = np.argwhere(components[window] == number) + arrays.ends(window)[0]
                clicks.append(Click(label, coordinates, is_ordered=False))
                strokes[tuple(coordinates.T)] = FREE
            if len(clicks) > params.MAX_CLICKS:
                if selects:
                    return seeds, [], corrections
                return np.zeros_like(seeds), [Click(OUT, np.argwhere(seeds))], corrections
    return strokes, clicks, corrections


def _first_click(
    candidates: list[Click],
    clicks: list[Click],
    lead: tuple[int, ...] | None,
    update: LocalUpdate,
    together: Callable[[], CorrectionState],
) -> Click:
    """Return the click that was made first if that is known, and otherwise the most central one."""
    for click in candidates:
        is_lead = lead is not None and (click.coordinates == lead).all(axis=1).any()
        if is_lead or len(candidates) == 1:
            return click
    state = together()
    centres = np.array([click.coordinates.mean(axis=0) for click in clicks])
    side = state.unaries.size ** (1 / state.unaries.ndim)
    positions = [click.coordinates.mean(axis=0) for click in candidates]
    distances = [np.linalg.norm(centres - position, axis=1).mean() for position in positions]
    errors = [update.error(state, click) for click in candidates]
    return candidates[int(np.argmin(np.divide(distances, side) + errors))]


def _selects_new_object(click: Click, found: CorrectionState, update: LocalUpdate) -> bool:
    """Return whether a first correction selects an object, rather than edits the unprompted mask.

    It selects if it is far from that mask, or if it is a single click well inside the mask.
    """
    if click.label == OUT:
        return False
    nearest = update.signed_distances(found, click).max()
    width = found.area ** (1 / found.signed_distance.ndim)
    is_inside = update.error(found, click) < -params.CLICK_RADIUS
    is_redundant = is_inside and _is_a_click(click.coordinates, found.unaries)
    return bool(is_redundant or -nearest > params.NEW_OBJECT_DISTANCE * width)


def _is_a_click(coordinates: Ints, image: Array) -> bool:
    widest = max(params.CLICK_SIZE * image.size ** (1 / image.ndim), params.MIN_CLICK_PIXELS)
    return bool(np.ptp(coordinates, axis=0).max() < widest)


def _with_clicks(seeds: Ints, *added: Click) -> Ints:
    seeds = seeds.copy()
    for label, coordinates, _ in added:
        seeds[tuple(coordinates.T)] = label
    return arrays.frozen(seeds)


def _key(before: bytes, *parts: Array | None) -> bytes:
    digest = hashlib.sha256(before)
    for part in parts:
        digest.update(b"|" if part is None else np.ascontiguousarray(part).data)
    return digest.digest()
