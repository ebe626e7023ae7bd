"""Files that are written whole or not at all."""

import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from romassim.core.errors import InputError

PathLike = str | os.PathLike[str]

_PROBE_BYTES = 2**15  # less than any model or run


class Unwritable(InputError):
    """A file cannot be written at the place that was asked for."""


def check_writable(path: PathLike) -> None:
    """Refuse an output path before any work is done for it."""
    target = Path(path)
    if target.is_dir():
        raise Unwritable(f"Cannot write {target}: it is a folder.")
    folder = _nearest_folder(target.absolute())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise Unwritable(f"Cannot write {target}: {folder} is not a folder that you may write to.")


def check_room(path: PathLike, size: int = 0) -> None:
    """Refuse an output path on a full disk, or on one with less than `size` bytes free.

    Some bytes are written to find out, since a quota or a limit on file sizes does not show in the free space.
    """
    check_writable(path)
    target = Path(path).resolve()
    with _naming_failures(path):
        if target.is_char_device():
            with target.open("wb", buffering=0) as device:
                device.write(b"")
        elif target.is_file() or not target.exists():
            with tempfile.TemporaryFile(dir=(folder := _nearest_folder(target))) as probe:
                probe.write(os.urandom(_PROBE_BYTES))
            usage = shutil.disk_usage(folder)
            if usage.total and usage.free < size:  # some network disks report no size at all
                free, needed = usage.free // 1000, size // 1000
                raise OSError(errno.ENOSPC, f"it needs at least {needed:,} kB, and its disk has {free:,} kB free")


def _nearest_folder(path: Path) -> Path:
    return next(parent for parent in path.parents if parent.exists())


@contextmanager
def _naming_failures(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Unwritable(f"Cannot write {path}: {error.strerror or error}.") from error


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once the block has ended without an error."""
    check_writable(path)
    target = Path(path).resolve()
    if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
        with _naming_failures(path):
            yield target
        return
    temporary = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    with _naming_failures(path):
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
