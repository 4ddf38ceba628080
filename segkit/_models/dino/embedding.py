"""Run the DINOv2 head on an image, and again on a zoomed crop around the object it found."""

from functools import cached_property, partial

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.morphology import skeletonize

from ..._core import arrays
from ..._core.arrays import IN, OUT, Array, Floats, Mask, Shape, Slices
from ..._core.prompt import Prompt, unprompted
from ..._core.resample import enlarge, shrink
from ..._scene.scene import Scene, reduction_of
from ..auto import allows_sam
from ..colour.model import ColourEncoding
from . import params
from .close_up import close_up_logits
from .conversion import PATCH, WIDTH
from .networks import PIXELS, Backbone, Head
from .prompt_encoder import CELLS, PatchSimilarity, encode_prompt, seed_cells
from .sam_embedding import SamEmbedding
from .weights import load, optional_sam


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
        # Another head needs these. They are large, so only a whole image keeps them.
        self._inputs = (features, small) if crop.size == image.size else None

    def logits(self, prompt: Prompt, head: Head | None = None) -> Floats:
        """Return the head's logit of being object, for each pixel of the crop."""
        grid = self._grid[0] * CELLS, self._grid[1] * CELLS
        inside, outside = (seed_cells(prompt.seeds, one, self._window, grid) for one in (IN, OUT))
        if prompt.probability is not None:
            mask = self._mask_cells(prompt.probability)
            on, off = _strokes_inside(mask & ~outside), _strokes_inside(~mask & ~inside)
            inside, outside = inside | on, outside | off
        box = None
        if prompt.box is not None:
            box = np.divide(arrays.ends(arrays.within(prompt.box, self._window)), self._shape)
        encoded = encode_prompt(self._similarity, inside, outside, box)
        features = self._features
        if head is not None:
            assert self._inputs is not None
            features = head.encode(*self._inputs)
        logits = (head or self._head).logits(features, self._similarity.affinity, encoded)
        logits = shrink(logits[None], tuple(map(min, logits.shape, self._shape)))[0]
        return enlarge(logits, self._shape)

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
        self._reduction = reduction_of(scene)
        self._crops: dict[tuple[object, ...], CropEmbedding] = {}
        self._sam_crops: dict[tuple[object, ...], SamEmbedding] = {}

    def embedding(self, window: Slices, weights: tuple[str, str]) -> CropEmbedding:
        key = *np.ravel(arrays.ends(window)).tolist(), *weights
        crop = self._crops.get(key) or CropEmbedding(self.image, window, *load(*weights))
        older = [item for item in self._crops.items() if item[0] != key]
        self._crops = dict([*older, (key, crop)][-params.CACHED :])
        return crop

    def sam_embedding(self, window: Slices) -> SamEmbedding | None:
        if (sam := optional_sam()) is None:
            return None
        key = tuple(np.ravel(arrays.ends(window)).tolist())
        crop = self._sam_crops.get(key) or SamEmbedding(self.image, window, sam, self._reduction)
        older = [item for item in self._sam_crops.items() if item[0] != key]
        self._sam_crops = dict([*older, (key, crop)][-params.SAM_CACHED :])
        return crop


def first_window(prompt: Prompt) -> Slices:
    shape = prompt.fixed.shape
    return arrays.whole(shape) if prompt.box is None else _around(prompt.box, shape)


class ImageEmbedding:
    """The DINOv2 model's encoding of a scene. `weights` are the checkpoint and the device."""

    def __init__(self, scene: Scene, weights: tuple[str, str]) -> None:
        self.colours, crops = scene.once(ColourEncoding), scene.once(CropCache)
        self.image, self._crop = crops.image, partial(crops.embedding, weights=weights)
        self._sam_crop, self._reduction = crops.sam_embedding, reduction_of(scene)
        # The number of pixels that the scene covers in the user's image.
        self.pixels = self.image.width * self.image.height * self._reduction
        # The last prompt and its logits, from which the confidence is computed.
        self.latest: tuple[Prompt, Floats] | None = None

    def logits(self, prompt: Prompt, may_zoom: bool = True) -> Floats:
        """Return the head's logits. Without `may_zoom`, they come from one crop only."""
        shape = prompt.fixed.shape
        logits = np.full(shape, -params.MAX_LOGIT, np.float32)
        window, is_close_up = first_window(prompt), False
        logits[window] = self._crop(window).logits(prompt)
        if prompt.box is None and prompt.probability is None and not np.any(prompt.seeds):
            close_up = close_up_logits(logits, partial(self._crop(window).logits, prompt))
            if close_up is not None:
                logits[window], is_close_up = close_up, True
        _drop_unseeded(logits, prompt)
        if may_zoom and (bounds := _bounds(logits, prompt)):
            zoomed = _around(bounds, shape)
            if not is_close_up and logits[zoomed].size < params.ZOOM_AREA * logits[window].size:
                logits[zoomed] *= params.FIRST_WEIGHT
                logits[zoomed] += (1 - params.FIRST_WEIGHT) * self._crop(zoomed).logits(prompt)
                _drop_unseeded(logits, prompt)
        return logits

    def whole_image_logits(self, prompt: Prompt) -> Floats:
        """Return the head's logits with no crop, so that all prompts share one embedding."""
        return self._crop(arrays.whole(prompt.fixed.shape)).logits(prompt)

    def fuse_with_sam(self, logits: Floats, prompt: Prompt) -> bool:
        """Give a large object SAM's outline, in place. Return whether that was done."""
        if (crop := self._sam_window(logits, prompt)) and (sam := self._sam_crop(crop)):
            return sam.refine(logits, prompt.seeds)
        return False

    def _sam_window(self, logits: Floats, prompt: Prompt) -> Slices | None:
        """Choose SAM's crop, if the object is large enough to need one."""
        least = params.SAM_PIXELS / self._reduction
        if logits.size <= least or not allows_sam() or not (bounds := _bounds(logits, prompt)):
            return None
        around = partial(
            _around, shape=logits.shape, margin=params.SAM_MARGIN, snap=params.SAM_SNAP
        )
        window = around(bounds)
        # Prefer a crop that no seed changes, so that the next click needs no new embedding.
        if unseeded := prompt.box or self._unprompted_bounds:
            stable = around(unseeded)
            is_tight = logits[window].size >= params.SAM_REUSE * logits[stable].size
            if is_tight and all(
                outer.start <= inner.start and inner.stop <= outer.stop
                for inner, outer in zip(bounds, stable, strict=True)
            ):
                window = stable
        return window if logits[window].size > least else None

    @cached_property
    def _unprompted_bounds(self) -> Slices | None:
        prompt = unprompted((self.image.height, self.image.width))
        return _bounds(self.logits(prompt, may_zoom=False), prompt)


def with_sam_outline(rgb: Array, logits: Floats) -> Floats:
    """Give the objects of a video frame SAM's outline, if they are large. Nothing is cached."""
    fused = logits.copy()
    for bounds in ndimage.find_objects((logits > 0).view(np.uint8)):
        window = _around(bounds, logits.shape, params.SAM_MARGIN, params.SAM_SNAP)
        if logits[window].size > params.SAM_PIXELS and allows_sam() and (sam := optional_sam()):
            SamEmbedding(Image.fromarray(rgb), window, sam, 1).refine(fused, None)
    return fused


def _bounds(logits: Floats, prompt: Prompt) -> Slices | None:
    found = np.where(prompt.fixed, prompt.fixed == IN, logits > 0)
    return next(iter(ndimage.find_objects(found.view(np.uint8))), None)


def _drop_unseeded(logits: Floats, prompt: Prompt) -> None:
    """If the prompt is only seeds, suppress each component that has no seed, in place."""
    if prompt.box is None and prompt.probability is None and (seeded := prompt.fixed == IN).any():
        components, count = ndimage.label((logits > 0) | seeded)
        if len(kept := np.unique(components[seeded])) < count:
            # Suppress the uncertain pixels around it too, or the colour model would restore them.
            nearest = ndimage.distance_transform_edt(components == 0, None, False, True)
            logits[~np.isin(components[tuple(nearest)], kept)] = -params.MAX_LOGIT


def _around(
    box: Slices, shape: Shape, margin: float = params.MARGIN, snap: float = params.SNAP
) -> Slices:
    low, high = arrays.ends(box)
    extra = margin * (high - low) + 2
    step = 2 ** np.rint(np.log2(max(snap * np.max(high - low), 1)))
    corners = step * np.array([np.floor((low - extra) / step), np.ceil((high + extra) / step)])
    return arrays.window_between(*corners.clip(0, shape).astype(int))
