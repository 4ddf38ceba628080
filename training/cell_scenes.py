"""Render synthetic scenes of objects, as microscopes and cameras of many kinds would show them."""

import cv2
import numpy as np
from cell_layouts import SIDE, draw_layout, log_uniform, noise

DIAMETER = 27


def blur(values, sigma):
    return cv2.GaussianBlur(values, (0, 0), sigma)


def texture(rng, finest=1.2, coarsest=12):
    return (
        noise(rng, log_uniform(rng, finest, 4)) + noise(rng, log_uniform(rng, 3, coarsest))
    ) / 1.4


class Shapes:
    """The maps of a layout from which every kind of image is rendered."""

    def __init__(self, rng, labels, depth):
        self.rng, self.labels, self.depth = rng, labels, depth
        self.inside = np.float32(labels > 0)
        cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
        is_edge = cv2.morphologyEx(np.float32(labels), cv2.MORPH_GRADIENT, cross) > 0
        self.distance = cv2.distanceTransform(np.uint8(~is_edge), cv2.DIST_L2, 5).clip(0, 99)

    def each(self, deviation, channels=None):
        """Return a random value for each object, at its pixels."""
        shape = (self.labels.max() + 1, *([channels] if channels else []))
        return np.float32(self.rng.normal(0, deviation, shape))[self.labels]

    def rim(self, width):
        return np.exp(-np.square(self.distance / width))

    def dome(self, width):
        return self.inside * np.sqrt(
            1 - np.square(1 - np.minimum((self.distance + 0.4) / width, 1))
        )

    def density(self):
        """Return how much matter each pixel holds, with the parts that cells have inside."""
        rng = self.rng
        values = self.dome(log_uniform(rng, 1, 12)) * np.exp(self.each(rng.uniform(0, 0.35)))
        values *= np.exp(texture(rng) * log_uniform(rng, 0.01, 0.3))
        if rng.random() < 0.25:
            values *= 1 + rng.uniform(-0.8, 1) * blur(
                np.float32(noise(rng, rng.uniform(2, 5)) > 1.3), 0.7
            )
        if rng.random() < 0.25:
            core = self.depth + 0.08 * noise(rng, 9) > rng.uniform(0.45, 0.7)
            values *= 1 + rng.uniform(-0.85, 0.6) * blur(np.float32(core), rng.uniform(0.7, 2.5))
        return values


def colour(rng, saturation):
    return np.float32(np.exp(rng.normal(0, saturation, 3)))


def fluorescence(rng, shapes):
    values = shapes.density()
    if rng.random() < 0.3:
        membrane = shapes.rim(rng.uniform(0.8, 2.2)) * np.exp(rng.uniform(0, 0.5) * noise(rng, 10))
        values = values * rng.uniform(0, 0.7) + membrane
        if rng.random() < 0.4:
            nuclei = blur(np.float32(shapes.depth > rng.uniform(0.45, 0.65)), 1)
            return np.stack([values, nuclei, 0 * values], -1)[..., rng.permutation(3)] * 0.6 + 0.05
    values = values + blur(values, rng.uniform(3, 9)) * rng.uniform(0, 0.7)
    values += log_uniform(rng, 0.01, 0.2) * np.exp(0.5 * noise(rng, rng.uniform(50, 200)))
    tint = colour(rng, rng.choice([0, 1.2]))
    return 0.5 * values[..., None] * tint / tint.max()


def stained(rng, shapes):
    absorbed = shapes.density() + rng.choice([0, rng.uniform(0, 1)]) * shapes.rim(
        rng.uniform(0.8, 2)
    )
    dye = colour(rng, 0.5) * np.exp(shapes.each(rng.choice([0, 0.25]), 3))
    paper = 1 + log_uniform(rng, 0.002, 0.04) * texture(rng)[..., None]
    return (
        0.85
        * colour(rng, 0.06)
        * paper
        * np.exp(-log_uniform(rng, 0.2, 1.6) * absorbed[..., None] * dye)
    )


def transmitted(rng, shapes):
    """Phase contrast, differential interference contrast, or a bright field out of focus."""
    phase, kind = blur(shapes.density(), rng.uniform(0.5, 1.1)), rng.integers(3)
    if kind == 0:
        values = blur(phase, rng.uniform(2, 8)) * rng.uniform(0.6, 1.2) - phase
    elif kind == 1:
        values = sum(
            w * slope for w, slope in zip(rng.normal(0, 1, 2), np.gradient(phase), strict=True)
        )
    else:
        values = (phase - blur(phase, rng.uniform(1, 2.5))) * rng.choice([-1, 1])
        values -= rng.uniform(0, 0.4) * shapes.rim(1.2) + rng.uniform(-0.1, 0.15) * phase
    values = np.float32(values / (np.abs(values).max() + 1e-6))
    values += log_uniform(rng, 0.003, 0.05) * texture(rng)
    return (0.5 + log_uniform(rng, 0.15, 0.5) * values)[..., None] * colour(rng, 0.05)


def surface(rng):
    """Return a table, a cloth or sand."""
    pattern = texture(rng, coarsest=6)
    if rng.random() < 0.25:
        pattern = cv2.resize(pattern[: SIDE // rng.integers(4, 20)], (SIDE, SIDE))
    return np.exp(log_uniform(rng, 0.005, 0.25) * pattern)[..., None] * colour(rng, 0.2)


def lit(rng, shapes):
    """Coins, seeds, stones and particles, which cast shadows."""
    width = log_uniform(rng, 1.5, 14)
    height = blur(shapes.dome(width) * width, 0.8)
    height += shapes.inside * texture(rng, 2) * log_uniform(rng, 0.02, 0.7)
    down, right = np.gradient(height)
    upward, light = 1 / np.sqrt(1 + down**2 + right**2), np.float32(rng.normal(0, 0.6, 2))
    shade = ((1 + light[0] * down + light[1] * right) * upward / np.sqrt(1 + light @ light)).clip(0)
    if rng.random() < 0.15:
        shade = 1.7 - upward  # An electron microscope shows steep sides bright.
    albedo = colour(rng, 0.25) * np.exp(shapes.each(rng.uniform(0, 0.25), 3) * rng.random())
    albedo *= np.exp(
        shapes.each(rng.uniform(0, 0.4)) + texture(rng) * log_uniform(rng, 0.01, 0.25)
    )[..., None]
    level, ambient = rng.uniform(0.15, 0.8), rng.uniform(0.1, 0.7)
    front = level * albedo * (ambient + (1 - ambient) * shade)[..., None]
    front += (rng.choice([0, rng.uniform(0, 0.6)]) * np.minimum(shade, 1) ** 40)[..., None]
    shadow = np.roll(shapes.inside, np.rint(light * rng.uniform(0, 5)).astype(int), (0, 1))
    shadow = 1 - rng.uniform(0, 0.8) * blur(shadow, rng.uniform(1, 4))
    back = surface(rng) * shadow[..., None] * min(level * np.exp(rng.normal(0, 1)), 0.9)
    gaps = 1 - rng.uniform(0, 0.6) * shapes.rim(rng.uniform(0.8, 2))
    return np.where(shapes.inside[..., None] > 0, front, back) * gaps[..., None]


def flat(rng, shapes):
    """Drawings, masks, and etched sections of metal or rock."""
    back, front = rng.uniform(0, 1, (2, 3))
    front = np.where(abs(front - back).max() < 0.2, (back + 0.5) % 1, front)
    front = front + shapes.each(rng.choice([0, 0.03, 0.15]), 3)
    values = np.where(shapes.inside[..., None] > 0, front, back)
    is_crowded = shapes.inside.mean() > 0.55
    return values * (1 - (is_crowded or rng.random() < 0.2) * 0.7 * shapes.rim(1))[..., None]


def add_clutter(rng, image):
    """Add what is no object: dust, ruled lines, a scale bar."""
    marks = np.zeros((SIDE, SIDE), np.uint8)
    for _ in range(rng.choice([0, 0, 5, 30])):
        cv2.circle(
            marks,
            rng.integers(SIDE, size=2).tolist(),
            int(rng.integers(2)),
            int(rng.integers(200)),
            -1,
        )
    if rng.random() < 0.06:
        marks[:: rng.integers(40, 120)] = marks[:, :: rng.integers(40, 120)] = rng.integers(60, 220)
    if rng.random() < 0.1:
        left, top = rng.integers(20, SIDE - 60, 2).tolist()
        cv2.rectangle(
            marks,
            (left, top),
            (left + int(rng.integers(30, 90)), top + int(rng.integers(1, 6))),
            255,
            -1,
        )
        text = f"{rng.choice([1, 2, 5, 10, 50, 200])} {rng.choice(['um', 'nm', 'mm'])}"
        cv2.putText(
            marks, text, (left, top - 5), 0, rng.uniform(0.35, 0.9), 255, int(rng.integers(1, 3))
        )
    return image + blur(marks / np.float32(255), 0.5)[..., None] * (rng.choice([0, 1]) - image)


def field_of_view(rng):
    """Return the distance inside a dish's wall or a mosaic's edge, and the wall's brightness."""
    rows, columns = np.indices((SIDE, SIDE), np.float32)
    if rng.random() < 0.35:
        return np.minimum(rows - rng.uniform(-20, 90), columns - rng.uniform(5, 90)), 0
    radius = log_uniform(rng, 110, 500)
    offset = max(radius - rng.uniform(60, 128), 0)
    distance = radius - np.hypot(rows - SIDE / 2 - offset, columns - SIDE / 2)
    return distance, rng.choice([0, rng.uniform(-0.3, 0.5)])


def draw_scene(rng):
    """Return an 8-bit image, and its labels at a resolution where objects are `DIAMETER` across."""
    labels, depth = draw_layout(rng, DIAMETER)
    if is_empty := rng.random() < 0.11:
        labels, depth = 0 * labels, 0 * depth
    view, wall = field_of_view(rng) if rng.random() < 0.15 + 0.1 * is_empty else (None, 0)
    if view is not None and wall:
        labels[np.isin(labels, labels[view < 5])] = 0
    render = rng.choice(
        [fluorescence, stained, transmitted, lit, flat], p=[0.2, 0.14, 0.22, 0.33, 0.11]
    )
    image = render(rng, Shapes(rng, labels, depth * (labels > 0)))
    if is_empty and rng.random() < 0.6:
        image = np.full_like(image, rng.uniform(0.1, 0.9))
    image = image * np.exp(rng.choice([0, rng.uniform(0, 0.25)]) * noise(rng, 250))[..., None]
    image = np.float32(add_clutter(rng, image) if rng.random() < 0.6 - 0.3 * is_empty else image)
    if render is not flat or rng.random() < 0.6:
        image = blur(image, log_uniform(rng, 0.4, 1.6))
    if rng.random() < 0.35:
        image = image.mean(axis=-1, keepdims=True).repeat(3, -1)
    contrast = (
        max(np.abs(image - blur(image, 6))[labels > 0].mean(), 0.01) if labels.any() else 0.05
    )
    if view is not None:
        image += np.float32(wall * np.exp(-np.square(view / rng.uniform(1.5, 5))))[..., None]
        image[view < 0], labels[view < 0] = rng.choice([0, 0, rng.random()]), 0
    side = SIDE if rng.random() < 0.5 else int(SIDE * rng.uniform(0.25, 1))
    image = cv2.resize(image, (side, side), interpolation=cv2.INTER_AREA)
    grain = rng.standard_normal((side, side, rng.choice([1, 1, 3])), np.float32)
    grain = blur(grain, 0.7).reshape(grain.shape) * 2 if rng.random() < 0.2 else grain
    loudest = 1 if is_empty else 1.3 * side / SIDE
    image = image + grain * contrast * log_uniform(rng, 0.02, loudest) * (image > 0)
    image = np.uint8((image * 255).clip(0, 255))
    if rng.random() < 0.25:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(50, 95))]
        image = cv2.imdecode(cv2.imencode(".jpg", image, quality)[1], cv2.IMREAD_COLOR)
    return image, labels
