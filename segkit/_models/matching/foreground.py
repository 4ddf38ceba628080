"""Estimate which pixels of a frame belong to any tracked object.

The cues are DINOv2 patch matches, colour histograms, templates, and the previous frame's labels
warped by optical flow.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..._core.arrays import Array, Floats, Ints, Mask, Slices
from ..._core.prompt import Prompt, unprompted
from ..._core.resample import enlarge
from ..._scene.scene import Scene
from ..._scene.small_components import mute_specks
from ..colour.model import ColourEncoding
from ..dino.embedding import CropEmbedding
from ..dino.params import PATCHES
from . import params
from .frame_features import FrameFeatures, ReferenceFrame, bins_of, colour_histograms, match_patches
from .motion import WarpedLabels
from .templates import Template


class Foreground:
    """The foreground logits in a window, in which `warped` must have at least one object.

    `areas` is as for `reidentify`. `patch_weight` is low on objects that are too small for patches.
    """

    def __init__(
        self,
        frame: FrameFeatures,
        window: Slices,
        warped: WarpedLabels,
        references: Sequence[ReferenceFrame],
        areas: Ints,
        templates: Mapping[int, Template],
    ) -> None:
        count, self.areas, self.templates = len(areas) - 1, areas, templates
        self.expected, weight = warped.labels[window], warped.weight[window]
        self.nearest, self.bins = NearestObject.of(self.expected), bins_of(frame.rgb[window])
        self.colours = colour_histograms(references, count)
        self.frame, self.window, self.references = frame, window, references
        self.patch_weight = np.zeros(self.expected.shape, np.float32)
        self._warped = params.WARP_WEIGHT * np.where(self.expected > 0, weight, -weight)
        logits = _clipped(self._by_colours() + self._warped)
        if (embedding := frame.embedding(window)) is not None:
            # A large object that is nearly occluded can still be recognised by its patches.
            masks = [self.expected, *(first.labels[first.window] for first in references[:1])]
            fill = np.max([_patch_fill(labels, count) for labels in masks], axis=0)
            self.patch_weight = _ramp(fill, params.FILL_RANGE)[self.nearest.owners]
            fractions = match_patches(frame, window, references, count)
            logits += self.patch_weight * (self._by_patches(embedding, fractions) - logits)
        logits = _clipped(logits) + params.TEMPLATE_WEIGHT * self._by_templates()
        self.logits: Floats = logits.clip(max=params.MAX_LOGIT)

    def unaries(self, scene: Scene, keep_specks: bool) -> Floats:
        unaries = colours_of(scene).refine(self.logits, unprompted(scene.shape))
        if not keep_specks:
            mute_specks(unaries, scene.superpixels, self.expected * (unaries < 0))
        components, count = ndimage.label(unaries < 0, np.ones((3, 3)))
        # Colour can change the outline of a component, but cannot create a new one.
        is_near = self.nearest.distance <= params.MAX_DISTANCE
        is_supported = (self.expected > 0) | ((self.logits > 0) & is_near)
        is_kept = np.bincount(components[is_supported], minlength=count + 1) > 0
        unaries[~is_kept[components] & (components > 0)] *= -1
        return unaries

    def consistency(self, mask: Mask) -> float:
        """Return from 0 to 1 how well a mask agrees with the previous one, and with the prompts.

        The first drops when a part flickers, and the second when the mask takes in another object.
        """
        is_expected = self.expected > 0
        # The warp's weight is low where the image has changed, and so the mask may change too.
        changed = np.abs(self._warped[mask != is_expected]).sum() / params.WARP_WEIGHT
        steadiness = 1 - changed / np.count_nonzero(mask | is_expected)
        prompted = [one for one in self.references if one.is_prompted]
        present = ReferenceFrame(
            self.frame, np.zeros(self.frame.shape, np.uint8), self.window, False
        )
        present.labels[self.window] = mask
        old = colour_histograms(prompted, len(self.areas) - 1)[1:].sum(axis=0)
        new = colour_histograms([present], 1)[1]
        # The Bhattacharyya coefficient.
        return float(steadiness * np.sqrt(old * new).sum() / max(np.sqrt(old.sum() * new.sum()), 1))

    def _by_colours(self) -> Floats:
        # The ratio includes the larger prior of the background, so that masks do not grow into it.
        fractions = self.colours / self.colours[1:].sum().clip(1)
        inside = fractions[1:].sum(axis=0) + params.COLOUR_FLOOR[0]
        outside = fractions[0] + params.COLOUR_FLOOR[1]
        ratios = np.log(inside / outside).clip(-params.MAX_COLOUR_LOGIT, params.MAX_COLOUR_LOGIT)
        penalty = params.DISTANCE_PENALTY * self.nearest.distance
        position = np.where(self.expected > 0, params.POSITION_LOGIT, -penalty)
        return np.asarray(params.COLOUR_WEIGHT * ratios[self.bins] + position, np.float32)

    def _by_patches(self, embedding: CropEmbedding, fractions: Floats) -> Floats:
        """Add the head's logits, which are finer than a patch, where it finds the same object."""
        shape = self.expected.shape
        matched = params.PATCH_WEIGHT * (enlarge(fractions.sum(axis=0), shape) - 0.5)
        matched += self._warped
        logits = embedding.logits(Prompt(None, None, expit(matched), np.zeros(shape, np.uint8)))
        both, either = (logits > 0) & (matched > 0), (logits > 0) | (matched > 0)
        # The IoU of the two masks, within the region nearest to each object.
        owners, count = self.nearest.owners, len(self.nearest.sizes)
        shared, union = (np.bincount(owners[one], minlength=count) for one in (both, either))
        weight = params.HEAD_WEIGHT * _ramp(shared / union.clip(1), params.HEAD_IOU_RANGE)[owners]
        return np.asarray(matched + weight * _clipped(logits))

    def _by_templates(self) -> Floats:
        matches = np.zeros(self.frame.shape, np.float32)
        for one in self.templates.values():
            match = one.weight * one.match(self.frame.colours)
            matches[one.window] = np.maximum(matches[one.window], match)
        # A template is aligned only to the nearest pixel, so erode it away from the outline.
        return np.asarray(ndimage.minimum_filter(matches[self.window], 3))


def colours_of(scene: Scene) -> ColourEncoding:
    return scene.once(ColourEncoding)


def patch_size(window: Array) -> float:
    """Return the number of pixels along the side of a patch."""
    return math.sqrt(window.size / PATCHES)


def _patch_fill(labels: Ints, count: int) -> Floats:
    """Return, for each object, the mean foreground fraction of a patch centred on it."""
    filled = ndimage.uniform_filter((labels > 0).astype(np.float32), math.ceil(patch_size(labels)))
    sums, areas = (np.bincount(labels.ravel(), one, count + 1) for one in (filled.ravel(), None))
    return np.asarray(sums / np.maximum(areas, 1))


def _clipped(logits: Floats) -> Floats:
    return logits.clip(-params.MAX_LOGIT, params.MAX_LOGIT)


def _ramp(values: Floats, ends: tuple[float, float]) -> Floats:
    return np.asarray(np.interp(values, ends, (0, 1)), np.float32)


class NearestObject(NamedTuple):
    """Each pixel's nearest object, its distance in units of that object's size, and the sizes."""

    owners: Ints
    distance: Floats
    sizes: Floats

    @classmethod
    def of(cls, expected: Ints) -> "NearestObject":
        gaps, nearest = ndimage.distance_transform_edt(expected == 0, return_indices=True)
        sizes = np.sqrt(np.bincount(expected.ravel())).clip(params.MIN_SIZE)
        owners = expected[tuple(nearest)]
        return cls(owners, (gaps / sizes[owners]).astype(np.float32), sizes)
