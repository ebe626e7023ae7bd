"""A connection to a broker that mends itself."""

import socket
import ssl
import threading
import time
from collections.abc import Callable
from typing import Any, Self

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from romassim.core.errors import InputError
from romassim.service.mqtt.address import Address, Credentials

_KEEPALIVE = 15  # seconds
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0  # between tries to connect
_TURN = 0.02  # the longest wait for the network
_FAREWELL = 2.0  # seconds to finish what is under way


class Link:
    """Its own thread does all the talking, so nothing that belongs to one connection is sent on the next.

    A fault that no further try can mend ends the thread, and `check` raises it.
    """

    def __init__(
        self, address: Address, credentials: Credentials, tell: Callable[[str], None], session: str = ""
    ) -> None:
        self.address, self._credentials, self._tell = address, credentials, tell
        self.is_connected = False
        self.connections = 0
        self._client = self._new_client(session, is_kept=bool(session))
        self._client.on_connect = self._on_connect
        self._is_told = False
        self._refusal = ""
        self._failure: Exception | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, name="mqtt", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(2 * _FAREWELL)

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _begin(self, has_session: bool) -> None:
        """Called when the broker has accepted a connection."""

    def _work(self) -> None:
        """Called after each turn on the network."""

    def _is_busy(self) -> bool:
        """Whether there is something to finish before leaving."""
        return False

    def _new_client(self, session: str, is_kept: bool) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, session, clean_session=not is_kept, manual_ack=True)
        client.username_pw_set(self._credentials.username, self._credentials.password)
        if self._credentials.tls:
            client.tls_set_context(self._credentials.tls)
        client.on_socket_open = _send_at_once
        return client

    def _keep_up(self) -> None:
        pause = _FIRST_PAUSE
        try:
            while not self._closing.is_set():
                cause = self._converse()
                pause = _FIRST_PAUSE if self.is_connected else min(2 * pause, _LONGEST_PAUSE)
                self.is_connected = False
                if not self._is_told and not self._closing.is_set():
                    self._is_told = True
                    self._tell(f"No connection to {self.address.broker}: {cause}. Trying until there is one.")
                self._closing.wait(pause)
        except Exception as error:
            self.is_connected, self._failure = False, error

    def _converse(self) -> str:
        """One connection, from its start to its end. Returns why it ended."""
        client, self._refusal = self._client, ""
        try:
            client.connect(self.address.host, self.address.port, _KEEPALIVE)
        except ssl.SSLCertVerificationError as error:
            cause = f"its certificate is not trusted ({error.verify_message.rstrip('.')})"
            return self._refused(cause, f"Check the host's name, and {self._credentials.prefix}_CA.")
        except (OSError, UnicodeError) as error:
            return str(getattr(error, "strerror", None) or error)
        deadline = float("inf")
        while not client.loop(_TURN):
            if self.is_connected:
                self._work()
            if self._closing.is_set():
                deadline = min(deadline, time.monotonic() + _FAREWELL)
                if not self._is_busy() or time.monotonic() > deadline:
                    client.disconnect()
                    break
        if self.is_connected:
            return "it was lost"
        return self._refusal or "it was closed at once, as when only one side uses TLS or a certificate is lacking"

    def _on_connect(self, _client: Client, _data: Any, flags: Any, reason: Any, _properties: Any) -> None:
        if reason == "Server unavailable":
            self._refusal = "it is unavailable"
        elif reason.is_failure:
            advice = f"Check {self._credentials.prefix}_USERNAME and {self._credentials.prefix}_PASSWORD."
            self._refusal = self._refused(f"it answered '{reason}'", advice)
        else:
            self.connections += 1
            self.is_connected = True
            self._begin(flags.session_present)
            if self._is_told:
                self._is_told = False
                self._tell(f"Connected to {self.address.broker}.")

    def _refused(self, cause: str, advice: str) -> str:
        """At the start that is the user's mistake. Later it is the broker's, and may pass."""
        if not self.connections:
            raise InputError(f"Cannot connect to {self.address.broker}: {cause}. {advice}")
        return cause


def _send_at_once(_client: Client, _data: Any, connection: Any) -> None:
    """A broker sends only a few messages ahead of their acknowledgements, so those must not wait for company."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
