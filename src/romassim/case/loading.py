"""Read a case file."""

import os
import re
import tomllib
from pathlib import Path

from romassim.case.schema import Case
from romassim.case.text import read_text
from romassim.core.errors import InputError

_HINTS = {
    r"[“”‘’]": "Use straight quotes.",
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    r"\\": "Write paths with / or in 'single quotes'.",
    r"=\s*(?!true|false)[A-Za-z_(]": 'Put text and expressions in "quotes".',
}


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read and check a case file. Returns the `Case`.

    path: a TOML file with the keys of docs/reference/case-file.md. The files that it names are found from its folder.
    """
    path = Path(path)
    text = read_text(path, "case file")
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is not a case file: it is nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_hint(text, str(error))}") from None
    except ValueError:  # Python refuses to read an integer of thousands of digits
        raise InputError(f"{path}: a whole number in it is too large.") from None
    return Case.from_dict(tables, path.parent, path.name)


def _hint(text: str, message: str) -> str:
    if not (where := re.search(r"line (\d+)", message)):
        return ""
    line = text.split("\n")[int(where[1]) - 1].strip()
    advice = next((f" {advice}" for pattern, advice in _HINTS.items() if re.search(pattern, line)), "")
    return f" The line reads {line[:100]!r}.{advice}"
