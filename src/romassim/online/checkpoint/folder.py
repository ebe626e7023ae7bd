"""A checkpoint's folder: a history that only grows, and a small state that says how much of the history counts.

The history is on the disk before a state refers to it, and a state is whole before it replaces another. So a kill, a
power cut or a full disk at any moment leaves the last state, or the one before, with all of its history.

state.ckpt and previous.ckpt are the last two states, and history.ckpt is the history. A folder that another run has
open, or that has other files under those names, is refused.
"""

import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from romassim.core.errors import InputError
from romassim.io.stored.records import MAGIC, Damaged, Record, checksum_of, pack, read_file, read_record
from romassim.io.stored.tags import Tags

_BACKUP_SPACING = 16  # the history gets a copy of the state whenever it has grown by this many states' sizes


class Journal:
    """Records, one after the other. Whatever lies past `end` was never finished, and is written over."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.end = 0
        self.checksum = ""  # of the last record

    def append(self, packed: bytes) -> None:
        self.file.seek(self.end)
        write_all(self.file, packed)
        self.end, self.checksum = self.end + len(packed), checksum_of(packed)

    def records(self, end: int | None = None) -> Iterator[tuple[Record, int]]:
        """Each record with the place where it ends. More may be appended meanwhile."""
        place, end = 0, self.end if end is None else end
        while place < end:
            self.file.seek(place)
            record = read_record(self.file)
            yield record, (place := self.file.tell())


class Folder:
    """Holds the folder's lock until it is closed, or its process ends in any way."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._state, self._previous, self._next, self._history = (
            path / f"{name}.ckpt" for name in ("state", "previous", "next", "history")
        )
        try:
            self._refuse_foreign_files()
            path.mkdir(parents=True, exist_ok=True)
            self._history.touch()
            self.journal = Journal(self._history.open("rb+", buffering=0))
        except OSError as error:
            cause = "it is not a folder" if path.is_file() else error.strerror or error
            raise InputError(f"Cannot keep a checkpoint in {path}: {cause}.") from error
        if not _locked(self.journal.file):
            self.close()
            raise InputError(f"The checkpoint {path} is in use by another run. Stop that one, or use another folder.")
        self._backup_end = 0

    def close(self) -> None:
        self.journal.file.close()

    def recover(self, tags: Tags, accept: Callable[[Any], None], warn: Callable[[str], None]) -> Any:
        """The newest intact state, or None. `accept` may refuse it by raising; then nothing on the disk changes."""
        states, faults = {}, {}
        for path in filter(Path.exists, (self._state, self._previous)):
            try:
                states[path] = read_file(path).value(tags)
            except Damaged as fault:
                faults[path] = str(fault)
        intact, backup = self._scan_history({state["end"] for state in states.values()})
        for path in [path for path, state in states.items() if (state["end"], state["checksum"]) not in intact]:
            faults[path] = f"{self._history} is cut short or damaged."
            del states[path]
        chosen = next(iter(states.values()), None)
        if chosen is None and backup is not None:
            chosen = backup.value(tags) | {"end": self._backup_end, "checksum": backup.checksum}
        if chosen is not None:
            accept(chosen["state"])
            self.journal.end, self.journal.checksum = chosen["end"], chosen["checksum"]
        # Warn only if the newest state is damaged. It may just be missing, after a kill between the two renames.
        if self._state in faults or (faults and not states):
            outcome = "starts again" if chosen is None else "goes on from an earlier save"
            warn(f"{next(iter(faults.values()))} The run {outcome}; what could not be used is kept as *.damaged.")
            self._keep_tail()
        elif not self._tail_is_ours() or (chosen is None and not self._next.exists()):
            self._keep_tail()  # it is not what a kill during a save leaves
        for path in faults:
            path.replace(path.with_suffix(".damaged"))
        self.journal.file.truncate(self.journal.end)
        return chosen and chosen["state"]

    def commit(self, state: Any, tags: Tags) -> None:
        """Make `state` the one to go on from, with the history as it is now."""
        journal = self.journal
        packed = pack("checkpoint", {"end": journal.end, "checksum": journal.checksum, "state": state}, tags)
        with self._next.open("wb", buffering=0) as file:
            write_all(file, packed)
            os.fsync(file.fileno())
        if journal.end - self._backup_end > _BACKUP_SPACING * len(packed):
            journal.append(packed)
            self._backup_end = journal.end
        os.fsync(journal.file.fileno())
        if self._state.exists():
            self._state.replace(self._previous)
        self._next.replace(self._state)
        sync_names(self.path)

    def _refuse_foreign_files(self) -> None:
        """A file that is no record counts as damaged beside one that is. Otherwise it belongs to something else."""
        names = (self._history, self._state, self._previous, self._next)
        files = [path for path in names if path.is_file() and path.stat().st_size]
        records = [path for path in files if _starts_as_record(path)]
        if foreign := [path for path in records if _is_tracker(path)] if records else files:
            raise InputError(
                f"{foreign[0]} is not part of a romassim checkpoint, and would be overwritten. "
                "Move it, or use another folder."
            )

    def _tail_is_ours(self) -> bool:
        self.journal.file.seek(self.journal.end)
        return MAGIC.startswith(self.journal.file.read(len(MAGIC)))

    def _scan_history(self, ends: set[int]) -> tuple[set[tuple[int, str]], Record | None]:
        """Those of the `ends` up to which the history is intact, with their checksums, and its last copy of a state."""
        intact, backup = {(0, "")}, None
        try:
            for record, end in self.journal.records(self._history.stat().st_size):
                if end in ends:
                    intact.add((end, record.checksum))
                if record.kind == "checkpoint":
                    backup, self._backup_end = record, end
        except Damaged:
            pass
        return intact, backup

    def _keep_tail(self) -> None:
        if self._history.stat().st_size > self.journal.end:
            self.journal.file.seek(self.journal.end)
            with self._history.with_suffix(".damaged").open("ab") as kept:
                shutil.copyfileobj(self.journal.file, kept)


def _starts_as_record(path: Path) -> bool:
    with path.open("rb") as file:
        return MAGIC.startswith(file.read(len(MAGIC)))


def _is_tracker(path: Path) -> bool:
    try:
        return read_file(path).kind == "tracker"
    except Damaged:
        return False


def write_all(file: BinaryIO, data: bytes) -> None:
    """Without a buffer, which would hold what a full disk refused and write it at some later place."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def last_state(path: Path, tags: Tags) -> Any:
    """The newest state in a folder that can be read, or None. It needs no lock."""
    for name in ("state", "previous"):
        with suppress(OSError, InputError, Damaged, TypeError):
            return read_file(path / f"{name}.ckpt").value(tags)["state"]
    return None


def _locked(file: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def sync_names(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
