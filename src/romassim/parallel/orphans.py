"""End a worker with the process that started it, which cannot do so itself if it is killed."""

import os
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path

_POLL = 0.2  # seconds


def end_with_parent(parent: int, leftovers: Path) -> None:
    """Run as a worker starts. `leftovers` is a pattern of the parent's temporary files, which are then deleted."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets Ctrl-C too, and decides
    if os.name == "posix":  # elsewhere a process keeps its dead parent's id
        threading.Thread(target=_watch, args=(parent, os.getppid(), leftovers), daemon=True).start()


def _watch(parent: int, first_seen: int, leftovers: Path) -> None:
    with suppress(OSError):
        while os.getppid() == first_seen:
            os.kill(parent, 0)  # sends nothing; it raises if the parent died while this worker was starting
            time.sleep(_POLL)
    with suppress(OSError):
        for path in leftovers.parent.glob(leftovers.name):
            path.unlink(missing_ok=True)
    os._exit(1)
