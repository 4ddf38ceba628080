"""Synthetic images whose true masks are known."""

import numpy as np


def disc(shape=(60, 80), noise=8, seed=0):
    """Return an orange disc on a shaded teal background, and its mask."""
    rows, columns = np.indices(shape)
    truth = np.hypot(rows - 0.5 * shape[0], columns - 0.45 * shape[1]) < 0.27 * min(shape)
    background = np.array([30, 110, 130]) + (40 * columns / shape[1])[..., None]
    image = np.where(truth[..., None], [220, 140, 40], background)
    image += np.random.default_rng(seed).normal(0, noise, image.shape)
    return image.clip(0, 255).astype(np.uint8), truth


def disc_seeds(shape=(60, 80)):
    seeds = np.zeros(shape, np.uint8)
    height, width = shape
    seeds[height // 2 - 2 : height // 2 + 2, width * 3 // 8 : width // 2] = 1
    seeds[4:8, 6 : width - 20] = 2
    return seeds


def ball(shape=(9, 40, 44), thickness=3):
    """Return a noisy volume of thick slices with a bright ball in it, and its mask."""
    centred = np.indices(shape) - (np.array(shape) // 2)[:, None, None, None]
    truth = np.sqrt((thickness * centred[0]) ** 2 + centred[1] ** 2 + centred[2] ** 2) < 10
    return 100.0 * truth + np.random.default_rng(0).normal(0, 10, shape), truth


def ellipse(shape, centre, radii):
    axes = zip(np.indices(shape), centre, radii, strict=True)
    return sum(((axis - middle) / radius) ** 2 for axis, middle, radius in axes) <= 1


def paint(cover, colour, background, noise=3):
    """Blend a colour over a background with the alpha `cover`, and add noise."""
    image = np.add(background, cover[..., None] * np.subtract(colour, background, dtype=float))
    image += np.random.default_rng(0).normal(0, noise, image.shape)
    return np.rint(image).clip(0, 255).astype(np.uint8)


def iou(mask, truth):
    return (mask & truth).sum() / (mask | truth).sum()


def field(rows=3, columns=5):
    """Return noisy discs of which the first two touch, their labels and their centres."""
    rng = np.random.default_rng(0)
    centres = 40 * np.mgrid[:rows, :columns].reshape(2, -1).T + rng.integers(
        19, 26, (rows * columns, 2)
    )
    radii = rng.uniform(9, 12, len(centres))
    centres[1] = centres[0] + (0, radii[:2].sum() - 2)
    coordinates = np.moveaxis(np.indices((40 * rows + 5, 40 * columns + 5)), 0, -1)
    depths = radii - np.linalg.norm(coordinates[:, :, None] - centres, axis=-1)
    truth = (depths.argmax(axis=-1) + 1) * (depths.max(axis=-1) > 0)
    return rng.normal(30.0 + 120 * (truth > 0), 6), truth, centres
