"""Edit a case's tables, and write the difference as lines that can be appended to its file."""

import json
import re
import unicodedata
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from romassim.case.physics import RESERVED

Tables: TypeAlias = dict[str, Any]
KeyPath: TypeAlias = tuple[str | int, ...]  # from the case down to a value

_NAMED_TABLES = ("parameters", "inputs", "outputs", "tables", "contacts")
_ATOM = re.compile(r"[\w.]+")


def new_name(tables: Tables, *words: str | None) -> str:
    """From these words, a name that expressions can use and that the case does not have yet."""
    text = unicodedata.normalize("NFKC", "_".join(filter(None, words)))
    stem = "".join(letter if letter.isalnum() and f"_{letter}".isidentifier() else "_" for letter in text)
    taken = RESERVED.union(*(tables.get(table, ()) for table in _NAMED_TABLES))
    return next(name for name in (stem, *(f"{stem}_{k}" for k in range(2, len(taken) + 3))) if name not in taken)


def rounded(number: float, digits: int = 3) -> float:
    return float(f"{number:.{digits}g}")


def value_at(tables: Tables, path: KeyPath) -> Any:
    value: Any = tables
    for key in path:
        value = value[key]
    return value


def set_value(tables: Tables, path: KeyPath, value: Any) -> None:
    value_at(tables, path[:-1])[path[-1]] = value


def number_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


def place_text(at: tuple[float, ...]) -> str:
    coordinates = ", ".join(f"{x:.4g}" for x in at)
    return f"{coordinates} m" if len(at) == 1 else f"({coordinates}) m"


def plus(value: float | str | None, term: str) -> str:
    if not value:
        return term
    text = number_text(value)
    is_sum_safe = not re.search(r"[<>]|\b(if|and|or)\b", text)
    return f"{text} + {term}" if is_sum_safe else f"({text}) + {term}"


def times(value: float | str, factor: str) -> str:
    return f"{bracketed(value)} * {factor}"


def bracketed(value: float | str) -> str:
    text = number_text(value)
    return text if _ATOM.fullmatch(text) else f"({text})"


def less(name: str, number: float) -> str:
    """As in "(x - 0.3)"."""
    return f"({name} {'-' if number >= 0 else '+'} {number_text(abs(number))})"


def change_name(plain: str, before: Tables, after: Tables) -> str:
    """One that no change in the case file has yet, although the case has forgotten their names."""
    for name in after.get("parameters", {}).keys() - before.get("parameters", {}).keys():
        return name
    differences = list(_differences(before, after, ()))
    is_repeated = any(path[-1] != "at" and _has(before, path) for path, _ in differences)
    return f"{plain}_{zlib.crc32(repr(differences).encode()) % 10_000}" if is_repeated else plain


def _has(tables: Tables, path: KeyPath) -> bool:
    try:
        value_at(tables, path)
    except KeyError:
        return False
    return True


def change_text(name: str, before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    """A `[changes.NAME]` table with every key that differs."""
    lines = [f"{'.'.join(map(_key, path))} = {_value(value)}" for path, value in _differences(before, after, ())]
    return "\n".join(["", f"[changes.{_key(name)}]", *lines, ""])


def _differences(before: Any, after: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(after, Mapping) and (before is not None or len(path) < 2):
        for key, value in after.items():
            yield from _differences((before or {}).get(key), value, (*path, key))
    elif after != before:
        yield path, after


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):  # TOML's escapes, so that no name can send commands to a terminal
        plain = json.dumps(value, ensure_ascii=False)
        return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in plain)
    return json.dumps(value)
