"""Turn the flags of the cut-out into the options of each file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..._io.formats import JPEG_SUFFIXES
from ..records import CUTOUT_FLAGS


def cutout_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check the options of the cut-out, and return those that are set. A picture is a `Path`."""
    if not (style := typed_style(options)):
        return {}
    from ..._render.style import as_style, is_picture  # A run with no cut-out does not need them.

    if is_picture(background := options["background"]):
        from ..._io.inputs import load_image

        as_style(background=load_image(background))
        style["background"] = Path(os.path.abspath(background))
    as_style(**{k: v for k, v in style.items() if k != "hard" and not isinstance(v, Path)})
    return style


def typed_style(options: Mapping[str, Any]) -> dict[str, Any]:
    """Translate the flags that are set into the keywords of a cut-out."""
    if not options["cutout"]:
        if typed := {*CUTOUT_FLAGS, "cutout_format"} & options["given"]:
            flags = ", ".join(f"--{name.replace('_', '-')}" for name in sorted(typed))
            raise ValueError(f"the cut-out's options ({flags}) need --cutout")
        return {}
    crop, margin = options["crop"], options["margin"]
    if crop and margin is not None:
        raise ValueError("--crop and --margin both give a margin; leave one out")
    style = {
        name: options[name] for name in ("background", "canvas", "shadow", "feather", "shrink")
    }
    style |= {"crop": (crop, margin) != (None, None), "margin": crop or margin}
    style = {name: value for name, value in style.items() if value}
    if options.get("soft_edge"):
        return style | {"hard": False}
    return style | {"hard": True} if options.get("hard_edge") else style


def options_by_output(
    cutout: dict[str, Any], suffixes: Mapping[str, str]
) -> dict[str, dict[str, Any]]:
    """Give each of an image's cut-outs its options. Beside a JPEG, the others stay transparent."""
    if not any(suffix in JPEG_SUFFIXES for suffix in suffixes.values()):
        return dict.fromkeys(suffixes, cutout)
    clear = {name: value for name, value in cutout.items() if name != "background"}
    return {key: cutout if suffix in JPEG_SUFFIXES else clear for key, suffix in suffixes.items()}
