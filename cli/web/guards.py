"""What a request must pass before it reaches a route."""

import asyncio
import hmac
from collections.abc import Sequence

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

UPLOAD_LIMIT_MB = 500
#: Queries that may be uploading, waiting or running at once.
QUEUE = 16
_STALL_SECONDS = 30
_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "[::1]")
_COOKIE = "songkin_token"
_HEADERS = {
    "content-security-policy": "default-src 'self'; media-src 'self' blob:; base-uri 'none'; frame-ancestors 'none'",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}
BUSY = "the server is busy; try again in a moment"
RETRY = {"retry-after": "2"}


def _refusal(status: int, detail: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"detail": detail}, status, headers)


def _too_large() -> str:
    return f"the upload is larger than the limit of {UPLOAD_LIMIT_MB} MB; send an excerpt, or use `songkin query`"


class Guards:
    """ASGI middleware. It refuses before the body is read, so a refusal is quick."""

    def __init__(self, app: ASGIApp, token: str | None, hosts: Sequence[str]) -> None:
        self._app, self._token, self._hosts = app, token, {*_LOOPBACK_NAMES, *hosts}
        self._queued = 0

    def _is_token(self, offered: str) -> bool:
        return hmac.compare_digest(offered.encode(errors="replace"), (self._token or "").encode())

    def _stranger(self, request: Request) -> Response | None:
        host, origin = request.headers.get("host", "").lower(), request.headers.get("origin")
        # A page elsewhere can point its own name at this machine. With a token, that gains it nothing.
        if not self._token and host not in self._hosts and host.rpartition(":")[0] not in self._hosts:
            return _refusal(403, "this Host is not served; use localhost, or start the server with a token")
        from_elsewhere = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if origin not in (None, f"http://{host}", f"https://{host}") or (
            from_elsewhere and request.scope["path"] != "/"
        ):
            return _refusal(403, "requests from other sites are refused")
        if not self._token:
            return None
        if request.scope["path"] == "/" and self._is_token(request.query_params.get("token", "")):
            response = RedirectResponse("./", 303)
            response.set_cookie(_COOKIE, self._token, httponly=True, samesite="lax")
            return response
        bearer = request.headers.get("authorization", "").partition(" ")[2]
        if self._is_token(bearer) or self._is_token(request.cookies.get(_COOKIE, "")):
            return None
        advice = "a token is needed: open the link that `songkin serve` printed, or send `Authorization: Bearer TOKEN`"
        return _refusal(401, advice, {"www-authenticate": "Bearer"})

    def _overload(self, request: Request) -> Response | None:
        length = request.headers.get("content-length", "")
        if length.isdecimal() and int(length) > UPLOAD_LIMIT_MB * 1e6:
            return _refusal(413, _too_large())
        return _refusal(503, BUSY, RETRY) if self._queued >= QUEUE else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request, received, posting = Request(scope), 0, scope["method"] == "POST"

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        async def bounded() -> Message:
            nonlocal received
            try:
                message = await asyncio.wait_for(receive(), _STALL_SECONDS)
            except TimeoutError:
                raise HTTPException(408, "the upload stalled; send it again") from None
            received += len(message.get("body", b""))
            if received > UPLOAD_LIMIT_MB * 1e6:
                raise HTTPException(413, _too_large())
            return message

        if refusal := self._stranger(request) or (self._overload(request) if posting else None):
            await refusal(scope, receive, with_headers)
            return
        self._queued += posting
        try:
            await self._app(scope, bounded if posting else receive, with_headers)
        finally:
            self._queued -= posting
