"""Move a run's history to the disk as it grows, and keep with it what is needed to go on after a crash."""

from __future__ import annotations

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
from romassim.online.checkpoint.folder import Folder, Journal
from romassim.online.checkpoint.state import Saved, stored_classes
from romassim.online.engine import Engine, joined
from romassim.online.recorder import Columns, frame_stride

# Fewer rows wait in the state file, so that a slow stream does not fill the history with headers.
_SEGMENT_BYTES = 64_000


class Spill:
    """A history in a temporary file, which vanishes with its process."""

    def __init__(self, engine: Engine, beside: Path) -> None:
        # The system's temporary folder is often in memory, so it is the last resort.
        folder = next(parent for parent in beside.absolute().parents if parent.exists())
        folder = folder if os.access(folder, os.W_OK) and not beside.is_char_device() else Path(tempfile.gettempdir())
        self._engine, self._name = engine, f"the history to {folder}"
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
        self._engine.flush()
        if history := self._engine.recorder.history:
            history[:] = [rows := joined(history)]
            if sum(column.nbytes for column in rows.values()) >= _SEGMENT_BYTES:
                self._journal.append(pack("rows", rows))
                history.clear()


class Checkpoint(Spill):
    """A history in a folder, with the state. Opening it puts the engine where the folder's run stands.

    Three things grow with a run, and each goes into the history once: its rows, its frames and a smoother's pages.
    """

    def __init__(self, engine: Engine, path: Path, tell: Callable[[str], None]) -> None:
        self._engine, self._name = engine, f"the checkpoint {path}"
        self._folder = Folder(path)
        self._journal = self._folder.journal
        self._next_frame = 0
        self._pages: dict[str, int] = {}  # how many are in the history, by the field of the method's state
        try:
            classes = stored_classes(engine.method)
            if (saved := self._folder.recover(classes, self._accept, tell)) is not None:
                engine.restore(self._with_history(saved, classes))
        except BaseException:
            self.close()
            raise

    def _accept(self, saved: Saved) -> None:
        try:
            self._engine.check(saved, f"The checkpoint {self._folder.path}")
        except InputError as error:
            raise InputError(f"{error} Go on with what it was made with, or use another folder.") from None

    def _save(self) -> None:
        super()._save()
        saved = self._engine.saved()
        if frames := {cycle: frame for cycle, frame in saved.frames.items() if cycle >= self._next_frame}:
            self._journal.append(pack("frames", frames))
            self._next_frame = max(frames) + 1
        position = saved.position and replace(saved.position, state=self._without_pages(saved.position.state))
        self._folder.commit(replace(saved, position=position, frames={}))

    def _without_pages(self, state: Any) -> Any:
        """Every page of a `History` but its last is final."""
        for field in dataclasses.fields(state) if dataclasses.is_dataclass(state) else ():
            if field.type in ("History", History):
                pages = getattr(state, field.name)
                for page in pages[self._pages.setdefault(field.name, 0) : -1]:
                    self._journal.append(pack("page", (field.name, page)))
                    self._pages[field.name] += 1
                state = replace(state, **{field.name: pages[-1:]})
        return state

    def _with_history(self, saved: Saved, classes: list[type]) -> Saved:
        frames, pages = dict[int, Any](), dict[str, list[Any]]()
        stride = frame_stride(saved.ledger.count, self._engine.system.state_size)
        for record, _ in self._journal.records():
            if record.kind == "frames":
                frames |= {cycle: frame for cycle, frame in record.value().items() if cycle % stride == 0}
            elif record.kind == "page":
                name, page = record.value(classes)
                pages.setdefault(name, []).append(page)
        self._next_frame, self._pages = saved.ledger.count, {name: len(found) for name, found in pages.items()}
        if pages and (position := saved.position):
            whole = {name: (*found, *getattr(position.state, name)) for name, found in pages.items()}
            saved = replace(saved, position=replace(position, state=replace(position.state, **whole)))
        return replace(saved, frames=frames)
