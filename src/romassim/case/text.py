"""The text of a case file, or of a small file that it names, in whatever encoding it was saved."""

import codecs
import re
from pathlib import Path

from romassim.core import limits
from romassim.core.errors import InputError

# Longest first: UTF-32's mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, kind: str) -> str:
    """Messages call the file a `kind`."""
    try:
        if path.stat().st_size > limits.CASE_BYTES:
            raise InputError(f"{path} is not a {kind}: it is over the limit of {limits.CASE_BYTES // 2**20} MB.")
        text = _decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the {kind} {path}: {error.strerror}.") from error
    if "\0" in text:
        raise InputError(f"{path} is not a {kind}: it is not text.")
    return text


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = "".join(map(_legacy_line, content.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))
    return re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")


def _legacy_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        # Most likely Windows' Western code page. A wrong guess can only garble a name, which then fails to match.
        return line.decode("cp1252", errors="replace")
