"""What a request must pass before it reaches a route: the checks of its host, origin, token and size.

Starlette's `TrustedHostMiddleware` and `RequestBodyLimitMiddleware` are not used. They refuse in plain text with no
remedy, where the API promises JSON, and the second does not notice an upload that stalls.
"""

import asyncio
import hmac
from collections.abc import Sequence

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

UPLOAD_LIMIT_MB = 500
#: So many POST requests may be uploading, waiting or running at once.
MAX_POSTS = 16
#: The status, the message and the headers with which any full queue refuses more work.
BUSY = 503, "the server is busy; try again in a moment", {"retry-after": "2"}
_TOO_LARGE = (
    413,
    f"the upload is larger than the limit of {UPLOAD_LIMIT_MB} MB; send an excerpt, or use `songkin query`",
)
_MAX_STALL_SECONDS = 30
_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "[::1]")
_COOKIE = "songkin_token"
_SECURITY_HEADERS = {
    "content-security-policy": "default-src 'self'; media-src 'self' blob:; base-uri 'none'; frame-ancestors 'none'",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}


def _refusal(status: int, detail: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"detail": detail}, status, headers)


class Guards:
    """ASGI middleware. It refuses before the body is read, so a refusal is quick."""

    def __init__(self, app: ASGIApp, token: str | None, hosts: Sequence[str]) -> None:
        self._app = app
        self._token = token or ""
        self._hosts = {*_LOOPBACK_NAMES, *hosts}
        self._posts = 0

    def _is_token(self, offered: str) -> bool:
        return hmac.compare_digest(offered.encode(errors="replace"), self._token.encode())

    def _early_answer(self, request: Request) -> Response | None:
        """A refusal, or the redirect that swaps the link's token for a cookie; None if the request may pass."""
        headers = request.headers
        host = headers.get("host", "").lower()
        is_page = request.scope["path"] == "/"
        # A page elsewhere can point its own name at this machine. With a token, that gains it nothing.
        if not self._token and self._hosts.isdisjoint((host, host.rpartition(":")[0])):
            return _refusal(403, "this Host is not served; use localhost, or start the server with a token")
        # Another site may link to the page, and do nothing else.
        has_other_origin = headers.get("origin") not in (None, f"http://{host}", f"https://{host}")
        if has_other_origin or (headers.get("sec-fetch-site") in ("cross-site", "same-site") and not is_page):
            return _refusal(403, "requests from other sites are refused")

        if self._token:
            if is_page and self._is_token(request.query_params.get("token", "")):
                response = RedirectResponse("./", 303)
                response.set_cookie(_COOKIE, self._token, httponly=True, samesite="lax")
                return response
            bearer = headers.get("authorization", "").partition(" ")[2]
            if not (self._is_token(bearer) or self._is_token(request.cookies.get(_COOKIE, ""))):
                advice = "open the link that `songkin serve` printed, or send `Authorization: Bearer TOKEN`"
                return _refusal(401, f"a token is needed: {advice}", {"www-authenticate": "Bearer"})

        if request.method == "POST":
            length = headers.get("content-length", "")
            if length.isdecimal() and int(length) > UPLOAD_LIMIT_MB * 1e6:
                return _refusal(*_TOO_LARGE)
            if self._posts >= MAX_POSTS:
                return _refusal(*BUSY)
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        received_bytes = 0

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_SECURITY_HEADERS)
            await send(message)

        async def receive_within_limits() -> Message:
            nonlocal received_bytes
            try:
                message = await asyncio.wait_for(receive(), _MAX_STALL_SECONDS)
            except TimeoutError:
                raise HTTPException(408, "the upload stalled; send it again") from None
            received_bytes += len(message.get("body", b""))
            if received_bytes > UPLOAD_LIMIT_MB * 1e6:
                raise HTTPException(*_TOO_LARGE)
            return message

        if answer := self._early_answer(Request(scope)):
            return await answer(scope, receive, send_with_headers)
        is_post = scope["method"] == "POST"
        self._posts += is_post
        try:
            await self._app(scope, receive_within_limits if is_post else receive, send_with_headers)
        finally:
            self._posts -= is_post
