"""Run the DINOv2 head on an image, and again on a zoomed crop around the object it found."""

import numpy as np
from PIL import Image
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import IN, Floats, Mask, Shape, Slices
from ..._core.prompt import Prompt
from ..._scene.scene import Scene
from ..colour.model import ColourEncoding
from . import params
from .crop_embedding import CropEmbedding
from .weights import load


class ImageEmbedding:
    """The DINOv2 model's encoding of a scene. Its cache of recent crops changes no result."""

    def __init__(self, scene: Scene, checkpoint: str) -> None:
        self.colours = scene.once(ColourEncoding)
        self.image, self._checkpoint = Image.fromarray(scene.rgb), checkpoint
        self._crops: dict[tuple[int, ...], CropEmbedding] = {}
        # The last prompt and its logits, from which the confidence is computed.
        self.latest: tuple[Prompt, Floats] | None = None

    def logits(self, prompt: Prompt, may_zoom: bool = True) -> Floats:
        """Return the head's logits for every pixel."""
        shape = prompt.fixed.shape
        logits = np.full(shape, -params.MAX_LOGIT, np.float32)
        window = arrays.whole(shape) if prompt.box is None else _around(prompt.box, shape)
        logits[window] = self._crop(window).logits(prompt)
        _drop_unseeded(logits, prompt)
        found = np.where(prompt.fixed, prompt.fixed == IN, logits > 0)
        if may_zoom and found.any():
            zoomed = _around(_bounds(found), shape)
            if logits[zoomed].size < params.ZOOM_AREA * logits[window].size:
                logits[zoomed] *= params.FIRST_WEIGHT
                logits[zoomed] += (1 - params.FIRST_WEIGHT) * self._crop(zoomed).logits(prompt)
                _drop_unseeded(logits, prompt)
        return logits

    def _crop(self, window: Slices) -> CropEmbedding:
        key = tuple(np.ravel(arrays.ends(window)).tolist())
        crop = self._crops.get(key) or CropEmbedding(self.image, window, *load(self._checkpoint))
        older = [item for item in self._crops.items() if item[0] != key]
        self._crops = dict([*older, (key, crop)][-params.CACHED :])
        return crop


def _drop_unseeded(logits: Floats, prompt: Prompt) -> None:
    """If the prompt is only seeds, suppress each component that has no seed, in place."""
    if prompt.box is None and prompt.probability is None and (seeded := prompt.fixed == IN).any():
        components, count = ndimage.label((logits > 0) | seeded)
        if len(kept := np.unique(components[seeded])) < count:
            # Suppress the uncertain pixels around it too, or the colour model would restore them.
            nearest = ndimage.distance_transform_edt(components == 0, None, False, True)
            logits[~np.isin(components[tuple(nearest)], kept)] = -params.MAX_LOGIT


def _bounds(mask: Mask) -> Slices:
    indices = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    return tuple(slice(along[0], along[-1] + 1) for along in indices)


def _around(box: Slices, shape: Shape) -> Slices:
    low, high = arrays.ends(box)
    margin = params.MARGIN * (high - low) + 2
    step = 2 ** np.rint(np.log2(max(params.SNAP * np.max(high - low), 1)))
    corners = step * np.array([np.floor((low - margin) / step), np.ceil((high + margin) / step)])
    return arrays.window_between(*corners.clip(0, shape).astype(int))
