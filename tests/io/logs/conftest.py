import io

import pandas as pd
import pytest

from romassim.case.log import LogSettings
from romassim.io.logs import follow_log, read_log


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a log file."""

    def read(content, **settings):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, **settings)

    return read


class Trickle(io.RawIOBase):
    """A stream that gives a few bytes at a time."""

    def __init__(self, content, size):
        self.source, self.size = io.BytesIO(content), size

    def read(self, size):
        return self.source.read(self.size)


@pytest.fixture(scope="session")
def follow():
    """Follow text or bytes that arrive in pieces, and join the frames."""

    def follow(content, size=10**6, **settings):
        stream = Trickle(content.encode() if isinstance(content, str) else content, size)
        frames = list(follow_log(stream, LogSettings(**settings), poll=5))
        log = pd.concat(frame for frame in frames if len(frame))
        log.attrs = frames[-1].attrs | {"notes": [note for frame in frames for note in frame.attrs["notes"]]}
        return log

    return follow
