"""The command line's flags and help."""

import argparse
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from .._io.formats import MAX_PIXELS

_EXAMPLES = {
    "segkit": """\
  segkit demo
  segkit segment photo.jpg -o mask.png
  segkit edit photo.jpg""",
    "segment": """\
  segkit segment photo.jpg -o mask.png --box 40,60,300,420 --overlay
  segkit segment photo.jpg -o mask.png --points 120,200 --background-points 30,40 50,380
  segkit segment photo.jpg -o mask.png --seeds strokes.png --eps 0
  segkit segment photos/ -o masks/ --cutout --json --skip-existing
  segkit segment photos/ -o shop/ --cutout --crop 20 --background white --cutout-format jpg
  segkit segment scan.tif -o mask.tif --seeds seeds.tif --spacing 6,1,1

In a folder, the mask of photo.jpg is photo.jpg.mask.png. The exit code is 0 if every
image was done, 1 if any failed, 2 for a mistake in the command and 130 after Ctrl-C.""",
    "edit": """\
  segkit edit photo.jpg
  segkit edit photo.jpg --seeds strokes.png -o masks/

Keys: 1 box, 2 object, 3 background, 4 erase, [ and ] brush size, Ctrl-Z undo, Ctrl-S save.""",
    "demo": "  segkit demo",
}


class _Numbers(argparse.Action):
    """Take numbers that are separated by commas or spaces."""

    def __call__(
        self, parser: Any, namespace: Any, values: Any, option_string: str | None = None
    ) -> None:
        words: Sequence[str] = re.findall(r"[^\s,()\[\]]+", " ".join(values))
        try:
            numbers = tuple(map(float, words))
        except ValueError:
            message = f"expected {self.metavar}, not {' '.join(values)!r}; name the images first"
            raise argparse.ArgumentError(self, message) from None
        if len(numbers) not in self.const:
            counts = "{} numbers, or {} for a volume".format(*self.const)
            raise argparse.ArgumentError(self, f"expected {counts}, not {len(numbers)}")
        setattr(namespace, self.dest, numbers)


class _Points(argparse.Action):
    """Take points such as 40,60 that are separated by spaces, and add them to earlier ones."""

    def __call__(
        self, parser: Any, namespace: Any, values: Any, option_string: str | None = None
    ) -> None:
        points = [*(getattr(namespace, self.dest) or [])]
        for word in " ".join(values).replace(", ", ",").split():
            try:
                points.append(tuple(map(float, word.strip("()[],").split(","))))
            except ValueError:
                message = f"expected {self.metavar}, not {word!r}; name the images first"
                raise argparse.ArgumentError(self, message) from None
            if len(points[-1]) not in (2, 3):
                message = f"expected {self.metavar}, or three numbers for a volume, not {word!r}"
                raise argparse.ArgumentError(self, message)
        setattr(namespace, self.dest, points)


class _Output(argparse.Action):
    """Take an optional file name, but not one that may have been meant as the first image."""

    def __call__(
        self, parser: Any, namespace: Any, values: Any, option_string: str | None = None
    ) -> None:
        if values is not True and namespace.images is None and values.exists():
            raise argparse.ArgumentError(self, f"would overwrite {values}; name the images first")
        setattr(namespace, self.dest, values)


def number(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"must be finite and not negative, but it is {text}")
    return float(text)


def count(text: str) -> int:
    if not (number(text) >= 1 and number(text).is_integer()):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1, but it is {text}")
    return int(float(text))


def index(text: str) -> int:
    if not text.isdigit():
        raise argparse.ArgumentTypeError(f"must be a whole number from 0, but it is {text}")
    return int(text)


def colour(text: str) -> str:
    return f"rgb({text})" if text[:1].isdigit() and "," in text else text


def axis(text: str) -> int | str | None:
    return None if text.lower() == "none" else text if text == "auto" else int(text)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    # The space keeps argparse from taking a box such as -5,0,90,90 for a flag.
    return parser().parse_args([re.sub(r"^(?=-[\d.]+[,e]|-inf$)", " ", word) for word in argv])


def parser() -> argparse.ArgumentParser:
    def described(name: str, description: str) -> dict[str, Any]:
        return {
            "description": description,
            "epilog": f"examples:\n{_EXAMPLES[name]}",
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
    _edit(command("edit", "draw a box and strokes in a window"))
    command("demo", "segment a sample photograph and write segkit-demo.png")
    return top


def _segment(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("images", nargs="+", type=Path, metavar="IMAGE", help="files or folders")
    parser.add_argument(
        "-o",
        "--output",
        default=".",
        metavar="PATH",
        help="a folder (default: this one), or for one image a file such as mask.png",
    )
    prompts = _prompts(parser, "PATH", "; or a folder of them, matched by name")
    for flag, label in (("--points", "object"), ("--background-points", "background")):
        prompts.add_argument(
            flag, action=_Points, nargs="+", metavar="ROW,COL", help=f"clicks on the {label}"
        )
    prompts.add_argument(
        "--probability",
        type=Path,
        metavar="PATH",
        help="another model's mask to sharpen; or a folder of them, matched by name",
    )

    group = parser.add_argument_group("more outputs (FILE can be given if --output is a file)")
    for flag, text in (
        ("--overlay", "the object outlined on the image"),
        ("--cutout", "the object on a transparent background"),
        ("--soft-mask", "a probability map: each pixel's unary, before any smoothing"),
    ):
        group.add_argument(
            flag, action=_Output, nargs="?", const=True, type=Path, metavar="FILE", help=text
        )
    group.add_argument("--json", action="store_true", help="print one line of JSON an image")

    group = parser.add_argument_group("the cut-out")
    group.add_argument("--hard-edge", action="store_true", help="follow the mask exactly")
    group.add_argument(
        "--crop",
        type=index,
        nargs="?",
        const=0,
        metavar="MARGIN",
        help="crop to the object, with a margin of this many pixels",
    )
    group.add_argument(
        "--background",
        type=colour,
        metavar="COLOUR",
        help="such as white, '#f0f0f0' or 240,240,240",
    )
    group.add_argument(
        "--cutout-format",
        choices=["png", "webp", "tif", "jpg"],
        help="for a cut-out that is given no file name; jpg needs --background",
    )

    _learned(_model(parser))
    group = parser.add_argument_group("reading (by default, as the file says)")
    group.add_argument("--nodata", type=float, metavar="X", help="the value for no data, or nan")
    group.add_argument(
        "--no-alpha",
        action="store_const",
        const=False,
        dest="has_alpha",
        help="every channel is a band",
    )
    for flag, what in (("--series", "series"), ("--time-point", "time point")):
        group.add_argument(flag, type=index, metavar="N", help=f"which {what} to read, from 0")
    group.add_argument(
        "--spacing",
        action=_Numbers,
        const=(2, 3),
        nargs="+",
        metavar="Z,Y,X",
        help="the size of a pixel along each axis",
    )

    group = parser.add_argument_group("running")
    group.add_argument(
        "--skip-existing", action="store_true", help="pass over images whose outputs all exist"
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=count, metavar="N", help="processes (default: one a core, or one for SAM)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument("--quiet", action="store_true", help="show only warnings and errors")


def _edit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("image", type=Path, metavar="IMAGE", help="a file")
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", help="where to save (default: beside the image)"
    )
    _prompts(parser, "FILE", "")
    _model(parser)


def _prompts(parser: argparse.ArgumentParser, metavar: str, more: str) -> Any:
    group = parser.add_argument_group("prompts (with none, the main object is sought)")
    group.add_argument(
        "--box",
        action=_Numbers,
        const=(4, 6),
        nargs="+",
        metavar="R0,C0,R1,C1",
        help="min_row, min_col, max_row, max_col; all outside it is background",
    )
    group.add_argument(
        "--seeds",
        type=Path,
        metavar=metavar,
        help=f"red object and blue background strokes, or labels 1 and 2{more}",
    )
    return group


def _learned(group: Any) -> None:
    group.add_argument(
        "--model",
        choices=["colour", "color", "sam"],
        default="colour",
        metavar="NAME",
        help="colour (the default), or sam: slower, far better on photographs, needs the sam extra",
    )
    group.add_argument(
        "--checkpoint",
        metavar="NAME",
        help="SAM's weights: a name on huggingface.co or a folder (default: facebook/sam-vit-base)",
    )


def _model(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("model")
    for flag, text in (
        ("--eps", "the energy is within 1 + X of the least; 0 is exact"),
        ("--smoothness", "multiplies the edge weights"),
        ("--region-weight", "multiplies the cost of splitting a superpixel"),
    ):
        group.add_argument(flag, type=number, default=1.0, metavar="X", help=f"{text} (default: 1)")
    group.add_argument("--superpixels", type=count, metavar="N", help="about how many regions")
    group.add_argument(
        "--channel-axis",
        type=axis,
        default="auto",
        metavar="AXIS",
        help="the axis of a .npy file's channels, or 'none'",
    )
    group.add_argument(
        "--max-pixels",
        type=count,
        default=MAX_PIXELS,
        metavar="N",
        help=f"refuse larger files (default: {MAX_PIXELS:,})",
    )
    return group
