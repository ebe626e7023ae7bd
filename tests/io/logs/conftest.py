import pytest

from romassim.io.logs import read_log


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a log file."""

    def read(content, **settings):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, **settings)

    return read
