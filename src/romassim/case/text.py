"""The text of a case file, or of a small file that it names, in whatever encoding it was saved."""

from pathlib import Path

from romassim.core import limits
from romassim.core.errors import CAUSE, InputError, refusing
from romassim.core.text.decoding import Transcoder, is_binary


def read_text(path: Path, kind: str) -> str:
    """Messages call the file a `kind`."""
    with refusing(OSError, f"Cannot read the {kind} {path}: {CAUSE}."):
        if path.stat().st_size > limits.CASE_BYTES:
            raise InputError(f"{path} is not a {kind}: it is over the limit of {limits.CASE_BYTES // 2**20} MB.")
        content = path.read_bytes()
    if content.startswith(b"\x89HDF"):
        raise InputError(f"{path} is not a {kind}: it is not text, but NetCDF, as a built model or a run is.")
    if is_binary(content):
        raise InputError(f"{path} is not a {kind}: it is not text. Save it as plain text, such as CSV for a table.")
    # A wrong guess of the code page can only garble a name, which then fails to match.
    return Transcoder(None, []).convert(content, final=True).decode().replace("\N{NO-BREAK SPACE}", " ")
