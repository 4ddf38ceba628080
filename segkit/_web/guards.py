"""The checks that every request passes before it reaches a route."""

import asyncio
import ipaddress
import re
import secrets
from contextlib import suppress
from urllib.parse import quote, unquote, urlencode

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .._app.limits import Limits, TooLarge
from .errors import refusal_for
from .settings import Settings

_PRIVATE = "/api/folder"
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' blob: data:; object-src 'none'; base-uri 'none'; "
        "form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    # With "no-referrer", a browser gives the page's own POSTs the origin "null".
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::(?P<port>\d+))?", re.ASCII)
_NO_TOKEN = (
    "the token is missing or wrong; open the link that `segkit serve` printed, or send the header "
    "`Authorization: Bearer TOKEN`"
)
# An upload that stalls would keep its place in the queue.
_STALL_SECONDS = 30
_DISCARD_SECONDS = 5


class Guards:
    """ASGI middleware for the host, the origin, the token, the size and the security headers."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        if scope["type"] != "http":
            return await send({"type": "websocket.close"})
        request = Request(scope)
        exchange = _Exchange(request, receive, send, self._settings.limits)
        try:
            app = self._checked(request) or self._app
        except (HTTPException, TooLarge) as error:
            app = refusal_for(error)
        await app(scope, exchange.receive, exchange.send)

    def _checked(self, request: Request) -> Response | None:
        """Raise if the request is refused. Return an answer if it only signs in."""
        path, settings = request.scope["path"], self._settings
        # Cookies ignore ports. Through a tunnel, the port that the browser sees is not ours.
        cookie = f"segkit-token-{self._check_host(request)}"
        _check_origin(request)
        signs_in = path == "/" and request.method == "GET" and "token" in request.query_params
        scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
        offered = [request.query_params.get("token", "")]
        offered.append(credentials.strip() if scheme.lower() in ("bearer", "token") else "")
        offered.append(unquote(request.cookies.get(cookie, "")))
        token = settings.token.encode()
        is_known = any(
            secrets.compare_digest(one.encode(errors="replace"), token) for one in offered
        )
        if not is_known and (signs_in or path.startswith(_PRIVATE) or not settings.is_local):
            raise HTTPException(401, _NO_TOKEN, {"WWW-Authenticate": "Bearer"})
        if (length := request.headers.get("content-length", "")).isdecimal():
            settings.limits.check_bytes(int(length), "the request")
        return self._sign_in(request, cookie) if signs_in else None

    def _check_host(self, request: Request) -> str:
        """Refuse a name that another site may have pointed at this machine. Return the port."""
        host = _HOST.fullmatch(request.headers.get("host", "").lower())
        if host is None:
            raise HTTPException(400, "the Host header is missing or malformed; send a valid one")
        name = host["v6"] or host["name"]
        # A public server has names that we cannot know, but there every route needs the token.
        if self._settings.is_local and not (name == "localhost" or _is_address(name)):
            raise HTTPException(403, f"this server is not {name}; use 127.0.0.1 or localhost")
        return host["port"] or "80"

    def _sign_in(self, request: Request, cookie: str) -> Response:
        """Move the token from the address, where it would be seen and shared, to a cookie."""
        rest = urlencode(
            [item for item in request.query_params.multi_items() if item[0] != "token"]
        )
        target = f"/?{rest}" if rest else "/"
        response: Response = RedirectResponse(target, 303)
        if not self._settings.is_local and "text/html" in request.headers.get("accept", ""):
            # If the link was on another site, a redirect would not carry a strict cookie.
            response = HTMLResponse("", headers={"Refresh": f"0; url={target}"})
        token = quote(self._settings.token, safe="")
        response.set_cookie(cookie, token, httponly=True, samesite="strict")
        return response


def _is_address(name: str) -> bool:
    with suppress(ValueError):
        return bool(ipaddress.ip_address(name))
    return False


def _check_origin(request: Request) -> None:
    """Refuse the pages of other sites. Another port of this machine is another site too."""
    host, origin = request.headers["host"].lower(), request.headers.get("origin")
    is_foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
    # An image or a link sends no origin.
    is_embedded = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
    if is_foreign or (is_embedded and request.scope["path"].startswith(_PRIVATE)):
        raise HTTPException(
            403, "a page of another site may not call this server; call it from your own server"
        )


class _Exchange:
    """Limits one request's body as it arrives, and adds the headers to its answer."""

    def __init__(self, request: Request, receive: Receive, send: Send, limits: Limits) -> None:
        self._receive, self._send, self._limits = receive, send, limits
        self._closes = request.headers.get("connection", "").lower() == "close"
        self._count, self._is_uploading = 0, True

    async def receive(self) -> Message:
        # FastAPI lets only an HTTPException through while it parses a body.
        try:
            async with asyncio.timeout(_STALL_SECONDS if self._is_uploading else None):
                message = await self._next()
            self._count += len(message.get("body", b""))
            self._limits.check_bytes(self._count, "the request")
        except TimeoutError:
            raise HTTPException(408, "the upload stalled; send it again") from None
        except TooLarge as error:
            raise HTTPException(413, str(error)) from None
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            for name, value in _HEADERS.items():
                headers.setdefault(name, value)
        elif self._closes and self._is_uploading and not message.get("more_body"):
            # Closing with unread data resets the connection, and the client loses the refusal.
            await self._send({**message, "more_body": True})
            with suppress(TimeoutError):
                async with asyncio.timeout(_DISCARD_SECONDS):
                    while self._is_uploading:
                        await self._next()
            message = {"type": "http.response.body"}
        await self._send(message)

    async def _next(self) -> Message:
        message = await self._receive()
        self._is_uploading = message.get("more_body", False)
        return message
