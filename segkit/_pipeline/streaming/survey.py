"""The first pass over an image: measure what all tiles must share, such as its levels."""

import heapq
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..._core import arrays
from ..._core.arrays import Array, Mask, Shape, Slices
from ..._core.file_metadata import Metadata
from ..._core.image import ImageData
from ..._core.intensity import shown_range
from ..._core.lazy_image import AnyImage, LazyImage, read_tile, tile_of
from ..._core.nodata import warn_of_fill
from ..._core.parallel import Workers
from ..._core.resample import strides_for
from ..._models.cells.levels import Levels
from ..._models.cells.model import Cells, Detector, block_sides
from ..._models.fitted.model import Classifier
from ..options import PipelineOptions
from ..pipeline import Pipeline
from . import params


class Survey(NamedTuple):
    """Every `steps`-th pixel of an image, and its blocks that have the most detail."""

    overview: ImageData
    steps: Shape
    samples: list[ImageData]


class Calibration(NamedTuple):
    """What makes the model treat a tile as a part of the whole image."""

    options: PipelineOptions
    metadata: Metadata
    # For the cells network.
    levels: Levels | None = None
    diameter: float | None = None
    pixels: int = 0

    def aligned(self, window: Slices, image: AnyImage) -> Slices:
        """Widen a window to the network's blocks, so that it pools as on the whole image."""
        if self.diameter is None:
            return window
        side, (low, high) = block_sides(self.diameter, image.spacing), arrays.ends(window)
        ends = [low // side * side, -(-high // side) * side]
        return arrays.window_between(*np.minimum(ends, image.shape).astype(int))

    def pipeline(self, tile: AnyImage) -> Pipeline:
        image = replace(read_tile(tile), metadata=self.metadata)
        pipeline = Pipeline(image, self.options)
        if self.levels is not None and self.diameter is not None:
            detector = cast(Detector, pipeline.untiled_builder().encoding)
            detector.levels, detector.diameter = self.levels, self.diameter
            detector.pixels = self.pixels
        return pipeline


def survey_of(image: AnyImage, workers: Workers) -> Survey:
    is_small = (size := math.prod(image.shape)) <= params.FULL_OVERVIEW
    steps = strides_for(image.shape, image.spacing, size if is_small else params.OVERVIEW)
    blocks = arrays.windows(image.shape, even_sides(image, params.BLOCK))
    jobs = ((tile_of(image, block), block, steps) for block in blocks)
    shape, scores = tuple(-(-np.array(image.shape) // steps)), list[float]()
    absent = np.zeros(shape, bool)
    results = workers.map(_read_block, jobs, len(blocks), "reading")
    for block, (values, gaps, score) in zip(blocks, results, strict=True):
        if not scores:
            pixels = np.empty((*shape, values.shape[-1]), values.dtype)
        place = arrays.window_between(*(-(-np.array(arrays.ends(block)) // steps)))
        pixels[place], absent[place] = values, gaps
        scores.append(score)
    if isinstance(image, LazyImage) and image.nodata is None and (valid := pixels[~absent]).size:
        warn_of_fill(valid, float(valid.min()), float(valid.max()))
    metadata = Metadata(display=image.metadata.display, negative=image.metadata.negative)
    spacing, missing = tuple(np.multiply(image.spacing, steps).tolist()), absent.any()
    overview = ImageData(pixels, None, spacing, metadata, absent if missing else None, image.window)
    best = heapq.nlargest(params.SAMPLES, range(len(blocks)), scores.__getitem__)
    return Survey(overview, steps, [read_tile(tile_of(image, blocks[one])) for one in best])


def calibrate(pipeline: Pipeline, survey: Survey, diameter: float | None = None) -> Calibration:
    model, overview = pipeline.settings.model, survey.overview
    options: PipelineOptions = {**pipeline.options, "model": model, "whole": True}
    if isinstance(model, Cells):
        # A fitted model finds every object of its samples, which takes too much memory for more.
        is_complete = max(survey.steps) == 1 and type(model) is Cells
        detector = model.detector([overview] if is_complete else survey.samples)
        detector.levels = model.detector([overview]).levels
        diameter = diameter or detector.diameter
        size = math.prod(pipeline.image.shape)
        return Calibration(options, overview.metadata, detector.levels, diameter, size)
    options["model"] = cast(Classifier, model).for_tiles(pixels := overview.filled())
    display = overview.metadata.display or shown_range(pixels)
    return Calibration(options, replace(overview.metadata, display=display))


def even_sides(image: AnyImage, pixels: float) -> Shape:
    """Return the sides of equal tiles that have at most this many pixels, and are about square."""
    steps, left, sides = np.divide(image.spacing, min(image.spacing)), pixels, {}
    # A short axis is not divided, so the others can be longer.
    order = np.argsort(image.shape * steps).tolist()
    for rank, axis in enumerate(order):
        side = (left * steps[order[rank:]].prod()) ** (1 / (len(order) - rank)) / steps[axis]
        sides[axis] = math.ceil(image.shape[axis] / math.ceil(image.shape[axis] / side))
        left /= min(side, image.shape[axis])
    return tuple(sides[axis] for axis in sorted(sides))


def on_grid(window: Slices, steps: Shape) -> Slices:
    """Select those pixels of a window that the overview has."""
    return tuple(slice(-side.start % n, None, n) for side, n in zip(window, steps, strict=True))


def _read_block(tile: AnyImage, block: Slices, steps: Shape) -> tuple[Array, Mask | bool, float]:
    image, grid, side = read_tile(tile), on_grid(block, steps), params.DETAIL
    (*planes, rows, columns), absent = image.shape, image.absent
    values = image.clipped if absent is None else np.where(absent[..., None], np.nan, image.clipped)
    values = values[..., : rows // side * side, : columns // side * side, :]
    squares = values.reshape(*planes, rows // side, side, columns // side, side * values.shape[-1])
    means = squares.mean(axis=-3, dtype=np.float32).mean(axis=-1)
    # This difference ignores a straight edge along an axis, such as that of a mosaic.
    detail = np.abs(np.diff(np.diff(means, axis=-1), axis=-2))
    score = float(np.nansum(detail)) / max(detail.size, 1)
    return image.pixels[grid].copy(), False if absent is None else absent[grid].copy(), score


def for_size(workers: Workers, image: AnyImage) -> Workers:
    is_long = math.prod(image.shape) > params.MIN_PIXELS_FOR_PROCESSES
    return workers.for_long_cuts() if is_long else workers


def weighted_mean(values: Iterable[float | None], weights: Iterable[int]) -> float | None:
    """Join the tiles' confidences. A tile in which nothing was found has no say."""
    pairs = [(x, weight) for x, weight in zip(values, weights, strict=True) if x is not None]
    total = sum(weight for _, weight in pairs)
    return sum(x * weight for x, weight in pairs) / total if total else None
