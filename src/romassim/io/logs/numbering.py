"""Columns that a case gives by their number in the file.

`column = 3` is short for `column = "column 3"`, so a column of that very name is the one that is read. A long table has
no numbers. A MATLAB file has them if it holds one matrix, or if `[log] variables` lists its arrays and its time.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

from romassim.core.errors import InputError, listing
from romassim.core.text.names import find_column

Numbers = Mapping[str, Sequence[str | None]]
"""For each file, the log's name of each of its columns; None for the time, and for others without readings."""

_NUMBERED = re.compile(r"column ([1-9]\d{0,8})(?: \((.+)\))?")  # perhaps with a file's name


def numbered_columns(
    sensors: Sequence[str], inputs: Sequence[str], labels: Collection[str], numbers: Numbers
) -> tuple[dict[str, str], dict[str, str]]:
    """The log's names of those of the sensors' and of the inputs' columns that are given as 'column 3'.

    Of several files, a number means the one that is left when the columns named otherwise are set aside. The sensors'
    numbers are taken to belong together. Any doubt beyond that is refused.
    """
    wanted = [column for column in (*sensors, *inputs) if column not in labels and _NUMBERED.fullmatch(column)]
    if not wanted:
        return {}, {}
    options, taken = {column: _options(column, numbers) for column in wanted}, set()
    for column in {*sensors, *inputs} - options.keys():
        with suppress(InputError):
            taken.add(find_column(labels, column))
    of_sensors = {column: _without(options[column], taken) for column in sensors if column in options}
    common = [file for file in numbers if all(file in found for found in of_sensors.values())]
    for_sensors = {column: _only(column, _within(found, common)) for column, found in of_sensors.items()}
    taken |= set(for_sensors.values())
    for_inputs = {column: _only(column, _without(options[column], taken)) for column in inputs if column in options}
    taken |= set(for_inputs.values())
    if any(taken.isdisjoint(columns) for columns in numbers.values()):  # a number may well have meant that file
        for column, found in options.items():
            _only(column, found)
    return for_sensors, for_inputs


def _options(column: str, numbers: Numbers) -> dict[str, str]:
    """By file, what the column may be."""
    match = _NUMBERED.fullmatch(column)
    assert match is not None
    number, files = int(match[1]), [match[2]] if match[2] else list(numbers)
    if not any(numbers.values()):
        raise InputError(
            f"The case reads {column}, but this log's columns have no numbers. Those are counted in a file that "
            "read_log reads, with a column for each sensor; for a MATLAB file, list its arrays in [log] variables. "
            f"Give the column's name in the case, or call it {column!r} in the log."
        )
    if match[2] and match[2] not in numbers:
        raise InputError(f"The case reads {column}, but the log's files are {listing(numbers)}.")
    found = {file: name for file in files for name in numbers[file][number - 1 : number] if name}
    if not found:
        known = [f"{k} ({name!r})" for file in files for k, name in enumerate(numbers[file], 1) if name]
        raise InputError(
            f"The log has no readings in {column}. Columns count from 1, the time's included, and those with readings "
            f"are {', '.join(known[:20])}{', …' if len(known) > 20 else ''}."
        )
    return found


def _without(options: dict[str, str], taken: set[str]) -> dict[str, str]:
    return {file: name for file, name in options.items() if name not in taken} or options


def _within(options: dict[str, str], files: list[str]) -> dict[str, str]:
    return {file: options[file] for file in files} or options


def _only(column: str, options: dict[str, str]) -> str:
    if len(set(options.values())) > 1:
        choices = " or ".join(f"{name!r} of {file}" for file, name in options.items())
        raise InputError(
            f"The case's {column} may be {choices}. Give its heading, or add the file's name, as in "
            f'column = "{column} ({next(iter(options))})".'
        )
    return next(iter(options.values()))
