"""How long to wait for a hub that sends nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Seconds. It limits the user's HF_HUB_DOWNLOAD_TIMEOUT.
MAX_SILENCE = ContextVar("longest silence", default=86400.0)
_SHORT_SILENCE = 5.0


@contextmanager
def short_timeout() -> Iterator[None]:
    """Give up sooner, for a caller that can do without the download."""
    token = MAX_SILENCE.set(_SHORT_SILENCE)
    try:
        yield
    finally:
        MAX_SILENCE.reset(token)
