"""The log file that messages become. One thread appends to it, and the log reader follows it in another."""

import os
import secrets
import tempfile
import threading
import time
from pathlib import Path
from typing import BinaryIO, cast

from romassim.core.errors import CAUSE, InputError, refusing
from romassim.io.logs.bytes.streams import PIECE
from romassim.online.checkpoint.folder import sync_names, write_all

_GATHERING = 0.1  # seconds between reads, since the reader's cost is mostly per batch


class Inbox:
    """In a checkpoint's `folder` it is kept, and read again from its start by the next run. Else it is temporary."""

    def __init__(self, folder: Path | None, header: bytes) -> None:
        self.is_temporary = folder is None
        self.name = secrets.token_hex(16)
        """What tells it from every other inbox, also when its folder has been moved."""
        self.last_lines: list[bytes] = []
        """Of earlier runs."""
        self._label = "a temporary file" if folder is None else str(folder / "messages.csv")
        self._lock, self._has_grown = threading.Lock(), threading.Event()
        self._end = self._place = 0  # of what is safe on the disk, and of what has been read
        self._read_at = 0.0
        with refusing(OSError, f"Cannot keep the messages in {self._label}: {CAUSE}."):
            if folder is None:
                self._file = cast(BinaryIO, tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
            else:
                self._open(folder, header)
        if not self._end:
            self.append(header)
        self.has_rows = bool(self.last_lines)

    @property
    def backlog(self) -> int:
        """The bytes that the reader has not taken yet."""
        return max(self._end - self._place, 0)

    def append(self, lines: bytes) -> None:
        """When this returns, the lines of a kept inbox outlast a power cut."""
        if not lines:
            return
        with self._lock, refusing(OSError, f"Cannot write the messages to {self._label}: {CAUSE}."):
            if self.is_temporary and self._place == self._end > PIECE:
                self._place = self._end = self._file.truncate(0)
            self._file.seek(self._end)
            write_all(self._file, lines)
            if not self.is_temporary:
                os.fsync(self._file.fileno())
            self._end += len(lines)
        self.has_rows = True
        self._has_grown.set()

    def read(self, wait: float) -> bytes:
        if self.backlog < PIECE:
            time.sleep(max(self._read_at + _GATHERING - time.monotonic(), 0))
        self._has_grown.clear()
        if not self.backlog:
            self._has_grown.wait(wait)
        with self._lock:
            self._file.seek(self._place)
            data = self._file.read(min(self.backlog, PIECE))
            self._place += len(data)
        self._read_at = time.monotonic()
        return data

    def close(self) -> None:
        self._file.close()

    def _open(self, folder: Path, header: bytes) -> None:
        self.name = _kept_name(folder / "session.txt", self.name)
        path = folder / "messages.csv"
        path.touch()
        sync_names(folder)
        with path.open("rb") as file:
            start = file.read(len(header))
            if not header.startswith(start):
                raise InputError(f"{path} does not hold this model's messages. Move it, or use another folder.")
            size = file.seek(0, os.SEEK_END)
            first = file.seek(min(max(size - PIECE, len(header)), size))
            *lines, unfinished = file.read().split(b"\n")
        self.last_lines = [line + b"\n" for line in (lines[1:] if first > len(header) else lines)]
        # A half-written line was never acknowledged, so it will come again.
        self._end = size - len(unfinished) if start == header else 0
        self._file = path.open("rb+", buffering=0)
        self._file.truncate(self._end)
        os.fsync(self._file.fileno())


def _kept_name(path: Path, new: str) -> str:
    if not path.exists() or not path.stat().st_size:
        with path.open("wb", buffering=0) as file:
            write_all(file, new.encode())
            os.fsync(file.fileno())
    return path.read_text("ascii", "replace").strip()
