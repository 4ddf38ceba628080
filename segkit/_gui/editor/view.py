"""The image with its mask and prompt, drawn at the screen's resolution whatever the zoom."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from PIL import Image

from ..._app.editing.drawing import Drawing, Point
from ..._app.editing.solver import Reply
from ..._core.arrays import Array, Floats, Ints, Mask, Shape
from ..._core.image import ImageData
from ..._core.intensity import rgb
from ..._core.label_colours import colours_of
from ..._core.prompt import SEED_COLOURS, SEED_PALETTE
from ..._render.overlays import BOX_COLOUR, TINT, label_overlay

_PREVIEW_OUTLINE = (255, 255, 255)
# The most screen pixels per image pixel, and the least fraction of the view that the image fills.
_MAX_SCALE, _MIN_FILL = 40, 0.5
_ZOOM_STEP = 1.25
# The side of the squares that stand for transparency and for no data.
_CHEQUER = 8
_DIMMED = [value // 2 for value in range(256)] * 3
_TINTED = [value // 8 * 7 + tint // 8 for tint in TINT for value in range(256)]


class View(AxesImage):
    """Fills its axes, whose data coordinates are (column, row). Their limits are the zoom."""

    def __init__(self, ax: Axes, image: ImageData, drawing: Drawing) -> None:
        super().__init__(ax, interpolation="nearest", origin="upper")
        self._ax = ax
        # The toolbar would show the colours of the overlay as if they were the image's.
        self.set_mouseover(False)
        ax.add_image(self)
        self._box = Rectangle((0, 0), 0, 0, fill=False, color=np.divide(BOX_COLOUR, 255), lw=1.5)
        ax.add_artist(self._box)
        self._dots = {
            state: ax.plot([], [], "o", color=np.divide(colour, 255), mec="white")[0]
            for state, colour in SEED_COLOURS.items()
        }
        self.decorations: list[Artist] = [self._box, *self._dots.values()]
        ax.format_coord = lambda x, y: f"row {y:.0f}, column {x:.0f}"  # type: ignore[method-assign]
        self._hides_overlay = False
        # With a background, the cut-out is shown on it in place of the overlay.
        self.background: tuple[int, ...] | None = None
        self.show_image(image, drawing)

    def show_image(self, image: ImageData, drawing: Drawing) -> None:
        self._shape, self._absent = image.shape, image.absent
        pixels = image.shown()
        is_viewable = pixels.dtype == np.uint8 and pixels.shape[-1] == 3
        self._pixels = pixels if is_viewable else rgb(pixels)
        self._reply: Reply | None = None
        self._cutout: Array | None = None
        self._drawn_limits: Any = None
        self.show_prompt(drawing)
        self.fit()

    def show_prompt(self, drawing: Drawing) -> None:
        prompt, seeds = drawing.prompt, drawing.seeds
        self._seeds, self._seed_pixels = seeds, prompt.pixels()
        self._has_box, self._is_drawn = prompt.box is not None, False
        top, left, bottom, right = prompt.corners or (0, 0, 0, 0)
        self._box.set_bounds(left - 0.5, top - 0.5, right - left, bottom - top)
        # An isolated pixel is a click. It would be too small to see, so it gets a dot.
        clicks = prompt.clicks if prompt.lengths is None else prompt.clicks[prompt.lengths == 1]
        rows, columns = clicks.T
        around = [seeds[(rows + step).clip(0, len(seeds) - 1), columns] for step in (-1, 1)]
        is_isolated = np.all((np.array(around) == 0) | [rows == 0, rows == len(seeds) - 1], axis=0)
        for state, dots in self._dots.items():
            chosen = is_isolated & (seeds[rows, columns] == state)
            dots.set_data(columns[chosen], rows[chosen])
        self._set_visibility()

    def show_kept(self, labels: Ints) -> None:
        colours = colours_of(range(1, labels.max() + 1))
        self._pixels = label_overlay(self._pixels, labels, colours, are_objects=True)
        self._drawn_limits = None
        self._refresh()

    def show_reply(self, reply: Reply | None) -> None:
        self._reply, self._cutout = reply, None
        self._refresh()

    def show_cutout(self, rgba: Array) -> None:
        self._cutout = rgba
        self._refresh()

    def set_background(self, colour: tuple[int, ...] | None) -> None:
        self.background, self._hides_overlay = colour, False
        self._refresh()

    def toggle_overlay(self) -> None:
        self._hides_overlay = not self._hides_overlay
        self._refresh()

    def _refresh(self) -> None:
        self._is_drawn = False
        self._set_visibility()
        self._update()

    @property
    def scale(self) -> float:
        """Screen pixels per image pixel."""
        return float(self._ax.bbox.width / abs(np.diff(self._ax.get_xlim())[0]))

    def fit(self) -> None:
        self._set_view(np.subtract(self._shape, 1) / 2, min(self._size / self._shape))

    def zoom(self, steps: float, around: Point | None = None) -> None:
        """Zoom in by some steps, and keep a point of the image where it is on the screen."""
        least = _MIN_FILL * min(self._size / self._shape)
        scale = min(max(self.scale * _ZOOM_STEP**steps, least), _MAX_SCALE)
        anchor = self._centre if around is None else np.array(around)
        self._set_view(anchor + (self._centre - anchor) * self.scale / scale, scale)

    def pan(self, down: float, across: float) -> None:
        """Move the image by a number of screen pixels, but never out of view."""
        centre = self._centre - np.array([down, across]) / self.scale
        self._set_view(centre.clip(0, self._shape), self.scale)

    def draw(self, renderer: Any) -> None:
        self._update()
        if renderer.get_image_magnification() != 1:
            return super().draw(renderer)
        # The pixels already match the screen, and resampling them would take most of the time.
        left, _, bottom, _ = self.get_extent()
        x, y = np.rint(self._ax.transData.transform((left, bottom))).astype(int)
        context = renderer.new_gc()
        context.set_clip_rectangle(self._ax.bbox)
        renderer.draw_image(context, x, y, self._rgba[::-1])
        context.restore()

    @property
    def _size(self) -> Floats:
        return np.maximum([self._ax.bbox.height, self._ax.bbox.width], 1)

    @property
    def _centre(self) -> Floats:
        return np.array([np.mean(self._ax.get_ylim()), np.mean(self._ax.get_xlim())])

    def _set_view(self, centre: Floats, scale: float) -> None:
        (top, left), (bottom, right) = (centre + sign * self._size / scale / 2 for sign in (-1, 1))
        self._ax.set(xlim=(left, right), ylim=(bottom, top))

    def _set_visibility(self) -> None:
        is_marked = not self._hides_overlay and self.background is None
        self._box.set_visible(self._has_box and is_marked)
        for dots in self._dots.values():
            dots.set_visible(is_marked)

    def _update(self) -> None:
        """Compose the screen's pixels again, if anything has changed."""
        if self._drawn_limits != (*self._ax.viewLim.bounds, *self._size):
            # The toolbar's zoom and a change of the window's size make pixels non-square.
            spans = np.abs(self._ax.viewLim.size[::-1])
            self._set_view(self._centre, min(self._size / spans))
            self._drawn_limits, self._is_drawn = (*self._ax.viewLim.bounds, *self._size), False
            self._sample_photo()
        if not self._is_drawn:
            self._rgba = self._composed()
            self.set_data(self._rgba)
            self._is_drawn = True

    def _sample_photo(self) -> None:
        """Find the visible part of the image, measured from pixel corners, and resample it."""
        half_size = self._size / self.scale / 2
        self._low = (self._centre + 0.5 - half_size).clip(0, self._shape)
        self._high = (self._centre + 0.5 + half_size).clip(0, self._shape)
        sides = np.rint((self._high - self._low) * self.scale).astype(int)
        self._sides: Shape = tuple(np.maximum(sides, 1).tolist())
        top, left = self._low - 0.5
        bottom, right = np.maximum(self._high, self._low + 1e-3) - 0.5
        self.set_extent((left, right, bottom, top))

        # Four samples for each screen pixel reduce aliasing.
        photo = Image.fromarray(self._sampled(self._pixels, 2)).reduce(2)
        if self._absent is not None:
            rows, columns = (np.arange(side) // _CHEQUER for side in self._sides)
            board = np.where((rows[:, None] + columns) % 2, 170, 220).astype(np.uint8)
            photo.paste(Image.fromarray(board), mask=Image.fromarray(self._sampled(self._absent)))
        self._photo, self._dimmed, self._tinted = (
            _packed(np.asarray(version.convert("RGBA")))
            for version in (photo, photo.point(_DIMMED), photo.point(_TINTED))
        )

    def _on_background(self, reply: Reply, colour: tuple[int, ...]) -> Array:
        """Show the cut-out. Until its soft edge has been computed, use the mask."""
        if self._cutout is None:
            cutout = Image.fromarray(self._photo[..., None].view(np.uint8)).copy()
            cutout.putalpha(Image.fromarray(self._inside(reply)).convert("L"))
        else:
            cutout = Image.fromarray(self._sampled(self._cutout, 2)).reduce(2)
        return np.array(Image.alpha_composite(Image.new("RGBA", cutout.size, colour), cutout))

    def _composed(self) -> Array:
        if self.background is not None and self._reply is not None and not self._hides_overlay:
            return self._on_background(self._reply, self.background)
        shown = self._photo.copy()
        if (reply := self._reply) is not None and not self._hides_overlay:
            inside = self._inside(reply)
            shown = np.where(inside, self._tinted, self._dimmed)
            colour = _PREVIEW_OUTLINE if reply.is_preview else TINT
            shown[_outline(inside)] = _packed(np.array([*colour, 255], np.uint8))
        rgba = shown[..., None].view(np.uint8)
        if not self._hides_overlay:
            seeds, flat = self._visible_seeds().ravel(), rgba.reshape(-1, 4)
            marked = np.flatnonzero(seeds != 0)
            flat[marked] = flat[marked] // 3 + SEED_PALETTE[seeds[marked]] // 3 * 2
        return rgba

    def _inside(self, reply: Reply) -> Mask:
        if not reply.is_preview:
            return self._sampled(reply.labels) > 0
        cells = Image.fromarray(reply.labels * np.uint8(255))
        (top, left), (bottom, right) = self._low / reply.steps, self._high / reply.steps
        size, part = (self._sides[1], self._sides[0]), (left, top, right, bottom)
        return np.asarray(cells.resize(size, Image.Resampling.BILINEAR, part)) > 127

    def _visible_seeds(self) -> Array:
        seeds = self._sampled(self._seeds)
        if self.scale < 1:  # Sampling alone would lose a thin stroke.
            points, labels, _ = self._seed_pixels
            spots = ((points.T + 0.5 - self._low[:, None]) * self.scale + 1).astype(int) - 1
            is_visible = ((spots >= 0) & (spots < np.array(self._sides)[:, None])).all(axis=0)
            seeds[tuple(spots[:, is_visible])] = labels[is_visible]
        return seeds

    def _sampled(self, values: Array, density: int = 1) -> Array:
        rows, columns = map(_nearest, self._low, self._high, np.multiply(self._sides, density))
        return values.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")


def _packed(rgba: Array) -> Array:
    """View each pixel as one number, which makes `np.where` much faster."""
    return rgba.view(np.uint32)[..., 0]


def _nearest(low: float, high: float, count: int) -> Ints:
    return (low + (np.arange(count) + 0.5) * (high - low) / count).astype(int)


def _outline(inside: Array) -> Array:
    """Mark the pixels on both sides of a change. The edge of the view is not a change."""
    found = np.zeros(inside.shape, bool)
    for source, target in ((inside, found), (inside.T, found.T)):
        differs = source[1:] != source[:-1]
        target[1:] |= differs
        target[:-1] |= differs
    return found
