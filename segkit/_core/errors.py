"""The errors whose messages tell a user what to change."""

BAD_INPUT = (ValueError, TypeError, OSError, MemoryError, ImportError)
# What gets one line from the command, and no traceback.
MISTAKES = (*BAD_INPUT, RuntimeError)


def explain(error: BaseException) -> str:
    """Put an error in one line."""
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    text = " ".join(str(error).split())
    return text if text and isinstance(error, MISTAKES) else f"{type(error).__name__} {text}"
