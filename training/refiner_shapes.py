"""Draw shapes whose alpha is exact: solid bodies with fur, hair, cords, combs, nets and leaves."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

# The side of a shape, and how many times finer it is drawn.
SIDE, FINER = 160, 4
# The grey level of a part that is neither darker nor lighter than its texture.
NEUTRAL = 128


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def smooth_noise(rng, side, wavelength):
    """Return a random field with a deviation of about 1."""
    cells = rng.standard_normal((int(side / wavelength) + 3,) * 2).astype(np.float32)
    box = 1, 1, 1 + side / wavelength, 1 + side / wavelength
    return np.asarray(Image.fromarray(cells).resize((side, side), Image.Resampling.BICUBIC, box))


class Drawing:
    """The opacity and the shade of each point, at a finer resolution."""

    def __init__(self, body):
        fine = Image.fromarray(body).resize((FINER * SIDE,) * 2, Image.Resampling.BICUBIC)
        inside = np.asarray(fine) > 0
        self._image = Image.fromarray(np.uint8(NEUTRAL) * inside)
        self._pen = ImageDraw.Draw(self._image)

    def line(self, points, width, shade=NEUTRAL):
        """Draw a line through (x, y) points. A shade of 0 erases."""
        width = max(round(FINER * width), 1)
        joint = "curve" if width > 6 else None
        self._pen.line((FINER * points).ravel().tolist(), int(shade), width, joint)

    def polygon(self, points, shade=NEUTRAL):
        self._pen.polygon((FINER * points).ravel().tolist(), int(shade))

    def layers(self):
        """Return the alpha, and the shade as a factor of about 1."""
        alpha = np.asarray(self._image.point([0] + [255] * 255).reduce(FINER), np.float32) / 255
        shade = np.asarray(self._image.reduce(FINER), np.float32) / NEUTRAL
        return alpha, (shade + 0.01) / (alpha + 0.01)


def draw_shape(rng):
    """Return the alpha and shade of a random shape, and whether it is hairy."""
    body = _body(rng)
    drawing = Drawing(body)
    kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
    if kind:
        kind(drawing, body, rng)
    return *drawing.layers(), kind in (_fur, _hair)


def _body(rng):
    """Return a field that is about the signed distance from a solid body's outline."""
    y, x = np.mgrid[:SIDE, :SIDE].astype(np.float32) - SIDE / 2

    def half_plane(offset):
        angle = rng.uniform(0, 2 * np.pi) if rng.random() < 0.7 else rng.normal(0, 0.05)
        along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        return along + offset - across**2 * rng.normal(0, 0.003) * (rng.random() < 0.7)

    field = half_plane(rng.uniform(-20, 10))
    for _ in range(rng.integers(0, 3)):
        other = half_plane(rng.uniform(-25, 25))
        joined = rng.choice([np.minimum, np.maximum])(field, other)
        field = joined if 0.15 < np.mean(joined > 0) < 0.75 else field
    field = ndimage.gaussian_filter(field, log_uniform(rng, 0.5, 8), mode="nearest")
    if rng.random() < 0.45:
        wavelength = log_uniform(rng, 8, 60)
        field += smooth_noise(rng, SIDE, wavelength) * wavelength * rng.uniform(0.03, 0.35)
    return field.astype(np.float32)


def _roots(body, rng, count, depth):
    """Choose (x, y) points just inside the outline, and the outward angle at each."""
    rows, columns = np.nonzero((body > -0.5) & (body < depth))
    chosen = rng.integers(len(rows), size=count)
    down, across = np.gradient(ndimage.gaussian_filter(body, 5))
    points = np.column_stack([columns[chosen], rows[chosen]]) + rng.random((count, 2))
    return points, np.arctan2(-down, -across)[rows[chosen], columns[chosen]]


def _curves(rng, starts, angles, lengths, bend, steps):
    """Return random smooth curves, in an array of shape (curves, steps + 1, 2)."""
    turns = (
        rng.normal(0, bend, (len(starts), 1))
        + rng.normal(0, bend, (len(starts), steps)).cumsum(1) / 2
    )
    angles = angles[:, None] + turns.cumsum(1) / steps
    moves = np.stack([np.cos(angles), np.sin(angles)], -1) * (lengths / steps)[:, None, None]
    return starts[:, None] + np.pad(moves.cumsum(1), [(0, 0), (1, 0), (0, 0)])


def _strands(drawing, curves, width, rng):
    shades = rng.normal(NEUTRAL, rng.uniform(8, 45), len(curves)).clip(25, 255)
    for curve, shade in zip(curves, shades, strict=True):
        drawing.line(curve[: len(curve) * 2 // 3], width, shade)
        drawing.line(curve, width / 2, shade)


def _fur(drawing, body, rng):
    length = log_uniform(rng, 4, 45)
    count = int(log_uniform(rng, 500, 3000))
    starts, angles = _roots(body, rng, count, 10 + length)
    at = starts[:, 1].astype(int), starts[:, 0].astype(int)
    # Neighbours share much of their direction and length, which makes tufts.
    direction, growth = (smooth_noise(rng, SIDE, log_uniform(rng, 4, 30))[at] for _ in range(2))
    angles += rng.normal(0, 0.6) + direction * rng.uniform(0, 0.6)
    angles += rng.normal(0, rng.uniform(0.05, 0.5), count)
    lengths = length * np.exp(growth * rng.uniform(0, 0.4) + rng.normal(0, 0.35, count))
    curves = _curves(rng, starts, angles, lengths, log_uniform(rng, 0.1, 1.5), 5)
    _strands(drawing, curves, log_uniform(rng, 0.3, 1.6), rng)


def _hair(drawing, body, rng):
    """Draw locks of long hair, and stray hairs."""
    width, slant = log_uniform(rng, 0.3, 1.3), rng.choice([-1.4, -1, 0, 1, 1.4])
    for depth, locks in (60, 30), (6, rng.integers(2, 30)):
        starts, angles = _roots(body, rng, locks, depth)
        angles += slant + rng.normal(0, 0.25, locks)
        guides = _curves(
            rng, starts, angles, rng.uniform(30, 130, locks), rng.uniform(0.1, 0.6), 14
        )
        for guide in guides:
            count = int(log_uniform(rng, 3, 40))
            root, tip = rng.normal(0, log_uniform(rng, 0.7, 6, (2, 1, 1, 1)), (2, count, 1, 2))
            share = np.linspace(0, 1, len(guide))[:, None]
            _strands(drawing, guide + root * (1 - share) + tip * share**2, width, rng)
    starts, angles = _roots(body, rng, count := rng.integers(0, 40), 4)
    angles += slant / 2 + rng.normal(0, 0.6, count)
    _strands(drawing, _curves(rng, starts, angles, rng.uniform(10, 70, count), 1.3, 14), width, rng)


def _cords(drawing, body, rng):
    starts, angles = _roots(body, rng, count := rng.integers(1, 6), 4)
    angles += rng.normal(0, 0.6, count)
    bend = rng.choice([0.02, 0.3, 1])
    for curve in _curves(rng, starts, angles, rng.uniform(40, 220, count), bend, 30):
        width, shade = log_uniform(rng, 1.2, 16), rng.uniform(60, 200)
        if rng.random() < 0.15:  # Beads.
            drawing.line(curve, 1.2, shade)
            for point in curve:
                drawing.polygon(point + _ellipse(*[min(2 + width / 3, 5)] * 2, 0), shade)
        else:
            drawing.line(curve, width, shade)


def _bars(drawing, body, rng):
    """Draw a comb, spokes or a net."""
    pitch, fill, angle = log_uniform(rng, 5, 36), rng.uniform(0.12, 0.65), rng.uniform(0, np.pi)
    centre, reach = rng.uniform(0.3, 0.7, 2) * SIDE, rng.uniform(30, 120)
    fan, shade = rng.choice([0, 0, 0.008]), rng.normal(NEUTRAL, 15)
    for turn in [0, rng.uniform(1, 2)][: 1 + (rng.random() < 0.3)]:
        for offset in np.arange(-SIDE * 0.7, SIDE * 0.7, pitch):
            along, side = (_unit(angle + turn + extra) for extra in (fan * offset, np.pi / 2))
            ends = centre + offset * side + np.outer([-reach, reach], along)
            drawing.line(ends, max(pitch * fill / (1 + bool(turn)), 1), shade)


def _leaves(drawing, body, rng):
    size, slimness = log_uniform(rng, 3, 26), rng.uniform(0.15, 0.8)
    count = int(rng.uniform(0.3, 1) * 2500 / size**1.5)
    starts, angles = _roots(body, rng, count, 8)
    angles += rng.normal(0, 0.7, count)
    for stem in _curves(rng, starts, angles, rng.uniform(0, 25 + size, count), 0.3, 4):
        shade, length = np.clip(rng.normal(NEUTRAL, 30), 30, 255), size * rng.uniform(0.5, 1.2)
        drawing.line(stem, 0.7 + size / 12, shade)
        drawing.polygon(stem[-1] + _ellipse(length, length * slimness, rng.uniform(0, 4)), shade)


def _gaps(drawing, body, rng):
    """Erase slits and holes."""
    starts, angles = _roots(body, rng, count := rng.integers(1, 5), 25)
    for curve in _curves(
        rng, starts, angles + rng.normal(0, 1, count), rng.uniform(15, 80, count), 0.3, 10
    ):
        if rng.random() < 0.5:
            drawing.line(curve, log_uniform(rng, 2, 12), 0)
        else:
            drawing.polygon(curve[0] + _ellipse(*log_uniform(rng, 3, 22, 2), rng.uniform(0, 4)), 0)


def _unit(angle):
    return np.stack([np.cos(angle), np.sin(angle)], -1)


def _ellipse(length, width, angle):
    axes = np.array([length * _unit(angle), width * _unit(angle + np.pi / 2)])
    return _unit(np.linspace(0, 2 * np.pi, 32)) @ axes


_KINDS = {
    None: 0.24,
    _fur: 0.24,
    _hair: 0.17,
    _cords: 0.13,
    _bars: 0.08,
    _leaves: 0.08,
    _gaps: 0.06,
}
