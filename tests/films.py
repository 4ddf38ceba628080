"""Simulated films with their true lineage, and the score of a lineage."""

from collections import Counter

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree


def nuclei_film(seed, frames=30, count=30, shape=(256, 256), speed=2.5, division=0.02, radius=7):
    """Yield each frame's true labels, and the parents so far, of nuclei in a larger field.

    They wander, grow, push each other away, cross the border and divide.
    """
    rng, ndim, margin = np.random.default_rng(seed), len(shape), 4 * radius
    field = np.add(shape, 2 * margin)
    count = round(count * np.prod(field / shape))
    places, velocities = rng.random((count, ndim)) * field, rng.normal(0, speed, (count, ndim))
    radii, axes = radius * rng.uniform(0.85, 1.15, count), rng.normal(0, 0.4, (count, ndim))
    names, parents = np.arange(1, count + 1), dict.fromkeys(range(1, count + 1), 0)
    for _ in range(frames):
        for _ in range(5):
            i, j = KDTree(places).query_pairs(3 * radius, output_type="ndarray").T
            gaps = np.linalg.norm(apart := places[i] - places[j], axis=1)
            push = apart * ((1.2 * (radii[i] + radii[j]) - gaps).clip(0) / gaps / 3)[:, None]
            np.add.at(places, i, push)
            np.add.at(places, j, -push)
        yield (labels := _drawn(shape, places - margin, radii, axes, names)), parents
        # Nobody could know the past of a nucleus that comes into view.
        for row in np.flatnonzero(~np.isin(names, labels)):
            names[row], parents[len(parents) + 1] = len(parents) + 1, 0
        velocities = 0.7 * velocities + rng.normal(0, 0.7 * speed, velocities.shape)
        places = (places + velocities) % field
        radii = np.minimum(radii * rng.normal(1.02, 0.02, len(radii)), 1.2 * radius)
        axes = 0.95 * axes + rng.normal(0, 0.12, axes.shape)
        mothers = np.flatnonzero((rng.random(len(radii)) < division) & (radii > radius))
        rows = np.concatenate([np.delete(np.arange(len(radii)), mothers), mothers.repeat(2)])
        places, velocities, radii, axes, names = (
            one[rows] for one in (places, velocities, radii, axes, names)
        )
        for row in range(len(rows) - 2 * len(mothers), len(rows), 2):
            way = rng.normal(size=ndim)
            way *= radii[row] * rng.uniform(0.9, 1.5) / np.linalg.norm(way)
            for daughter, sign in ((row, 1), (row + 1, -1)):
                places[daughter] += sign * way
                radii[daughter] *= 0.5 ** (1 / ndim) * rng.uniform(0.9, 1.1)
                parents[len(parents) + 1] = int(names[daughter])
                names[daughter] = len(parents)


def _drawn(shape, places, radii, axes, names):
    labels = np.zeros(shape, np.int32)
    for place, radius, axis, name in zip(places, radii, axes, names, strict=True):
        low, high = (np.clip(place + 2 * side * radius, 0, shape).astype(int) for side in (-1, 1))
        window = tuple(map(slice, low, high))
        offsets = np.moveaxis(np.indices(high - low), 0, -1) + low - place
        squares = np.square(offsets).sum(axis=-1) - (offsets @ axis) ** 2 / (1 + axis @ axis)
        labels[window][squares * (1 + axis @ axis) ** (1 / len(shape)) < radius**2] = name
    return labels


def photographed(labels, seed=0):
    """Render dim nuclei with a camera's noise. They are 3 to 6 times as bright as that noise."""
    rng = np.random.default_rng(seed)
    brightness = 25 + 20 * np.sin(labels, dtype=float) ** 2
    light = ndimage.gaussian_filter(brightness * (labels > 0), (0, *[1] * (labels.ndim - 1)))
    return (100 + rng.poisson(40 + light) + rng.normal(0, 3, labels.shape)).astype(np.uint16)


def numbered_anew(labels, seed=0):
    """Shuffle the numbers on each frame, so that they say nothing of the tracks."""
    rng = np.random.default_rng(seed)
    return np.array([np.r_[0, 1 + rng.permutation(one.max())][one] for one in labels], np.int32)


def links_of(labels, parents):
    """Return the links (frame, label, next frame, label) of a lineage, and those of divisions."""
    latest, links, divisions = {}, set(), set()
    daughters = Counter(parents.get(label, 0) for label in _present(labels))
    for frame, plane in enumerate(labels):
        present = np.unique(plane[plane > 0]).tolist()
        for label in present:
            source = label if label in latest else parents.get(label, 0)
            if source in latest:
                links.add(link := (latest[source], source, frame, label))
                divisions |= {link} if source != label and daughters[source] > 1 else set()
        latest |= dict.fromkeys(present, frame)
    return links, divisions


def _present(labels):
    return {label for plane in labels for label in np.unique(plane).tolist()} - {0}


def link_scores(labels, parents, truth, true_parents):
    """Return the F1 of all links, and of those of divisions. Objects match above an IoU of 0.5."""
    matches = [_matches(*pair) for pair in zip(labels, truth, strict=True)]
    scores = []
    for ours, true in zip(links_of(labels, parents), links_of(truth, true_parents), strict=True):
        named = {(s, matches[s].get(a), t, matches[t].get(b)) for s, a, t, b in ours}
        scores.append(2 * len(named & true) / (len(ours) + len(true)) if ours | true else 1.0)
    return scores


def _matches(ours, true):
    pairs, shared = np.unique(ours.astype(np.int64) << 32 | true, return_counts=True)
    mine, its = pairs >> 32, pairs & 0xFFFFFFFF
    union = np.bincount(ours.ravel())[mine] + np.bincount(true.ravel())[its] - shared
    is_match = (2 * shared > union) & (mine > 0) & (its > 0)
    return dict(zip(mine[is_match].tolist(), its[is_match].tolist(), strict=True))


def read_film(folder):
    """Return the true labels and parents of a film in the data folder."""
    labels = np.array([Image.open(path) for path in sorted((folder / "truth").iterdir())], np.int32)
    return labels, dict(np.loadtxt(folder / "man_track.txt", int)[:, [0, 3]].tolist())


def write_truth(folder, labels, parents):
    """Write true tracks, which must have no gaps, as the Cell Tracking Challenge does."""
    folder.mkdir()
    frames = {}
    for number, plane in enumerate(labels):
        tifffile.imwrite(folder / f"man_track{number:03}.tif", plane.astype(np.uint16))
        for label in np.unique(plane[plane > 0]).tolist():
            frames.setdefault(label, []).append(number)
    rows = [
        (x, seen[0], seen[-1], parents[x] * (parents[x] in frames)) for x, seen in frames.items()
    ]
    np.savetxt(folder / "man_track.txt", rows, "%d")


def ctc_scores(folder, truth):
    """Return traccuracy's F1 of the links and of the divisions, for two Challenge folders."""
    from traccuracy import run_metrics
    from traccuracy.loaders import load_ctc_data
    from traccuracy.matchers import IOUMatcher
    from traccuracy.metrics import BasicMetrics, DivisionMetrics

    graphs = (load_ctc_data(str(one)) for one in (truth, folder))
    matcher, metrics = IOUMatcher(0.5, one_to_one=True), [BasicMetrics(), DivisionMetrics()]
    basic, divisions = (one["results"] for one in run_metrics(*graphs, matcher, metrics)[0])
    return [basic["Edge F1"], divisions["Frame Buffer 0"]["Division F1"]]
