"""The checks on every request: the token, the Host and Origin headers, and the size."""

import secrets
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hpcsel.server.admission import LIMITS

LOOPBACK_NAMES = "localhost", "127.0.0.1", "::1"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_TOO_LARGE = 413, f"The request is too large: the limit is {LIMITS['request_bytes']:,} bytes."


def _host_name(authority: str) -> str | None:
    try:
        return None if set(authority) & set("@/\\?#") else urlsplit(f"//{authority}").hostname
    except ValueError:
        return None


class Guard:
    """Middleware that refuses requests. It sets no cookie, which would reach other ports too."""

    def __init__(self, app: ASGIApp, token: str, hosts: Collection[str]) -> None:
        self._app, self._token, self._hosts = app, token.encode(), {own.lower() for own in hosts}

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        """The status and the message with which to refuse a request, if any."""
        headers, path = Headers(scope=scope), scope["path"]
        # Any port, since a tunnel may change it. Another name may be a rebound one.
        if _host_name(host := headers.get("host", "")) not in self._hosts:
            return 403, "The server is not known by that Host. Start it with --allow-host NAME."
        if headers.get("origin", f"http://{host}") not in (f"http://{host}", f"https://{host}"):
            return 403, "The server answers no page from another Origin."
        if scope["method"] in ("GET", "HEAD") and (path == "/" or path.startswith("/static/")):
            return None  # the page holds no data
        given = headers.get("authorization", "").partition(" ")[2]
        given = given or QueryParams(scope["query_string"]).get("token", "")
        if not secrets.compare_digest(given.encode(errors="replace"), self._token):
            return 401, "The token is missing or wrong. Open the link that hpcsel serve printed."
        size = headers.get("content-length", "0")
        return _TOO_LARGE if len(size) > 9 or int(size) > LIMITS["request_bytes"] else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        refusal, body, more = self._refusal(scope), b"", True
        while more and not refusal:  # a body in chunks tells its size only as it comes
            message = await receive()
            body, more = body + message.get("body", b""), message.get("more_body", False)
            refusal = _TOO_LARGE if len(body) > LIMITS["request_bytes"] else None
        held: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return held.pop() if held else await receive()

        async def stamped(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = JSONResponse({"detail": refusal[1]}, refusal[0]) if refusal else self._app
        await app(scope, replay, stamped)
