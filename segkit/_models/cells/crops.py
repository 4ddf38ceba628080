"""Turn the user's examples into random crops for fine-tuning."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core.arrays import Floats, Ints, Mask
from .targets import flows_of

# Pixels. The side of a crop.
SIDE = 96
# The share of crops that are centred near an object.
ON_OBJECTS = 0.8
# The standard deviation of the zoom in octaves, and that of the logarithm of the stretch.
# Much stretch gives longer objects than the examples have, such as cells that have grown.
ZOOM, STRETCH = 0.18, 0.24
# The share of crops that are overexposed, and the largest gain for those.
SATURATED, MAX_GAIN = 0.4, 12


class Crop(NamedTuple):
    image: Floats
    # Whether each pixel is in an object, and its flow.
    targets: Floats
    # It is 0 for a pixel that must not be learned from.
    weights: Floats


class Example:
    """A scaled image and its objects, in which -1 is unlabelled. A part of it is held out."""

    def __init__(self, image: Floats, labels: Ints, held_out: Mask) -> None:
        self.image, self.labels, self.held_out = image, labels, held_out
        flows = flows_of(labels.clip(0))
        layers = np.dstack([labels > 0, *flows, labels < 0, held_out, np.ones(labels.shape), image])
        self._layers = np.pad(layers.astype(np.float16), [(1, 2), (1, 2), (0, 0)])
        # The background is sampled where it has contrast, as dirt is rare and looks like objects.
        grey = ndimage.uniform_filter(image.mean(axis=-1), 5)[::4, ::4]
        known = labels[::4, ::4]
        is_far = ndimage.maximum_filter(known, 9) <= 0
        contrast = np.abs(grey - ndimage.uniform_filter(grey, 7)) * is_far + 1e-3
        objects, background = (
            one / max(one.sum(dtype=float), 1e-30)
            for one in (known > 0, contrast**2 * (known >= 0))
        )
        self._chances: Floats = ON_OBJECTS * objects + (1 - ON_OBJECTS) * background

    def sampling(self, uses_all: bool) -> Floats:
        """Return the cumulative chance that a crop is centred on each block of 4 by 4 pixels."""
        return np.cumsum(self._chances * (uses_all | ~self.held_out[::4, ::4]), dtype=float)

    def crop(self, rng: np.random.Generator, block: int, uses_all: bool) -> Crop:
        """Return a crop near this block, turned, mirrored, stretched and recoloured."""
        centre = 4 * np.array(np.unravel_index(block, self._chances.shape))
        angle = rng.uniform(0, 2 * np.pi) if rng.random() < 0.7 else rng.integers(4) * np.pi / 2
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        stretch = np.exp(rng.normal(0, STRETCH))
        matrix = turn * [stretch * rng.choice([-1, 1]), 1 / stretch] * 2 ** rng.normal(0, ZOOM)
        margin = np.minimum(0.35 * SIDE, np.divide(self.labels.shape, 2))
        centre = (centre + rng.normal(0, SIDE / 6, 2)).clip(margin, self.labels.shape - margin)
        grid = np.indices((SIDE, SIDE)).reshape(2, -1) - SIDE / 2
        layers = self._sampled(matrix @ grid + centre[:, None]).reshape(SIDE, SIDE, -1)
        inside, flows, unlabelled, held_out, shown, image = np.split(layers, [1, 3, 4, 5, 6], -1)
        flows = flows @ (np.linalg.inv(matrix).T * abs(np.linalg.det(matrix)) ** 0.5).astype("f4")
        weights = (unlabelled == 0) & (uses_all | (held_out == 0))
        # Beyond the image's border the input is 0, as it is when the network runs.
        image = np.broadcast_to(_recoloured(rng, image) * shown, (SIDE, SIDE, 3))
        return Crop(image, np.dstack([inside, flows]), weights.astype(np.float32))

    def _sampled(self, places: Floats) -> Floats:
        """Interpolate all layers at once."""
        places = (places + 1).clip(0, np.add(self.labels.shape, 1)[:, None])
        (top, left), (down, right) = places.astype(int), (places % 1).astype(np.float32)[..., None]
        width, flat = self._layers.shape[1], self._layers.reshape(-1, self._layers.shape[-1])
        above, below = (
            flat.take(one, axis=0) * (1 - right) + flat.take(one + 1, axis=0) * right
            for one in (top * width + left, (top + 1) * width + left)
        )
        return np.asarray(above + (below - above) * down)


class Crops:
    """Draws crops from all examples, with or without their held-out parts."""

    def __init__(self, examples: Sequence[Example], uses_all: bool) -> None:
        self._examples, self._uses_all = examples, uses_all
        self._chances = [one.sampling(uses_all) for one in examples]
        # An example with many objects gets more crops, but a sparse one is not ignored.
        shares = np.sqrt([one.labels.max(initial=0) + 1 for one in examples])
        self._shares = shares / shares.sum()

    def batch(self, rng: np.random.Generator, count: int) -> Crop:
        crops = []
        for number in rng.choice(len(self._examples), count, p=self._shares):
            chances = self._chances[number]
            block = int(chances.searchsorted(rng.random() * chances[-1]))
            crops.append(self._examples[number].crop(rng, block, self._uses_all))
        return Crop(*map(np.stack, zip(*crops, strict=True)))


def _recoloured(rng: np.random.Generator, image: Floats) -> Floats:
    """Change the focus, the contrast, the colours and the noise, as between two acquisitions."""
    if rng.random() < 0.1:
        image = ndimage.gaussian_filter(image, rng.uniform(0.5, 1.2), axes=(0, 1))
    if rng.random() < 0.4:
        image = image + rng.normal(0, 0.3) * (np.sqrt(1 + image**2) - 1)
    if image.shape[-1] == 3:
        image = image @ (np.eye(3) + rng.normal(0, 0.07, (3, 3))).astype(np.float32)
    if rng.random() < SATURATED:
        # A program that stretches each image's contrast does this to a nearly empty field.
        gained = image * float(MAX_GAIN ** rng.random())
        image = gained.clip(min(image.min(), -1.5), max(image.max(), 1.5))
    if rng.random() < 0.3:
        noise = rng.standard_normal((SIDE, SIDE, 1), np.float32)
        noise = ndimage.gaussian_filter(noise, rng.uniform(0, 1.5), axes=(0, 1))
        image = image + noise * (rng.uniform(0, 0.2) * image.std() / noise.std())
    return np.asarray(image * float(np.exp(rng.normal(0, 0.3))) + rng.normal(0, 0.15), np.float32)
