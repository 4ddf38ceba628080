"""The keyword options of the jobs, each with its default. `segment` documents them."""

import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Annotated, Any, NamedTuple, TypedDict

from numpy.typing import ArrayLike

from .._core.arrays import Ints, Shape, label_image, non_negative, whole_number
from .._io.annotations.boxes import Boxes
from .._io.inputs import ReadOptions, Source
from .._io.prompts.load import LabelPromptOptions, PromptOptions
from .._io.video.frame_range import Position
from .._models.auto import chosen
from .._models.protocol import CutParams, Model
from .._models.registry import DEFAULT, as_model, check_model_options, with_default
from .._models.runtime import provider_of


class PipelineOptions(ReadOptions, total=False):
    """The options that stay the same for every prompt on an image."""

    model: Annotated[Model | os.PathLike[str] | str, DEFAULT]
    checkpoint: Annotated[os.PathLike[str] | str | None, None]
    preprocessing: Annotated[Mapping[str, Any] | str | None, None]
    device: Annotated[str, "cpu"]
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


class StoreOptions(TypedDict, total=False):
    # A path, or an array of the zarr extra.
    out: Annotated[Any, None]
    workers: Annotated[int | None, None]


class SegmentCall(PromptOptions, SolverOptions, PostprocessOptions, StoreOptions, total=False):
    """The options of `Segmenter.segment`."""


class PartitionCall(LabelPromptOptions, SolverOptions, total=False):
    """The options of `Segmenter.partition`."""


class PartitionOptions(PartitionCall, PipelineOptions, total=False):
    """The options of `partition`."""


class ObjectsCall(SolverOptions, StoreOptions, total=False):
    """The options of `Segmenter.objects`."""

    boxes: Annotated[Boxes | None, None]
    box_format: Annotated[str, "rowcol"]
    points: Annotated[ArrayLike | None, None]
    probability: Annotated[Source | None, None]
    keep_others: Annotated[bool, False]
    diameter: Annotated[float | None, None]
    dark: Annotated[bool | None, None]
    min_size: Annotated[int, 1]
    clear_border: Annotated[bool, False]
    region: Annotated[Source | None, None]


class ObjectsOptions(ObjectsCall, PipelineOptions, total=False):
    """The options of `objects`."""


class TrackOptions(ReadOptions, total=False):
    """The options of `track`, without those of its cut-out."""

    box: Annotated[Sequence[float] | None, None]
    box_format: Annotated[str, "rowcol"]
    points: Annotated[ArrayLike | None, None]
    background_points: Annotated[ArrayLike | None, None]
    seeds: Annotated[Source | None, None]
    frame: Annotated[int | None, None]
    corrections: Annotated[Mapping[int, Any] | None, None]
    objects: Annotated[Iterable[Source] | Source | bool, False]
    diameter: Annotated[float | None, None]
    dark: Annotated[bool | None, None]
    min_size: Annotated[int, 1]
    start: Annotated[Position, None]
    end: Annotated[Position, None]
    model: Annotated[Model | os.PathLike[str] | str, DEFAULT]
    checkpoint: Annotated[os.PathLike[str] | str | None, None]
    preprocessing: Annotated[Mapping[str, Any] | str | None, None]
    device: Annotated[str, "cpu"]
    smoothness: Annotated[float, 1.0]
    region_weight: Annotated[float, 1.0]
    keep_specks: Annotated[bool, False]
    eps: Annotated[float, 1.0]
    out: Annotated[Sequence[os.PathLike[str] | str] | os.PathLike[str] | str | None, None]
    cutout: Annotated[os.PathLike[str] | str | None, None]
    matte: Annotated[os.PathLike[str] | str | None, None]
    fps: Annotated[float | None, None]
    progress: Annotated[bool, False]


class SegmentOptions(SegmentCall, PipelineOptions, total=False):
    """The options of `segment`."""


class EnergyOptions(PromptOptions, PipelineOptions, total=False):
    """The options on which the energy depends."""


class MaskOptions(EnergyOptions, PostprocessOptions, total=False):
    """The options on which a mask depends."""

    eps: Annotated[float, 1.0]


class Settings(NamedTuple):
    """The options that shape the energy, after they have been checked."""

    model: Model
    smoothness: float
    region_weight: float
    superpixels: int | Ints | None
    keep_specks: bool


def with_chosen_model(options: PipelineOptions, preferred: str) -> PipelineOptions:
    """Return the options with a model in place of "auto". This may download its weights."""
    check_model_options(with_default(options["model"]), options)
    provider_of(options["device"])
    return {**options, "model": chosen(options["model"], preferred)}


def as_settings(options: PipelineOptions, shape: Shape) -> Settings:
    """Check a complete set of options whose model is chosen, for an image of this shape."""
    regions: int | Ints | None = None
    if isinstance(superpixels := options["superpixels"], numbers.Number):
        regions = whole_number(superpixels, "superpixels")
    elif superpixels is not None:
        regions = label_image(superpixels, shape, "superpixels", "the image")
    model = as_model(options["model"], options)
    own = CutParams(*model.cut_params(shape))
    return Settings(
        model,
        own.smoothness * non_negative(options["smoothness"], "smoothness"),
        own.region_weight * non_negative(options["region_weight"], "region_weight"),
        regions,
        own.keep_specks or options["keep_specks"],
    )
