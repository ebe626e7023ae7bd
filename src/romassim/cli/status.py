"""While a command takes long, say on standard error what it is doing."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from romassim.cli.options import tell
from romassim.core.progress import activities

INTERVAL = 8.0  # seconds, so that no work goes on for ten without a word


def status_line(seconds: float) -> str | None:
    current = activities()
    if any(each.quiet for each in current):
        return None
    return f"[{seconds:.0f} s] {' > '.join(dict.fromkeys(map(str, current))) or 'Working'}"


@contextmanager
def status_lines() -> Iterator[None]:
    """They come from a thread of their own, so work that has no loop gets them too."""
    began, ended = time.monotonic(), threading.Event()

    def keep_telling() -> None:
        with suppress(OSError, ValueError):  # nobody reads them
            while not ended.wait(INTERVAL):
                if line := status_line(time.monotonic() - began):
                    tell(line)

    thread = threading.Thread(target=keep_telling, name="status", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join(1)  # so that an error's message comes last
