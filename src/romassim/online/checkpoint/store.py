"""Move a run's history to the disk as it grows, and keep with it what is needed to go on after a crash."""

import dataclasses
import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, cast

from romassim.core.errors import InputError
from romassim.io.stored.records import pack
from romassim.methods.history import History
from romassim.online.checkpoint.folder import Folder, Journal, last_state
from romassim.online.checkpoint.state import SavedTracker
from romassim.online.checkpoint.tracker_tags import tracker_tags
from romassim.online.recorder import frame_stride
from romassim.online.tracker import Tracker
from romassim.results.columns import Columns, joined

# Rows stay in the state file until they reach this size, so that a slow stream does not fill the history with headers.
_SEGMENT_BYTES = 64_000


class TemporaryHistory:
    """A history in a temporary file, which vanishes with its process."""

    def __init__(self, tracker: Tracker, beside: Path) -> None:
        # The system's temporary folder is often in memory, so it is the last resort.
        folder = next(parent for parent in beside.absolute().parents if parent.exists())
        folder = folder if os.access(folder, os.W_OK) and not beside.is_char_device() else Path(tempfile.gettempdir())
        self._tracker, self._name = tracker, f"the history to {folder}"
        self._journal = Journal(cast(BinaryIO, tempfile.TemporaryFile(buffering=0, dir=folder)))  # noqa: SIM115

    def close(self) -> None:
        self._journal.file.close()

    def save(self) -> None:
        try:
            self._save()
        except OSError as error:
            raise InputError(f"Cannot write {self._name}: {error.strerror or error}.") from error

    def segments(self) -> Iterator[Columns]:
        """The history that is no longer in memory."""
        return (record.value() for record, _ in self._journal.records() if record.kind == "rows")

    def _save(self) -> None:
        self._tracker.flush()
        if history := self._tracker.recorder.history:
            history[:] = [rows := joined(history)]
            if sum(column.nbytes for column in rows.values()) >= _SEGMENT_BYTES:
                self._journal.append(pack("rows", rows))
                history.clear()


class Checkpoint(TemporaryHistory):
    """A history in a folder, with the state. Opening it restores the tracker from the folder's last save.

    Three things grow with a run, and each goes into the history once: its rows, its frames and a smoother's pages.
    """

    def __init__(self, tracker: Tracker, path: Path, warn: Callable[[str], None]) -> None:
        self._tracker, self._name = tracker, f"the checkpoint {path}"
        self._folder = Folder(path)
        self._journal = self._folder.journal
        self._tags = tracker_tags(tracker.method)
        self._next_frame = 0
        self._pages: dict[str, int] = {}  # how many are in the history, by the field of the method's state
        try:
            if (saved := self._folder.recover(self._tags, self._accept, warn)) is not None:
                tracker.restore(self._with_history(saved))
        except BaseException:
            self.close()
            raise

    def _accept(self, saved: SavedTracker) -> None:
        try:
            self._tracker.check_saved(saved, f"The checkpoint {self._folder.path}")
        except InputError as error:
            raise InputError(f"{error} Go on with what it was made with, or use another folder.") from None

    def _save(self) -> None:
        super()._save()
        saved = self._tracker.saved()
        if frames := {cycle: frame for cycle, frame in saved.frames.items() if cycle >= self._next_frame}:
            self._journal.append(pack("frames", frames))
            self._next_frame = max(frames) + 1
        loop = saved.loop and replace(saved.loop, method_state=self._without_pages(saved.loop.method_state))
        self._folder.commit(replace(saved, loop=loop, frames={}), self._tags)

    def _without_pages(self, state: Any) -> Any:
        """Append each `History`'s finished pages to the journal. Returns the state with only the last page of each."""
        for field in dataclasses.fields(state) if dataclasses.is_dataclass(state) else ():
            if field.type in ("History", History):
                pages = getattr(state, field.name)
                for page in pages[self._pages.setdefault(field.name, 0) : -1]:
                    self._journal.append(pack("page", (field.name, page), self._tags))
                    self._pages[field.name] += 1
                state = replace(state, **{field.name: pages[-1:]})
        return state

    def _with_history(self, saved: SavedTracker) -> SavedTracker:
        frames, pages = dict[int, Any](), dict[str, list[Any]]()
        stride = frame_stride(saved.totals.count, self._tracker.system.state_size)
        for record, _ in self._journal.records():
            if record.kind == "frames":
                frames |= {cycle: frame for cycle, frame in record.value().items() if cycle % stride == 0}
            elif record.kind == "page":
                name, page = record.value(self._tags)
                pages.setdefault(name, []).append(page)
        self._next_frame, self._pages = saved.totals.count, {name: len(found) for name, found in pages.items()}
        if pages and (loop := saved.loop):
            whole = {name: (*found, *getattr(loop.method_state, name)) for name, found in pages.items()}
            saved = replace(saved, loop=replace(loop, method_state=replace(loop.method_state, **whole)))
        return replace(saved, frames=frames)


def is_of_another_model(folder: Path, tracker: Tracker) -> bool:
    """Whether the folder holds a run of another model than the tracker's. Nothing in it is changed."""
    saved = last_state(folder, tracker_tags(tracker.method))
    return saved is not None and bool(tracker.differing_parts(saved))
