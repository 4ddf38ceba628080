"""Glance at an image, and then more closely at what was found in it."""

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
    """A scene's encoding. It keeps its latest glances, which only saves time."""

    def __init__(self, scene: Scene, checkpoint: str) -> None:
        self.colours = scene.once(ColourEncoding)
        self.image, self._checkpoint = Image.fromarray(scene.rgb), checkpoint
        self._glances: dict[tuple[int, ...], CropEmbedding] = {}
        # The last prompt and its log odds, by which its mask is judged.
        self.latest: tuple[Prompt, Floats] | None = None

    def odds(self, prompt: Prompt, may_look_closer: bool = True) -> Floats:
        """Return the head's log odds for every pixel."""
        shape = prompt.fixed.shape
        odds = np.full(shape, -params.SUREST, np.float32)
        window = arrays.whole(shape) if prompt.box is None else _around(prompt.box, shape)
        odds[window] = self._glance(window).logits(prompt)
        _drop_unmarked(odds, prompt)
        found = np.where(prompt.fixed, prompt.fixed == IN, odds > 0)
        if may_look_closer and found.any():
            closer = _around(_bounds(found), shape)
            if odds[closer].size < params.CLOSER * odds[window].size:
                odds[closer] *= params.FIRST_SAY
                odds[closer] += (1 - params.FIRST_SAY) * self._glance(closer).logits(prompt)
                _drop_unmarked(odds, prompt)
        return odds

    def _glance(self, window: Slices) -> CropEmbedding:
        key = tuple(np.ravel(arrays.ends(window)).tolist())
        glance = self._glances.get(key) or CropEmbedding(
            self.image, window, *load(self._checkpoint)
        )
        older = [item for item in self._glances.items() if item[0] != key]
        self._glances = dict([*older, (key, glance)][-params.KEPT :])
        return glance


def _drop_unmarked(odds: Floats, prompt: Prompt) -> None:
    """If seeds alone point the object out, rule out each piece that holds none, in place."""
    if prompt.box is None and prompt.probability is None and (marked := prompt.fixed == IN).any():
        pieces, count = ndimage.label((odds > 0) | marked)
        if len(meant := np.unique(pieces[marked])) < count:
            # Its doubtful rim too, which colour would otherwise take back.
            nearest = ndimage.distance_transform_edt(pieces == 0, None, False, True)
            odds[~np.isin(pieces[tuple(nearest)], meant)] = -params.SUREST


def _bounds(mask: Mask) -> Slices:
    places = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    return tuple(slice(along[0], along[-1] + 1) for along in places)


def _around(box: Slices, shape: Shape) -> Slices:
    low, high = arrays.ends(box)
    margin = params.MARGIN * (high - low) + 2
    step = 2 ** np.rint(np.log2(max(params.SNAP * np.max(high - low), 1)))
    corners = step * np.array([np.floor((low - margin) / step), np.ceil((high + margin) / step)])
    return arrays.window_between(*corners.clip(0, shape).astype(int))
