"""The image with its mask and marks, drawn at the screen's resolution whatever the zoom."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from PIL import Image

from ..._app.editing.drawing import Drawing, Point
from ..._app.editing.solver import Answer
from ..._core.arrays import Array, Floats, Ints, Mask, Shape
from ..._core.image import ImageData
from ..._core.intensity import rgb
from ..._core.label_colours import colours_of
from ..._core.prompt import SEED_COLOURS, SEED_PALETTE
from ..._render.overlays import BOX_COLOUR, TINT, label_overlay

_PREVIEW_OUTLINE = (255, 255, 255)
# The limits of zoom: pixels of the screen for one of the image, and the image's least share.
_CLOSEST, _FARTHEST = 40, 0.5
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
        self._is_bare = False
        # With a backdrop, the cut-out is shown on it in place of the overlay.
        self.backdrop: tuple[int, ...] | None = None
        self.show_image(image, drawing)

    def show_image(self, image: ImageData, drawing: Drawing) -> None:
        self._shape, self._absent = image.shape, image.absent
        pixels = image.shown()
        is_viewable = pixels.dtype == np.uint8 and pixels.shape[-1] == 3
        self._pixels = pixels if is_viewable else rgb(pixels)
        self._answer: Answer | None = None
        self._cutout: Array | None = None
        self._seen: Any = None
        self.show_marks(drawing)
        self.fit()

    def show_marks(self, drawing: Drawing) -> None:
        marks, seeds = drawing.marks, drawing.seeds
        self._seeds, self._listed = seeds, marks.listed()
        self._marks, self._is_drawn = marks, False
        top, left, bottom, right = marks.box or (0, 0, 0, 0)
        self._box.set_bounds(left - 0.5, top - 0.5, right - left, bottom - top)
        # A lone pixel is a click, which would be too small to see.
        rows, columns = np.unravel_index(marks.starts[marks.lengths == 1], marks.shape)
        around = [seeds[(rows + step).clip(0, len(seeds) - 1), columns] for step in (-1, 1)]
        is_lone = np.all((np.array(around) == 0) | [rows == 0, rows == len(seeds) - 1], axis=0)
        for state, dots in self._dots.items():
            chosen = is_lone & (seeds[rows, columns] == state)
            dots.set_data(columns[chosen], rows[chosen])
        self._set_visibility()

    def show_kept(self, labels: Ints) -> None:
        colours = colours_of(range(1, labels.max() + 1))
        self._pixels = label_overlay(self._pixels, labels, colours, are_objects=True)
        self._seen, self._is_drawn = None, False
        self._update()

    def show_answer(self, answer: Answer | None) -> None:
        self._answer, self._cutout, self._is_drawn = answer, None, False
        self._update()

    def show_cutout(self, rgba: Array) -> None:
        self._cutout, self._is_drawn = rgba, False
        self._update()

    def choose_backdrop(self, colour: tuple[int, ...] | None) -> None:
        self.backdrop, self._is_bare, self._is_drawn = colour, False, False
        self._set_visibility()
        self._update()

    def toggle_overlay(self) -> None:
        self._is_bare, self._is_drawn = not self._is_bare, False
        self._set_visibility()
        self._update()

    @property
    def scale(self) -> float:
        """Pixels of the screen for one of the image."""
        return float(self._ax.bbox.width / abs(np.diff(self._ax.get_xlim())[0]))

    def fit(self) -> None:
        self._look(np.subtract(self._shape, 1) / 2, min(self._size / self._shape))

    def zoom(self, steps: float, around: Point | None = None) -> None:
        """Zoom in by some steps, and keep a point of the image where it is on the screen."""
        scale = min(
            max(self.scale * _ZOOM_STEP**steps, _FARTHEST * min(self._size / self._shape)), _CLOSEST
        )
        still = self._centre if around is None else np.array(around)
        self._look(still + (self._centre - still) * self.scale / scale, scale)

    def pan(self, down: float, across: float) -> None:
        """Move the image by pixels of the screen, but never out of sight."""
        centre = self._centre - np.array([down, across]) / self.scale
        self._look(centre.clip(0, self._shape), self.scale)

    def draw(self, renderer: Any) -> None:
        self._update()
        if renderer.get_image_magnification() != 1:
            return super().draw(renderer)
        # The pixels are already the screen's, and resampling them would take most of the time.
        left, _, bottom, _ = self.get_extent()
        x, y = np.rint(self._ax.transData.transform((left, bottom))).astype(int)
        pen = renderer.new_gc()
        pen.set_clip_rectangle(self._ax.bbox)
        renderer.draw_image(pen, x, y, self._rgba[::-1])
        pen.restore()

    @property
    def _size(self) -> Floats:
        return np.maximum([self._ax.bbox.height, self._ax.bbox.width], 1)

    @property
    def _centre(self) -> Floats:
        return np.array([np.mean(self._ax.get_ylim()), np.mean(self._ax.get_xlim())])

    def _look(self, centre: Floats, scale: float) -> None:
        (top, left), (bottom, right) = (centre + way * self._size / scale / 2 for way in (-1, 1))
        self._ax.set(xlim=(left, right), ylim=(bottom, top))

    def _set_visibility(self) -> None:
        is_marked = not self._is_bare and self.backdrop is None
        self._box.set_visible(self._marks.box is not None and is_marked)
        for dots in self._dots.values():
            dots.set_visible(is_marked)

    def _update(self) -> None:
        """Compose the screen's pixels again, if anything has changed."""
        if self._seen != (*self._ax.viewLim.bounds, *self._size):
            # The toolbar's zoom and a change of the window's size leave pixels oblong.
            spans = np.abs(self._ax.viewLim.size[::-1])
            self._look(self._centre, min(self._size / spans))
            self._seen, self._is_drawn = (*self._ax.viewLim.bounds, *self._size), False
            self._frame()
        if not self._is_drawn:
            self._rgba = self._composed()
            self.set_data(self._rgba)
            self._is_drawn = True

    def _frame(self) -> None:
        """Find the part of the image that is in sight, in units of pixel corners, and draw it."""
        reach = self._size / self.scale / 2
        self._low, self._high = (
            (self._centre + 0.5 + way * reach).clip(0, self._shape) for way in (-1, 1)
        )
        sides = np.rint((self._high - self._low) * self.scale).astype(int)
        self._sides: Shape = tuple(np.maximum(sides, 1).tolist())
        (top, left), (bottom, right) = (
            self._low - 0.5,
            np.maximum(self._high, self._low + 1e-3) - 0.5,
        )
        self.set_extent((left, right, bottom, top))

        # Four samples for each pixel of the screen keep fine detail from shimmering.
        photo = Image.fromarray(self._sampled(self._pixels, 2)).reduce(2)
        if self._absent is not None:
            rows, columns = (np.arange(side) // _CHEQUER for side in self._sides)
            board = Image.fromarray(
                np.where((rows[:, None] + columns) % 2, 170, 220).astype(np.uint8)
            )
            photo.paste(board, mask=Image.fromarray(self._sampled(self._absent)))
        self._photo, self._dimmed, self._tinted = (
            _packed(np.asarray(version.convert("RGBA")))
            for version in (photo, photo.point(_DIMMED), photo.point(_TINTED))
        )

    def _on_backdrop(self, answer: Answer, colour: tuple[int, ...]) -> Array:
        """Until the soft cut-out has come, cut along the mask."""
        if self._cutout is None:
            cutout = Image.fromarray(self._photo[..., None].view(np.uint8)).copy()
            cutout.putalpha(Image.fromarray(self._inside(answer)).convert("L"))
        else:
            cutout = Image.fromarray(self._sampled(self._cutout, 2)).reduce(2)
        return np.array(Image.alpha_composite(Image.new("RGBA", cutout.size, colour), cutout))

    def _composed(self) -> Array:
        if self.backdrop is not None and self._answer is not None and not self._is_bare:
            return self._on_backdrop(self._answer, self.backdrop)
        shown = self._photo.copy()
        if (answer := self._answer) is not None and not self._is_bare:
            inside = self._inside(answer)
            shown = np.where(inside, self._tinted, self._dimmed)
            colour = _PREVIEW_OUTLINE if answer.is_preview else TINT
            shown[_outline(inside)] = _packed(np.array([*colour, 255], np.uint8))
        rgba = shown[..., None].view(np.uint8)
        if not self._is_bare:
            seeds, flat = self._visible_seeds().ravel(), rgba.reshape(-1, 4)
            marked = np.flatnonzero(seeds != 0)
            flat[marked] = flat[marked] // 3 + SEED_PALETTE[seeds[marked]] // 3 * 2
        return rgba

    def _inside(self, answer: Answer) -> Mask:
        if not answer.is_preview:
            return self._sampled(answer.labels) > 0
        cells = Image.fromarray(answer.labels * np.uint8(255))
        (top, left), (bottom, right) = self._low / answer.steps, self._high / answer.steps
        size, part = (self._sides[1], self._sides[0]), (left, top, right, bottom)
        return np.asarray(cells.resize(size, Image.Resampling.BILINEAR, part)) > 127

    def _visible_seeds(self) -> Array:
        seeds = self._sampled(self._seeds)
        if self.scale < 1:  # Sampling alone would lose a thin stroke.
            places, labels = self._listed
            spots = ((places + 0.5 - self._low[:, None]) * self.scale + 1).astype(int) - 1
            in_sight = ((spots >= 0) & (spots < np.array(self._sides)[:, None])).all(axis=0)
            seeds[tuple(spots[:, in_sight])] = labels[in_sight]
        return seeds

    def _sampled(self, values: Array, density: int = 1) -> Array:
        rows, columns = map(_nearest, self._low, self._high, np.multiply(self._sides, density))
        return values.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")


def _packed(rgba: Array) -> Array:
    """Make one number of each pixel, which NumPy chooses between far faster."""
    return rgba.view(np.uint32)[..., 0]


def _nearest(low: float, high: float, count: int) -> Ints:
    return (low + (np.arange(count) + 0.5) * (high - low) / count).astype(int)


def _outline(inside: Array) -> Array:
    """Mark the pixels on both sides of a change. The edge of the view is none."""
    found = np.zeros(inside.shape, bool)
    for source, target in ((inside, found), (inside.T, found.T)):
        differs = source[1:] != source[:-1]
        target[1:] |= differs
        target[:-1] |= differs
    return found
