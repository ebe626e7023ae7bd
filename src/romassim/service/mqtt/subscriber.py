"""Take messages from a broker into an inbox, and acknowledge them once they are on the disk."""

import hashlib
import select
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from romassim.core.errors import InputError
from romassim.service.mqtt.address import Address, Credentials
from romassim.service.mqtt.inbox import Inbox
from romassim.service.mqtt.link import Link
from romassim.service.mqtt.messages import Dropped, MessageRows

_MOST_UNSAVED = 200  # messages


class Subscriber(Link):
    """A source of bytes for the log reader. The broker keeps its session, and what is sent while it is away."""

    def __init__(
        self,
        address: Address,
        credentials: Credentials,
        rows: MessageRows,
        inbox: Inbox,
        dropped: Counter[str],
        tell: Callable[[str], None],
    ) -> None:
        # A session holds its subscriptions, so another topic needs another one. Every broker takes 23 letters.
        self._session = "romassim" + hashlib.sha256(f"{inbox.name} {address.topic}".encode()).hexdigest()[:15]
        super().__init__(address, credentials, tell, self._session)
        self._rows, self.inbox, self._dropped = rows, inbox, dropped
        self._lines: list[bytes] = []
        self._receipts: list[tuple[int, int]] = []
        self._has_session = False
        self.is_subscribed = False
        self.dropped_in_a_row = 0  # as late or malformed
        self._client.on_message, self._client.on_subscribe = self._on_message, self._on_subscribe

    def read(self, wait: float) -> bytes:
        self.check()
        return self.inbox.read(wait)

    def close(self) -> None:
        """Have the broker forget a session that no later run can take up."""
        if self.inbox.is_temporary and self.connections:
            with suppress(OSError):
                client = self._new_client(self._session, is_kept=False)
                client.connect(self.address.host, self.address.port)
                client.loop(1)
                client.disconnect()

    def _begin(self, has_session: bool) -> None:
        if self.inbox.has_rows and not has_session:
            self._tell("The broker had no session for this service, so messages sent while it was away are lost.")
        self._has_session, self.is_subscribed = has_session, False
        self._receipts.clear()  # their numbers may mean other messages now, and these will come again
        self._client.subscribe(self.address.topic, qos=1)

    def _on_subscribe(self, _client: Client, _data: Any, _number: int, reasons: Any, _properties: Any) -> None:
        if reasons[0].is_failure:
            raise InputError(f"{self.address.broker} does not let this user subscribe to {self.address.topic!r}.")
        self.is_subscribed = True

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        self._receipts.append((message.mid, message.qos))
        if message.retain and self._has_session and self.inbox.has_rows:
            return  # a copy of the newest, which must not overtake those that the session holds
        try:
            self._lines.append(self._rows.line(bytes(message.payload)))
            self.dropped_in_a_row = 0
        except Dropped as dropped:
            self.dropped_in_a_row += dropped.kind != "repeated"
            self._dropped[dropped.kind] += 1
            self._rows.tell_once(dropped.cause, str(dropped))

    def _work(self) -> None:
        if not self._is_busy():
            return
        # One write to the disk serves all that have arrived.
        connection: Any = self._client.socket()
        if connection and len(self._receipts) < _MOST_UNSAVED and select.select([connection], [], [], 0)[0]:
            return
        self.inbox.append(b"".join(self._lines))
        self._lines.clear()
        for receipt in self._receipts:
            self._client.ack(*receipt)
        self._receipts.clear()

    def _is_busy(self) -> bool:
        return bool(self._lines or self._receipts)
