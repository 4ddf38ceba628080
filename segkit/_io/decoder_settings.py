"""The process-wide settings of the decoders, changed only while some thread reads a file."""

import logging
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from PIL import Image

_LOCK = threading.Lock()
# For each read in progress, its thread and the errors that were logged there.
_READS: dict[object, tuple[int, list[str]]] = {}
_RESTORE = ExitStack()


@contextmanager
def strict_decoding() -> Iterator[None]:
    """Disable Pillow's pixel limit, and raise where tifffile would only log and drop pages.

    Reads may overlap. The first one changes the settings, and the last one restores them.
    """
    key = object()
    errors: list[str] = []
    try:
        with _LOCK:
            _READS[key] = threading.get_ident(), errors
            if len(_READS) == 1:
                _change_settings(_RESTORE)
        yield
    finally:
        with _LOCK:
            _READS.pop(key, None)
            if not _READS:
                _RESTORE.close()
    if errors:
        raise OSError(errors[0])


def _change_settings(restore: ExitStack) -> None:
    restore.callback(setattr, Image, "MAX_IMAGE_PIXELS", Image.MAX_IMAGE_PIXELS)
    Image.MAX_IMAGE_PIXELS = None
    for logger in map(logging.getLogger, ("tifffile", "imagecodecs")):
        logger.addFilter(_record_error)
        restore.callback(logger.removeFilter, _record_error)
    # `catch_warnings` would also undo the filters that other threads add in the meantime.
    filters: Any = warnings.filters
    filters.insert(0, ignore := ("ignore", None, Warning, re.compile("PIL|pydicom"), 0))
    restore.callback(_discard, filters, ignore)


def _discard(items: list[object], item: object) -> None:
    with suppress(ValueError):
        items.remove(item)


def _record_error(record: logging.LogRecord) -> bool:
    """Give an error to the read in its thread. Log it only if that thread is not reading."""
    # One unreadable tag does no harm to the pixels.
    if record.levelno < logging.ERROR or "TiffTag" in record.getMessage():
        return False
    own = [errors for thread, errors in _READS.copy().values() if thread == threading.get_ident()]
    if own:
        own[-1].append(re.sub("<.*> ", "", record.getMessage()))
    return not own
