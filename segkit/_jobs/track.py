"""The job `track`: follow objects through the frames of a video or a time-lapse."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from itertools import chain, tee
from pathlib import Path
from typing import Unpack

import numpy as np
from tqdm import tqdm

from .._core.arrays import non_negative
from .._core.blas import single_threaded_blas
from .._core.errors import USER_ERRORS
from .._core.kwargs import check_options, expand_signature, pick_options
from .._core.warn import warn
from .._io import filenames
from .._io.claims import claimed, outside_stores
from .._io.inputs import ReadOptions, Source
from .._io.provenance import HIDDEN
from .._io.video.frame_range import FrameRange
from .._io.video.frames import Clip, FrameCache, paths_of
from .._io.video.video_reader import TruncatedVideo
from .._models.registry import DEFAULT
from .._pipeline.options import TrackOptions
from .._results.cutouts import CutoutOptions
from .._results.track import Track
from .._results.video_outputs import Look, TrackOutput, as_track_output, check_ndim, check_outside
from .track_runs import Run, following_marked, linking_all


class _AllOptions(TrackOptions, CutoutOptions, total=False):
    """The options of `track`."""


@expand_signature
def track(
    frames: Iterable[Source] | Source, mask: Source | None = None, **options: Unpack[_AllOptions]
) -> Track:
    """Follow one object or several through a video or a time-lapse, with a proof for each frame.

    Mark the objects on one frame, with a mask or a prompt. Without one, the main object is tracked.
    For cells that enter or divide, pass ``objects=True`` instead.

    Parameters
    ----------
    frames : array_like of shape (T, [P,] M, N[, C]), iterable of images, or path
        A path names a folder of numbered frames, a TIFF or Zarr with a time axis, or a video file.
        A video needs the ``video`` extra, and is rotated upright. Volumes need `objects`.
    mask : array_like of shape (M, N), PIL image or file, optional
        A binary mask, whose object gets the label 1, or a label image, whose numbers are kept. An
        array or a TIFF of shape (T, M, N) gives the labels of every frame where it is not empty.
    box, box_format, points, background_points, seeds : optional
        A prompt for one object, as for `segment`.
    frame : int, optional
        The frame of the mask or the prompt, by default the first. Tracking runs both ways from it.
    corrections : dict of int to mask or dict, optional
        Masks or prompts for other frames, by frame number. Tracking continues from each of them.
        Each is a mask, a label image of the whole frame, a dict of the keywords above, or a list of
        such dicts. An example is ``{12: {"points": [(40, 60)], "label": 2}}``. A new label starts a
        new object.
    objects : bool, array_like of shape (T, [P,] M, N), iterable of label images, or path, optional
        True finds all objects of each frame with `objects`, and links them. They may enter, leave,
        be missed for up to two frames, and divide. Or give the finished labels of every frame, with
        any numbers. They are linked, and their outlines stay as they are.
    diameter, dark, min_size : optional
        As for `objects`, with ``objects=True``.
    start, end : int, str or timedelta, optional
        Use only the frames from `start` up to, but not including, `end`. Each is a frame's number,
        or a time such as "1.5s" or "1:02.5". Frames keep their numbers in the whole clip.
    model : {"auto", "dino", "colour", "sam", "sam2"} or Model, optional
        The model that segments a prompted frame. "auto" is "dino" for grey and colour frames, if
        its weights can be had, and else "colour". With "dino", "sam" and "sam2", frames are matched
        by DINOv2's features, which are downloaded once. So they are with a fitted model that uses
        those features. Other models match by colour, which needs no download, but follows only
        objects that differ from their surroundings. "dino" also downloads SAM 2.1 for the outlines
        of large objects, as in `segment`. With ``objects=True``, it is as for `objects`.
    eps : float, optional
        As for `segment` with one object, and as for `partition` with several.
    out : path or list of paths, optional
        Where to write, as for `Track.save`. The frames are then not kept in memory. A second run
        reuses every finished frame whose inputs have not changed.
    cutout, matte : path, optional
        Write the objects alone, or their alpha in grey. It may be a video, which gets the sound of
        the source, a .gif, a .webp, or a folder for a PNG of each frame. It works like `out`.
    background : str, sequence, path or array_like, optional
        What to put the cut-out on, as for `Segmentation.cutout`. It may also be a clip, which plays
        in a loop. Without one the cut-out has alpha, which .mp4 cannot hold.
    hard, crop, margin, canvas, shadow, feather, shrink : optional
        As for `Segmentation.cutout`. A crop is one window that holds the objects in all frames.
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
        If a video file is truncated. The result then has the frames that could be read. If
        marked objects divide, which only ``objects=True`` can follow.

    Notes
    -----
    Each frame has its own energy, like that of `objects`, in a window around the expected objects.
    Its unaries depend on the labels of earlier frames, so the certificate holds given those labels.
    Pixels are fixed outside the window, under a given mask, and in an object that has not moved.

    With ``objects=True``, a frame's certificate is that of `objects`. Linking only numbers the
    objects anew, and the certificate does not cover the links. Given labels have none.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> frames = [data.coins()[10:90, 290 - step : 380 - step] for step in (0, 4, 8)]
    >>> labels, ratio = segkit.track(frames, box=(0, 10, 70, 80), model="colour")
    >>> labels.shape, int(labels[2, 35, 70]), bool(ratio.max() < 1.01)
    ((3, 80, 90), 1, True)
    """
    options = check_options(_AllOptions, options)
    options["eps"] = non_negative(options["eps"], "eps")
    reading, is_linked = pick_options(ReadOptions, options), _is_linked(mask, options)
    if reading["time_point"] is not None or reading["stack"]:
        raise ValueError("track reads every time point; leave out time_point and stack")
    if (fps := options["fps"]) is not None and not 0 < non_negative(fps, "fps") <= 1000:
        raise ValueError(f"fps must be above 0 and at most 1000, but it is {fps}")
    if isinstance(frames, Iterator) and options["objects"] is frames:
        frames, options["objects"] = tee(frames)
    clip = Clip(frames, reading, fps, FrameRange.of(options["start"], options["end"]), is_linked)
    outputs = _outputs(options, clip, mask)
    with ExitStack() as claims:
        for path, _, suffix, _ in outputs:
            claims.enter_context(claimed(path.parent if suffix else path, [path]))
        return _run(clip, mask, options, outputs, is_linked)


def _is_linked(mask: Source | None, options: TrackOptions) -> bool:
    """Say whether all objects are linked, and refuse the options of the other way of tracking."""
    if isinstance(objects := options["objects"], np.bool_ | None):
        options["objects"] = objects = bool(objects)
    given = {name for name, value in {"mask": mask, **options}.items() if value is not None}
    given -= {"min_size"} if options["min_size"] == 1 else set()
    if objects is not True and (unused := sorted(given & {"diameter", "dark", "min_size"})):
        raise ValueError(f"{unused[0]} is for objects=True (--objects); add that, or leave it out")
    if not isinstance(objects, bool) and options["model"] is not DEFAULT:
        raise ValueError("the given objects are linked as they are, with no model; leave it out")
    prompts = "mask", "box", "points", "background_points", "seeds", "frame", "corrections"
    if objects is not False and (unused := [name for name in prompts if name in given]):
        raise ValueError(
            f"objects links all the objects of every frame, so it takes no {unused[0]}; "
            "to correct a frame, correct the saved labels and give those as objects"
        )
    return objects is not False


@single_threaded_blas()
def _run(
    clip: Clip,
    mask: Source | None,
    options: TrackOptions,
    outputs: list[TrackOutput],
    is_linked: bool,
) -> Track:
    if (folder := _folder_for(outputs)) is not None:
        folder.mkdir(parents=True, exist_ok=True)
        clip.kept = FrameCache(folder) if any(output.reads_frames for output in outputs) else None
    if (first := next(source := iter(clip), None)) is None:
        raise ValueError("there are no frames; check what was passed")
    for output in outputs:
        check_ndim(output, len(first.image.shape))
    start = linking_all if is_linked else partial(following_marked, mask)
    run, stopped = start(clip, first, options, folder), None
    steps = run.runner.run(chain([first], source))
    try:
        for _ in (
            tqdm(steps, total=clip.estimated_count, unit="frame") if options["progress"] else steps
        ):
            pass
    except BaseException as error:
        if not isinstance(error, TruncatedVideo) or first.number not in run.runner.finished:
            _save_finished(run, outputs, folder, error)
            raise
        warn(stopped := str(error))
    if not stopped:
        run.finish()
    result = run.result(stopped)
    for output in outputs:
        if stopped and (output.suffix or output.kind == "ctc") and output.exists:
            warn(f"{output.path} was kept, as it may hold more frames; remove it to replace it")
        else:
            result._write(output)
    return result


def _outputs(options: _AllOptions, clip: Clip, mask: Source | None) -> list[TrackOutput]:
    out, look = options["out"], Look.of(options)
    paths = [] if out is None else [out] if isinstance(out, str | os.PathLike) else out
    named = {"cutout": options["cutout"], "matte": options["matte"]}
    views = {kind: path for kind, path in named.items() if path is not None}
    for kind in views:
        if isinstance(views[kind], bool):
            raise TypeError(f'{kind} takes the path to write, as in {kind}="{kind}.mov"')
    if any(map(filenames.is_standard_stream, [*paths, *views.values()])):
        raise ValueError("track cannot write to the standard output as it goes; name a file")
    if look.style.background is not None and "cutout" not in views:
        raise ValueError("a background is for a cut-out; name one with cutout (--cutout)")
    if not (views or look.is_plain):
        raise ValueError("the cut-out's options need a cut-out; name one with cutout (--cutout)")
    outputs = [as_track_output(path, clip) for path in paths]
    outputs += [as_track_output(path, clip, kind, look) for kind, path in views.items()]
    inputs = [mask, *map(options.get, ("seeds", "corrections", "objects", "background"))]
    taken = set(map(filenames.identity, paths_of(inputs)))
    for output in outputs:
        if filenames.identity(output.path) in taken:
            raise ValueError(f"{output.path} is also an input or another output; choose another")
        if output.is_image:
            check_outside(output.path, paths_of([options["objects"], *look.paths]))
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


def _save_finished(
    run: Run, outputs: list[TrackOutput], folder: Path | None, error: BaseException
) -> None:
    """Write the finished frames to the outputs that do not exist yet, and say so in the error."""
    # Without a model, no work would be lost.
    if not (outputs and run.runner.finished and run.model):
        return
    first, last = min(run.runner.finished), max(run.runner.finished)
    error.add_note(
        f"frames {first} to {last} are finished, in {folder}; run it again to go on from there"
    )
    if first == run.first.number:
        result = run.result(f"stopped after frame {last}")
        for output in outputs:
            with suppress(*USER_ERRORS):
                if not output.exists:
                    result._write(output)
