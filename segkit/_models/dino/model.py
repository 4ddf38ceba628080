"""The DINOv2 model: unary costs from the head's logits, refined by the image's colours."""

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.special import expit

from ..._core.arrays import IN, OUT, Array, Floats, Mask
from ..._core.prompt import Prompt, one_vs_rest
from ..._scene.scene import Scene
from ..auto import allows_sam
from ..protocol import Model, expected_iou
from . import params
from .embedding import CropCache, ImageEmbedding, first_window, with_sam_outline
from .weights import load, load_sam


class Dino(Model):
    """Frozen DINOv2 features, decoded by a small head that was trained to follow prompts."""

    dimensions, channels = (2,), (1, 3)
    _allows_medium_band = True

    def __init__(self, checkpoint: str, device: str = "cpu") -> None:
        self.device = device
        self._checkpoint = self.matching_checkpoint = checkpoint

    def load(self) -> None:
        load(self._checkpoint, self.device)

    def _load_all(self) -> None:
        self.load()
        if allows_sam():
            load_sam()

    def encode(self, scene: Scene) -> ImageEmbedding:
        return ImageEmbedding(scene, (self._checkpoint, self.device))

    def _prefetch(self, scene: Scene, prompt: Prompt) -> None:
        scene.once(CropCache).embedding(first_window(prompt), (self._checkpoint, self.device))

    def unaries(self, embedding: ImageEmbedding, prompt: Prompt) -> Floats:
        """Return ``-(the head's logit + log-likelihood ratio of the pixel's colour)``."""
        colours = embedding.colours
        plain = colours.plain_logits(prompt)
        foreground = (plain is not None and plain > 0) & (prompt.fixed != OUT)
        if plain is not None and is_drawing(foreground, embedding.image):
            embedding.latest = prompt, np.where(plain > 0, np.float32(np.inf), np.float32(-np.inf))
            return colours.unaries(prompt)
        is_exact = embedding.fuse_with_sam(raw := embedding.logits(prompt), prompt)
        embedding.latest, logits = (prompt, raw), _scaled(raw)
        if plain is not None:
            logits = with_holes(logits, plain, foreground)
        # Colours would move SAM's outline back into a shadow that is as dark as the object.
        unaries = (
            -colours.with_seeds(logits, prompt) if is_exact else colours.refine(logits, prompt)
        )
        if prompt.probability is not None:
            from_map = colours.unaries(prompt)
            unaries += params.MAP_WEIGHT * from_map
            # The head looks for a few large objects, but a map may mark many small ones.
            missed = missed_parts(from_map < 0, unaries < 0)
            unaries[missed], raw[missed] = from_map[missed], -from_map[missed]
        return unaries

    def _unaries_of_one_box(self, embedding: ImageEmbedding, prompt: Prompt) -> Floats:
        """Do the same for one of many boxes, without running the backbone again."""
        return embedding.colours.refine(_scaled(embedding.whole_image_logits(prompt)), prompt)

    def _wants_refiner(self, embedding: ImageEmbedding, prompt: Prompt) -> bool:
        """Leave out a drawing and a map, which may be exact already."""
        if prompt.probability is not None or embedding.pixels < params.REFINER_PIXELS:
            return False
        plain = embedding.colours.plain_logits(prompt)
        return plain is None or not is_drawing((plain > 0) & (prompt.fixed != OUT), embedding.image)

    def _tracked_outline(self, rgb: Array, logits: Floats) -> Floats:
        return with_sam_outline(rgb, logits)

    def confidence(self, embedding: ImageEmbedding, prompt: Prompt, mask: Mask) -> float:
        while (latest := embedding.latest) is None or latest[0] is not prompt:
            self.unaries(embedding, prompt)
        return expected_iou(mask, np.where(prompt.fixed, prompt.fixed == IN, expit(latest[1])))

    def label_unaries(self, embedding: ImageEmbedding, prompt: Prompt) -> Floats:
        """Predict each label one-vs-rest, and add the logits to the colour model's unaries."""
        unaries = embedding.colours.label_unaries(prompt)
        if prompt.probability is not None:
            return unaries  # A map's classes may not be objects, so the head makes them worse.
        for index in range(len(unaries)):
            logits = embedding.logits(one_vs_rest(prompt, index), may_zoom=False)
            unaries[index] -= params.LABEL_WEIGHT * _scaled(logits)
        return unaries


def _scaled(logits: Floats) -> Floats:
    return (params.HEAD_WEIGHT * logits).clip(-params.MAX_LOGIT, params.MAX_LOGIT)


def is_drawing(foreground: Mask, image: Image.Image) -> bool:
    """Return whether the foreground is mostly lines or flat colour, and so not a photograph."""
    if not foreground.any() or _thin(foreground).sum() >= params.DRAWING * foreground.sum():
        return True
    step = max(round(foreground.size**0.5 / params.FLAT_CELLS), 1)
    cells = np.asarray(image.reduce(step), np.float32)
    gradient = ndimage.morphological_gradient(cells, (3, 3, 1)).max(axis=-1)
    inside = np.asarray(Image.fromarray(foreground).convert("L").reduce(step)) > 127
    inner, outer = (gradient[ndimage.minimum_filter(part, 5)] for part in (inside, ~inside))
    if not (inner.size and outer.size):
        return False
    return bool(np.quantile(inner, params.DRAWING) <= params.FLAT * max(np.median(outer), 1))


def with_holes(logits: Floats, plain: Floats, foreground: Mask) -> Floats:
    """Add the colour logits where the background shows through, as the head misses small holes."""
    holes = ndimage.binary_fill_holes(foreground) & ~foreground
    return np.where(holes, logits + params.HOLE_WEIGHT * plain, logits)


def missed_parts(expected: Mask, found: Mask) -> Mask:
    """Return the components of `expected` of which little was found."""
    components, _ = ndimage.label(expected)
    areas, kept = (np.bincount(components.ravel(), one.ravel()) for one in (expected, found))
    return np.asarray((kept < params.FOUND_SHARE * areas)[components])


def _thin(mask: Mask) -> Mask:
    """Find the parts that are thin relative to the size of the whole mask."""
    (bounds,) = ndimage.find_objects(mask.view(np.uint8))
    width = max(round(params.LINE * mask[bounds].size ** 0.5), 2) | 1
    thick: Mask = ndimage.maximum_filter(ndimage.minimum_filter(mask, width), width)
    return mask & ~thick
