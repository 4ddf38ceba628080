"""Find the files of a model checkpoint, in a local folder or on the Hugging Face hub."""

import errno
from pathlib import Path


def file_of(checkpoint: str, name: str) -> Path | None:
    """Return a file's path, downloading it if needed, or None if the checkpoint lacks it."""
    if (folder := Path(checkpoint).expanduser()).exists() or folder.is_absolute():
        return folder / name if (folder / name).is_file() else None

    from huggingface_hub import errors, hf_hub_download, try_to_load_from_cache

    try:
        # If the file is cached, or is known not to exist, do not wait for the hub.
        if (cached := try_to_load_from_cache(checkpoint, name)) is not None:
            return Path(cached) if isinstance(cached, str) else None
        return Path(hf_hub_download(checkpoint, name))
    except Exception as error:
        is_local = isinstance(error, errors.LocalEntryNotFoundError)
        if isinstance(error, errors.EntryNotFoundError) and not is_local:
            return None
        cause = str(error).strip().partition("\n")[0]
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or "No space" in cause:
            fix = "the disk is full, so make room, or set HF_HOME to a folder on another disk"
        elif getattr(error, "errno", None) in (errno.EACCES, errno.EROFS):
            fix = "set HF_HOME to a folder that you can write to"
        else:
            fix = (
                "check the name and the connection to huggingface.co, or download it elsewhere "
                "and give its folder as checkpoint (--checkpoint)"
            )
        message = f"cannot load the checkpoint {checkpoint}; {fix}. The cause: {cause}"
        raise OSError(message) from error
