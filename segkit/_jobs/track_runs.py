"""Prepare one of the two ways of tracking: following marked objects, or linking all."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._core.arrays import Mask
from .._core.image import ImageData
from .._core.kwargs import pick_options
from .._core.warn import collect_warnings
from .._io.inputs import Source
from .._io.provenance import HIDDEN
from .._io.video.frames import Clip, Frame
from .._models.auto import preferred_for_objects
from .._models.identity import identity_of
from .._models.registry import name_of
from .._pipeline.linking.runner import LinkRunner
from .._pipeline.options import (
    PipelineOptions,
    SegmentCall,
    TrackOptions,
    as_settings,
    with_chosen_model,
)
from .._pipeline.pipeline import Pipeline
from .._pipeline.tracking.prompts import FramePrompt, as_clip_prompts
from .._pipeline.tracking.runner import ClipRunner
from .._results.segmentation import Segmentation
from .._results.track import Track
from .frame_objects import FoundObjects, GivenObjects
from .segment import run_segment


class Run(NamedTuple):
    """A runner that has not started, with what its result needs."""

    runner: ClipRunner | LinkRunner
    clip: Clip
    first: Frame
    model: str | None
    # Gives the warnings that only the end of the clip can show.
    finish: Callable[[], None]

    def result(self, stopped: str | None) -> Track:
        runner, clip, (image, number, _, _), model, _ = self
        rows = [row for _, row in sorted(runner.finished.items())]
        ratio, energy, bound, confidence, times = np.array(rows).T
        labels, colours, parents, columns = runner.take()
        source = colours, image.spacing, image.metadata, clip.stems, clip, model, number
        return Track(
            labels, ratio, energy, bound, confidence, times, stopped, *source, parents, columns
        )


def following_marked(
    mask: Source | None, clip: Clip, first: Frame, options: TrackOptions, folder: Path | None
) -> Run:
    image, eps = first.image, options["eps"]
    prompts = as_clip_prompts(mask, options, image, first.number)
    if clip.count is not None and (last := max(prompts.by_frame)) >= clip.count:
        raise ValueError(f"frame {last} is marked, but the frames are 0 to {clip.count - 1}")
    # Frames are matched better by DINOv2, also those that are grey.
    preferred = "dino" if image.pixels.shape[2:] in ((1,), (3,)) else "colour"
    shared = with_chosen_model(pick_options(PipelineOptions, options), preferred)
    settings, segment = as_settings(shared, image.shape), partial(_segment, shared, eps)
    key = _options_key(shared, eps)
    runner = ClipRunner(clip, prompts, settings, eps, segment, key, folder, first.number)
    return Run(runner, clip, first, name_of(shared["model"]), runner.finish)


def linking_all(clip: Clip, first: Frame, options: TrackOptions, folder: Path | None) -> Run:
    model = None
    source: FoundObjects | GivenObjects
    if options["objects"] is True:
        preferred = preferred_for_objects(options, first.image)
        shared = with_chosen_model(pick_options(PipelineOptions, options), preferred)
        key, model = _options_key(shared, options["eps"]), name_of(shared["model"])
        source = FoundObjects(options, shared, key, folder and folder / HIDDEN / "objects")
    else:
        source = GivenObjects(options["objects"], clip, first)
    return Run(LinkRunner(first.image, source), clip, first, model, source.finish)


def _options_key(options: PipelineOptions, eps: float) -> str:
    """Describe the model and the options that affect the labels."""
    others = {name: value for name, value in options.items() if name not in ("model", "checkpoint")}
    return repr([identity_of(options["model"], options["checkpoint"]), sorted(others.items()), eps])


def _segment(
    options: PipelineOptions, eps: float, image: ImageData, prompt: FramePrompt, tracked: Mask
) -> Segmentation:
    """Segment a frame. A prompt without a box corrects the mask that was tracked there."""
    given = {**prompt.keywords, "eps": eps}
    if prompt.checked is not None and prompt.checked.box is None and tracked.any():
        given["probability"] = tracked
    # The object may be absent from this frame.
    with collect_warnings():
        return run_segment(Pipeline(image, options), pick_options(SegmentCall, given))
