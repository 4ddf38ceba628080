"""Make the crops that the network of model="cells" learns from, with their targets."""

import cv2
import numpy as np
from cell_collages import draw_collage
from cell_layouts import log_uniform, noise
from cell_scenes import DIAMETER as SCENE_DIAMETER
from cell_scenes import blur, draw_scene
from PIL import Image

from segkit._models.cells.levels import Levels
from segkit._models.cells.params import DIAMETER
from segkit._models.cells.targets import flows_of, typical_diameter

# Each kind's share of the crops. It follows the kind's variety more than its number of images.
SHARES = {
    "synthetic": 23,
    "particles": 16,
    "nuclei": 21,
    "phase": 11,
    "tissue": 8,
    "unstained": 9,
    "bacteria": 5,
    "gravel": 5,
    "yeast": 1,
}
# The share of crops at a wrong scale, from which the network learns to tell the scale.
OFF_SCALE = 0.22
# The number of synthetic scenes in memory, and how many crops each gives before it is replaced.
SCENES, USES = 400, 14
# Stones vary much and have few images, so this many more are pasted together from those.
COLLAGES = 30
# Pixels. The targets are kept at a resolution where objects are at most this wide.
TARGET_DIAMETER = 32


def resized(values, zoom, method):
    return cv2.resize(
        values, [round(side * zoom) for side in values.shape[1::-1]], interpolation=method
    )


class Example:
    """An image at several resolutions, and its targets, whose pixels are the unit of length."""

    def __init__(self, pixels, labels):
        pixels = np.atleast_3d(pixels)[..., :3]
        pixels = pixels[..., :1] if (pixels == pixels[..., :1]).all() else pixels
        if labels.any() and (zoom := TARGET_DIAMETER / typical_diameter(labels)) < 1:
            labels = resized(labels, zoom, cv2.INTER_NEAREST_EXACT)
        self.diameter = typical_diameter(labels) if labels.any() else SCENE_DIAMETER
        # A small object counts as much as a large one, so the pixels in and around it weigh more.
        weights = np.float32(0.7 * self.diameter / np.sqrt(np.bincount(labels.ravel()) + 1))
        weights = cv2.dilate(weights.clip(1, 5)[labels], np.ones((5, 5)))
        self.targets = np.dstack([labels > 0, *flows_of(labels), weights]).astype(np.float32)
        self.places = np.argwhere(labels[::4, ::4])[:, ::-1] * 4
        self.pyramid = [Levels.of(pixels[::2, ::2].reshape(-1, pixels.shape[-1])).scaled(pixels)]
        while min(self.pyramid[-1].shape[:2]) > 24:
            self.pyramid.append(resized(self.pyramid[-1], 0.5, cv2.INTER_AREA))

    def crop(self, rng, side, zoom):
        """Return a turned and stretched crop, and its foreground, flows and weights."""
        size = np.array(self.targets.shape[1::-1])
        margin = np.minimum(0.35 * side / zoom, size / 2)
        centre = rng.uniform(0, size)
        if len(self.places) and rng.random() < 0.7:
            centre = self.places[rng.integers(len(self.places))] + rng.normal(0, side / zoom / 5, 2)
        if rng.random() < 0.15:
            axis = rng.integers(2)
            centre[axis] = rng.choice([0, size[axis]])
        centre = centre.clip(margin, size - margin)
        angle = rng.uniform(0, 7) if rng.random() < 0.6 else rng.integers(4) * np.pi / 2
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        stretch = np.exp(rng.normal(0, 0.08))
        matrix = turn * [stretch * rng.choice([-1, 1]), 1 / stretch] / zoom
        border = (
            cv2.BORDER_WRAP if rng.random() < (0.6 if zoom * self.diameter < 14 else 0.15) else 0
        )

        def warped(values):
            factor = np.array(values.shape[1::-1]) / size
            shift = factor * (centre + 0.5 - matrix @ [side / 2, side / 2]) - 0.5
            flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
            whole = np.column_stack([factor[:, None] * matrix, shift])
            return np.atleast_3d(cv2.warpAffine(values, whole, (side, side), None, flags, border))

        level = int(np.log2(self.pyramid[0].shape[1] / size[0] / zoom) + rng.uniform(0.2, 0.6))
        image = warped(self.pyramid[np.clip(level, 0, len(self.pyramid) - 1)])
        targets = warped(self.targets)
        targets[..., 2:0:-1] = targets[..., 2:0:-1] @ np.float32(np.linalg.inv(matrix).T / zoom)
        return image, targets


def recoloured(rng, image, is_real):
    """Change the contrast, the colours, the focus and the noise."""
    if image.shape[-1] == 3 and rng.random() < 0.12:
        image = image.mean(axis=-1, keepdims=True)
    if is_real and rng.random() < 0.15:
        image = np.atleast_3d(blur(image, rng.uniform(0.5, 1.5)))
    if rng.random() < 0.4:
        bend = rng.normal(0, 0.15)
        image = image + np.float32(bend) * (np.sqrt(1 + image**2) - 1) * 2
    if is_real and rng.random() < 0.3:
        grain = noise(rng, rng.choice([1, 1, 1.5, 2.5]), image.shape[:2])
        image = image + grain[..., None] * np.float32(image.std() * log_uniform(rng, 0.03, 0.4))
    if image.shape[-1] == 3:
        image = image @ np.float32(np.eye(3) + rng.normal(0, 0.1, (3, 3)))
        image = image[..., rng.permutation(3)] if rng.random() < 0.12 else image
    else:
        tint = rng.random(3) ** 2 if rng.random() < 0.12 else np.ones(3)
        image = image * np.float32(tint / tint.max())
    if rng.random() < 0.3:
        image = image + noise(rng, 150, image.shape[:2])[..., None] * np.float32(
            rng.uniform(0, 0.4)
        )
    # A few objects in a wide field have far more contrast than the percentiles show.
    gain = np.exp(rng.normal(0, 0.3) if rng.random() < 0.85 else rng.uniform(-1.6, 1.8))
    gain *= -1 if rng.random() < 0.12 else 1
    return np.float32(gain) * image + np.float32(rng.normal(0, 0.15))


def read_kind(folder, rng):
    pairs = []
    for path in sorted((folder / "images").iterdir()):
        truth = Image.open(folder / "truth" / f"{path.stem}.png")
        pairs.append((np.array(Image.open(path).convert("RGB")), np.array(truth, np.int32)))
    collages = [draw_collage(rng, pairs) for _ in range(COLLAGES * (folder.name == "gravel"))]
    return [Example(*pair) for pair in pairs + collages]


class Examples:
    def __init__(self, folder, rng):
        self.rng = rng
        self.kinds = {kind: read_kind(folder / kind, rng) for kind in SHARES if kind != "synthetic"}
        self.chances = {}
        for kind, examples in self.kinds.items():
            sides = np.array([np.sqrt(one.targets.size) / one.diameter for one in examples])
            self.chances[kind] = sides**0.5 / np.sum(sides**0.5)
        self.scenes = [Example(*draw_scene(rng)) for _ in range(SCENES // 4)]

    def _scene(self):
        if self.rng.random() < 1 / USES:
            self.scenes = [*self.scenes[1 - SCENES :], Example(*draw_scene(self.rng))]
        return self.scenes[self.rng.integers(len(self.scenes))]

    def crop(self, side, shares):
        """Return an image, its targets, and the octaves by which its objects are too large."""
        rng, shares = self.rng, np.array([*(SHARES | shares).values()])
        kind = rng.choice([*SHARES], p=shares / shares.sum())
        if is_real := kind != "synthetic":
            example = self.kinds[kind][rng.choice(len(self.kinds[kind]), p=self.chances[kind])]
        else:
            example = self._scene()
        octaves = rng.normal(0, 0.3)
        if rng.random() < OFF_SCALE:
            octaves = rng.choice([-1, 1]) * (0.6 + 2.6 * rng.random() ** 1.5)
        image, targets = example.crop(rng, side, DIAMETER * 2**octaves / example.diameter)
        # Beyond the image's border the input is 0, as it is when the network runs.
        image = recoloured(rng, image, is_real) * np.minimum(targets[..., 3:], 1)
        return image, targets, octaves
