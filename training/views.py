"""Make the head's training data: augmented views of duts-train, with their DINOv2 features."""

from pathlib import Path
from typing import NamedTuple

import close_ups
import numpy as np
from PIL import Image, ImageDraw, ImageEnhance, ImageFilter
from scipy import ndimage
from tqdm import trange

from segkit._models.dino.conversion import PATCH
from segkit._models.dino.networks import PIXELS, Backbone
from segkit._models.dino.weights import load_backbone
from segkit._models.registry import MODELS

# The shapes in patches to which views are stretched, so that they can share a batch.
GRIDS = (21, 28), (24, 24), (28, 21)
# For each stage of training: its views, each of which is made of every n-th photograph.
STRIDES = (
    {"whole": 1, "close": 1, "collage": 1, "shape": 4},
    {"whole": 3, "close": 13, "collage": 7, "shape": 29, "tight": 5, "large": 11, "drawn": 4},
)
# For each stage: the photographs that views are made of. The second is short, and needs fewer.
PHOTOGRAPHS = None, 1200
# The views in which the subject fills the frame.
CLOSE_UPS = "tight", "large", "drawn"
# For each stage: a view is dropped if the objects cover more, as it has too little background.
MAX_COVER = 0.7, 0.88
LANCZOS, NEAREST = Image.Resampling.LANCZOS, Image.Resampling.NEAREST


class TrainingView(NamedTuple):
    features: np.ndarray
    pixels: np.ndarray
    # Each object has its own number, from 1.
    objects: np.ndarray
    # Whether all the objects together are what a call with no prompt should find.
    is_salient: bool
    # Whether it is one of the CLOSE_UPS.
    is_close_up: bool = False


def all_examples(folder: Path, cache: Path | None, stage: int) -> list[TrainingView]:
    backbone = load_backbone(MODELS["dino"].checkpoint, is_exact=stage == 0)
    photographs, examples = sorted((folder / "images").iterdir()), []
    for number in trange(len(photographs[: PHOTOGRAPHS[stage]]), desc="examples", mininterval=10):
        for view in (view for view, stride in STRIDES[stage].items() if number % stride == 0):
            path = cache and cache / f"{stage}-{view}-{number}.npz"
            if path and path.exists():
                examples.append(TrainingView(**np.load(path)))
                continue
            example = _embedded(backbone, *draw_view(photographs, view, number, stage))
            examples.append(example._replace(is_close_up=view in CLOSE_UPS))
            if path:
                cache.mkdir(parents=True, exist_ok=True)
                np.savez(path, **examples[-1]._asdict())
    return [one for one in examples if np.mean(one.objects > 0) < MAX_COVER[stage]]


def draw_view(photographs: list[Path], view: str, number: int, stage: int):
    """Return an image, its objects and whether they are salient. The arguments are the seed."""
    rng = np.random.default_rng([list(STRIDES[stage]).index(view), number, stage])
    image, objects = _read(photographs[number])
    is_salient = True
    if view == "whole" and stage:
        image, objects = image.transpose(Image.Transpose.FLIP_LEFT_RIGHT), objects[:, ::-1].copy()
    elif view == "close":
        image, objects = _close_up(image, objects, rng)
        image = _colour_jitter(image, rng)
    elif view == "tight":
        image, objects = close_ups.tight_crop(image, objects, rng)
    elif view in ("large", "drawn"):
        scene, *sources = map(_read, rng.choice(photographs, 4))
        size = close_ups.SIZES[rng.integers(len(close_ups.SIZES))]
        if view == "large":
            layer = close_ups.enlarged_object(image, objects, size, rng)
        else:
            layer = close_ups.drawn_object(sources, size, rng)
        image, objects = close_ups.composite(layer, *scene, rng)
    elif view == "shape":
        image, objects = _on_plain_background(*_synthetic_object(image, rng), rng, largest=1.25)
    elif view == "collage" and rng.random() < 0.15:
        image, objects = _on_plain_background(image, objects, rng)
    elif view == "collage":
        others = [photographs[n] for n in rng.integers(len(photographs), size=rng.integers(1, 4))]
        if rng.random() < 0.35:  # A copy that differs only in position.
            others[0] = photographs[number]
        for other in others:
            _paste(image, objects, *_read(other), rng.uniform(0.2, 0.7), rng)
        is_salient = False
    return image, objects, is_salient


def _embedded(backbone: Backbone, image, objects, is_salient) -> TrainingView:
    shape = np.log(image.height / image.width)
    grid = np.array(min(GRIDS, key=lambda grid: abs(np.log(grid[0] / grid[1]) - shape)))
    large, small = (tuple(grid[::-1] * side) for side in (PATCH, PIXELS))
    features = backbone.embed(np.array(image.resize(large, LANCZOS)))
    numbers = np.array(Image.fromarray(objects).resize(small, NEAREST))
    pixels = np.array(image.resize(small, LANCZOS))
    return TrainingView(features.astype(np.float16), pixels, numbers, is_salient)


def _read(path: Path) -> tuple[Image.Image, np.ndarray]:
    """Label the components of the true mask. Small ones join the nearest large one."""
    truth = np.array(Image.open(path.parents[1] / "truth" / f"{path.stem}.png")) > 127
    components, _ = ndimage.label(truth, np.ones((3, 3)))
    sizes = np.bincount(components[truth], minlength=1)
    large = truth & (sizes >= 0.15 * sizes.max())[components]
    nearest = ndimage.distance_transform_edt(~large, return_distances=False, return_indices=True)
    numbers = np.unique(components[tuple(nearest)], return_inverse=True)[1].reshape(truth.shape) + 1
    return Image.open(path).convert("RGB"), (numbers * truth).astype(np.uint8)


def _close_up(image, objects, rng):
    """Crop around the objects, or around one, and mirror."""
    chosen = objects == rng.integers(1, objects.max() + 1) if rng.random() < 0.3 else objects > 0
    where = np.argwhere(chosen if chosen.any() else ~chosen)
    low, high = where.min(axis=0), where.max(axis=0) + 1
    margins = rng.uniform(-0.03, 0.3, (2, 2)) * (high - low) + 4
    top, left = np.maximum(low - margins[0], 0).astype(int)
    bottom, right = np.minimum(high + margins[1], objects.shape).astype(int)
    mirrored = image.crop((left, top, right, bottom)).transpose(Image.Transpose.FLIP_LEFT_RIGHT)
    return mirrored, objects[top:bottom, left:right][:, ::-1].copy()


def _colour_jitter(image, rng):
    image = ImageEnhance.Color(image).enhance(0 if rng.random() < 0.12 else rng.uniform(0.6, 1.3))
    image = ImageEnhance.Contrast(image).enhance(rng.uniform(0.7, 1.2))
    return ImageEnhance.Brightness(image).enhance(rng.uniform(0.7, 1.2))


def _paste(image, objects, source, labels, size, rng):
    """Paste a photograph's objects as one new object, in place. It may go behind the others."""
    alpha = Image.fromarray(np.uint8(255) * (labels > 0))
    piece = Image.merge("RGBA", (*source.split(), alpha)).crop(alpha.getbbox())
    if rng.random() < 0.5:
        piece = piece.transpose(Image.Transpose.FLIP_LEFT_RIGHT)
    scale = size * min(image.width / piece.width, image.height / piece.height)
    piece = piece.resize([max(round(scale * side), 1) for side in piece.size], LANCZOS)
    corner = rng.uniform(-0.05, 1.05, 2) * np.subtract(image.size, piece.size)
    layer = Image.new("RGBA", image.size)
    layer.paste(piece, tuple(corner.astype(int)))
    opacity = np.array(layer.getchannel("A"))
    if objects.any() and rng.random() < 0.5:
        opacity[objects > 0] = 0
    image.paste(layer.convert("RGB"), mask=Image.fromarray(opacity))
    objects[opacity > 127] = objects.max() + 1


def _synthetic_object(image, rng):
    """Cut a random shape from part of a photograph, because products can look unfamiliar."""
    size = np.array(image.size)
    extent = size * rng.choice([0.03, 0.1, 0.3, 0.6])
    corner = rng.random(2) * (size - extent)
    texture = image.resize(image.size, LANCZOS, (*corner, *(corner + extent)))
    if rng.random() < 0.3:  # A fine, repeating texture.
        tile = np.array(texture.reduce(int(rng.integers(4, 12))))
        margins = [(0, image.height - len(tile)), (0, image.width - tile.shape[1]), (0, 0)]
        texture = Image.fromarray(np.pad(tile, margins, "symmetric"))
    outline = Image.new("L", image.size)
    pens = ImageDraw.Draw(outline), ImageDraw.Draw(texture)
    for part in range(rng.integers(1, 4)):
        centre, radii = size * rng.uniform(0.35, 0.65, 2), size * rng.uniform(0.1, 0.35, 2)
        bounds, paint = (*(centre - radii), *(centre + radii)), tuple(rng.integers(0, 256, 3))
        angles = np.arange(sides := rng.integers(3, 8)) * 2 * np.pi / sides + rng.uniform(0, 7)
        corners = centre + radii * np.column_stack([np.cos(angles), np.sin(angles)])
        kind, width = rng.choice(["ellipse", "rectangle", "polygon"]), rng.integers(5, 30)
        place = corners.ravel().tolist() if kind == "polygon" else bounds
        is_hollow, is_painted = rng.random() < 0.25, part and rng.random() < 0.5
        for pen, ink in zip(pens[: 1 + is_painted], (1, paint), strict=False):
            getattr(pen, kind)(place, None if is_hollow else ink, ink, int(width))
    return texture, np.array(outline)


def _on_plain_background(source, labels, rng, largest=0.95):
    """Put the objects on a plain background, with a soft shadow and sometimes with holes."""
    holes = Image.new("1", source.size)
    inside = np.argwhere(labels)
    for row, column in inside[rng.integers(len(inside), size=rng.integers(0, 3))]:
        down, across = rng.uniform(0.04, 0.25, 2) * len(inside) ** 0.5
        ImageDraw.Draw(holes).ellipse((column - across, row - down, column + across, row + down), 1)
    tint = rng.uniform(0, 255, 3) if rng.random() < 0.3 else rng.uniform(190, 270) * np.ones(3)
    lighting = np.linspace(1, rng.uniform(0.85, 1), source.height)[:, None, None]
    objects = np.zeros(labels.shape, np.uint8)
    subject = Image.new("RGB", source.size)
    _paste(subject, objects, source, labels * ~np.array(holes), rng.uniform(0.5, largest), rng)
    opacity = Image.fromarray(np.uint8(255) * objects)
    shadow = np.array(opacity.filter(ImageFilter.GaussianBlur(rng.uniform(3, 12)))) / 255
    shadow = ndimage.shift(shadow, rng.uniform((0, -15), (20, 15)), order=0) * rng.uniform(0, 0.5)
    background = tint * lighting * (1 - shadow[..., None]) + rng.normal(0, 1, (*objects.shape, 3))
    image = Image.fromarray(background.clip(0, 255).astype(np.uint8))
    image.paste(subject, mask=opacity.filter(ImageFilter.GaussianBlur(0.5)))
    return image, objects
