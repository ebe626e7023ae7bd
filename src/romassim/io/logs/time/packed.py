"""Stamps that are written as plain numbers: 2026031423, or a year, a day of the year and 1345.

Other numbers that count like a clock are refused until `[log] date_format` or `time_unit` says what they are.
"""

import re

import numpy as np

from romassim.core.arrays import Array
from romassim.core.text.cell_kinds import Kind
from romassim.core.text.names import CALENDAR, folded
from romassim.io.logs.table.layout import Layout
from romassim.io.logs.time.stamps import parse_with_format

# The names of columns that hold part of a stamp. Of those that share a field, the first that is found counts.
_PARTS = {
    "%Y%m%d": "yyyymmdd|date|datum",
    "%y%m%d": "yymmdd",
    "%Y%j": "yyyyddd|yyyydoy",
    "%Y": CALENDAR[0],
    "%j": "doy|ddd|dayofyear|j(ul|ulian)?day",
    "%m": CALENDAR[1],
    "%d": CALENDAR[2],
    "%H%M%S": "(time)?hhmmss",
    "%H%M": "(time)?hhmm|h(ou)?rmi?n(ute)?",
    "%H": CALENDAR[3],
    "%M": CALENDAR[4],
    "%S": CALENDAR[5],
}
_FIELDS = {"Y": "y", "j": "md"}  # the others stand for themselves


def packed_columns(layout: Layout) -> tuple[list[int], str] | None:
    """The columns whose names spell out a stamp, and its pattern. A column for each field needs none."""
    names = [re.sub(r"[\W_]|rtm$", "", folded(name)) for name in layout.names]
    parts: dict[str, int] = {}
    fields: set[str] = set()
    for directives, spellings in _PARTS.items():
        own = set("".join(_FIELDS.get(letter, letter) for letter in directives[1::2]))
        named = [column for column in layout.columns_of(Kind.NUMBER) if re.fullmatch(spellings, names[column])]
        if named and not own & fields:
            parts[directives] = named[0]
            fields |= own
    is_packed = any(len(directives) > 2 or directives == "%j" for directives in parts)
    if not is_packed or not fields >= set("ymdH"):
        return None
    columns, pattern = list(parts.values()), " ".join(parts)
    cells = np.array(layout.sample_of(columns), object)
    return (columns, pattern) if parse_with_format(cells, pattern).notna().mean() > 0.8 else None


def looks_packed(values: Array) -> bool:
    """Whether numbers count like a clock's digits: 58, 59, 100, 101, or 22, 23, 100, 101."""
    values = values[:1000]
    while values.any() and not np.any(values % 100):
        values = values / 100
    steps, carries = np.diff(values), np.diff(values // 100) == 1
    if np.any(values % 1) or not carries.any() or np.count_nonzero(~carries) < 2:
        return False
    usual = np.median(steps[~carries])
    return any(np.all(values % 100 <= base) and np.median(steps[carries]) == usual + 100 - base for base in (24, 60))
