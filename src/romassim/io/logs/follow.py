"""`follow_log`: the rows of a log as they are written.

Lines are parsed as by `read_log`, with these differences. A truncated or replaced file is read again from its start,
without the rows that were already delivered. A column that starts with text joins the frames at its first number. A
block mean waits for the first row after it. With `[log] step`, the first rows wait until there are three, or ten if
they may be settings, and a truncated or replaced file is refused.
"""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pandas as pd

from romassim.case.log import LogSettings
from romassim.core.errors import InputError
from romassim.core.text.cell_kinds import Kind, kind_of
from romassim.core.text.decoding import Transcoder
from romassim.io.logs.bytes.streams import Restarted, Source, open_source
from romassim.io.logs.one_file import reading, refuse_by_suffix
from romassim.io.logs.parser import Parser
from romassim.io.logs.table.layout import LONGEST_LINE, NoTable, find_layout
from romassim.io.logs.time.ordering import seconds_of
from romassim.io.logs.time.window import Window
from romassim.io.logs.wording import AmbiguousDates, CannotFollow, counted, excerpt

_LONGEST_HEAD = 2**26  # bytes buffered at most while the layout or the order of the dates is still unknown
_LONGEST_DATE_WAIT = 5.0  # seconds to wait for the order of the dates, if the stream is never idle
_LONGEST_PREAMBLE = 5000  # lines
_FEWEST_ROWS = 3  # without a header, fewer could be a block of settings
_DECISIVE_ROWS = 10  # after this many rows, an error is raised instead of waiting for more


def follow_log(
    source: str | os.PathLike[str] | BinaryIO,
    settings: LogSettings | None = None,
    *,
    poll: float = 0.2,
    stop: Callable[[], bool] = lambda: False,
    dropped: Counter[str] | None = None,
) -> Iterator[pd.DataFrame]:
    """Yield the rows already in a file or a binary stream, and then new ones as their lines are completed.

    The frames are like those of `read_log`, and each one's notes are new. After `poll` seconds without a row, an empty
    frame is yielded. The iteration ends with the stream, after `[log] end`, or as soon as `stop()` is true.

    Time only advances: a row that is not later than those before it is dropped with a note, however the rows arrived.
    `dropped` counts the lines that were "late", "repeated" or "malformed".
    """
    is_path = isinstance(source, str | os.PathLike)
    with reading(source if is_path else "The stream"), closing(open_source(source)) as pieces:
        refuse_by_suffix(source)
        for frame in follow_pieces(pieces, settings or LogSettings(), poll, dropped):
            yield frame
            if stop():
                return


def follow_pieces(
    pieces: Source, settings: LogSettings, poll: float = 0.2, dropped: Counter[str] | None = None
) -> Iterator[pd.DataFrame]:
    """As `follow_log`, for a source that is open."""
    follower = _Follower(settings, dropped)
    while True:
        try:
            data = pieces.read(poll)
        except Restarted as event:
            follower.restart(f"The file was {event}, and is read again from its start.")
            continue
        frame = follower.feed(data)
        if data is None or follower.window.is_over:
            if len(frame) or frame.attrs["notes"]:
                yield frame
            return
        yield frame


class _DateWait(NamedTuple):
    """When the dates were first found ambiguous, and how many bytes had been seen at the last try."""

    since: float
    size: int


class _Follower:
    """Turns pieces of bytes into frames."""

    def __init__(self, settings: LogSettings, dropped: Counter[str] | None = None) -> None:
        self._settings = settings
        self._dropped = Counter[str]() if dropped is None else dropped
        self._notes: list[str] = []
        self._reported: dict[str, None] = {}
        self._empty = pd.DataFrame(index=pd.Index([], dtype=float, name="time"))
        self._latest: Any = None
        self.window = Window(settings, self._notes)
        self._parser: Parser | None = None
        self._earlier_parser: Parser | None = None
        self._begin()

    def _begin(self) -> None:
        self._transcoder = Transcoder(self._settings.encoding, self._notes)
        self._text, self._line = b"", 1
        self._earlier_parser, self._parser = self._parser or self._earlier_parser, None
        self._date_wait: _DateWait | None = None

    def restart(self, note: str) -> None:
        self._reported.pop(note, None)
        if self._settings.step and self._latest is not None:
            raise InputError("The file was replaced or cut, and its rows have no times to go on by. Start a new run.")
        self._notes.append(note)
        if self._parser and self._parser.timeline.date_order:
            self._settings = self._settings.model_copy(update={"date_order": self._parser.timeline.date_order})
        self._begin()

    def feed(self, data: bytes | None) -> pd.DataFrame:
        """The rows that `data` completes. Empty bytes mean that the source is idle, and None that it has ended."""
        arrived = self._transcoder.convert(data or b"", final=data is None)
        self._text += arrived
        end = self._text.rfind(b"\n") + 1
        if len(self._text) - end > LONGEST_LINE:
            raise InputError(f"A line is over {LONGEST_LINE:,} characters long. Check [log] encoding.")
        frame = None
        if self._parser is None and self._date_wait:
            is_overdue = end > _LONGEST_HEAD or time.monotonic() - self._date_wait.since > _LONGEST_DATE_WAIT
            if not data or is_overdue or end > 2 * self._date_wait.size:
                frame = self._first_rows(self._text[:end], final=not data or is_overdue)
        elif self._parser is None and (b"\n" in arrived or data is None):
            frame = self._first_rows(self._text[:end], final=data is None)
        elif self._parser and end:
            frame = self._parser.parse(self._text[:end], 0, self._line, lenient=True)
        if self._parser:
            self._dropped["malformed"] += self._parser.unread_lines
            self._parser.unread_lines = 0
            self._line += self._text.count(b"\n", 0, end)
            self._text = self._text[end:]
        if data is None and self._text.strip():
            unfinished = excerpt(self._text.decode(errors="replace"))
            self._notes.append(f"Dropped the last line, which has no line end and may be half written: {unfinished}.")
        frame = self._empty.copy() if frame is None or not len(frame) else self._only_later_rows(frame)
        date_order = self._parser.timeline.date_order if self._parser else None
        return self._with_notes(self.window.select(frame, date_order, final=data is None))

    def _first_rows(self, text: bytes, final: bool) -> pd.DataFrame | None:
        """Work out the structure, or return None to wait for more lines."""
        if self._earlier_parser and _starts_with_row(text, self._earlier_parser):  # rotated, without a new header
            self._parser = self._earlier_parser
            return self._parser.parse(text, 0, 1, lenient=True)
        known = len(self._notes)
        try:
            parser = Parser(text, self._settings, self._notes, is_live=True)
            frame = parser.parse(text, parser.start, parser.layout.first_line)
            # After a table of events, that of the readings may follow.
            is_early = parser.layout.looks_like_events and not self._has_waited_enough(text)
            if final or (not is_early and self._is_layout_certain(parser, frame)):
                self._parser = parser
                self._check_first(parser, frame)
                return frame
        except InputError as error:
            if isinstance(error, AmbiguousDates) and not final:
                self._date_wait = _DateWait(self._date_wait.since if self._date_wait else time.monotonic(), len(text))
            elif final or self._parser or isinstance(error, CannotFollow) or self._has_waited_enough(text):
                raise
        del self._notes[known:]
        return None

    def _is_layout_certain(self, parser: Parser, frame: pd.DataFrame) -> bool:
        layout, settings = parser.layout, self._settings
        if len(layout.sample) >= _DECISIVE_ROWS and layout.looks_like_readings:
            return True
        is_ragged = len({row.count("") for row in layout.sample}) > 1 or len(frame) < len(layout.sample)
        if settings.step and layout.header_line is None and (layout.first_line > 1 or is_ragged):
            return False  # the numbers so far may be settings
        if settings.step:  # a blank line after each row must not be taken for a lost one
            return len(layout.sample) >= _FEWEST_ROWS and layout.looks_like_readings
        if frame.empty or Kind.TEXT in layout.kinds[: parser.timeline.columns[0]]:
            return len(frame) >= _FEWEST_ROWS and not frame.columns.empty and layout.header_line is not None
        is_told = layout.labels or settings.header_line is not None or settings.column_names or settings.time_column
        return bool(layout.header_line or is_told or layout.first_line == 1 or len(frame) >= _FEWEST_ROWS)

    def _check_first(self, parser: Parser, frame: pd.DataFrame) -> None:
        for error in parser.readings.unmatched_units.values():
            raise error
        if frame.empty:
            raise InputError("No row has both a time and a reading. Check [log] time_column and [log] date_format.")

    def _has_waited_enough(self, text: bytes) -> bool:
        if text.count(b"\n") > _LONGEST_PREAMBLE or len(text) > _LONGEST_HEAD:
            return True
        try:
            layout = find_layout(text, self._settings, [])
        except NoTable:
            return False
        except InputError:
            return text.count(b"\n") > _DECISIVE_ROWS
        return len(layout.sample) >= _DECISIVE_ROWS and layout.looks_like_readings

    def _only_later_rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        index = frame.index
        if self._latest is not None:
            if (index.dtype.kind, _zone(index) is None) != (self._latest.dtype.kind, _zone(self._latest) is None):
                raise InputError("The new file's time is of another kind than the old one's. Start a new run for it.")
            index = self._latest.append(index.tz_convert(self._latest.tz) if _zone(index) else index)
        times = seconds_of(index)
        advance = (times - np.maximum.accumulate(np.append(-np.inf, times[:-1])))[-len(frame) :]
        is_new = advance > 0
        if not is_new.all():
            self._dropped.update(late=int((advance < 0).sum()), repeated=int((advance == 0).sum()))
            self._notes.append(
                f"Dropped {counted(int((~is_new).sum()), 'row')} not later than the rows before, "
                f"first at {frame.index[~is_new][0]}."
            )
            frame = frame[is_new]
        if len(frame):
            self._latest = frame.index[-1:].copy(deep=True)
            self._empty = frame.iloc[:0].copy()
        return frame

    def _with_notes(self, frame: pd.DataFrame) -> pd.DataFrame:
        fresh = [note for note in dict.fromkeys(self._notes) if note not in self._reported]
        self._notes.clear()
        self._reported = dict.fromkeys([*self._reported, *fresh][-1000:])
        files = [{"encoding": self._transcoder.encoding or "utf-8"} | self._parser.dialect()] if self._parser else []
        parser = self._parser or self._earlier_parser
        frame.attrs = {"notes": fresh, "files": files, "units": {}} | self.window.attrs
        frame.attrs |= parser.attrs("the log") if parser else {}
        return frame


def _zone(index: pd.Index) -> Any:
    return getattr(index, "tz", None)


def _starts_with_row(text: bytes, parser: Parser) -> bool:
    layout, column = parser.layout, parser.timeline.columns[0]
    cells = layout.cells(text.partition(b"\n")[0].decode(errors="replace"))
    return len(cells) == len(layout.names) and kind_of(cells[column]) is layout.kinds[column]
