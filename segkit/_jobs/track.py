"""Frames that are known give unaries to the next. The cut adds edges and regions, and proves it."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Unpack

from tqdm import tqdm

from .._core.arrays import Mask, non_negative
from .._core.errors import USER_ERRORS
from .._core.image import ImageData
from .._core.kwargs import check_options, expand_signature, pick_options
from .._core.warn import collect_warnings, warn
from .._io import filenames
from .._io.inputs import ReadOptions, Source
from .._io.video.frames import Clip, FrameCache, places_of
from .._io.video.video_reader import TruncatedVideo
from .._models.matching.frame_features import load_matcher
from .._pipeline.options import PipelineOptions, SegmentCall, TrackOptions, as_settings
from .._pipeline.pipeline import Pipeline
from .._pipeline.tracking.prompts import PROMPTS, FramePrompt, as_clip_prompts
from .._pipeline.tracking.runner import ClipRunner
from .._pipeline.tracking.tracker import Tracker
from .._results.segmentation import Segmentation
from .._results.track import Track
from .._results.video_outputs import Reel, as_reel, write_reel
from .segment import cut


@expand_signature
def track(
    frames: Iterable[Source] | Source, mask: Source | None = None, **options: Unpack[TrackOptions]
) -> Track:
    """Follow one object or several through a video or a time-lapse, with a proof for each frame.

    Say which on one frame, with a mask or a prompt. With neither, the main object is followed.

    Parameters
    ----------
    frames : array_like of shape (T, M, N[, C]), iterable of images, or path
        A path is that of a folder of numbered frames, a TIFF or Zarr with a time axis, or a video
        file, which needs the ``video`` extra and is turned upright.
    mask : array_like of shape (M, N), PIL image or file, optional
        A mask, whose object is label 1, or a label image, whose objects keep their numbers. An
        array or TIFF of shape (T, M, N) gives the labels of each frame on which it is not empty.
    box, box_format, points, background_points, seeds : optional
        A prompt for one object, as for `segment`.
    frame : int, optional
        The frame that the mask or the prompt is on, by default 0. Tracking runs both ways from it.
    corrections : dict of int to mask or dict, optional
        What is true of other frames, which is obeyed and carried on from there. Each is a mask, a
        label image of the whole frame, or a dict of the keywords above, as in
        ``{12: {"points": [(40, 60)], "label": 2}}``, or a list of such dicts. A new label starts a
        new object.
    model : {"dino", "colour", "sam", "sam2"} or Model, optional
        What answers a prompt. Frames are matched by DINOv2's features, which are downloaded once,
        unless it is "colour". That follows only what stands out from its surroundings.
    eps : float, optional
        As for `segment` with one object, and as for `partition` with several.
    out : path or list of paths, optional
        Where to write: a folder for a PNG of labels a frame, .tif or .zarr for a stack, .csv for
        the table, and .mp4, .mov, .mkv or .webm for the overlay. Frames then stream through, and
        a second run takes over every finished frame that it would have cut the same.
    cutout : path, optional
        A video of the objects alone, with the source's sound. It streams as `out` does.
    background : str or sequence, optional
        The colour behind the cut-out. With none it has alpha, which an .mp4 cannot hold.
    fps : float, optional
        Frames a second, in place of the source's times and sound. Videos otherwise have those of
        the source video, or 25.
    progress : bool, optional
        Show a progress bar on stderr.
    **options : optional
        As for `segment`, but for `time_point` and `stack`.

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
        If a video file breaks off. The result then has the frames before that.

    Notes
    -----
    A frame's energy is that of `objects`, in a window around where the objects are expected. Its
    unaries come from the frames that it was matched to, so the proof holds given their labels.
    Pixels are fixed outside the window, where a mask was given, and in an object that is still.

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
    eps, reading = non_negative(options["eps"], "eps"), pick_options(ReadOptions, options)
    if reading["time_point"] is not None or reading["stack"]:
        raise ValueError("track reads every time point; leave out time_point and stack")
    if (fps := options["fps"]) is not None and not 0 < non_negative(fps, "fps") <= 1000:
        raise ValueError(f"fps must be above 0 and at most 1000, but it is {fps}")
    clip = Clip(frames, reading, fps)
    reels = _reels(options, clip, mask)
    folder = _folder_for(reels)
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        clip.kept = FrameCache(folder) if any(reel.is_video for reel in reels) else None
    if (first := next(source := iter(clip), None)) is None:
        raise ValueError("there are no frames; check what was passed")

    prompt = {name: dict(options)[name] for name in (*PROMPTS, "box_format")} | {"mask": mask}
    marks = as_clip_prompts(prompt, options["frame"], options["corrections"], first.image, reading)
    if clip.count is not None and (last := max(marks.by_frame)) >= clip.count:
        raise ValueError(f"frame {last} is marked, but the frames are 0 to {clip.count - 1}")
    shaping = pick_options(PipelineOptions, options)
    settings = as_settings(shaping, first.image.shape)
    checkpoint = settings.model.matching_checkpoint
    load_matcher(checkpoint)
    run = ClipRunner(clip, marks, checkpoint, partial(_asked, shaping, eps), folder)
    follower = Tracker(len(marks.numbers) - 1, settings, eps)

    stopped = None
    steps = run.frames(chain([first], source), follower, _recipe(shaping, eps))
    try:
        for _ in tqdm(steps, total=clip.about, unit="frame") if options["progress"] else steps:
            pass
    except BaseException as error:
        if not isinstance(error, TruncatedVideo) or 0 not in run.finished:
            _keep_finished(run, reels, error)
            raise
        warn(stopped := str(error))
    result = run.result(stopped)
    assert result is not None
    if not stopped and (unused := sorted(marks.by_frame.keys() - run.finished.keys())):
        warn(f"the frames are 0 to {len(result) - 1}, so the marks on {unused} were not used")
    for reel in reels:
        write_reel(result, reel)
    return result


def _reels(options: TrackOptions, clip: Clip, mask: Source | None) -> list[Reel]:
    out, cutout = options["out"], options["cutout"]
    paths = [] if out is None else [out] if isinstance(out, str | os.PathLike) else out
    reels = [as_reel(path, clip) for path in paths]
    if cutout is not None:
        reels.append(as_reel(cutout, clip, "cutout", options["background"]))
    elif options["background"] is not None:
        raise ValueError("a background is for a cut-out; name one with cutout (--cutout)")
    taken = set(
        map(filenames.identity, places_of([mask, options["seeds"], options["corrections"]]))
    )
    for reel in reels:
        if filenames.identity(reel.path) in taken:
            raise ValueError(f"{reel.path} is also an input or another output; choose another")
        taken.add(filenames.identity(reel.path))
    return reels


def _folder_for(reels: list[Reel]) -> Path | None:
    """Choose where each frame's labels go as it is finished: among the outputs, or beside one."""
    if folders := [reel.path for reel in reels if reel.kind == "folder"]:
        return folders[0]
    if not reels:
        return None
    # Zarr takes whatever is inside a store for one of its members.
    path = reels[0].path
    outermost = [path, *(one for one in path.parents if one.suffix == ".zarr")][-1]
    return outermost.parent / ".segkit" / path.relative_to(outermost.parent)


def _recipe(options: PipelineOptions, eps: float) -> str:
    """Put the options that shape the labels in words. A model's file counts by its age."""
    named = options["model"], options["checkpoint"]
    paths = [Path(one) for one in named if isinstance(one, str | os.PathLike)]
    ages = [path.stat().st_mtime_ns for path in paths if path.is_file()]
    return repr([sorted(options.items()), eps, ages])


def _asked(
    options: PipelineOptions, eps: float, image: ImageData, mark: FramePrompt, before: Mask
) -> Segmentation:
    """Answer a prompt. Unless it has a box, it corrects what was tracked there."""
    given = {**mark.keywords, "eps": eps}
    if mark.prompt is not None and mark.prompt.box is None and before.any():
        given["probability"] = before
    with collect_warnings():  # An object may well be absent.
        return cut(Pipeline(image, options), pick_options(SegmentCall, given))


def _keep_finished(run: ClipRunner, reels: list[Reel], error: BaseException) -> None:
    """Add to the error where the run stopped. What is done replaces no earlier run's file."""
    if not (reels and run.finished):
        return
    done = f"frames {min(run.finished)} to {max(run.finished)} are finished, in {run.folder}"
    error.add_note(f"{done}; run it again to go on from there")
    if result := run.result(f"stopped after frame {max(run.finished)}"):
        for reel in reels:
            with suppress(*USER_ERRORS):
                if not reel.path.exists():
                    write_reel(result, reel)
