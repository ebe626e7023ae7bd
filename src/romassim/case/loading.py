"""Read a case file."""

import codecs
import os
import re
import tomllib
from pathlib import Path

from romassim.case.schema import Case
from romassim.core import limits
from romassim.core.errors import InputError

# Longest first: UTF-32's mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HINTS = {
    r"[“”‘’]": "Use straight quotes.",
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    r"\\": "Write paths with / or in 'single quotes'.",
    r"=\s*(?!true|false)[A-Za-z_(]": 'Put text and expressions in "quotes".',
}


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read and check a case file. Returns the `Case`.

    path: a TOML file with the keys of docs/case-file.md. A relative `[mesh] file` is found from its folder.
    """
    path = Path(path)
    try:
        if path.stat().st_size > limits.CASE_BYTES:
            raise InputError(f"{path} is not a case file: it is over the limit of {limits.CASE_BYTES // 2**20} MB.")
        text = _decode(path.read_bytes(), path)
        tables = tomllib.loads(text)
    except OSError as error:
        raise InputError(f"Cannot read the case file {path}: {error.strerror}.") from error
    except RecursionError:
        raise InputError(f"{path} is not a case file: it is nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_hint(text, str(error))}") from None
    return Case.from_dict(tables, path.parent, path.name)


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = "".join(map(_legacy_line, content.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))
    if "\0" in text:
        raise InputError(f"{path} is not a case file: it is not text.")
    return re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")


def _legacy_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        # Most likely Windows' Western code page. A wrong guess can only garble a name, which then fails to match.
        return line.decode("cp1252", errors="replace")


def _hint(text: str, message: str) -> str:
    if not (where := re.search(r"line (\d+)", message)):
        return ""
    line = text.split("\n")[int(where[1]) - 1].strip()
    advice = next((f" {advice}" for pattern, advice in _HINTS.items() if re.search(pattern, line)), "")
    return f" The line reads {line[:100]!r}.{advice}"
