"""The small CSV files that a case may name: a table of a property, or the positions of sensors."""

import csv
import math
import re
from pathlib import Path

from romassim.case.text import read_text
from romassim.core.errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_METRES = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "μm": 1e-6, "um": 1e-6, "in": 0.0254}
_AXIS = re.compile(r"(?P<axis>[xyzr])[ _/]*[(\[]?(?P<unit>[^\W\d]*)[)\]]?")
_REMARK = re.compile("remarks?|notes?|comments?|description")
_NAME_HEADINGS = ("column", "columns", "name", "sensor", "channel")


def read_points(path: Path) -> tuple[list[list[float]], list[str]]:
    """The pairs in a file of two columns, and the columns' headings."""
    rows = _rows(path, "table file")
    first = next((k for k, (_, cells) in enumerate(rows) if any(map(_NUMBER.fullmatch, cells))), len(rows))
    for line, cells in rows[first:]:
        if len(cells) != 2:
            raise InputError(f"{path}: line {line} has {len(cells)} cells, but a table has two columns.")
    points = [[_number(cell, path, line) for cell in cells] for line, cells in rows[first:]]
    return points, [" ".join(cells[k] for _, cells in rows[:first] if len(cells) > k) for k in (0, 1)]


def read_positions(path: Path) -> tuple[list[str], list[list[float]]]:
    """The sensors' columns, if the file names them, and their positions in metres."""
    (line, header), *rows = _rows(path, "table of positions")
    headings = [cell.lower() for cell in header]
    remarks = [k for k, text in enumerate(headings) if _REMARK.fullmatch(text)]
    matches = {k: match for k, text in enumerate(headings) if k not in remarks and (match := _AXIS.fullmatch(text))}
    names = [k for k, text in enumerate(headings) if text in _NAME_HEADINGS]
    axes = sorted(matches, key=lambda k: "rxyz".index(matches[k]["axis"]))
    if not rows or not axes or len(axes) + len(names) + len(remarks) < len(header) or len(set(headings)) < len(header):
        raise InputError(
            f"{path}: line {line} must head the columns, as in 'column,x,y', with a row for each sensor below it. "
            f"It reads {','.join(header)[:60]!r}."
        )
    for k in axes:
        if matches[k]["unit"] not in _METRES:
            raise InputError(f"{path}: the unit of {header[k]!r} is not m, cm, mm, µm or in.")
    for line, cells in rows:
        if not max(axes + names) < len(cells) <= len(header):
            raise InputError(f"{path}: line {line} has {len(cells)} cells, but the header has {len(header)}.")
    named = min(names, key=lambda k: _NAME_HEADINGS.index(headings[k]), default=None)
    positions = [[_number(cells[k], path, line) * _METRES[matches[k]["unit"]] for k in axes] for line, cells in rows]
    return [] if named is None else [cells[named] for _, cells in rows], positions


def _rows(path: Path, kind: str) -> list[tuple[int, list[str]]]:
    """Each line's number and cells, without blank lines and comments. The last line shows the separator."""
    lines = [(k, text.strip()) for k, text in enumerate(read_text(path, kind).split("\n"), 1) if text.strip(" \t,;")]
    if not (lines := [(k, text) for k, text in lines if not text.startswith(("#", "%", "sep="))]):
        raise InputError(f"{path} is empty.")
    last = lines[-1][1]
    spaced = re.fullmatch(r"[^\s,]+(,\d+\S*)?( +[^\s,]+(,\d+\S*)?)+", last) and lines[0][1].count(",") != 1
    separator = next((mark for mark in ";\t|" if mark in last), "," if "," in last and not spaced else " ")
    try:
        split = [next(csv.reader([text], delimiter=separator, skipinitialspace=True)) for _, text in lines]
    except csv.Error as error:
        raise InputError(f"{path} is not a {kind}: {error}.") from None
    cells = [[cell.strip() for cell in row] for row in split]
    return [
        (k, row[: max(i for i, cell in enumerate(["-", *row]) if cell)])
        for (k, _), row in zip(lines, cells, strict=True)
    ]


def _number(cell: str, path: Path, line: int) -> float:
    cell = cell.replace("−", "-")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
        raise InputError(f"{path}: on line {line}, {cell!r} can be read in two ways. Write it without a comma.")
    if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
        raise InputError(f"{path}: line {line} has {cell[:40]!r}, which is not a number.")
    return value
