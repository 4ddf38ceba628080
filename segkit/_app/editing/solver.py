"""From marks to a mask, at full size or as a preview, through one `Segmenter`."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core import arrays
from ..._core.arrays import OUT, Array, Shape
from ..._core.image import ImageData
from ..._core.intensity import rgb
from ..._core.lazy_image import LazyImage
from ..._core.parallel import Workers
from ..._core.probability import as_probabilities, as_probability
from ..._core.resample import steps_within
from ..._core.warn import collect_warnings
from ..._io.filenames import split
from ..._jobs.objects import objects
from ..._jobs.segment import NOTHING_FOUND
from ..._jobs.segmenter import Segmenter
from ..._pipeline.options import PipelineOptions, PostprocessOptions
from ..._pipeline.tiled.cell_grid import CellGrid
from ..._pipeline.tiled.downsample import survey
from ..._render.overlays import certificate
from ..._results.base import FIGURES
from ..._results.objects import Objects
from ..._results.outputs import product
from ..._results.partition import Partition
from ..._results.segmentation import Segmentation
from .marks import Marks

# The most pixels in a preview. An image of up to twice as many is quick enough without one.
PREVIEW = 200_000


@dataclass(frozen=True, eq=False)
class Subject:
    """All that stays the same from stroke to stroke."""

    image: ImageData | LazyImage
    probability: Array | None = None
    eps: float = 1.0
    options: PipelineOptions = field(default_factory=PipelineOptions)
    tidying: PostprocessOptions = field(default_factory=PostprocessOptions)

    @property
    def has_preview(self) -> bool:
        return math.prod(self.image.shape) > 2 * PREVIEW

    @property
    def has_classes(self) -> bool:
        """Whether the probability is a map for each class."""
        sides = () if self.probability is None else self.probability.shape
        return sum(side > 1 for side in sides) > len(self.image.shape)


@dataclass(frozen=True)
class Answer:
    """Labels, or 1 on the object, and their certificate. A preview's is not the image's."""

    labels: Array
    # How many of the image's pixels each of the labels stands for, along each axis.
    steps: Shape
    ratio: float
    energy: float
    lower_bound: float
    open_share: float
    confidence: float | None
    warnings: list[str]

    @property
    def is_preview(self) -> bool:
        return max(self.steps) > 1

    @property
    def in_words(self) -> str:
        return certificate(self.ratio, self.open_share) if self.labels.any() else "no object"

    def at_full_size(self, shape: Shape) -> Array:
        if not self.is_preview:
            return self.labels
        return np.ascontiguousarray(CellGrid(arrays.whole(shape), self.steps).spread(self.labels))


class Solver:
    """Keeps what no stroke changes, and its latest result."""

    def __init__(self, subject: Subject, is_preview: bool = False) -> None:
        self._steps = (1,) * len(subject.image.shape)
        if is_preview:
            self._steps = steps_within(subject.image.shape, subject.image.spacing, PREVIEW)
            subject = _reduced(subject, self._steps)
        self._subject = subject
        self._segmenter = Segmenter(subject.image, **subject.options)
        self._latest: tuple[Marks, Segmentation | Partition | Objects] | None = None
        self._warnings: list[str] = []

    def result(self, marks: Marks) -> Segmentation | Partition | Objects:
        if self._latest is None or self._latest[0] != marks:
            with collect_warnings() as caught:
                self._latest = marks, self._solve(marks)
            # An empty mask is plain to see, and usual before the first stroke.
            self._warnings = [warning for warning in caught if warning != NOTHING_FOUND]
        return self._latest[1]

    def answer(self, marks: Marks) -> Answer:
        result = self.result(marks.reduced(self._steps) if max(self._steps) > 1 else marks)
        labels = result.mask.view(np.uint8) if isinstance(result, Segmentation) else result.labels
        figures = {name: getattr(result, name) for name in FIGURES}
        return Answer(labels, self._steps, warnings=self._warnings, **figures)

    def files(
        self, marks: Marks, kinds: dict[Path, str], note: dict[str, Any]
    ) -> dict[Path, bytes]:
        """Encode the output of each kind, in the format of its path."""
        result = self.result(marks)
        return {path: product(result, kind, split(path)[1], note) for path, kind in kinds.items()}

    def cutout(self, marks: Marks, hard: bool) -> Array:
        """Return the cut-out as 8-bit RGBA, to look at."""
        result = self.result(marks)
        assert isinstance(result, Segmentation)
        colours = rgb(self._subject.image.read().shown())
        if result.image.dtype == np.uint8 and result.image.shape[-1] == 3:
            colours = result.cutout(hard=hard)[..., :3]
        return np.dstack(
            [colours, np.rint(255 * (result.mask if hard else result.alpha)).astype("u1")]
        )

    def _solve(self, marks: Marks) -> Segmentation | Partition | Objects:
        subject = self._subject
        given: dict[str, Any] = {"probability": subject.probability, "eps": subject.eps}
        if marks.many:
            given["points" if len(marks.many[0]) == len(marks.shape) else "boxes"] = marks.many
            return objects(subject.image, **given, **subject.options)
        learned = getattr(subject.options.get("model"), "classes", ())
        if marks.labels.max() <= OUT and not subject.has_classes and len(learned) <= 2:
            seeds, corrections = marks.in_order()
            return self._segmenter.segment(
                box=marks.box, seeds=seeds, corrections=corrections, **given, **subject.tidying
            )
        if marks.box is not None:
            raise ValueError("a box is for one object; remove it, or use only the labels 1 and 2")
        return self._segmenter.partition(seeds=marks.seeds(), **given)


def _reduced(subject: Subject, steps: Shape) -> Subject:
    shape, probability, options = subject.image.shape, subject.probability, subject.options.copy()
    cells = CellGrid(arrays.whole(shape), steps)
    if probability is not None and subject.has_classes:
        probability = np.array([*map(cells.means, as_probabilities(probability, shape))])
    elif probability is not None:
        probability = cells.means(as_probability(probability, shape))
    if np.ndim(regions := np.asarray(options.get("superpixels", 0))):
        centres = tuple(slice(None, None, step) for step in steps)
        options["superpixels"] = regions[centres]
    image = survey(subject.image, cells, Workers()).reduced
    return replace(subject, image=image, probability=probability, options=options)
