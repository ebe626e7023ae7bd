"""The socket that a service listens on, and the server behind it."""

import asyncio
import ipaddress
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from romassim.core.errors import CAUSE, InputError, refusing
from romassim.service.web import quotas
from romassim.service.web.guard import Guard, is_loopback

_SHORTEST_TOKEN = 16


class Listener:
    """Takes its port at once, so that a mistake does not wait for a build."""

    def __init__(self, host: str, port: int) -> None:
        self._token = os.environ.get("ROMASSIM_TOKEN") or None
        check_access(host, self._token)
        host = "127.0.0.1" if host.lower() == "localhost" else host
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        with refusing(OSError, f"Cannot listen on port {port} of {host}: {CAUSE}. Choose another with --port."):
            self._socket = socket.create_server((host, port), family=family)
        shown = f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{self._socket.getsockname()[1]}/"

    def close(self) -> None:
        self._socket.close()

    @contextmanager
    def serving(self, application: ASGIApp) -> Iterator[None]:
        config = uvicorn.Config(
            Guard(application, self._token),
            http=_Connection,
            loop="asyncio",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            server_header=False,
            proxy_headers=False,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([self._socket],), name="http", daemon=True)
        thread.start()
        try:
            yield
        finally:
            server.should_exit = True
            thread.join(1)  # no client is waited for


def check_access(host: str, token: str | None) -> None:
    if host.lower() != "localhost":
        with refusing(ValueError, f"--host takes an address such as 127.0.0.1 or 0.0.0.0, not {host!r}."):
            ipaddress.ip_address(host)
    if token is None and not is_loopback(host):
        raise InputError(
            f"Other machines can reach {host}, so it needs a token. Put a secret of at least {_SHORTEST_TOKEN} "
            "characters in the environment as ROMASSIM_TOKEN."
        )
    if token is not None and (len(token) < _SHORTEST_TOKEN or not all("!" <= letter <= "~" for letter in token)):
        raise InputError(f"ROMASSIM_TOKEN needs at least {_SHORTEST_TOKEN} ASCII characters, and no blank.")


class _Connection(H11Protocol):
    """uvicorn itself would wait for ever for a client that never finishes its request, or never reads the answer."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        loop = asyncio.get_running_loop()
        self._timers = [
            loop.call_later(quotas.REQUEST_SECONDS, self._drop_if_silent),
            loop.call_later(quotas.CONNECTION_SECONDS, transport.abort),
        ]
        if len(self.connections) > quotas.CLIENTS:
            transport.write(b"HTTP/1.1 503 Service Unavailable\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
            transport.close()

    def connection_lost(self, exc: Exception | None) -> None:
        for timer in self._timers:
            timer.cancel()
        super().connection_lost(exc)

    def _drop_if_silent(self) -> None:
        if self.cycle is None:
            self.transport.abort()
