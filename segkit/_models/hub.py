"""Find the files of a model checkpoint, in a local folder or on the Hugging Face hub."""

import errno
from pathlib import Path

from .._core.errors import explain


def file_of(
    checkpoint: str, name: str, commit: str | None = None, *, title: str = "", repair: bool = False
) -> Path | None:
    """Return a file's path, downloading it if needed, or None if the checkpoint lacks it.

    Without a commit, the hub is asked for its newest, because a cached answer may be out of date.
    A file of weights has a `title`, which names the model on the progress bar. With `repair`, a
    cached file is replaced unless it has the hash that the hub gives.
    """
    if _is_folder(checkpoint):
        return cached_file(checkpoint, name)

    from huggingface_hub import errors, try_to_load_from_cache

    from .download import download

    try:
        # If the file is cached, or is known not to exist, do not wait for the hub.
        if commit and not repair:
            cached = try_to_load_from_cache(checkpoint, name, revision=commit)
            if cached is not None:
                return Path(cached) if isinstance(cached, str) else None
        return download(checkpoint, name, commit, title, repair)
    except errors.EntryNotFoundError:
        return None
    except Exception as error:
        status = status_of(error)
        cause = f"the hub answered {status}" if status else explain(error)
        if repair and (damaged := cached_file(checkpoint, name, commit)):
            cause = f"{damaged} is damaged, and {cause}"
        message = f"cannot load the checkpoint {checkpoint}; {_fix_for(error)}. The cause: {cause}"
        raise OSError(message) from error


def cached_file(checkpoint: str, name: str, commit: str | None = None) -> Path | None:
    """Return a file's path if it is on this machine, by default from the last known commit."""
    if _is_folder(checkpoint):
        path = Path(checkpoint).expanduser() / name
        return path if path.is_file() else None

    from huggingface_hub import try_to_load_from_cache

    try:
        cached = try_to_load_from_cache(checkpoint, name, revision=commit)
    except (OSError, ValueError):  # `file_of` explains a bad name or an unreadable cache.
        return None
    return Path(cached) if isinstance(cached, str) else None


def commit_of(file: Path) -> str | None:
    """Return the commit that a file in the cache belongs to."""
    return file.parent.name if file.parent.parent.name == "snapshots" else None


def status_of(error: BaseException | None) -> int | None:
    """Return the HTTP status that caused an error, or None if the hub did not answer."""
    if error is None:
        return None
    status = getattr(getattr(error, "response", None), "status_code", None)
    return status or status_of(error.__cause__)


def _is_folder(checkpoint: str) -> bool:
    return (folder := Path(checkpoint).expanduser()).exists() or folder.is_absolute()


def _fix_for(error: Exception) -> str:
    from huggingface_hub import constants, errors

    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        return "the disk is full, so make room, or set HF_HOME to a folder on another disk"
    if isinstance(error, OSError) and error.filename:
        return "set HF_HOME to a folder that you can write to"
    log_in = "log in with `hf auth login`, or set HF_TOKEN"
    if isinstance(error, errors.GatedRepoError):
        return f"it is gated, so ask for access on its page at huggingface.co, and then {log_in}"
    # The hub gives one answer for a private checkpoint and for one that does not exist.
    if status_of(error) in (401, 403) or isinstance(error, errors.RepositoryNotFoundError):
        return f"check the name; if it is private, get access to it and {log_in}"
    if status_of(error) == 404 or isinstance(error, errors.HFValidationError):
        fix = "check the name"
    elif status_of(error):
        fix = "try again later"
    elif constants.HF_HUB_OFFLINE:
        fix = "unset HF_HUB_OFFLINE"
    else:
        fix = "check the connection to huggingface.co"
    return f"{fix}, or download it elsewhere and give its folder as checkpoint (--checkpoint)"
