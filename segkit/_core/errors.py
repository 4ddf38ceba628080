"""Which exceptions are the user's to fix, how to print them, and errors for missing extras."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

BAD_INPUT = (ValueError, TypeError, OSError, MemoryError, ImportError)
# The command line reports these in one line, without a traceback.
USER_ERRORS = (*BAD_INPUT, RuntimeError)


def explain(error: BaseException) -> str:
    """Format an exception as one line."""
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    text = " ".join(str(error).split())
    return text if text and isinstance(error, USER_ERRORS) else f"{type(error).__name__} {text}"


@contextmanager
def requires_extra(extra: str) -> Iterator[None]:
    """Say how to install an extra, if an import from it fails."""
    try:
        yield
    except ImportError as error:
        fix = f'in a clone of segkit, run: pip install ".[{extra}]"'
        raise ImportError(f"this needs the {extra} extra ({error}); {fix}") from None


def import_extra(extra: str, module: str | None = None) -> Any:
    with requires_extra(extra):
        return import_module(module or extra)
