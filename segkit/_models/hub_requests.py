"""Send requests to the Hugging Face hub, with a time limit and with no retries."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing, contextmanager
from typing import Any, TypeVar

from huggingface_hub import HfFileMetadata, constants, get_hf_file_metadata
from huggingface_hub.utils import (  # type: ignore[attr-defined]
    build_hf_headers,
    get_session,
    hf_raise_for_status,
)

from .timeouts import MAX_SILENCE

T = TypeVar("T")
_THREAD = "segkit-hub"
# Some versions of the library retry a request and log it, even after segkit has given up.
logging.getLogger("huggingface_hub.utils._http").addFilter(lambda log: log.threadName != _THREAD)


def metadata_of(url: str) -> HfFileMetadata:
    if constants.HF_HUB_OFFLINE:
        raise ConnectionError("HF_HUB_OFFLINE is set")
    seconds = _timeout()
    return _within(seconds, lambda: get_hf_file_metadata(url, timeout=seconds))


@contextmanager
def body_of(url: str, start: int) -> Iterator[tuple[int, Iterator[bytes]]]:
    """Ask for a file from byte `start`. Yield the byte at which the answer starts, and its chunks.

    The chunks raise TimeoutError if they stall, and ConnectionError if they break off.
    """
    headers = build_hf_headers() | {"Accept-Encoding": "identity"}
    if start:
        headers["Range"] = f"bytes={start}-"
    session: Any = get_session()
    options = {"headers": headers, "timeout": (seconds := _timeout())}
    is_httpx = callable(session.stream)  # Before version 1, the library uses requests.

    def send() -> Any:
        if is_httpx:
            request = session.build_request("GET", url, **options)
            response = session.send(request, stream=True, follow_redirects=True)
        else:
            response = session.get(url, stream=True, **options)
        with ExitStack() as on_error:
            on_error.callback(response.close)
            hf_raise_for_status(response)
            on_error.pop_all()
        return response

    def chunks() -> Iterator[bytes]:
        try:
            yield from response.iter_bytes() if is_httpx else response.iter_content(2**14)
        except Exception as error:
            if _is_timeout(error):
                raise _silence(seconds) from error
            raise ConnectionError(f"the download broke off ({error})") from error

    with closing(response := _within(seconds, send)):
        yield start if response.status_code == 206 else 0, chunks()


def _within(seconds: float, request: Callable[[], T]) -> T:
    """Run a request in a thread that can be left behind.

    A socket's timeout does not cover the name lookup, and starts again for each address.
    """
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(request())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name=_THREAD, daemon=True).start()
    if not wait([future], seconds).done or _is_timeout(future.exception()):
        raise _silence(seconds)
    return future.result()


def _is_timeout(error: BaseException | None) -> bool:
    """Each HTTP library wraps the socket's error in a class of its own."""
    return error is not None and (
        isinstance(error, TimeoutError) or _is_timeout(error.__cause__ or error.__context__)
    )


def _silence(seconds: float) -> TimeoutError:
    return TimeoutError(f"the hub sent nothing for {seconds:g} s")


def _timeout() -> float:
    return min(float(constants.HF_HUB_DOWNLOAD_TIMEOUT), MAX_SILENCE.get())
