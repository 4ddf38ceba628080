"""Make the refiner's training crops: an image, its alpha, and a guide that has errors."""

import io
from collections import deque
from typing import NamedTuple

import numpy as np
from PIL import Image
from refiner_shapes import SIDE, draw_shape, log_uniform, smooth_noise
from scipy import ndimage
from scipy.special import expit

from segkit import Problem, minimize
from segkit._scene.edges import affinities
from segkit._scene.params import EDGE_FLOOR, EDGE_SHARPNESS

CROP, SHAPES = 96, 2500
BICUBIC, BILINEAR = Image.Resampling.BICUBIC, Image.Resampling.BILINEAR


class Example(NamedTuple):
    image: np.ndarray
    alpha: np.ndarray
    # A rough mask of -1 and 1, and the logits that it was cut from. A matte has no logits.
    mask: np.ndarray
    logits: np.ndarray
    # Whether the alpha is exact. People drew the masks of photographs, to about a pixel.
    is_exact: bool


class Examples:
    def __init__(self, photographs, rng):
        self._photographs, self._rng, self._shapes = photographs, rng, []
        self._recent = deque(maxlen=1000)
        self._outlines = [_outline(np.asarray(one.truth) > 127) for one in photographs]
        self._guided = [n for n, one in enumerate(photographs) if one.logits]

    def example(self, is_matte):
        rng = self._rng
        if is_exact := rng.random() > (0.2 if is_matte else 0.45):
            # A composite is slow to make, so it is used about twice.
            if is_new := not self._recent or rng.random() < 0.5:
                self._recent.append(self._composite())
            image, alpha = self._recent[-1 if is_new else rng.integers(len(self._recent))]
            guide = None
        else:
            # An enlarged photograph has soft edges, but its mask does not show them.
            zooms = 0.6, 1.2 if is_matte else 2.2
            image, alpha, guide = self._photograph(not is_matte and rng.random() < 0.75, zooms)
        if is_matte:
            mask, logits = _rough_mask(alpha, rng), 0 * alpha
        elif guide is None and rng.random() < 0.35:
            mask = (logits := _steep_logits(alpha, rng)) > 0
        else:
            mask, logits = _cut(image, _rough_logits(alpha, rng) if guide is None else guide, rng)
        layers = [_recoloured(image, rng), alpha, np.where(mask, 1, -1), logits]
        if rng.random() < 0.5:
            layers = [one[:, ::-1] for one in layers]
        if rng.random() < (0.5 if is_exact else 0.15):
            layers = [one.swapaxes(0, 1) for one in layers]
        return Example(*layers, is_exact)

    def _photograph(self, with_logits, zooms):
        """Crop a photograph at a point of its outline, or of the head's outline."""
        rng = self._rng
        number = rng.choice(self._guided) if with_logits else rng.integers(len(self._photographs))
        image, truth, logits = self._photographs[number]
        outline = self._outlines[number]
        if with_logits and rng.random() < 0.25:
            outline = _outline(np.asarray(logits) > 0)
        zoom = log_uniform(rng, *zooms)
        box = _box_at(outline[rng.integers(len(outline))], CROP / zoom, image.size, rng)
        image, alpha = (_resized(one, box) for one in (image, truth))
        alpha = _blurred(alpha / 255, 0.5 * zoom).clip(0, 1)
        alpha = ((alpha - 0.5) * max(zoom, 1.2) + 0.5).clip(0, 1)
        if not with_logits:
            return image, alpha, None
        # The head's errors are larger on images that it has not seen.
        guide = _resized(logits, box) + _noise(rng, zoom * rng.uniform(8, 24)) * rng.uniform(0, 0.8)
        # The refiner cannot know a wrong object, so that would only teach it to doubt the head.
        if np.mean((guide > 0) != (alpha > 0.5)) > 0.25:
            return self._photograph(with_logits, zooms)
        return image, alpha, guide

    def _texture(self, of_object):
        """Return a crop of a photograph, with less contrast or more blur, or a smooth colour."""
        rng = self._rng
        image, truth, _ = self._photographs[rng.integers(len(self._photographs))]
        points = (rng.random((12, 2)) * image.size).astype(int)
        point = max(points, key=lambda point: (truth.getpixel((*point,)) > 127) == of_object)
        zoom = log_uniform(rng, 0.7, 4 if rng.random() < 0.7 else 20)
        pixels = _resized(image, _box_at(point, CROP / zoom, image.size, rng))
        mean = pixels.mean((0, 1))
        if rng.random() < (0.2 if of_object else 0.3):
            pixels = mean + (pixels - mean) * rng.uniform(0, 0.3)
            if rng.random() < 0.6:
                pixels += rng.choice([rng.uniform(5, 60), rng.uniform(170, 255)]) - mean
        return pixels

    def _shape(self):
        rng = self._rng
        if len(self._shapes) < SHAPES and rng.random() < 30 / (len(self._shapes) + 1) ** 0.75:
            self._shapes.append(draw_shape(rng))
        alpha, shade, is_hairy = self._shapes[rng.integers(len(self._shapes))]
        outline = _outline(alpha > 0.5)
        point = outline[rng.integers(len(outline))]
        box = _box_at(point, CROP * rng.uniform(0.75, 1.6), (SIDE, SIDE), rng)
        turns = rng.integers(4)
        alpha, shade = (np.rot90(_resized(Image.fromarray(a), box), turns) for a in (alpha, shade))
        return alpha.clip(0, 1), shade[..., None], is_hairy

    def _composite(self):
        """Put a drawn shape, or an object from a photograph, in front of another photograph."""
        rng, back = self._rng, self._texture(of_object=False)
        if rng.random() < 0.2:
            front, alpha, _ = self._photograph(with_logits=False, zooms=(0.8, 2.5))
            # Shrink it, so that none of its old background is left.
            alpha = ((_blurred(alpha, 2) - 0.76) * 6 + 0.5).clip(0, 1)
        else:
            alpha, shade, is_hairy = self._shape()
            front = self._texture(of_object=True)
            if is_hairy or rng.random() < 0.4:
                front = _continued(front, alpha, rng)
            front = _with_rim(front * shade, alpha, back.mean((0, 1)), rng)
            if rng.random() < 0.1:  # A drawing, or an object before a plain screen.
                front, back = (np.full_like(back, rng.uniform(0, 255, 3)) for _ in range(2))
                alpha = alpha.round() if rng.random() < 0.3 else alpha
        if rng.random() < 0.15:
            back += (front.mean((0, 1)) - back.mean((0, 1))) * rng.uniform(0.5, 0.9)
        if rng.random() < 0.3:
            shadow = ndimage.shift(alpha, rng.normal(0, 7, 2).round(), order=0, mode="nearest")
            back *= 1 - _blurred(shadow, log_uniform(rng, 2, 12))[..., None] * rng.uniform(
                0.2, 0.95
            )
        focus = log_uniform(rng, *((0.2, 1.1) if rng.random() < 0.78 else (1, 3)))
        front = _blurred(front.clip(0, 255) * alpha[..., None], focus)
        alpha = _blurred(alpha, focus)
        return _photographed(front + (1 - alpha[..., None]) * back.clip(0, 255), rng), alpha


def _outline(mask):
    """Return (x, y) points of a mask's outline, or the centre if it has none."""
    changes = (mask[1:, 1:] != mask[:-1, 1:]) | (mask[1:, 1:] != mask[1:, :-1])
    points = np.argwhere(changes)[:, ::-1]
    return points if len(points) else np.array([mask.shape[::-1]]) // 2


def _box_at(point, side, size, rng):
    side = min(side, *size)
    corner = np.clip(point - side * rng.uniform(0.2, 0.8, 2), 0, np.subtract(size, side))
    return *corner, *np.minimum(corner + side, size)


def _resized(image, box):
    return np.array(image.resize((CROP, CROP), BICUBIC, box), np.float32)


def _blurred(values, sigma):
    return ndimage.gaussian_filter(values, sigma, mode="nearest", truncate=2.7, axes=(0, 1))


def _noise(rng, wavelength):
    return smooth_noise(rng, CROP, wavelength)


def _continued(texture, alpha, rng):
    """Give thin parts the colour of the body near them, as hair has."""
    weight = (_blurred(alpha, 3) ** 4 + 1e-5)[::4, ::4, None]
    sigma = rng.uniform(1.5, 5)
    colours = _blurred(texture[::4, ::4] * weight, sigma) / _blurred(weight, sigma)
    smooth = Image.fromarray(colours.clip(0, 255).astype(np.uint8)).resize((CROP, CROP), BILINEAR)
    inside = _blurred(alpha, 5)[..., None] ** 6 * rng.random()
    return texture * inside + np.asarray(smooth) * (1 - inside)


def _with_rim(front, alpha, surroundings, rng):
    """Add a highlight, a shadow, a trim or a reflection along the outline. It is opaque."""
    if rng.random() < 0.45:
        return front
    depth = _blurred(alpha, log_uniform(rng, 1, 6))
    rim = ((1 - depth) * int(rng.choice([2, 3, 12]))).clip(0, 1)
    rim *= (rng.uniform(0.1, 0.9) + 0.3 * _noise(rng, 40)).clip(0, 0.92)
    colour = [0, 0, 255, rng.uniform(0, 255), surroundings, surroundings][rng.integers(6)]
    return front + rim[..., None] * (colour - front)


def _photographed(image, rng):
    """Add a camera's sharpening, noise and compression."""
    if rng.random() < 0.25:
        image += (image - _blurred(image, 1)) * rng.uniform(0.2, 1)
    noise = rng.standard_normal((CROP, CROP, rng.choice([1, 3])), np.float32)
    image = (image + noise * log_uniform(rng, 0.4, 5)).clip(0, 255).round()
    if rng.random() < 0.6:
        file = io.BytesIO()
        Image.fromarray(image.astype(np.uint8)).save(file, "JPEG", quality=int(rng.uniform(55, 96)))
        image = np.array(Image.open(file), np.float32)
    return image


def _recoloured(image, rng):
    if rng.random() < 0.3:
        image = image[..., rng.permutation(3)]
    if rng.random() < 0.08:
        image = image.mean(-1, keepdims=True).repeat(3, -1)
    gain = rng.uniform(0.6, 1.15) if rng.random() < 0.85 else rng.uniform(0.12, 0.5)
    return (image * gain + rng.uniform(-5, 25)).clip(0, 255).round()


def _rough_logits(alpha, rng):
    """Imitate a model of low resolution. A wider ramp lies further from the truth."""
    sigma = log_uniform(rng, 1.5, 9)
    coarse = _blurred(alpha, sigma)
    if rng.random() < 0.4:  # It has no hint of thin parts.
        solid = _blurred(np.float32(coarse > rng.uniform(0.3, 0.55)), sigma)
        coarse = solid if solid.any() else coarse
    coarse = 0.9 * coarse + 0.1 * _blurred(coarse, 2 * sigma)
    floor = log_uniform(rng, 3e-4, 0.02)
    logits = np.log((coarse + floor) / (1 + floor - coarse.clip(0, 1)))
    logits += _noise(rng, sigma * rng.uniform(3, 10)) * rng.uniform(0.1, 0.9) + rng.normal(0, 0.35)
    return logits * np.float32(rng.uniform(0.9, 1.8))


def _steep_logits(alpha, rng):
    """Imitate SAM, whose outline is smooth and within a few pixels of the truth."""
    sigma = log_uniform(rng, 1.2, 4.5)
    error = _noise(rng, sigma * rng.uniform(5, 25)) * rng.uniform(0.03, 0.2) + rng.normal(0, 0.06)
    return (_blurred(alpha, sigma) - 0.5 - error.clip(-0.4, 0.4)) * rng.uniform(16, 36)


def _rough_mask(alpha, rng):
    """Imitate a cut: right to about a pixel, and often without the thinnest parts."""
    coarse = _blurred(alpha, log_uniform(rng, 0.4, 3.5))
    error = (_noise(rng, rng.uniform(6, 40)) + rng.normal(0, 0.5)) * log_uniform(rng, 0.01, 0.14)
    return coarse > 0.5 + error.clip(-0.4, 0.4)


def _cut(image, logits, rng):
    """Add a colour term and cut, as segkit's first cut does. Return the mask and the logits."""
    logits = (logits * rng.uniform(0.9, 1.4)).clip(-8, 8)
    if rng.random() < 0.35:  # The head is unsure of whole parts.
        logits *= (0.7 + 0.4 * _noise(rng, rng.uniform(20, 70))).clip(0.1, 1)
    smooth = _blurred(image, 0.6)
    bins = (((smooth + rng.uniform(0, 32)) / 32).clip(0, 8).astype(int) @ [81, 9, 1]).ravel()
    inside = expit(logits).ravel()
    front, back = (np.bincount(bins, one / one.sum()) + 1e-3 for one in (inside, 1 - inside))
    logits = logits + np.log(front / back)[bins].reshape(logits.shape) * rng.uniform(0, 0.7)
    edges = affinities(np.moveaxis(smooth, -1, 0), EDGE_SHARPNESS * rng.uniform(1, 2), EDGE_FLOOR)
    weight = log_uniform(rng, 4, 30)
    problem = Problem.from_grid(-logits, [weight * one for one in edges])
    return minimize(problem, certify=False).mask, logits
