"""The command line's flags and help."""

import re
from argparse import ArgumentParser, BooleanOptionalAction, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from .._app.jobs import JOBS, Job
from .._app.limits import PORT, Limits
from .._io.formats import MAX_PIXELS
from .._models.registry import DEFAULT, summaries
from . import argtypes
from .argtypes import ColourLabels, NumberList, OutputFile, OutputFiles, PointList
from .examples import EXAMPLES

_BOX_FORMATS = ["rowcol", "xyxy", "xywh"]
_OPTIONAL_FILE: dict[str, Any] = {"nargs": "?", "const": True, "type": Path, "metavar": "FILE"}


def parse(argv: Sequence[str]) -> Namespace:
    # The space keeps argparse from taking a box such as -5,0,90,90 for a flag.
    words = [re.sub(r"^(?=-[\d.]+[,e]|-inf$)", " ", word) for word in argv]
    arguments = (top := parser()).parse_args(words)
    if arguments.command == "track" and arguments.clip is None:
        top.error("track needs CLIP; put it first, as flags such as --objects take the next word")
    # Record which flags were typed. Those override the options in saved files, but defaults do not.
    flags = {word.partition("=")[0] if word[:2] == "--" else word[:2] for word in words}
    spelt = {"-o": "--output", "--no-alpha": "--has-alpha", "--no-dark": "--dark"}
    arguments.given = {spelt.get(flag, flag)[2:].replace("-", "_") for flag in flags}
    return arguments


def parser() -> ArgumentParser:
    def described(name: str, description: str) -> dict[str, Any]:
        return {
            "description": description,
            "epilog": f"examples:\n{EXAMPLES[name]}" if name in EXAMPLES else None,
            "formatter_class": RawDescriptionHelpFormatter,
            "allow_abbrev": False,
        }

    summary = "Cut an object out of an image, by a graph cut."
    top = ArgumentParser("segkit", **described("segkit", summary))
    top.add_argument("--version", action="version", version=f"segkit {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> ArgumentParser:
        description = summary.capitalize() + "."
        return commands.add_parser(name, help=summary, **described(name, description))

    for name, job in JOBS.items():
        _job(command(name, job.summary), job)
    _fit(command("fit", "learn a model from a few masks"))
    _track(command("track", "follow objects through a video or a time-lapse"))
    _edit(command("edit", "draw a box and strokes in a window"))
    _serve(command("serve", "review and annotate in the browser, and answer HTTP requests"))
    add = command("download", "get a model's weights now, to work offline later").add_argument
    add("models", nargs="*", type=argtypes.downloadable, metavar="MODEL", help="default: dino")
    command("demo", "segment a sample photograph and write segkit-demo.png")
    return top


def _job(parser: ArgumentParser, job: Job) -> None:
    """Add the flags that follow from a row of the table of jobs."""
    text = "files or folders, or - for the standard input"
    parser.add_argument("images", nargs="+", type=Path, metavar="IMAGE", help=text)
    more = ", table.csv or coco.json" if job.merges_annotations else ""
    text = f"a folder (default: this one), or for one image a file such as {job.output}.png{more}"
    parser.add_argument("-o", "--output", default=".", metavar="PATH", help=text)
    text = "the format for -, which is the standard output (default: png)"
    parser.add_argument("--format", type=argtypes.suffix, metavar="SUFFIX", help=text)
    if job.prompts == "object":
        text = "do not use the seeds and the masks that the editor has saved"
        _object_prompts(parser).add_argument("--ignore-corrections", action="store_true", help=text)
    elif job.prompts == "labels":
        _label_prompts(parser)
    elif job.prompts == "instances":
        _instance_prompts(parser)
    elif job.prompts == "finished":
        text = "a mask, a label image or an annotation file; or a folder of them, matched by name"
        parser.add_argument("--labels", type=Path, required=True, metavar="PATH", help=text)
    _job_options(parser, job)

    title = "more outputs (FILE can be given for one image, unless -o is a folder)"
    add = parser.add_argument_group(title).add_argument
    for kind, text in job.extra_outputs.items():
        action = OutputFiles if kind == "cutout" else OutputFile
        add(_flag(kind), action=action, help=text, **_OPTIONAL_FILE)
    if job.output == "mask":
        text = "thumbnails of the whole batch, least confident first; any batch may give FILE"
        add("--contact-sheet", action=OutputFile, help=text, **_OPTIONAL_FILE)
    add("--json", action="store_true", help="print one line of JSON for each image")
    if "cutout" in job.extra_outputs:
        _cutout(parser, is_hard=job.prompts == "finished")
    if job.prompts != "finished":
        _model(parser, is_binary=job.output == "mask")
    _reading(parser)

    group = parser.add_argument_group("running")
    text = "write only the outputs that are missing or out of date"
    group.add_argument("--skip-existing", action="store_true", help=text)
    add = group.add_mutually_exclusive_group().add_argument
    text = "how many images, or tiles of one image, at a time (default: one for each core)"
    add("--jobs", type=argtypes.count, metavar="N", help=text)
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument("--quiet", action="store_true", help="show only warnings and errors")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _job_options(parser: ArgumentParser, job: Job) -> None:
    add = parser.add_argument_group("the result").add_argument
    for name, default, text in job.options:
        if isinstance(default, bool):
            add(_flag(name), action="store_true", help=text)
        else:
            is_whole = isinstance(default, int)
            kind, metavar = (argtypes.index, "N") if is_whole else (argtypes.number, "X")
            add(_flag(name), type=kind, default=default, metavar=metavar, help=text)


def _cutout(parser: ArgumentParser, is_hard: bool, for_video: bool = False) -> None:
    add = parser.add_argument_group("the cut-out").add_argument
    if is_hard:
        add("--soft-edge", action="store_true", help="estimate the opacity along the outline")
    else:
        add("--hard-edge", action="store_true", help="use the mask as it is, with no soft edge")
    text = "move the edge inwards by X pixels"
    add("--shrink", type=argtypes.number, metavar="X", help=text)
    text = "fade the edge over X pixels on each side"
    add("--feather", type=argtypes.number, metavar="X", help=text)
    text = "crop to the object; a margin may follow, as for --margin"
    add("--crop", type=argtypes.margin, nargs="?", const=0, metavar="MARGIN", help=text)
    text = "centre the object on a canvas of this size, such as 1000x1000, and scale it to fit"
    add("--canvas", type=argtypes.size, metavar="WIDTHxHEIGHT", help=text)
    text = "the space on each side of the object: pixels, or a share of the output such as 8%%"
    add("--margin", type=argtypes.margin, help=text)
    files = "a picture's or a video's file" if for_video else "a picture's file"
    text = f"a colour such as white, '#f0f0f0' or 240,240,240; {files}; blur, or blur:20"
    add("--background", type=argtypes.colour, help=text)
    text = "add a soft drop shadow, with an opacity from 0 to 1 (default: 0.4)"
    add("--shadow", type=argtypes.number, nargs="?", const=True, metavar="OPACITY", help=text)
    if for_video:
        return
    text = (
        "png, webp, tif or jpg, for a cut-out that has no file name; jpg needs --background; "
        "jpg,png writes both, and then only the JPEG gets the background"
    )
    add("--cutout-format", action=argtypes.CutoutFormats, metavar="FORMATS", help=text)


def _label_prompts(parser: ArgumentParser) -> None:
    title = "prompts (a path is a file, or a folder matched by name)"
    add = parser.add_argument_group(title).add_argument
    text = "a label image, or strokes in a few distinct colours"
    add("--seeds", type=Path, metavar="PATH", help=text)
    text = "another model's map for each class, or its labels"
    add("--probability", type=Path, metavar="PATH", help=text)
    add("--points", action=PointList, nargs="+", metavar="ROW,COL", help="each adds one label")
    text = "the label of each colour of stroke, as in red=1 '#22b14c'=2"
    add("--inks", action=ColourLabels, nargs="+", metavar="COLOUR=LABEL", help=text)


def _instance_prompts(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("prompts (with none, all objects are found)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--boxes", type=Path, metavar="PATH", help="an annotation or CSV file, or a folder")
    add("--points", action=PointList, nargs="+", metavar="ROW,COL", help="a point in each object")
    add("--probability", type=Path, metavar="PATH", help="a network's map or labels, or a folder")
    text = "the order of the numbers in a CSV file that has no headings"
    group.add_argument("--box-format", choices=_BOX_FORMATS, default="rowcol", help=text)
    add = group.add_argument
    text = "also keep the objects that no box or point marks"
    add("--keep-others", action="store_true", help=text)
    text = "count only in this mask, label image or annotation file; or a folder, matched by name"
    add("--region", type=Path, metavar="PATH", help=text)
    _object_hints(add)
    text = "do not use the objects that the web app has saved"
    add("--ignore-corrections", action="store_true", help=text)


def _fit(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("images", nargs="+", type=Path, metavar="IMAGE", help="files or folders")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="such as cells.npz")
    either = parser.add_mutually_exclusive_group(required=True).add_argument
    either("--masks", type=Path, metavar="FOLDER", help="masks or label images, matched by name")
    either("--seeds", type=Path, metavar="FOLDER", help="strokes, matched by name")
    text = "the masks number separate objects (default: decided from the masks)"
    add("--instances", action=BooleanOptionalAction, help=text)
    text = "'filters' leaves out DINOv2, and needs no download"
    add("--features", choices=["auto", "filters"], default="auto", help=text)
    add("--quiet", action="store_true", help="show only warnings and errors")
    _reading(parser)


def _object_hints(add: Callable[..., object]) -> None:
    text = "the width of a typical object in pixels, for the cells model (default: estimated)"
    add("--diameter", type=argtypes.diameter, metavar="X", help=text)
    text = "whether objects are darker than the background, for the colour model"
    add("--dark", action=BooleanOptionalAction, help=text)


def _track(parser: ArgumentParser) -> None:
    add = parser.add_argument
    text = "a video, a folder of frames, a TIFF or a Zarr"
    # `parse` asks for it, and can say that a flag may have taken it.
    add("clip", type=Path, metavar="CLIP", help=text).required = False
    text = "a folder of label PNGs, a .tif or .zarr stack, a .csv table, or the overlay as a video"
    add("-o", "--output", action="append", metavar="PATH", help=f"{text}; it may be repeated")
    add("--quiet", action="store_true", help="show only warnings and errors")
    add = _object_prompts(parser, for_video=True).add_argument
    add("--mask", type=Path, metavar="FILE", help="a mask, or a label image of several objects")
    text = "the frame of the prompts, from 0 (default: the first that is used)"
    add("--frame", type=argtypes.index, metavar="N", help=text)
    text = "corrected masks or labels for other frames"
    repeated: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "N=FILE"}
    add("--correct", type=argtypes.correction, help=text, **repeated)
    add = parser.add_argument_group("all objects, which may enter and divide").add_argument
    text = "find and link the objects of every frame, or link these finished labels"
    add("--objects", nargs="?", const=True, default=False, metavar="LABELS", help=text)
    _object_hints(add)
    text = "drop objects with fewer than N pixels"
    add("--min-size", type=argtypes.index, default=1, metavar="N", help=text)
    add = parser.add_argument_group(
        "the range (a frame, or a time such as 1.5s or 1:02)"
    ).add_argument
    add("--start", metavar="AT", help="the first frame to use")
    add("--end", metavar="AT", help="stop before this frame")
    add = parser.add_argument_group("more outputs").add_argument
    add("--overlay", help="a video, a .gif or a .webp of the objects outlined", **_OPTIONAL_FILE)
    # A Path would lose the slash that marks a folder.
    optional: dict[str, Any] = _OPTIONAL_FILE | {"type": str, "metavar": "PATH"}
    for flag, text in (("--cutout", "the objects alone"), ("--matte", "their alpha, in grey")):
        add(flag, help=f"{text}: a video, a .gif, a .webp or a folder of PNGs", **optional)
    add("--ctc", help="a folder in the format of the Cell Tracking Challenge", **optional)
    add("--lineage", help="a plot of the tracks and their divisions", **_OPTIONAL_FILE)
    text = "frames per second; replaces the input's timestamps"
    add("--fps", type=argtypes.number, metavar="X", help=text)
    add("--json", action="store_true", help="print one line of JSON for each frame")
    _cutout(parser, is_hard=False, for_video=True)
    _model(parser, for_video=True)
    _reading(parser, for_video=True)


def _reading(parser: ArgumentParser, for_video: bool = False) -> None:
    add = parser.add_argument_group("reading (by default, as the file says)").add_argument
    add("--nodata", type=float, metavar="X", help="the value for no data, or nan")
    text = "read alpha as data"
    add("--no-alpha", action="store_const", const=False, dest="has_alpha", help=text)
    add("--series", type=argtypes.index, metavar="N", help="which series to read, from 0")
    text = "the size of a pixel along each axis"
    add("--spacing", action=NumberList, const=(2, 3), nargs="+", metavar="Z,Y,X", help=text)
    text = "the axis of a .npy file's channels, or 'none'"
    add("--channel-axis", type=argtypes.axis, default="auto", metavar="AXIS", help=text)
    text = "use only these channels, by number from 0 or by name"
    add("--channels", type=argtypes.channels, metavar="A,B", help=text)
    text = "the values that are mapped to black and to white"
    add("--window", action=NumberList, const=(2,), nargs="+", metavar="LOW,HIGH", help=text)
    if not for_video:
        text = "which time point to read, from 0"
        add("--time-point", type=argtypes.index, metavar="N", help=text)
        add("--stack", action="store_true", help="read a folder of numbered slices as one volume")
        text = "include subfolders, and mirror them in the output"
        add("-r", "--recursive", action="store_true", help=text)
    text = f"refuse larger files (default: {MAX_PIXELS:,})"
    add("--max-pixels", type=argtypes.count, default=MAX_PIXELS, metavar="N", help=text)


def _edit(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("image", type=Path, metavar="IMAGE", help="a file, or a folder to step through")
    add("-o", "--output", metavar="FOLDER", help="where to save (default: beside the image)")
    text = "start with the least confident masks of an earlier run"
    add("--least-confident", action="store_true", help=text)
    _object_prompts(parser)
    _job_options(parser, JOBS["segment"])
    _model(parser)
    _reading(parser)


def _serve(parser: ArgumentParser) -> None:
    add, limits = parser.add_argument, Limits()
    add("folder", nargs="?", type=Path, metavar="FOLDER", help="the images to work on")
    add("-o", "--output", type=Path, metavar="FOLDER", help="where to save")
    text = "annotations to start from: a file, or a folder of them, matched by name"
    add("--labels", type=Path, metavar="PATH", help=text)
    add = parser.add_argument_group("the server").add_argument
    text = f"0 is any free port (default: {PORT}, or the next that is free)"
    add("--port", type=argtypes.port, metavar="N", help=text)
    text = "the address to listen on; 0.0.0.0 lets other machines in (default: 127.0.0.1)"
    add("--host", default="127.0.0.1", metavar="ADDRESS", help=text)
    add("--no-browser", action="store_true", help="do not open the link")
    text = "how many images at a time (default: one for each core, up to 4)"
    add("--jobs", type=argtypes.count, metavar="N", help=text)
    text = f"how many more requests may wait; others get a 503 (default: {limits.queue})"
    add("--queue", type=argtypes.index, default=limits.queue, metavar="N", help=text)
    for flag, default, text in (
        ("--max-upload-mb", limits.megabytes, "refuse a request of more megabytes"),
        ("--max-upload-pixels", limits.pixels, "refuse an uploaded image of more pixels"),
    ):
        text = f"{text} (default: {default:,})"
        add(flag, type=argtypes.count, default=default, metavar="N", help=text)
    _job_options(parser, JOBS["segment"])
    _model(parser)
    _reading(parser)


def _object_prompts(parser: ArgumentParser, for_video: bool = False) -> Any:
    more = "" if for_video else "; or a folder of them, matched by name"
    group = parser.add_argument_group("prompts (with none, the main object is found)")
    add = group.add_argument
    text = "min_row, min_col, max_row, max_col; everything outside it is background"
    add("--box", action=NumberList, const=(4, 6), nargs="+", metavar="R0,C0,R1,C1", help=text)
    text = "xyxy is X0,Y0,X1,Y1 and xywh is X,Y,WIDTH,HEIGHT; points are always ROW,COL"
    add("--box-format", choices=_BOX_FORMATS, default="rowcol", help=text)
    text = f"red object and blue background strokes, or labels 1 and 2{more}"
    add("--seeds", type=Path, metavar="PATH", help=text)
    for flag, label in (("--points", "object"), ("--background-points", "background")):
        add(flag, action=PointList, nargs="+", metavar="ROW,COL", help=f"clicks on the {label}")
    if not for_video:
        text = f"another model's mask to refine{more}"
        add("--probability", type=Path, metavar="PATH", help=text)
    return group


def _model(parser: ArgumentParser, is_binary: bool = True, for_video: bool = False) -> None:
    add = parser.add_argument_group("model").add_argument
    bound = "the energy is within a factor 1 + X of the minimum"
    files = "or the .npz file of segkit fit, or a network's .onnx file"
    known = f"{summaries('; ')}; {files} (default: $SEGKIT_MODEL, or auto)"
    add("--model", type=argtypes.model, default=DEFAULT, metavar="NAME", help=known)
    add("--checkpoint", metavar="NAME", help="its weights: a name on huggingface.co, or a folder")
    text = "for an .onnx file: u2net, isnet or birefnet, or words such as mean=0.5 std=1"
    add("--preprocessing", action=argtypes.Preprocessing, nargs="+", metavar="WORD", help=text)
    text = "where ONNX Runtime runs the network, such as cuda (default: cpu)"
    add("--device", default="cpu", metavar="NAME", help=text)
    for flag, text in (
        ("--eps", f"{bound}; 0 is exact" if is_binary else f"try to prove that {bound}"),
        ("--smoothness", "multiplies the edge weights"),
        ("--region-weight", "multiplies the cost of splitting a superpixel"),
    ):
        add(flag, type=argtypes.number, default=1.0, metavar="X", help=f"{text} (default: 1)")
    add("--keep-specks", action="store_true", help="keep very small components and holes")
    if not for_video:
        text = "the approximate number of superpixels"
        add("--superpixels", type=argtypes.count, metavar="N", help=text)
        text = "cut all of a large image, not only a band along the outline"
        add("--whole", action="store_true", help=text)
