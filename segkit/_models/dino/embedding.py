"""Run the DINOv2 head on an image, and again on a zoomed crop around the object it found."""

from functools import partial

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.morphology import skeletonize

from ..._core import arrays
from ..._core.arrays import IN, OUT, Floats, Ints, Mask, Shape, Slices
from ..._core.prompt import Prompt
from ..._core.resample import enlarge, shrink
from ..._scene.scene import Scene
from ..colour.model import ColourEncoding
from . import params
from .conversion import PATCH, WIDTH
from .networks import PIXELS, Backbone, Head
from .prompt_encoder import CELLS, PatchSimilarity, encode_prompt
from .weights import load


class CropEmbedding:
    """The embedding of one crop of an image, from which any prompt is decoded cheaply."""

    def __init__(self, image: Image.Image, window: Slices, backbone: Backbone, head: Head) -> None:
        self._window, self._head = window, head
        (top, left), (bottom, right) = low, high = arrays.ends(window)
        self._shape: Shape = tuple((high - low).tolist())
        rows, columns = self._grid = _grid_for(self._shape)
        crop = image.crop((left, top, right, bottom))
        sizes = ((side * columns, side * rows) for side in (PATCH, PIXELS))
        large, small = (np.asarray(crop.resize(size, Image.Resampling.LANCZOS)) for size in sizes)
        features = backbone.embed(large)
        # The tokens of the two deepest layers, which the fitted and matching models use.
        self.tokens = features[..., 2 * WIDTH : 4 * WIDTH].astype(np.float16)
        self._similarity = PatchSimilarity.of(features)
        self._features = head.encode(features, small)

    def logits(self, prompt: Prompt) -> Floats:
        """Return the head's logit of being object, for each pixel of the crop."""
        inside, outside = (self._seed_cells(prompt.seeds, state) for state in (IN, OUT))
        if prompt.probability is not None:
            mask = self._mask_cells(prompt.probability)
            on, off = _strokes_inside(mask & ~outside), _strokes_inside(~mask & ~inside)
            inside, outside = inside | on, outside | off
        box = None
        if prompt.box is not None:
            box = np.divide(arrays.ends(arrays.within(prompt.box, self._window)), self._shape)
        encoded = encode_prompt(self._similarity, inside, outside, box)
        logits = self._head.logits(self._features, self._similarity.affinity, encoded)
        logits = shrink(logits[None], tuple(map(min, logits.shape, self._shape)))[0]
        return enlarge(logits, self._shape)

    def _seed_cells(self, seeds: Ints | None, state: int) -> Mask:
        """Mark each cell that contains the centre of a seed pixel, however thin the stroke."""
        cells = np.zeros(np.multiply(self._grid, CELLS), bool)
        if seeds is not None:
            points = (np.argwhere(seeds[self._window] == state) + 0.5) * cells.shape / self._shape
            cells[tuple(points.astype(int).T)] = True
        return cells

    def _mask_cells(self, probability: Floats) -> Mask:
        rows, columns = np.multiply(self._grid, CELLS)
        crop = Image.fromarray(probability[self._window])
        return np.asarray(crop.resize((columns, rows), Image.Resampling.BOX)) > 0.5


def _strokes_inside(cells: Mask) -> Mask:
    """Turn a region of another model's mask into strokes like a user's: its inner skeleton."""
    interior = ndimage.minimum_filter(cells, 2 * params.STROKE_MARGIN + 1)
    return np.asarray(skeletonize(cells) & interior)


def _grid_for(shape: Shape) -> Shape:
    """Choose the numbers of rows and columns so that the patches are nearly square."""
    aspect = np.clip(shape[0] / shape[1], 1 / params.MAX_ASPECT, params.MAX_ASPECT)
    return round((params.PATCHES * aspect) ** 0.5), round((params.PATCHES / aspect) ** 0.5)


class CropCache:
    """The embeddings of a scene's recent crops. It changes no result."""

    def __init__(self, scene: Scene) -> None:
        self.image = Image.fromarray(scene.rgb)
        self._crops: dict[tuple[object, ...], CropEmbedding] = {}

    def embedding(self, window: Slices, weights: tuple[str, str]) -> CropEmbedding:
        key = *np.ravel(arrays.ends(window)).tolist(), *weights
        crop = self._crops.get(key) or CropEmbedding(self.image, window, *load(*weights))
        older = [item for item in self._crops.items() if item[0] != key]
        self._crops = dict([*older, (key, crop)][-params.CACHED :])
        return crop


def first_window(prompt: Prompt) -> Slices:
    shape = prompt.fixed.shape
    return arrays.whole(shape) if prompt.box is None else _around(prompt.box, shape)


class ImageEmbedding:
    """The DINOv2 model's encoding of a scene. `weights` are the checkpoint and the device."""

    def __init__(self, scene: Scene, weights: tuple[str, str]) -> None:
        self.colours, crops = scene.once(ColourEncoding), scene.once(CropCache)
        self.image, self._crop = crops.image, partial(crops.embedding, weights=weights)
        # The last prompt and its logits, from which the confidence is computed.
        self.latest: tuple[Prompt, Floats] | None = None

    def logits(self, prompt: Prompt, may_zoom: bool = True) -> Floats:
        """Return the head's logits for every pixel."""
        shape = prompt.fixed.shape
        logits = np.full(shape, -params.MAX_LOGIT, np.float32)
        window = first_window(prompt)
        logits[window] = self._crop(window).logits(prompt)
        _drop_unseeded(logits, prompt)
        found = np.where(prompt.fixed, prompt.fixed == IN, logits > 0)
        if may_zoom and found.any():
            zoomed = _around(ndimage.find_objects(found.view(np.uint8))[0], shape)
            if logits[zoomed].size < params.ZOOM_AREA * logits[window].size:
                logits[zoomed] *= params.FIRST_WEIGHT
                logits[zoomed] += (1 - params.FIRST_WEIGHT) * self._crop(zoomed).logits(prompt)
                _drop_unseeded(logits, prompt)
        return logits


def _drop_unseeded(logits: Floats, prompt: Prompt) -> None:
    """If the prompt is only seeds, suppress each component that has no seed, in place."""
    if prompt.box is None and prompt.probability is None and (seeded := prompt.fixed == IN).any():
        components, count = ndimage.label((logits > 0) | seeded)
        if len(kept := np.unique(components[seeded])) < count:
            # Suppress the uncertain pixels around it too, or the colour model would restore them.
            nearest = ndimage.distance_transform_edt(components == 0, None, False, True)
            logits[~np.isin(components[tuple(nearest)], kept)] = -params.MAX_LOGIT


def _around(box: Slices, shape: Shape) -> Slices:
    low, high = arrays.ends(box)
    margin = params.MARGIN * (high - low) + 2
    step = 2 ** np.rint(np.log2(max(params.SNAP * np.max(high - low), 1)))
    corners = step * np.array([np.floor((low - margin) / step), np.ceil((high + margin) / step)])
    return arrays.window_between(*corners.clip(0, shape).astype(int))
