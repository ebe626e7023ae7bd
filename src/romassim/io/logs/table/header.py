"""The names and units above a table.

A line such as `Offset = 0.5 m` is a setting and never the header, unless `[log] header_line` says so. COMSOL's names,
which run together, are parted after their units, and Fluent's stand in brackets. Without a header, the names are
`column 1`, `column 2` and so on.
"""

import re
from statistics import mode
from typing import NamedTuple

from romassim.core.errors import InputError
from romassim.core.text.cell_kinds import TIME_KINDS, Kind, kind_of
from romassim.core.text.lines import (
    COMMENT_SIGN,
    MONITOR_ARROW,
    SEPARATORS,
    Line,
    split,
    split_after_units,
    split_between_names,
)
from romassim.core.text.names import (
    folded,
    is_time_unit,
    is_unit,
    names_calendar,
    names_setting,
    names_time,
    temperature_unit,
)
from romassim.io.logs.wording import counted, excerpt

_LOOKBACK = 8  # lines above the first row that may hold its names
_LONGEST_LOOKBACK = 30  # for a line that plainly names the time, above rows of labels such as serial numbers


class Header(NamedTuple):
    names: list[str]
    units: list[str]
    line: int | None


def find_header(above: list[Line], rows: list[Line], separator: str, renamed: bool) -> Header:
    """The nearest line that names the columns, preferring one that names a time, and the units below it."""
    labelled_units = [line for line in above[-2 * _LOOKBACK :] if re.search(r"(?i)(\b|_)units?(\b|_)", line.cells[0])]
    above = [line for line in above if re.search(r"\w", line.text)][-_LONGEST_LOOKBACK:]
    near = above[-_LOOKBACK:]
    far = [line for line in above[:-_LOOKBACK] if len(line.cells) == len(rows[0].cells) and _heads_time(line.cells)]
    fitting = [(line, names) for line in reversed(far + near) if (names := _names(line, rows, separator))]
    timed = [(line, names) for line, names in fitting if any(map(_names_stamp, names))]
    for line in [] if timed or renamed else above[-1:]:
        _refuse_misfit(line, rows, separator)
    if not timed:  # what stands above a heading such as [Data] belongs to another section
        heading = max((line.number for line in near if re.fullmatch(r"\[[\w ]{4,}\]", line.text.strip())), default=0)
        fitting = [(line, names) for line, names in fitting if line.number >= heading]
    if not fitting:
        return Header([], [], None)
    if len(timed) > 1 and _repeats_with_units(timed[0], timed[1], rows[0]):
        fitting.remove(timed.pop(0))
    worded = [(line, names) for line, names in fitting if not (_is_unit_row(names) or Kind.NUMBER in line.kinds)]
    timed = [(line, names) for line, names in timed if not worded or _outranks(names, worded[0][1])]
    line, names = (timed or worded or fitting)[0]
    units = _units([other for other in above if other.number > line.number], rows, names, separator)
    for other in labelled_units:
        if not units and other is not line and _filled(other.cells) > 1 and len(other.cells) >= rows[0].filled_width:
            units = ["", *other.cells[1:]] if rows[0].filled_width > 2 or len(other.cells) > 2 else []
    return Header(names, units, line.number)


def given_header(lines: list[Line], rows: list[Line], separator: str, number: int) -> Header:
    if number == 0:
        return Header([], [], None)
    line = next((line for line in lines if line.number == number), None)
    if line is None:
        raise InputError(f"Line {number} is empty, so it cannot be the header. Check [log] header_line.")
    names = _names(line, rows, separator) or line.cells
    if not _fits(names, rows, separator):
        raise _misfit(line, rows, separator)
    between = [other for other in lines if number < other.number < rows[0].number]
    return Header(names, _units(between, rows, names, separator), number)


def usual_width(rows: list[Line]) -> int:
    return mode(row.filled_width for row in rows[:50])


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_unit_row(cells: list[str]) -> bool:
    return sum(is_unit(cell) for cell in cells if cell) >= _filled(cells) / 2


def _names_stamp(name: str) -> bool:
    return names_time(name) or folded(name) == "year"


def _heads_time(names: list[str]) -> bool:
    return any(_names_stamp(name) and not names_setting(name) for name in names)


def _repeats_with_units(lower: tuple[Line, list[str]], upper: tuple[Line, list[str]], row: Line) -> bool:
    """Whether the lower of two lines that name the time has units, and not names, above the numbers."""
    over_numbers = [name for name, kind in zip(lower[1], row.kinds, strict=False) if kind is Kind.NUMBER]
    is_pair = lower[0].number == upper[0].number + 1 and len(lower[1]) == len(upper[1]) and _heads_time(upper[1])
    return is_pair and _is_unit_row(over_numbers)


def _outranks(timed: list[str], nearest: list[str]) -> bool:
    """Whether a line that names a time is the header although another is nearer the rows. `Time zone, UTC` is not."""
    fewest = 2 if _heads_time(timed) else 3
    return timed is nearest or not nearest[0] or _filled(timed) >= max(_filled(nearest), fewest)


def _units(between: list[Line], rows: list[Line], names: list[str], separator: str) -> list[str]:
    for line in between:
        units = _spread_over_stamp(line.cells, rows[0]) if len(line.cells) < len(names) else line.cells
        has_unit = any(is_unit(unit) or temperature_unit(unit) for unit in units)
        if not (_is_unit_row(units) or (len(units) == len(names) and has_unit)):
            continue
        if separator != " " or len(units) == len(names):
            return units
        # With blanks as separators, a column without a unit has no cell in this line.
        leading = rows[0].kinds.index(Kind.CLOCK) + 1 if Kind.CLOCK in rows[0].kinds else 1
        if len(names) - len(line.cells) == leading and not is_time_unit(units[0]):
            return [""] * leading + line.cells
        if any(temperature_unit(f"({unit})") in ("F", "K") for unit in units):
            raise InputError(
                f"Line {line.number} has {counted(len(line.cells), 'unit')} for {counted(len(names), 'column')}. "
                "Put '-' where a column has none, or remove the line and set [log] units."
            )
    return []


def _fits(names: list[str], rows: list[Line], separator: str) -> bool:
    most = max(len(row.cells) for row in rows) if separator == " " else len(names)
    return usual_width(rows) <= len(names) <= most


def _names(line: Line, rows: list[Line], separator: str) -> list[str] | None:
    """A line as one name for each column, if it can be cut that way."""
    text = COMMENT_SIGN.sub("", line.text)
    text = re.sub(r'^ *\((".*")\) *$', r"\1", text)  # Fluent puts brackets around its names
    has_arrow = MONITOR_ARROW in text
    cuts = [split(text, separator)]
    if separator == "," and len(cuts[0]) > len(rows[0].cells):  # perhaps from `Temp, °C` without quotes
        mended = [name.strip() for name in re.split(r",(?! \S)", text)]
        cuts = [mended, *cuts] if len(mended) == len(rows[0].cells) else cuts
    if separator == " ":
        cuts = [split(line.text, " "), *cuts, *split_between_names(text)]
        cuts = [cut for cut in cuts if not any(re.match(r"[(\[]|°\w$|#$", name) for name in cut[1:])][::-1]
        cuts += [_spread_over_stamp(cut, rows[0]) for cut in cuts]
        cuts.sort(key=lambda cut: '"' in "".join(cut))
        if re.search(r"\)(,| @) ", text):  # blanks within such names would pass for separators
            cuts = [split_after_units(text), *(cut for cut in cuts if '"' in text)]
        elif line.text.startswith("%"):
            cuts.insert(0, split_after_units(text))
    # A script may print its header with other separators than its rows.
    others = [split(text, other) for other in SEPARATORS if other != separator]
    cuts += [cut for cut in others if len(cut) == len(rows[0].cells) and names_time(cut[0]) and len(cuts[0]) == 1]
    # Between commas, whole numbers may be the halves of a decimal.
    if separator != "," or "." in "".join(rows[0].cells[1:]):
        cuts += [_last_name_repeated(cut, rows) for cut in cuts[:1]]
    for names in cuts:
        if has_arrow:
            names = ["stamp", *names[1:]]
        kinds = [kind_of(name) for name in names[:64]]
        is_worded = Kind.TEXT in kinds and not any(kind in TIME_KINDS for kind in kinds)
        is_setting = not names or _is_setting(names, kinds, rows[0], separator)
        usual_filled = mode(_filled(row.cells) for row in rows[:50])
        is_full = _filled(names) >= max(usual_filled / 2, 2 if names[:1] != [""] and len(rows[0].cells) > 1 else 1)
        is_damaged_row = kinds[:1] == rows[0].kinds[:1] == [Kind.NUMBER]
        if is_worded and is_full and not is_setting and _fits(names, rows, separator) and not is_damaged_row:
            return names
    return None


def _last_name_repeated(names: list[str], rows: list[Line]) -> list[str]:
    """A header such as `Time, Probes`, whose last name stands for all further columns, with a name for each."""
    if len(names) < 2 or not _heads_time(names[:1]) or names_time(names[-1]):
        return names
    *before, last = names
    is_plural = re.match(r"[^(\[]*[a-z]{2}[^su]s\b *([(\[]|$)", folded(last))
    is_calendar = len(before) > 2 and all(map(names_calendar, before))
    # Otherwise the cell without a name may be a row's number, or half of its stamp.
    is_numbered = [row.cells[0] for row in rows[:2]] in (["0", "1"], ["1", "2"], ["0"], ["1"])
    is_aligned = not is_numbered and not set(rows[0].kinds[len(before) :]) & set(TIME_KINDS)
    if (is_plural or is_calendar) and is_aligned:
        return names + [last] * (usual_width(rows) - len(names))
    return names


def _is_setting(names: list[str], kinds: list[Kind], row: Line, separator: str) -> bool:
    """Whether a line is a key with its value, as `Offset = 0.5 m`, `Rate,2` and `Series,0,Temp,red` are."""
    if names[0].endswith((":", "=")) or re.match(r"(?i)time ?zone", names[0]):
        return True
    if separator == " " and any(re.search(r"^=|[:=]$", name) for name in names[:3]):
        return True
    has_sign = [bool(re.search(r"\w(: | ?=)", re.sub(r"[(\[].*|^Unnamed:", "", name))) for name in names]
    starts_with_key = has_sign[0] and not all(has_sign)
    if _heads_time(names[1:] if starts_with_key else names):
        return False
    if has_sign[0]:  # but every column may be named like x=0.1
        return not all(has_sign) or row.kinds[0] in TIME_KINDS
    # Numbers may name the channels, but then they name all of them.
    numbers = kinds[kinds.index(Kind.NUMBER) :] if Kind.NUMBER in kinds else []
    return bool(numbers) and (Kind.TEXT in numbers or (numbers.count(Kind.NUMBER) == 1 and bool(names[0])))


def _spread_over_stamp(names: list[str], row: Line) -> list[str]:
    """Names with gaps left where blanks have cut one stamp into a date, a time and AM or PM."""
    if Kind.CLOCK not in row.kinds:
        return names
    clock = row.kinds.index(Kind.CLOCK)
    has_date = clock > 0 and row.kinds[clock - 1] is Kind.DATE
    suffixes = sum(bool(re.fullmatch(r"[AP]M|UTC|[A-Z]{1,3}T", cell)) for cell in row.cells[clock + 1 : clock + 3])
    lacking = len(row.cells) - len(names)
    if not 0 < lacking <= has_date + suffixes:
        return names
    place = clock + 1 - (lacking > suffixes)
    return names[:place] + [""] * lacking + names[place:]


def _refuse_misfit(line: Line, rows: list[Line], separator: str) -> None:
    """Stop at a line that is plainly a header, but whose names cannot be paired with the cells."""
    is_worded = all(kind in (Kind.TEXT, Kind.EMPTY) for kind in line.kinds) and not re.search(r"[:=] ", line.text)
    opening = re.match(r"[#%]? *(\w+ ?[(\[]\w+[)\]]) +[^\s:=\d]", line.text)  # such as `% Time (h)  …`
    if (is_worded and _filled(line.cells) > 1 and _heads_time(line.cells[:2])) or (opening and names_time(opening[1])):
        raise _misfit(line, rows, separator)


def _misfit(line: Line, rows: list[Line], separator: str) -> InputError:
    cause = {
        ",": " If commas are also the decimal marks, export the file with semicolons between the cells.",
        " ": " Names with blanks in them need quotes.",
    }.get(separator, "")
    return InputError(
        f"The header on line {line.number} has {counted(len(line.cells), 'name')}, but line {rows[0].number} has "
        f"{counted(len(rows[0].cells), 'cell')}: {excerpt(rows[0].text)}.{cause} "
        "Check [log] header_line and [log] separator, or name every cell in [log] column_names."
    )
