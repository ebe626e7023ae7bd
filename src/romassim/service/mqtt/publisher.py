"""Send estimates to a broker, without ever making the filter wait."""

from collections import deque
from collections.abc import Callable
from typing import Any

from romassim.service.mqtt.address import Address, Credentials
from romassim.service.mqtt.link import Link

MOST_WAITING_BYTES = 16 * 2**20
_MOST_UNDER_WAY = 200  # messages


class Publisher(Link):
    """While the broker is away or slow, estimates wait. When there are too many, the oldest are dropped."""

    def __init__(self, address: Address, credentials: Credentials, tell: Callable[[str], None]) -> None:
        super().__init__(address, credentials, tell)
        self.published = self.dropped = 0
        self._sent = 0
        self._waiting: deque[str] = deque()
        self._client.max_inflight_messages_set(_MOST_UNDER_WAY)
        self._client.on_publish = self._on_publish

    def send(self, line: str) -> None:
        self._waiting.append(line)
        # A model's lines are all about equally long.
        while len(self._waiting) > max(MOST_WAITING_BYTES // len(line), 1) and self._oldest():
            self.dropped += 1
            if self.dropped == 1:
                self._tell(f"{self.address.broker} does not take the estimates in time, so the oldest are dropped.")

    def _oldest(self) -> str | None:
        try:
            return self._waiting.popleft()
        except IndexError:  # both threads take from it
            return None

    def _work(self) -> None:
        while self._sent - self.published < _MOST_UNDER_WAY and (line := self._oldest()):
            self._sent += 1
            self._client.publish(self.address.topic, line, qos=1)

    def _on_publish(self, *_: Any) -> None:
        self.published += 1

    def _is_busy(self) -> bool:
        return bool(self._waiting) or self._sent > self.published
