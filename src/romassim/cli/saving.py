"""A command's files: check their places before the work, and keep the work if a place fails all the same."""

import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from romassim.core.errors import InputError, RomassimError
from romassim.core.progress import doing
from romassim.io.files import Unwritable, check_room, check_writable

Writer = Callable[[Path], object]


def check_outputs(
    outputs: Iterable[Path | None], inputs: Iterable[Path | None] = (), checkpoint: Path | None = None
) -> None:
    """Refuse an output that cannot be written, or that would replace another of the command's files."""
    taken = [path for path in inputs if path]
    if checkpoint is not None:
        check_room(checkpoint / "state.ckpt")
    for path in filter(None, outputs):
        check_writable(path)
        if any(_same(path, other) for other in taken):
            raise InputError(f"Writing {path} would replace another file of this command. Choose another name.")
        if checkpoint is not None and _belongs_to(path.resolve(), checkpoint.resolve()):
            raise InputError(f"Writing {path} would replace the checkpoint {checkpoint}. Choose another name.")
        check_room(path)
        taken.append(path)


def _same(path: Path, other: Path) -> bool:
    """Two names may differ only in case, on a disk that ignores it."""
    return path.resolve() == other.resolve() or (path.is_file() and other.is_file() and path.samefile(other))


def _belongs_to(path: Path, checkpoint: Path) -> bool:
    return checkpoint.is_relative_to(path) or (path.parent == checkpoint and path.suffix == ".ckpt")


@contextmanager
def saving_afterwards(files: Mapping[Path | None, Writer]) -> Iterator[None]:
    """A context for printing results. The files are written after it, even if nobody reads what is printed."""
    try:
        yield
        print(end="", flush=True)
    finally:
        save(files)


@doing("Saving")
def save(files: Mapping[Path | None, Writer]) -> None:
    """Write each file that has a path. One that cannot go there goes elsewhere, and the error says where."""
    failures = []
    for path, write in files.items():
        if path is not None:
            try:
                write(path)
            except Unwritable as error:
                kept = rescued(path.name, write)
                failures.append(f"{error} It is kept as {kept} instead." if kept else str(error))
    if failures:
        raise RomassimError(" ".join(failures))


def rescued(name: str, write: Writer) -> Path | None:
    """Write a file into a new folder wherever there is room. Returns its path, or None."""
    for place in (tempfile.gettempdir, Path.cwd, Path.home):
        with suppress(OSError, RuntimeError):
            folder = Path(tempfile.mkdtemp(prefix="romassim-kept-", dir=place()))
            with suppress(Unwritable):
                write(folder / name)
                return folder / name
            shutil.rmtree(folder)
    return None
