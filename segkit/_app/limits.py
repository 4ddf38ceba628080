"""The server's limits and defaults. The command's help reads them, so this imports no NumPy."""

from typing import NamedTuple

from .._models.registry import entry_of

# rembg's port, so that its clients need no change.
PORT = 7000
# Each worker keeps its own copy of the models.
_MAX_WORKERS = 4


class TooLarge(ValueError):
    """An upload or an output is past a limit."""


class Limits(NamedTuple):
    # Of one request, with all its files.
    megabytes: int = 64
    # Of one uploaded image. Phones give up to 50 megapixels by default.
    pixels: int = 64_000_000
    # The requests that may wait while every worker is busy.
    queue: int = 16

    def check_bytes(self, count: int, name: str) -> None:
        if count > self.megabytes * 10**6:
            raise TooLarge(
                f"{name} is over the limit of {self.megabytes} MB; send a smaller file, or start "
                "the server with a higher --max-upload-mb"
            )

    def check_pixels(self, count: int, name: str) -> None:
        if count > self.pixels:
            raise TooLarge(
                f"{name} has {count:,} pixels, over the limit of {self.pixels:,}; shrink it, or "
                "start the server with a higher --max-upload-pixels"
            )


def default_workers(model: str) -> int:
    from .._core.parallel import cores

    return 1 if entry_of(model).uses_every_core else min(cores(), _MAX_WORKERS)
