"""What every decoder returns, and the checks that they share."""

from dataclasses import dataclass, field

import numpy as np

from .._core import memory
from .._core.arrays import Array
from .._core.picture import ChannelAxis


@dataclass(frozen=True)
class Decoded:
    """An image's pixels, and what its file says about them."""

    array: Array
    channel_axis: ChannelAxis
    # A palette image's indices, and a PNG's text.
    indices: Array | None = None
    text: dict[str, str] = field(default_factory=dict)
    is_jpeg: bool = False


class Refusal(ValueError):
    """A file that is whole, but that we cannot use."""


def check_size(pixels: int, pixel_bytes: int, max_pixels: int) -> None:
    if pixels > max_pixels:
        raise Refusal(
            f"has {pixels:,} pixels, over the limit of {max_pixels:,}; "
            "if that is intended, raise max_pixels (--max-pixels)"
        )
    memory.require(
        3 * pixels * pixel_bytes, f"reading {pixels:,} pixels", "shrink or crop the file"
    )


def stacked(pages: list[Decoded]) -> Decoded:
    if len(pages) == 1:
        return pages[0]
    sizes = {page.array.shape[:2] for page in pages}
    if len(sizes) > 1 or len({page.array.shape for page in pages}) > 1:
        raise Refusal(
            f"has {len(pages)} pages that differ in {'size' if len(sizes) > 1 else 'channels'}, "
            "so they are not a volume; save each page as its own file"
        )
    indices = [page.indices for page in pages if page.indices is not None]
    return Decoded(
        np.stack([page.array for page in pages]),
        pages[0].channel_axis,
        np.stack(indices) if len(indices) == len(pages) else None,
    )
