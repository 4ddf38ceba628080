"""Make a prompt's marks again, one at a time, so that each changes only what is near it.

The box, the map and the strokes that have no turn give a first answer. If none of them points at
an object, so does one click. The other clicks follow, the most disobeyed first, and then the
corrections in their order.
"""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import FREE, IN, OUT, Array, Floats, Ints, Mask
from ..._core.coordinates import ordered_corrections
from ..._core.prompt import Prompt, forced_background
from ..._scene.scene import Scene
from . import params
from .local_update import Click, CorrectionState, LocalUpdate, are_apart

Ask = Callable[[Prompt], Floats]


class CorrectionReplay:
    """It keeps its latest steps, which only saves time."""

    def __init__(self, scene: Scene, absent: Mask | None, knows_objects: bool) -> None:
        self._scene, self._absent, self._knows_objects = scene, absent, knows_objects
        self._known: dict[bytes, CorrectionState] = {}

    def unaries(self, prompt: Prompt, ask: Ask) -> Floats:
        """Return unaries that may be changed."""
        if prompt.seeds is None:
            return ask(prompt)
        strokes, clicks, corrections = _divided(prompt.seeds, prompt.turns)
        is_meant = prompt.box is not None or prompt.probability is not None
        openers = [] if is_meant or IN in strokes else [one for one in clicks if one.label == IN]
        if len(clicks) + len(corrections) <= bool(openers):
            return ask(prompt)

        reach = LocalUpdate(self._scene, self._knows_objects)
        setting = _key(repr(prompt.box).encode(), prompt.probability)

        def answer(marks: Ints) -> CorrectionState:
            def asked() -> CorrectionState:
                part = self._with_only(prompt, marks)
                return reach.state_of(ask(part), part.fixed)

            return self._recalled(_key(setting, marks), asked)

        seeds = _with(strokes, *clicks)
        if openers:
            first = _first(openers, clicks, prompt.lead, reach, partial(answer, seeds))
            strokes, clicks = _with(strokes, first), [one for one in clicks if one is not first]
        elif not (is_meant or IN in strokes or clicks) and _selects(
            corrections[0], answer(seeds), reach
        ):
            seeds = strokes = _with(strokes, corrections.pop(0))
        state, history = answer(strokes), _key(setting, strokes, seeds)
        while clicks or corrections:
            if clicks:
                mark = clicks.pop(int(np.argmax([reach.gap(state, one) for one in clicks])))
            else:
                seeds = _with(seeds, mark := corrections.pop(0))
            history = _key(history, mark.places, np.array(mark.label))
            # A mark that lies deep on its own side has nothing to correct.
            if reach.gap(state, mark) > -2 * params.NEAR:
                step = partial(self._corrected, state, mark, prompt, seeds, reach, answer)
                state = self._recalled(history, step)
        return state.unaries.copy()

    def _corrected(
        self,
        state: CorrectionState,
        mark: Click,
        prompt: Prompt,
        seeds: Ints,
        reach: LocalUpdate,
        answer: Callable[[Ints], CorrectionState],
    ) -> CorrectionState:
        heard = answer(seeds)
        is_swollen = mark.label == IN and heard.area > params.SWOLLEN * state.area
        if is_swollen and prompt.box is None and prompt.probability is None:
            alone = answer(_with(seeds * (seeds == OUT), mark))
            heard = alone if are_apart(alone, state) else heard
        return reach.corrected(state, heard.unaries, mark, self._with_only(prompt, seeds).fixed)

    def _with_only(self, prompt: Prompt, seeds: Ints) -> Prompt:
        """Return the prompt as it was when these were all of its seeds."""
        if np.array_equal(seeds, np.asarray(prompt.seeds)):
            return prompt
        background = forced_background(seeds.shape, prompt.box, self._absent)
        fixed = arrays.frozen(np.maximum(background, seeds))
        return replace(prompt, seeds=seeds if seeds.any() else None, fixed=fixed, turns=None)

    def _recalled(self, key: bytes, make: Callable[[], CorrectionState]) -> CorrectionState:
        state = self._known.pop(key, None) or make()
        room = max(params.KEPT // state.unaries.nbytes, 3)
        self._known = dict([*self._known.items(), (key, state)][-room:])
        return state


def _divided(seeds: Ints, turns: Ints | None) -> tuple[Ints, list[Click], list[Click]]:
    """Return the strokes that have no turn, as seeds, and the clicks and the corrections."""
    corrections = []
    if turns is not None:
        later = (turns > 0) & (seeds > 0)
        listed = ordered_corrections(np.argwhere(later), seeds[later], turns[later])
        seeds, corrections = seeds * ~later, [Click(*pair) for pair in listed]
    strokes, clicks = seeds.copy(), []
    for label in (IN, OUT):
        parts, _ = ndimage.label(seeds == label, np.ones((3,) * seeds.ndim))
        for number, window in enumerate(ndimage.find_objects(parts), start=1):
            if _is_a_click(np.subtract(arrays.ends(window), [[0], [1]]), seeds):
                places = np.argwhere(parts[window] == number) + arrays.ends(window)[0]
                clicks.append(Click(label, places))
                strokes[tuple(places.T)] = FREE
            if len(clicks) > params.MOST_CLICKS:
                return seeds, [], corrections
    return strokes, clicks, corrections


def _first(
    openers: list[Click],
    clicks: list[Click],
    lead: tuple[int, ...] | None,
    reach: LocalUpdate,
    together: Callable[[], CorrectionState],
) -> Click:
    """Unless it is known which click came first, take the one that is most central."""
    for click in openers:
        if len(openers) == 1 or (lead is not None and (click.places == lead).all(axis=1).any()):
            return click
    state = together()
    centres = np.array([click.places.mean(axis=0) for click in clicks])
    side = state.unaries.size ** (1 / state.unaries.ndim)
    apart = [np.linalg.norm(centres - one.places.mean(axis=0), axis=1).mean() for one in openers]
    gaps = [reach.gap(state, click) for click in openers]
    return openers[int(np.argmin(np.divide(apart, side) + gaps))]


def _selects(mark: Click, found: CorrectionState, reach: LocalUpdate) -> bool:
    """Tell a first mark that picks an object from one that corrects the mask of no prompt.

    It picks if it is far from that mask, or if it is a click where there is nothing to add.
    """
    if mark.label == OUT:
        return False
    nearest = reach.depths(found, mark).max()
    width = found.area ** (1 / found.depth.ndim)
    is_idle = reach.gap(found, mark) < -params.NEAR and _is_a_click(mark.places, found.unaries)
    return bool(is_idle or -nearest > params.ELSEWHERE * width)


def _is_a_click(places: Ints, image: Array) -> bool:
    widest = max(params.DOT * image.size ** (1 / image.ndim), params.LEAST_DOT)
    return bool(np.ptp(places, axis=0).max() < widest)


def _with(seeds: Ints, *marks: Click) -> Ints:
    seeds = seeds.copy()
    for label, places in marks:
        seeds[tuple(places.T)] = label
    return arrays.frozen(seeds)


def _key(before: bytes, *parts: Array | None) -> bytes:
    digest = hashlib.sha256(before)
    for part in parts:
        digest.update(b"|" if part is None else np.ascontiguousarray(part).data)
    return digest.digest()
