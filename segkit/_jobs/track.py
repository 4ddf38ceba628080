"""The job `track`: follow objects through the frames of a video or a time-lapse."""

import os
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Unpack

import numpy as np
from tqdm import tqdm

from .._core.arrays import Mask, non_negative
from .._core.blas import single_threaded_blas
from .._core.errors import USER_ERRORS
from .._core.image import ImageData
from .._core.kwargs import check_options, expand_signature, pick_options
from .._core.warn import collect_warnings, warn
from .._io import filenames
from .._io.claims import claimed, outside_stores
from .._io.inputs import ReadOptions, Source
from .._io.provenance import HIDDEN
from .._io.video.frames import Clip, FrameCache, paths_of
from .._io.video.video_reader import TruncatedVideo
from .._models.auto import without_sam
from .._models.identity import identity_of
from .._models.registry import name_of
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
from .._results.video_outputs import TrackOutput, as_track_output
from .segment import run_segment


@expand_signature
def track(
    frames: Iterable[Source] | Source, mask: Source | None = None, **options: Unpack[TrackOptions]
) -> Track:
    """Follow one object or several through a video or a time-lapse, with a proof for each frame.

    Mark the objects on one frame, with a mask or a prompt. Without one, the main object is tracked.

    Parameters
    ----------
    frames : array_like of shape (T, M, N[, C]), iterable of images, or path
        A path names a folder of numbered frames, a TIFF or Zarr with a time axis, or a video file.
        A video needs the ``video`` extra, and is rotated upright.
    mask : array_like of shape (M, N), PIL image or file, optional
        A binary mask, whose object gets the label 1, or a label image, whose numbers are kept. An
        array or a TIFF of shape (T, M, N) gives the labels of every frame where it is not empty.
    box, box_format, points, background_points, seeds : optional
        A prompt for one object, as for `segment`.
    frame : int, optional
        The frame of the mask or the prompt, by default 0. Tracking runs forward and back from it.
    corrections : dict of int to mask or dict, optional
        Masks or prompts for other frames, by frame number. Tracking continues from each of them.
        Each is a mask, a label image of the whole frame, a dict of the keywords above, or a list of
        such dicts. An example is ``{12: {"points": [(40, 60)], "label": 2}}``. A new label starts a
        new object.
    model : {"auto", "dino", "colour", "sam", "sam2"} or Model, optional
        The model that segments a prompted frame. "auto" is "dino" for grey and colour frames, if
        its weights can be had, and else "colour". With "dino", "sam" and "sam2", frames are matched
        by DINOv2's features, which are downloaded once. So they are with a fitted model that uses
        those features. Other models match by colour, which needs no download, but follows only
        objects that differ from their surroundings.
    eps : float, optional
        As for `segment` with one object, and as for `partition` with several.
    out : path or list of paths, optional
        Where to write. A folder gets a PNG of labels for each frame. Use .tif or .zarr for a stack,
        .csv for the table, .json for COCO, and .mp4, .mov, .mkv or .webm for an overlay video. The
        frames are then not kept in memory. A second run reuses every finished frame whose inputs
        have not changed.
    cutout : path, optional
        Write a video of the objects alone, with the sound of the source. It works like `out`.
    background : str or sequence, optional
        The colour behind the cut-out. Without one the video has alpha, which .mp4 cannot hold.
    fps : float, optional
        Frames per second. It replaces the timestamps of the source, and drops its sound. By default
        a video keeps the timestamps of a source video, and otherwise has 25 frames per second.
    progress : bool, optional
        Show a progress bar on stderr.
    **options : optional
        As for `segment`, except `time_point` and `stack`.

    Returns
    -------
    result : Track
        The labels, and each frame's certificate and confidence. It unpacks as ``labels, ratio``.

    Raises
    ------
    ValueError, TypeError, OSError, ImportError, MemoryError
        As for `segment`, and if the frames differ in size or the prompted one shows no object.

    Warns
    -----
    UserWarning
        If a video file is truncated. The result then has the frames that could be read.

    Notes
    -----
    Each frame has its own energy, like that of `objects`, in a window around the expected objects.
    Its unaries depend on the labels of earlier frames, so the certificate holds given those labels.
    Pixels are fixed outside the window, under a given mask, and in an object that has not moved.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> frames = [data.coins()[10:90, 290 - step : 380 - step] for step in (0, 4, 8)]
    >>> labels, ratio = segkit.track(frames, box=(0, 10, 70, 80), model="colour")
    >>> labels.shape, int(labels[2, 35, 70]), bool(ratio.max() < 1.01)
    ((3, 80, 90), 1, True)
    """
    options = check_options(TrackOptions, options)
    options["eps"] = non_negative(options["eps"], "eps")
    reading = pick_options(ReadOptions, options)
    if reading["time_point"] is not None or reading["stack"]:
        raise ValueError("track reads every time point; leave out time_point and stack")
    if (fps := options["fps"]) is not None and not 0 < non_negative(fps, "fps") <= 1000:
        raise ValueError(f"fps must be above 0 and at most 1000, but it is {fps}")
    clip = Clip(frames, reading, fps)
    outputs = _outputs(options, clip, mask)
    folder = _folder_for(outputs)
    with ExitStack() as claims:
        for output in outputs:
            path = output.path
            claims.enter_context(claimed(path if output.kind == "folder" else path.parent, [path]))
        return _run(clip, mask, options, outputs, folder)


@single_threaded_blas()
def _run(
    clip: Clip,
    mask: Source | None,
    options: TrackOptions,
    outputs: list[TrackOutput],
    folder: Path | None,
) -> Track:
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        clip.kept = FrameCache(folder) if any(output.reads_frames for output in outputs) else None
    if (first := next(source := iter(clip), None)) is None:
        raise ValueError("there are no frames; check what was passed")

    prompts = as_clip_prompts(mask, options, first.image)
    if clip.count is not None and (last := max(prompts.by_frame)) >= clip.count:
        raise ValueError(f"frame {last} is marked, but the frames are 0 to {clip.count - 1}")
    # Frames are matched better by DINOv2, also those that are grey.
    preferred = "dino" if first.image.pixels.shape[2:] in ((1,), (3,)) else "colour"
    eps = options["eps"]
    shared = with_chosen_model(pick_options(PipelineOptions, options), preferred)
    settings, segment = as_settings(shared, first.image.shape), partial(_segment, shared, eps)
    runner = ClipRunner(clip, prompts, settings, eps, segment, folder)

    stopped = None
    steps = runner.run(chain([first], source), _options_key(shared, eps))
    try:
        for _ in (
            tqdm(steps, total=clip.estimated_count, unit="frame") if options["progress"] else steps
        ):
            pass
    except BaseException as error:
        if not isinstance(error, TruncatedVideo) or 0 not in runner.finished:
            _save_finished(runner, outputs, error)
            raise
        warn(stopped := str(error))
    result = replace(_result(runner, stopped), model=name_of(shared["model"]))
    if not stopped and (unused := sorted(prompts.by_frame.keys() - runner.finished.keys())):
        warn(f"the frames are 0 to {len(result) - 1}, so the marks on {unused} were not used")
    for output in outputs:
        if stopped and output.kind != "folder" and output.path.exists():
            warn(f"{output.path} was kept, as it may hold more frames; remove it to replace it")
        else:
            result._write(output)
    return result


def _result(runner: ClipRunner, stopped: str | None) -> Track:
    rows = [runner.finished[number] for number in range(len(runner.finished))]
    ratio, energy, bound, confidence, times = np.array(rows).T
    first, clip = runner.first, runner.clip
    source = runner.colours, first.spacing, first.metadata, clip.stems, clip
    return Track(runner.take_labels(), ratio, energy, bound, confidence, times, stopped, *source)


def _outputs(options: TrackOptions, clip: Clip, mask: Source | None) -> list[TrackOutput]:
    out, cutout = options["out"], options["cutout"]
    paths = [] if out is None else [out] if isinstance(out, str | os.PathLike) else out
    if any(map(filenames.is_standard_stream, [*paths, cutout])):
        raise ValueError("track cannot write to the standard output as it goes; name a file")
    outputs = [as_track_output(path, clip) for path in paths]
    if cutout is not None:
        outputs.append(as_track_output(cutout, clip, "cutout", options["background"]))
    elif options["background"] is not None:
        raise ValueError("a background is for a cut-out; name one with cutout (--cutout)")
    taken = set(map(filenames.identity, paths_of([mask, options["seeds"], options["corrections"]])))
    for output in outputs:
        if filenames.identity(output.path) in taken:
            raise ValueError(f"{output.path} is also an input or another output; choose another")
        taken.add(filenames.identity(output.path))
    return outputs


def _folder_for(outputs: list[TrackOutput]) -> Path | None:
    """Choose the folder for each finished frame: an output folder, or else a hidden one."""
    if folders := [output.path for output in outputs if output.kind == "folder"]:
        return folders[0]
    if not outputs:
        return None
    # Stay outside any Zarr store, which would take the folder for one of its members.
    parent = outside_stores(path := outputs[0].path).parent
    return parent / HIDDEN / path.relative_to(parent)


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
    # The object may be absent from this frame. SAM's outline would differ from the tracked ones.
    with collect_warnings(), without_sam():
        return run_segment(Pipeline(image, options), pick_options(SegmentCall, given))


def _save_finished(runner: ClipRunner, outputs: list[TrackOutput], error: BaseException) -> None:
    """Write the finished frames to the outputs that do not exist yet, and say so in the error."""
    if not (outputs and runner.finished):
        return
    first, last = min(runner.finished), max(runner.finished)
    error.add_note(
        f"frames {first} to {last} are finished, in {runner.folder}; "
        "run it again to go on from there"
    )
    if first == 0:
        result = _result(runner, f"stopped after frame {last}")
        for output in outputs:
            with suppress(*USER_ERRORS):
                if not output.path.exists():
                    result._write(output)
