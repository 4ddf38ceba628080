"""Choose the events between two frames that explain their objects best.

Two steps alternate, as in expectation maximisation. The best events are chosen for the present
guess of the motion and of the usual changes. Those are then estimated again from the events.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp
from scipy.spatial import KDTree

from ..._core import cancel
from ..._core.arrays import Floats, Mask
from . import motion, params
from .changes import Distributions
from .events import Events, Transition


class Assignment(NamedTuple):
    events: Events
    # Each old object's displacement in one frame. It is a prediction if the object was not found.
    steps: Floats
    # For each new object, an estimate of the probability that its past is right.
    confidence: Floats
    known: Distributions


def assign(transition: Transition, velocities: Floats, before: Distributions) -> Assignment:
    """Link the objects. `before` has the usual changes in earlier frames."""
    old, new, gaps = transition.old, transition.new, transition.gaps[:, None]
    expected, error = _first_steps(transition, velocities)
    scale = max(before["motion"].scale, error / transition.size)
    known, previous = {**before, "motion": before["motion"]._replace(scale=scale)}, None
    for _ in range(params.ROUNDS):
        cancel.check()
        candidates = transition.candidates(old.centroids + gaps * expected, known)
        uses = _incidence(candidates, len(old.areas), len(new.areas))
        events = candidates.take(is_chosen := _best_events(uses, candidates.gains))

        single = events.take(~events.is_merge)
        i, (j, k) = single.old[:, 0], single.new.T
        ends = new.take(j).union(new.take(np.where(single.is_division, k, j))).centroids
        steps, is_found = expected.copy(), np.zeros(len(gaps), bool)
        steps[i], is_found[i] = (ends - old.centroids[i]) / gaps[i], True
        if previous is not None and all(map(np.array_equal, events[:2], previous[:2])):
            break
        previous, expected = events, motion.predicted(old.centroids, steps, is_found, velocities)
        changes = transition.observed(old.centroids + gaps * expected, events)
        known = {name: before[name].fitted(values) for name, values in changes.items()}

    confidence = _confidence(uses, candidates.gains, is_chosen)[len(old.areas) :]
    # An object that comes from nowhere, far from the border, is as likely an error as not.
    is_sudden = ~np.isin(np.arange(len(new.areas)), events.new) & ~transition.is_at_border(new)
    return Assignment(events, steps, confidence / (1 + is_sudden), known)


def _first_steps(transition: Transition, velocities: Floats) -> tuple[Floats, float]:
    """Choose the guess of the motion that ends nearest to the new objects. Also say how near."""
    old, new, still = transition.old.centroids, transition.new.centroids, 0 * velocities
    smooth = motion.predicted(old, velocities, transition.gaps == 1, still)
    guesses = [
        velocities,
        still,
        still + motion.common_shift(old, new, transition.size / 3),
        smooth,
    ]
    tree = KDTree(new)
    errors = [np.median(tree.query(old + transition.gaps[:, None] * one)[0]) for one in guesses]
    return guesses[np.argmin(errors)], float(min(errors))


def _incidence(events: Events, old_count: int, new_count: int) -> sparse.csc_array:
    """Return a row for each old and then each new object, with 1 for each event that it is in."""
    objects = np.hstack([events.old, np.where(events.new < 0, -1, events.new + old_count)])
    columns, _ = where = np.nonzero(objects >= 0)
    shape = old_count + new_count, len(objects)
    return sparse.csc_array((np.ones(len(columns)), (objects[where], columns)), shape)


def _best_events(uses: sparse.csc_array, gains: Floats) -> Mask:
    """Choose the events of the highest total gain, so that no object is in two.

    With moves alone, this is the linear assignment of Jaqaman et al. (2008). A division needs two
    new objects at once, which makes it an integer program.
    """
    if not len(gains):
        return np.zeros(0, bool)
    limits = {"bounds": (0, 1), "constraints": LinearConstraint(uses, ub=1)}
    # The relaxation is much quicker, and nearly always has a whole solution.
    shares = milp(-gains, **limits, options={"presolve": False}).x
    if (np.abs(shares - shares.round()) > 1e-6).any():
        shares = milp(-gains, integrality=1, **limits).x
    return np.asarray(shares > 0.5)


def _confidence(uses: sparse.csc_array, gains: Floats, is_chosen: Mask) -> Floats:
    """Compare each object's event with its others, which must pay for the objects they take."""
    prices = uses @ (is_chosen * gains / uses.sum(axis=0))
    odds = np.exp((gains - uses.T @ prices).clip(max=30)) * ~is_chosen
    return np.asarray(1 / (1 + uses @ odds + (prices > 0) * np.exp(-2 * prices)))
