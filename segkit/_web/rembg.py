"""Read the options of rembg's server."""

import re

# The families of its models. Their variants add a suffix, as in u2net_human_seg.
_MODELS = re.compile(r"(u2net|isnet|birefnet|silueta|bria|ben2|dis|withoutbg)[\w-]*|sam")


def model_option(name: str | None) -> dict[str, str]:
    """Ignore rembg's names. Its "sam" is among them, as ours needs an extra and a download."""
    return {} if not name or _MODELS.fullmatch(name) else {"model": name}


def colour(text: str | None) -> tuple[int, ...] | None:
    """Read red, green, blue and alpha. Without alpha, the colour is opaque."""
    if not text:
        return None
    if re.fullmatch(r" *\d{1,3} *(, *\d{1,3} *){2,3}", text):
        values = (*map(int, text.split(",")), 255)[:4]
        if max(values) <= 255:
            return values
    raise ValueError("bgc must be red,green,blue,alpha, each from 0 to 255, as in 255,255,255,255")
