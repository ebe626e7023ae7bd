"""Who may ask, and the headers of every answer."""

import base64
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src blob: data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Connection": "close",  # so that the limits of a connection are those of a request
}


class Guard:
    def __init__(self, application: ASGIApp, token: str | None) -> None:
        self._application, self._token = application, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        answer = self._refusal(Headers(scope=scope), scope["method"]) or self._application
        await answer(scope, receive, with_headers)

    def _refusal(self, headers: Headers, method: str) -> Response | None:
        host = headers.get("host", "localhost")
        if self._token is None:
            # A web page can have its own name point at the loopback address.
            if not is_loopback(_name_in(host)):
                return JSONResponse({"error": "Without a token, ask for localhost or 127.0.0.1 by that name."}, 403)
        elif not hmac.compare_digest(_offered(headers.get("authorization", "")), self._token.encode()):
            error = {"error": "Give the token as 'Authorization: Bearer TOKEN', or in a browser as the password."}
            return JSONResponse(error, 401, {"WWW-Authenticate": 'Basic realm="romassim"'})
        if method == "POST" and "origin" in headers and headers["origin"].partition("://")[2] != host:
            return JSONResponse({"error": "Another site's page may not post here."}, 403)
        return None


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _name_in(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _offered(authorization: str) -> bytes:
    """A bearer's token, or the password that a browser has asked for."""
    scheme, _, secret = authorization.partition(" ")
    try:
        if scheme.lower() == "basic":
            return base64.b64decode(secret).partition(b":")[2]
    except ValueError:
        return b""
    return secret.strip().encode() if scheme.lower() == "bearer" else b""
