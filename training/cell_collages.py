"""Make more labelled images by pasting the objects of a few real ones onto each other."""

import cv2
import numpy as np
from cell_scenes import blur
from scipy import ndimage


def draw_collage(rng, pairs):
    """Take pairs of an RGB image and its labels, and return a new pair."""
    image, labels = (one.copy() for one in pairs[rng.integers(len(pairs))])
    image, (height, width) = np.float32(image), labels.shape
    objects = [
        (pixels[window], np.float32(numbers[window] == number))
        for pixels, numbers in pairs
        for number, window in enumerate(ndimage.find_objects(numbers), start=1)
        if window and numbers[window].size > 300
    ]
    light = rng.integers(-3, 4, 2)
    # The largest go first, so that they hide few others.
    for size in np.sort(22 * np.exp(rng.normal(0, 0.55, rng.choice([0, 40, 100, 160]))))[::-1]:
        pixels, mask = objects[rng.integers(len(objects))]
        centre = len(mask[0]) / 2, len(mask) / 2
        zoom = min(size / (1.13 * mask.sum() ** 0.5), 2)
        matrix = cv2.getRotationMatrix2D(centre, rng.uniform(0, 360), zoom)
        matrix[:, 2] += rng.uniform(0, (width, height)) - centre
        alpha = cv2.warpAffine(mask, matrix, (width, height))
        if not (inside := alpha > 0.5).any() or labels[inside].astype(bool).mean() > 0.3:
            continue
        pixels = blur(np.float32(pixels), max(0.4 / zoom, 0.3))
        pixels *= np.exp(rng.normal(0, 0.15) + rng.normal(0, 0.03, 3))
        pasted = cv2.warpAffine(pixels, matrix, (width, height), borderMode=cv2.BORDER_REPLICATE)
        image *= 1 - rng.uniform(0, 0.6) * blur(np.roll(alpha, light, (0, 1)), 1.5)[..., None]
        image += alpha[..., None] * (pasted - image)
        labels[inside] = labels.max() + 1
    return np.uint8(image.clip(0, 255)), labels
