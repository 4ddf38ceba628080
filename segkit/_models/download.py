"""Download a file into the Hugging Face cache, and give up soon if the hub does not answer.

`hf_hub_download` cannot do that. It retries for minutes, holds a lock meanwhile, and reports its
progress only every 10 MB. So this module uses only the library's requests and its cache's layout.
"""

import hashlib
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PureWindowsPath
from urllib.parse import quote
from uuid import uuid4

from filelock import FileLock, Timeout
from huggingface_hub import constants, errors, hf_hub_url
from huggingface_hub.file_download import repo_folder_name
from huggingface_hub.utils.tqdm import are_progress_bars_disabled
from tqdm import tqdm

from .._io.write import write
from .hub_requests import body_of, metadata_of

# The seconds to wait for another process whose download does not grow.
_WAIT = 2


def download(checkpoint: str, name: str, commit: str | None, title: str, repair: bool) -> Path:
    """Return the file's path in the cache. The arguments are those of `hub.file_of`."""
    url = hf_hub_url(checkpoint, name, revision=commit)
    if PureWindowsPath(name).anchor or ".." in PureWindowsPath(name).parts:
        raise ValueError(f"the file {name} is outside the checkpoint")
    cache = Path(constants.HF_HUB_CACHE).expanduser()
    folder = cache / repo_folder_name(repo_id=checkpoint, repo_type="model")
    if title:  # Do not wait for the hub if the weights cannot be stored.
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    try:
        metadata = metadata_of(url)
    except errors.EntryNotFoundError as error:
        with suppress(OSError, AttributeError):
            answer = error.response.headers.get("X-Repo-Commit")  # type: ignore[attr-defined]
            _write_text(folder / ".no_exist" / _checked_commit(answer) / name, "")
        raise
    found, etag = _checked_commit(metadata.commit_hash), quote(metadata.etag or "", safe="")
    path = folder / "snapshots" / found / name

    def is_whole() -> bool:
        if not path.is_file() or metadata.size not in (None, path.stat().st_size):
            return False
        return not repair or _sha256(path) == etag

    if not is_whole():
        blob, lock = folder / "blobs" / etag, cache / ".locks" / folder.name / f"{etag}.lock"
        with _incomplete_file(blob, lock) as incomplete:
            if not is_whole():
                _fetch(url, incomplete, metadata.size, title)
                path.parent.mkdir(parents=True, exist_ok=True)
                incomplete.replace(path)
    if commit is None:
        with suppress(OSError):
            _write_text(folder / "refs" / "main", found)
    return path


def _checked_commit(commit: str | None) -> str:
    if not commit or not re.fullmatch("[0-9a-f]{40}", commit):
        raise ConnectionError("the answer is not from the hub, but perhaps from a login page")
    return commit


def _write_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write(path, text.encode())


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def _incomplete_file(blob: Path, lock_file: Path) -> Iterator[Path]:
    """Wait while another process downloads the blob, and then yield a path to download it to.

    The holder of the lock continues what an earlier attempt left. If another holder makes no
    progress, this process uses a file of its own.
    """
    blob.parent.mkdir(parents=True, exist_ok=True)
    lock_file.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        if _acquire(lock := FileLock(lock_file, mode=0o664), blob):
            stack.callback(lock.release)
            yield Path(f"{blob}.segkit.incomplete")
        else:
            own = Path(f"{blob}.{uuid4().hex}.incomplete")
            stack.callback(own.unlink, missing_ok=True)
            yield own


def _acquire(lock: FileLock, blob: Path) -> bool:
    size, changed = 0, time.monotonic()
    while time.monotonic() - changed < _WAIT:
        try:
            lock.acquire(timeout=0.2)
            return True
        except Timeout:
            with suppress(FileNotFoundError):
                files = blob.parent.glob(f"{blob.name}*.incomplete")
                if size != (size := sum(file.stat().st_size for file in files)):
                    changed = time.monotonic()
        except (OSError, NotImplementedError):  # No locks here, or the lock is another user's.
            break
    return False


def _fetch(url: str, path: Path, size: int | None, title: str) -> None:
    """Append what the file lacks. Connect again after a break, as long as that adds something."""
    with ExitStack() as stack:
        file, bar = stack.enter_context(path.open("ab")), None
        if size is None or file.tell() > size:
            file.truncate(file.seek(0))
        while (start := file.tell()) != size:
            try:
                offset, chunks = stack.enter_context(body_of(url, start))
                file.truncate(file.seek(offset))
                if bar is None:
                    bar = stack.enter_context(_progress_bar(title, size, offset))
                for chunk in chunks:
                    file.write(chunk)
                    file.flush()  # Other processes watch the size.
                    bar.update(file.tell() - bar.n)
            except ConnectionError:
                if file.tell() <= start:
                    raise
                continue
            if size not in (None, sent := file.tell()):
                file.truncate(0)  # It may be a proxy's error page, so it must not be continued.
                raise ConnectionError(f"the hub sent {sent} bytes, and not {size}")
            break
        os.fsync(file.fileno())


def _progress_bar(title: str, size: int | None, done: int) -> "tqdm[None]":
    is_shown = bool(title and sys.stderr) and not are_progress_bars_disabled()
    amount = f", {size / 1e6:.0f} MB" if size else ""
    return tqdm(
        desc=f"{title} weights for segkit{amount}",
        total=size,
        initial=done,
        unit="B",
        unit_scale=True,
        disable=not is_shown,
        mininterval=0.1 if is_shown and sys.stderr.isatty() else 5,  # Keep log files short.
    )
