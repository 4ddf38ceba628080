"""Draw label images of scattered, piled and packed objects, for the synthetic scenes."""

import cv2
import numpy as np

SIDE = 256
_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def noise(rng, scale, shape=(SIDE, SIDE)):
    """Return smooth noise with a deviation of about 1, whose grain is `scale` pixels wide."""
    small = rng.standard_normal([int(side / scale) + 2 for side in shape], np.float32)
    return cv2.resize(small, shape[::-1], interpolation=cv2.INTER_CUBIC)


def outline(rng, family, elongation, roughness):
    """Return the corners of a shape as complex numbers. Its area is that of the unit disc."""
    points = np.exp(1j * _ANGLES)
    if family == "rod":
        points += np.sign(points.real + 1e-6) * (elongation * 2 - 1)
        points = np.interp(np.arange(192) / 4, np.arange(48), points, period=48)
        points += 1j * rng.normal(0, 0.03) * points.real**2 / elongation
    else:
        if family == "polygon":
            count = rng.integers(3, 9)
            points = np.exp(
                2j * np.pi * (np.arange(count) + rng.normal(0, roughness, count)) / count
            )
        else:
            orders = np.arange(2, 8)[:, None]
            waves = np.cos(orders * _ANGLES + rng.uniform(0, 7, (6, 1))) * rng.normal(0, 1, (6, 1))
            points *= np.exp(roughness * (waves / orders).sum(axis=0))
        points = points.real * elongation + 1j * points.imag
    return points / np.sqrt(abs((points.conj() * np.roll(points, -1)).imag.sum()) / 2 / np.pi)


def draw_layout(rng, diameter):
    """Return labels, and each pixel's depth in its whole object, from 0 to 1."""
    family = rng.choice(["disc", "blob", "rod", "polygon"], p=[0.27, 0.4, 0.18, 0.15])
    mode = rng.choice(["apart", "piled", "packed", "sheet"], p=[0.45, 0.2, 0.23, 0.12])
    mode = "packed" if family == "rod" and mode == "sheet" else mode
    stretch = 0.05 if family == "disc" else rng.uniform(0.1, 1.3 if family == "rod" else 0.9)
    roughness = 0.015 if family == "disc" else log_uniform(rng, 0.03, 0.3)
    variety = log_uniform(rng, 0.05, 0.7 if family != "rod" else 0.2)
    cover = 1.5 if mode == "sheet" else min(log_uniform(rng, 0.04, 2.5), 1.4)
    overlap = {"apart": rng.choice([0, 0.04, 0.1]), "piled": 0.35, "packed": 0.35, "sheet": 0.6}[
        mode
    ]
    allowed = noise(rng, rng.uniform(50, 120)) > rng.choice([-9, -9, -0.5, 0.3])
    directions, disorder = 0.6 * noise(rng, 110) + rng.uniform(0, 7), rng.choice([0.1, 3])
    if mode == "packed" and (family == "rod" or rng.random() < 0.3):
        # A colony, which must not pass for one large object.
        radii = np.hypot(*(np.indices((SIDE, SIDE)) - SIDE / 2)) + 12 * noise(rng, 60)
        allowed, cover, disorder = radii < rng.uniform(35, 130), 2.5, 0.05
    labels, depth = np.zeros((SIDE, SIDE), np.int32), np.zeros((SIDE, SIDE), np.float32)
    count, wanted = 0, int(cover * (SIDE / diameter) ** 2 * 1.3) + 1
    for _ in range(wanted * 5):
        row, column = rng.integers(SIDE, size=2)
        if labels[row, column] or not allowed[row, column]:
            continue
        points = outline(rng, family, np.exp(stretch * rng.uniform(0.3, 1.2)), roughness)
        angle = directions[row, column] + rng.normal(0, disorder)
        points *= diameter / 2 * np.exp(np.clip(rng.normal(0, variety), -1.1, 1.3) + 1j * angle)
        reach = int(abs(points).max()) + 2
        corners = np.rint((np.stack([points.real, points.imag], 1) + reach) * 16).astype(np.int32)
        mask = cv2.fillPoly(np.zeros((2 * reach + 1,) * 2, np.uint8), [corners], 1, shift=4)
        top, left = max(row - reach, 0), max(column - reach, 0)
        window = np.s_[top : row + reach + 1, left : column + reach + 1]
        visible = np.s_[
            top - row + reach : SIDE - row + reach, left - column + reach : SIDE - column + reach
        ]
        if np.count_nonzero(labels[window] * mask[visible]) > overlap * mask[visible].sum():
            continue
        own = cv2.distanceTransform(mask, cv2.DIST_L2, 5)
        own = own[visible] / own.max()
        # A piled object goes under the others. Packed objects share a flat wall.
        wins = (own > 0) & (labels[window] == 0 if mode == "piled" else own > depth[window])
        count += 1
        labels[window][wins], depth[window][wins] = count, own[wins]
        if count == wanted:
            break
    if mode == "sheet" and count:
        _, nearest = cv2.distanceTransformWithLabels(
            np.uint8(labels == 0), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
        )
        labels = np.where(allowed | (labels > 0), labels[labels > 0][nearest - 1], 0)
    return labels, depth
