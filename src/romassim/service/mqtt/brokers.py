"""The brokers of one service: their checks before the work, and their connections during it."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import pandas as pd
from paho.mqtt.client import topic_matches_sub

from romassim.case.log import LogSettings
from romassim.core.errors import InputError, naming
from romassim.io.logs.follow import follow_pieces
from romassim.online.tracker import Tracker
from romassim.service.board import Board
from romassim.service.mqtt.address import Address, Credentials
from romassim.service.mqtt.inbox import Inbox
from romassim.service.mqtt.messages import MessageRows
from romassim.service.mqtt.publisher import Publisher
from romassim.service.mqtt.subscriber import Subscriber


class Brokers:
    """Either URL may be None."""

    def __init__(self, source: str | None, target: str | None) -> None:
        self._source = self._target = None
        if source is not None:
            address = Address.parse(source)
            self._source = address, Credentials.from_environment(address)
        if target is not None:
            with naming("--publish"):
                self._target = self._checked_target(Address.parse(target))

    def _checked_target(self, address: Address) -> tuple[Address, Credentials]:
        if {"+", "#"} & set(address.topic):
            raise InputError("A topic to publish to has no wildcard, + or #.")
        if self._source and self._source[0].broker != address.broker:  # one broker must not get another's password
            return address, Credentials.from_environment(address, "ROMASSIM_PUBLISH")
        if self._source and topic_matches_sub(self._source[0].topic, address.topic):
            raise InputError("The estimates would come back as readings. Choose a topic outside the source's.")
        return address, Credentials.from_environment(address)

    def start_publisher(self, board: Board, stack: ExitStack) -> None:
        if self._target is not None:
            board.publisher = stack.enter_context(Publisher(*self._target, board.tell))

    def frames(
        self, tracker: Tracker, settings: LogSettings, checkpoint: Path | None, board: Board, stack: ExitStack
    ) -> Iterator[pd.DataFrame]:
        """The source's messages, as `follow_log` gives a file's rows. The caller holds the `checkpoint`'s lock."""
        assert self._source is not None
        rows = MessageRows(tracker.loop.channels, settings, board.tell)
        inbox = stack.enter_context(closing(Inbox(checkpoint, rows.header)))
        rows.resume(inbox.last_lines, tracker.time, tracker.clock.origin)
        subscriber = stack.enter_context(closing(Subscriber(*self._source, rows, inbox, board.dropped, board.tell)))
        board.subscriber = stack.enter_context(subscriber)
        return follow_pieces(subscriber, rows.settings, dropped=board.dropped)
