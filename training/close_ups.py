"""Draw training images in which the subject fills the frame, as it rarely does in duts-train.

There, foliage and cloth are nearly always background. Here any texture can be the subject, so the
head must find it by its outline, its focus and its place in front of the rest.
"""

import numpy as np
from PIL import Image, ImageChops, ImageDraw, ImageFilter
from scipy import ndimage

BICUBIC = Image.Resampling.BICUBIC
SIZES = (448, 336), (448, 336), (384, 384), (336, 448)


def tight_crop(image, objects, rng):
    """Crop into the objects, so that they cover most of the image and the frame cuts them."""
    wanted = rng.uniform(0.5, 0.8)
    windows = [_window(image.size, rng.uniform(0.3, 0.8), rng) for _ in range(60)]
    window = min(windows, key=lambda one: abs(_cover(objects, one) - wanted))
    return image.crop(window), np.array(Image.fromarray(objects).crop(window))


def enlarged_object(image, objects, size, rng):
    """Return the objects as an RGBA layer that they nearly fill, or overflow."""
    alpha = Image.fromarray(np.uint8(255) * (objects > 0))
    piece = Image.merge("RGBA", (*image.split(), alpha)).rotate(rng.normal(0, 15), BICUBIC, True)
    piece = piece.crop(piece.getbbox())
    scale = rng.uniform(0.85, 1.4) * np.sqrt(np.prod(size) / np.prod(piece.size))
    piece = piece.resize([round(scale * side) for side in piece.size], BICUBIC)
    corner = rng.uniform(0, 1, 2) * np.subtract(size, piece.size) + rng.normal(0, 20, 2)
    layer = Image.new("RGBA", size)
    layer.paste(piece, tuple(corner.astype(int)))
    return layer


def drawn_object(photographs, size, rng):
    """Return an RGBA layer with a plant, a bunch of strands or a toy, textured by photographs."""
    layer = Image.new("RGBA", size)
    textures = [_texture(*photograph, size, rng) for photograph in photographs]
    draw = rng.choice([_plant, _strands, _toy], p=[0.45, 0.2, 0.35])
    draw(layer, textures, rng)
    return layer


def composite(layer, scene, labels, rng):
    """Put a layer before a plain background, or before the background of a photograph."""
    background = _scenery(scene, labels, layer.size, rng)
    if rng.random() < 0.15:
        background = background.resize((1, 2), Image.Resampling.BOX).resize(layer.size, BICUBIC)
    elif rng.random() < 0.4:
        background = background.filter(ImageFilter.GaussianBlur(rng.uniform(0.5, 4)))
    background.paste(layer, mask=layer)
    # The same blur, tint and noise on both parts hide the signs of pasting.
    pixels = np.array(background.filter(ImageFilter.GaussianBlur(rng.uniform(0.4, 0.9))))
    pixels = pixels * rng.uniform(0.8, 1.1, 3) + rng.normal(0, rng.uniform(0, 3), pixels.shape)
    objects = np.uint8(np.array(layer.getchannel("A")) > 127)
    return Image.fromarray(pixels.clip(0, 255).astype(np.uint8)), objects


def _window(size, fraction, rng):
    extent = fraction * np.sqrt(np.prod(size)) * rng.uniform(0.8, 1.2) ** np.array([1, -1])
    extent = np.minimum(extent, size)
    corner = rng.random(2) * (size - extent)
    return tuple(int(value) for value in (*corner, *(corner + extent)))


def _cover(objects, window):
    left, top, right, bottom = window
    return np.mean(objects[top:bottom, left:right] > 0)


def _scenery(image, objects, size, rng):
    """Enlarge a large part of a photograph that has no object in it."""
    windows = [_window(image.size, fraction, rng) for fraction in np.linspace(0.8, 0.15, 150)]
    return image.resize(size, BICUBIC, min(windows, key=lambda one: _cover(objects, one)))


def _texture(image, objects, size, rng):
    """Take a detailed part of a photograph's background or object, and mirror it to this size."""
    is_object = rng.random() < 0.3
    windows = [_window(image.size, rng.uniform(0.25, 0.6), rng) for _ in range(30)]
    detail = np.array(image.convert("L").filter(ImageFilter.FIND_EDGES))

    def score(window):
        left, top, right, bottom = window
        impurity = abs(_cover(objects, window) - is_object)
        return np.sqrt(detail[top:bottom, left:right]).mean() - 20 * impurity

    tile = image.crop(max(windows, key=score))
    scale = rng.uniform(1, 2.5)
    tile = np.array(tile.resize([round(scale * side) for side in tile.size], BICUBIC))
    tile = np.pad(tile, [(0, size[1]), (0, size[0]), (0, 0)], "symmetric")
    return Image.fromarray(tile[: size[1], : size[0]])


def _paint(layer, outline, texture, brightness):
    low, high = np.floor(outline.min(axis=0)).astype(int), outline.max(axis=0).astype(int) + 2
    shaded = Image.fromarray(
        np.uint8(np.minimum(np.array(texture.crop((*low, *high))) * float(brightness), 255))
    )
    shape = Image.new("L", shaded.size)
    ImageDraw.Draw(shape).polygon((outline - low).ravel().tolist(), 255)
    layer.paste(shaded, tuple(low), shape)


def _blade(start, angle, length, width, rng, taper=0.8):
    """Return the outline of a curved leaf, or with no taper, of a cord."""
    along = np.linspace(0, 1, 14)
    angles = angle + rng.normal(0, 0.25 + taper / 2) * along
    steps = np.column_stack([np.cos(angles), np.sin(angles)])
    spine = start + np.cumsum(steps, axis=0) * length / len(along)
    across = (
        steps[:, ::-1] * (1, -1) * (width / 2 * np.abs(np.sin(np.pi * along)) ** taper)[:, None]
    )
    return np.vstack([spine + across, (spine - across)[::-1]])


def _blob(centre, radii, rng, roughness=0.1):
    angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    waves = sum(
        rng.normal(0, roughness / n) * np.cos(n * angles + 7 * rng.random()) for n in range(2, 8)
    )
    return centre + radii * (1 + waves[:, None]) * np.column_stack([np.cos(angles), np.sin(angles)])


def _tinted(texture, colour, rng):
    return Image.blend(texture, Image.new("RGB", texture.size, colour), rng.uniform(0.2, 0.85))


def _random_colour(rng):
    return tuple(rng.integers(0, 256, 3).tolist())


def _plant(layer, textures, rng):
    size = np.array(layer.size)
    centre, radii = size * rng.uniform((0.3, 0.35), (0.7, 0.7)), size * rng.uniform(0.22, 0.45, 2)
    leaves = textures[0]
    if is_drawn := rng.random() < 0.6:
        leaves = _tinted(leaves, tuple(rng.integers((20, 60, 0), (110, 150, 60)).tolist()), rng)
    if rng.random() < 0.5:  # A pot.
        half, top = size[0] * rng.uniform(0.1, 0.25), centre[1] + radii[1] / 2
        corners = [(-half, top), (half, top), (0.8 * half, size[1]), (-0.8 * half, size[1])]
        pot = _tinted(textures[2], _random_colour(rng), rng)
        _paint(layer, np.add(corners, (centre[0], 0)), pot, 1)
    _paint(layer, _blob(centre, 0.85 * radii, rng), leaves, 0.4 if is_drawn else 1)
    length, aspect = rng.uniform(35, 130), rng.uniform(0.1, 0.5)
    count = int(np.clip(12 * radii.prod() / (length**2 * aspect), 30, 300))
    for number in range(count):
        offset = rng.normal(size=2)
        offset *= rng.random() ** 0.4 / np.linalg.norm(offset)
        angle = np.arctan2(offset[1] - 0.5, offset[0]) + rng.normal(0, 0.5)
        blade = _blade(
            centre + radii * offset, angle, length * rng.uniform(0.6, 1.2), length * aspect, rng
        )
        brightness = rng.uniform(0.5, 1.1) + 0.4 * number / count if is_drawn else 1
        _paint(layer, blade, leaves, brightness)
    petals, length = _tinted(textures[1], _random_colour(rng), rng), rng.uniform(20, 60)
    for _ in range(rng.integers(3, 14) * (rng.random() < 0.4)):
        middle = centre + radii * rng.uniform((-1, -1.1), (1, 0.2))
        for angle in np.linspace(0, 2 * np.pi, rng.integers(5, 12), endpoint=False):
            blade = _blade(middle, angle, length, 0.45 * length, rng)
            _paint(layer, blade, petals, rng.uniform(0.7, 1.3))


def _strands(layer, textures, rng):
    """Draw hair, yarn or a fringe that hangs into the frame."""
    size, width = np.array(layer.size), rng.uniform(2, 10)
    middle, half = size[0] * rng.uniform(0.25, 0.75), size[0] * rng.uniform(0.2, 0.38)
    yarns = [_tinted(textures[0], _random_colour(rng), rng) for _ in range(rng.integers(1, 6))]
    length, angle = size[1] * rng.uniform(0.7, 1.3), rng.normal(np.pi / 2, 0.15)
    _paint(layer, _blob((middle, 0), np.array([half, 0.55 * length]), rng), yarns[0], 0.4)
    for _ in range(int(6 * half / width)):
        start = middle + half * rng.uniform(-1, 1), rng.uniform(-80, -30)
        cord = _blade(start, angle, length * rng.uniform(0.6, 1.1), width, rng, taper=0)
        _paint(layer, cord, yarns[rng.integers(len(yarns))], rng.uniform(0.5, 1.4))


def _toy(layer, textures, rng):
    """Draw a few rounded, shaded parts, which may be plain or furry."""
    size, fur = np.array(layer.size), rng.uniform(6, 30) * (rng.random() < 0.5)
    if rng.random() < 0.5:
        textures = [_tinted(one, _random_colour(rng), rng) for one in textures]
    centre, radii = size * rng.uniform((0.3, 0.45), (0.7, 0.8)), size * rng.uniform(0.28, 0.48, 2)
    body = _blob(centre, radii, rng, 0.2)
    parts = [
        _blob(body[rng.integers(90)], radii * rng.uniform(0.2, 0.6, 2), rng)
        for _ in range(rng.integers(0, 5))
    ]
    parts.insert(rng.integers(len(parts) + 1), body)
    for outline in parts:
        shape = Image.new("L", layer.size)
        pen = ImageDraw.Draw(shape)
        pen.polygon(outline.ravel().tolist(), 255)
        roots = outline[rng.integers(90, size=600 * bool(fur))]
        outward = (roots - outline.mean(axis=0)) / np.ptp(outline, axis=0) * 2
        roots = roots + rng.normal(0, 3, roots.shape)
        tips = roots + fur * rng.random((len(roots), 1)) * rng.normal(outward, 0.5)
        for hair in np.hstack([roots, tips]).tolist():
            pen.line(hair, 255, 2)
        height = ndimage.gaussian_filter(np.array(shape.reduce(4)) / 255, rng.uniform(3, 9))
        light = 0.45 + 0.55 * height + np.gradient(height, axis=0) * rng.uniform(0, 6)
        light = Image.fromarray(np.uint8(255 * light.clip(0, 1))).resize(layer.size, BICUBIC)
        texture = textures[rng.choice(3, p=[0.7, 0.2, 0.1])]
        layer.paste(ImageChops.multiply(texture, light.convert("RGB")), mask=shape)
