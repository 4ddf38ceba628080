"""Turn every failure into a status and ``{"detail": "the cause and the fix"}``."""

from collections.abc import Mapping, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from .._app.limits import TooLarge
from .._core.errors import BAD_INPUT, USER_ERRORS, explain

_DIED = "the worker died, perhaps for lack of memory; try a smaller image, or fewer --jobs"


class Problem(BaseModel):
    """The body of every error."""

    detail: str


def handle_errors(app: FastAPI) -> None:
    # Starlette also logs what reaches the handler of `Exception`.
    for kind in (*USER_ERRORS, HTTPException, RequestValidationError, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> JSONResponse:
    return refusal_for(error)


def refusal_for(error: Exception) -> JSONResponse:
    if isinstance(error, HTTPException):
        return _problem(error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        return _problem(422, _sentence(error.errors()))
    if isinstance(error, BrokenExecutor):
        return _problem(500, _DIED)
    if isinstance(error, TooLarge | MemoryError):
        return _problem(413, explain(error))
    if isinstance(error, FileNotFoundError):
        return _problem(404, explain(error))
    return _problem(
        400 if isinstance(error, (*BAD_INPUT, ClientDisconnect)) else 500, explain(error)
    )


def _problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    # A file's name may not be valid Unicode.
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status, headers)


def _sentence(errors: Sequence[Any]) -> str:
    """Describe the first few faults that pydantic found."""
    faults = []
    for error in errors[:3]:
        place = ".".join(map(str, error["loc"][1:] or error["loc"]))
        message = error["msg"].removeprefix("Value error, ")
        known = {"missing": "is missing", "extra_forbidden": "is not an option"}.get(error["type"])
        faults.append(
            f"{place} {known}" if known else f"{place}: {message[:1].lower()}{message[1:]}"
        )
    return f"{'; '.join(faults)}; /openapi.json describes the request"
