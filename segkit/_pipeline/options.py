"""The keywords that the jobs share, each with its default. `segment` documents them."""

import numbers
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict

from numpy.typing import ArrayLike

from .._core.arrays import Ints, Shape, label_image, non_negative, whole_number
from .._core.label_colours import Colour
from .._io.annotations.boxes import Boxes
from .._io.inputs import ReadOptions, Source
from .._io.prompts.load import LabelPromptOptions, PromptOptions
from .._models.protocol import CutParams, Model
from .._models.registry import as_model


class PipelineOptions(ReadOptions, total=False):
    """What stays the same from prompt to prompt."""

    model: Annotated[Model | os.PathLike[str] | str, "colour"]
    checkpoint: Annotated[os.PathLike[str] | str | None, None]
    smoothness: Annotated[float, 1.0]
    region_weight: Annotated[float, 1.0]
    superpixels: Annotated[int | ArrayLike | None, None]
    keep_specks: Annotated[bool, False]
    whole: Annotated[bool, False]


class SolverOptions(TypedDict, total=False):
    eps: Annotated[float, 1.0]
    executor: Annotated[Executor | None, None]
    progress: Annotated[bool, False]


class PostprocessOptions(TypedDict, total=False):
    keep_largest: Annotated[bool, False]
    fill_holes: Annotated[bool, False]


class SegmentCall(PromptOptions, SolverOptions, PostprocessOptions, total=False):
    """What may change from cut to cut."""

    # A path, or an array of the zarr extra.
    out: Annotated[Any, None]
    workers: Annotated[int | None, None]


class PartitionCall(LabelPromptOptions, SolverOptions, total=False):
    """The same for several labels."""


class PartitionOptions(PartitionCall, PipelineOptions, total=False):
    """All that `partition` takes."""


class ObjectsOptions(PipelineOptions, total=False):
    """All that `objects` takes."""

    boxes: Annotated[Boxes | None, None]
    box_format: Annotated[str, "rowcol"]
    points: Annotated[ArrayLike | None, None]
    probability: Annotated[Source | None, None]
    min_size: Annotated[int, 1]
    clear_border: Annotated[bool, False]
    eps: Annotated[float, 1.0]


class TrackOptions(ReadOptions, total=False):
    """All that `track` takes, but the frames and their mask."""

    box: Annotated[Sequence[float] | None, None]
    box_format: Annotated[str, "rowcol"]
    points: Annotated[ArrayLike | None, None]
    background_points: Annotated[ArrayLike | None, None]
    seeds: Annotated[Source | None, None]
    frame: Annotated[int | None, None]
    corrections: Annotated[Mapping[int, Any] | None, None]
    model: Annotated[Model | os.PathLike[str] | str, "dino"]
    checkpoint: Annotated[os.PathLike[str] | str | None, None]
    smoothness: Annotated[float, 1.0]
    region_weight: Annotated[float, 1.0]
    keep_specks: Annotated[bool, False]
    eps: Annotated[float, 1.0]
    out: Annotated[Sequence[os.PathLike[str] | str] | os.PathLike[str] | str | None, None]
    cutout: Annotated[os.PathLike[str] | str | None, None]
    background: Annotated[Colour | None, None]
    fps: Annotated[float | None, None]
    progress: Annotated[bool, False]


class SegmentOptions(SegmentCall, PipelineOptions, total=False):
    """All that `segment` takes."""


class EnergyOptions(PromptOptions, PipelineOptions, total=False):
    """All that the energy depends on."""


class MaskOptions(EnergyOptions, PostprocessOptions, total=False):
    """All that a mask depends on."""

    eps: Annotated[float, 1.0]


@dataclass(frozen=True)
class Settings:
    """The options that shape the energy, once they are checked."""

    model: Model
    smoothness: float
    region_weight: float
    superpixels: int | Ints | None
    keep_specks: bool


def as_settings(options: PipelineOptions, shape: Shape) -> Settings:
    """Check a complete set of options, for an image of this shape."""
    regions: int | Ints | None = None
    if isinstance(superpixels := options["superpixels"], numbers.Number):
        regions = whole_number(superpixels, "superpixels")
    elif superpixels is not None:
        regions = label_image(superpixels, shape, "superpixels", "the image")
    model = as_model(options["model"], options["checkpoint"])
    asked = CutParams(*model.cut_params(shape))
    return Settings(
        model,
        asked.smoothness * non_negative(options["smoothness"], "smoothness"),
        asked.region_weight * non_negative(options["region_weight"], "region_weight"),
        regions,
        asked.keep_specks or options["keep_specks"],
    )
