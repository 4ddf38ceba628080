"""The command line's flags and help."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from .._io.formats import MAX_PIXELS
from .._models.registry import summaries
from .argtypes import (
    Inks,
    Numbers,
    Output,
    Points,
    axis,
    channels,
    colour,
    correction,
    count,
    index,
    model,
    number,
    suffix,
)
from .examples import EXAMPLES

_BOX_FORMATS = ["rowcol", "xyxy", "xywh"]


def parse(argv: Sequence[str]) -> argparse.Namespace:
    # The space keeps argparse from taking a box such as -5,0,90,90 for a flag.
    words = [re.sub(r"^(?=-[\d.]+[,e]|-inf$)", " ", word) for word in argv]
    arguments = parser().parse_args(words)
    # What was typed, as a default gives way to what a saved file says.
    flags = {word.partition("=")[0] if word[:2] == "--" else word[:2] for word in words}
    spelt = {"-o": "--output", "--no-alpha": "--has-alpha"}
    arguments.given = {spelt.get(flag, flag)[2:].replace("-", "_") for flag in flags}
    return arguments


def parser() -> argparse.ArgumentParser:
    def described(name: str, description: str) -> dict[str, Any]:
        return {
            "description": description,
            "epilog": f"examples:\n{EXAMPLES[name]}",
            "formatter_class": argparse.RawDescriptionHelpFormatter,
            "allow_abbrev": False,
        }

    top = argparse.ArgumentParser(
        "segkit", **described("segkit", "Cut an object out of an image, by a graph cut.")
    )
    top.add_argument("--version", action="version", version=f"segkit {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        description = summary.capitalize() + "."
        return commands.add_parser(name, help=summary, **described(name, description))

    _segment(command("segment", "write the mask of each image"))
    _partition(command("partition", "divide each image among several labels"))
    _objects(command("objects", "find, measure and outline many objects in each image"))
    _fit(command("fit", "learn a model from a few masks"))
    _track(command("track", "follow objects through a video or a time-lapse"))
    _edit(command("edit", "draw a box and strokes in a window"))
    command("demo", "segment a sample photograph and write segkit-demo.png")
    return top


def _paths(parser: argparse.ArgumentParser, example: str) -> None:
    parser.add_argument("images", nargs="+", type=Path, metavar="IMAGE", help="files or folders")
    parser.add_argument(
        "-o",
        "--output",
        default=".",
        metavar="PATH",
        help=f"a folder (default: this one), or for one image a file such as {example}",
    )


def _segment(parser: argparse.ArgumentParser) -> None:
    _paths(parser, "mask.png")
    _tidying(parser)
    text = "do not obey the seeds that the editor saved beside a mask"
    _prompts(parser).add_argument("--ignore-corrections", action="store_true", help=text)
    _more_outputs(
        parser,
        overlay="the object outlined on the image",
        cutout="the object on a transparent background",
        soft_mask="a probability map: each pixel's unary, before any smoothing",
    )

    add = parser.add_argument_group("the cut-out").add_argument
    add("--hard-edge", action="store_true", help="follow the mask exactly")
    text = "crop to the object, with a margin of this many pixels"
    add("--crop", type=index, nargs="?", const=0, metavar="MARGIN", help=text)
    text = "such as white, '#f0f0f0' or 240,240,240"
    add("--background", type=colour, metavar="COLOUR", help=text)
    text = "for a cut-out that is given no file name; jpg needs --background"
    add("--cutout-format", type=suffix, choices=["png", "webp", "tif", "jpg"], help=text)

    _model(parser)
    _reading_and_running(parser)


def _partition(parser: argparse.ArgumentParser) -> None:
    _paths(parser, "labels.png")
    group = parser.add_argument_group("prompts (a path is a file, or a folder matched by name)")
    for flag, text in (
        ("--seeds", "a label image, or strokes in a few distinct colours"),
        ("--probability", "another model's map for each class, or its labels"),
    ):
        group.add_argument(flag, type=Path, metavar="PATH", help=text)
    text = "a seed for each further label"
    group.add_argument("--points", action=Points, nargs="+", metavar="ROW,COL", help=text)
    text = "the label of each colour of stroke, as in red=1 '#22b14c'=2"
    group.add_argument("--inks", action=Inks, nargs="+", metavar="COLOUR=LABEL", help=text)
    _more_outputs(parser, overlay="the labels tinted and outlined on the image")
    _model(parser, "try to prove that the energy is within 1 + X of the least")
    _reading_and_running(parser)


def _objects(parser: argparse.ArgumentParser) -> None:
    _paths(parser, "labels.png, table.csv or coco.json")
    parser.set_defaults(seeds=None)
    group = parser.add_argument_group("prompts (with none, every object is sought)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--boxes", type=Path, metavar="PATH", help="a COCO, CSV or YOLO file, or a YOLO folder")
    add("--points", action=Points, nargs="+", metavar="ROW,COL", help="a point in each object")
    add("--probability", type=Path, metavar="PATH", help="a network's map or labels, or a folder")
    text = "the order of the numbers in a CSV file that has no headings"
    group.add_argument("--box-format", choices=_BOX_FORMATS, default="rowcol", help=text)
    add = parser.add_argument_group("objects").add_argument
    add("--min-size", type=index, default=1, metavar="N", help="drop those of fewer pixels")
    add("--clear-border", action="store_true", help="drop those that touch the frame")
    add("--simplify", type=number, default=0.0, metavar="X", help="let outlines stray by X pixels")
    _more_outputs(
        parser,
        overlay="the objects numbered on the image",
        geojson="their outlines, for QuPath or a map",
        yolo="their outlines as YOLO polygons",
    )
    _model(parser, "try to prove that the energy is within 1 + X of the least")
    _reading_and_running(parser)


def _fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("images", nargs="+", type=Path, metavar="IMAGE", help="files or folders")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="such as cells.npz")
    either = parser.add_mutually_exclusive_group(required=True).add_argument
    either("--masks", type=Path, metavar="FOLDER", help="masks or label images, matched by name")
    either("--seeds", type=Path, metavar="FOLDER", help="strokes, matched by name")
    text = "'filters' leaves out DINOv2, and needs no download"
    add("--features", choices=["auto", "filters"], default="auto", help=text)
    add("--quiet", action="store_true", help="show only warnings and errors")
    _reading(parser)


def _track(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("clip", type=Path, metavar="CLIP", help="a video, a folder of frames, a TIFF or a Zarr")
    text = "a folder of label PNGs, a .tif or .zarr stack, a .csv table or a video of the overlay"
    add("-o", "--output", action="append", metavar="PATH", help=f"{text}; it may be repeated")
    add("--quiet", action="store_true", help="show only warnings and errors")
    add = _prompts(parser, of_a_clip=True).add_argument
    add("--mask", type=Path, metavar="FILE", help="a mask, or a label image of several objects")
    add("--frame", type=index, metavar="N", help="the frame that these are on (default: 0)")
    text = "the true mask or labels of other frames"
    add("--correct", type=correction, action="extend", nargs="+", metavar="N=FILE", help=text)
    add = parser.add_argument_group("more outputs").add_argument
    for flag, text in (("--overlay", "the objects outlined"), ("--cutout", "the objects alone")):
        add(flag, nargs="?", const=True, type=Path, metavar="FILE", help=f"a video of {text}")
    add("--background", type=colour, metavar="COLOUR", help="behind the cut-out, in place of alpha")
    add("--fps", type=number, metavar="X", help="frames a second, in place of the source's times")
    add("--json", action="store_true", help="print one line of JSON a frame")
    _model(parser, of_a_clip=True)
    _reading(parser, of_a_clip=True)


def _tidying(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the mask's shape").add_argument
    add("--keep-largest", action="store_true", help="keep only the largest piece")
    add("--fill-holes", action="store_true", help="fill every hole")


def _more_outputs(parser: argparse.ArgumentParser, **kinds: str) -> None:
    group = parser.add_argument_group(
        "more outputs (FILE can be given for one image, unless -o is a folder)"
    )
    for kind, text in kinds.items():
        flag = f"--{kind.replace('_', '-')}"
        group.add_argument(
            flag, action=Output, nargs="?", const=True, type=Path, metavar="FILE", help=text
        )
    group.add_argument("--json", action="store_true", help="print one line of JSON an image")


def _reading(parser: argparse.ArgumentParser, of_a_clip: bool = False) -> None:
    add = parser.add_argument_group("reading (by default, as the file says)").add_argument
    add("--nodata", type=float, metavar="X", help="the value for no data, or nan")
    add("--no-alpha", action="store_const", const=False, dest="has_alpha", help="take it as a band")
    add("--series", type=index, metavar="N", help="which series to read, from 0")
    text = "the size of a pixel along each axis"
    add("--spacing", action=Numbers, const=(2, 3), nargs="+", metavar="Z,Y,X", help=text)
    text = "the axis of a .npy file's channels, or 'none'"
    add("--channel-axis", type=axis, default="auto", metavar="AXIS", help=text)
    text = "use only these, by number from 0 or by the file's names"
    add("--channels", type=channels, metavar="A,B", help=text)
    text = "the values to see as black and as white"
    add("--window", action=Numbers, const=(2,), nargs="+", metavar="LOW,HIGH", help=text)
    if not of_a_clip:
        add("--time-point", type=index, metavar="N", help="which time point to read, from 0")
        add("--stack", action="store_true", help="read a folder of numbered slices as one volume")
        text = "take subfolders too, mirrored in the output"
        add("-r", "--recursive", action="store_true", help=text)
    text = f"refuse larger files (default: {MAX_PIXELS:,})"
    add("--max-pixels", type=count, default=MAX_PIXELS, metavar="N", help=text)


def _reading_and_running(parser: argparse.ArgumentParser) -> None:
    _reading(parser)
    group = parser.add_argument_group("running")
    group.add_argument(
        "--skip-existing", action="store_true", help="pass over images whose outputs all exist"
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs",
        type=count,
        metavar="N",
        help="images, or tiles of one, at a time (default: one a core)",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument("--quiet", action="store_true", help="show only warnings and errors")


def _edit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "image", type=Path, metavar="IMAGE", help="a file, or a folder to step through"
    )
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", help="where to save (default: beside the image)"
    )
    text = "start with the masks that a run with --model dino was least sure of"
    parser.add_argument("--least-confident", action="store_true", help=text)
    _prompts(parser)
    _tidying(parser)
    _model(parser)
    _reading(parser)


def _prompts(parser: argparse.ArgumentParser, of_a_clip: bool = False) -> Any:
    more = "" if of_a_clip else "; or a folder of them, matched by name"
    group = parser.add_argument_group("prompts (with none, the main object is sought)")
    group.add_argument(
        "--box",
        action=Numbers,
        const=(4, 6),
        nargs="+",
        metavar="R0,C0,R1,C1",
        help="min_row, min_col, max_row, max_col; all outside it is background",
    )
    group.add_argument(
        "--box-format",
        choices=_BOX_FORMATS,
        default="rowcol",
        help="xyxy is X0,Y0,X1,Y1 and xywh is X,Y,WIDTH,HEIGHT; points are always ROW,COL",
    )
    group.add_argument(
        "--seeds",
        type=Path,
        metavar="PATH",
        help=f"red object and blue background strokes, or labels 1 and 2{more}",
    )
    for flag, label in (("--points", "object"), ("--background-points", "background")):
        group.add_argument(
            flag, action=Points, nargs="+", metavar="ROW,COL", help=f"clicks on the {label}"
        )
    if not of_a_clip:
        text = f"another model's mask to sharpen{more}"
        group.add_argument("--probability", type=Path, metavar="PATH", help=text)
    return group


def _model(
    parser: argparse.ArgumentParser,
    eps_help: str = "the energy is within 1 + X of the least; 0 is exact",
    of_a_clip: bool = False,
) -> None:
    add = parser.add_argument_group("model").add_argument
    usual = "dino" if of_a_clip else "colour"
    known = f"{summaries('; ')}; or the .npz file of segkit fit (default: {usual})"
    add("--model", type=model, default=usual, metavar="NAME", help=known)
    add("--checkpoint", metavar="NAME", help="its weights: a name on huggingface.co, or a folder")
    for flag, text in (
        ("--eps", eps_help),
        ("--smoothness", "multiplies the edge weights"),
        ("--region-weight", "multiplies the cost of splitting a superpixel"),
    ):
        add(flag, type=number, default=1.0, metavar="X", help=f"{text} (default: 1)")
    add("--keep-specks", action="store_true", help="do not treat tiny pieces and holes as noise")
    if not of_a_clip:
        add("--superpixels", type=count, metavar="N", help="about how many regions")
        add("--whole", action="store_true", help="cut all of a large image, and not only a band")
