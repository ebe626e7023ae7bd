"""A plan from the body of a request: a table as a file would hold it, or JSON."""

import json
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from romassim.case.log import LogSettings
from romassim.core.errors import CAUSE, InputError, refusing
from romassim.forecasting.plan_file import read_plan
from romassim.service.mqtt.message_times import ELAPSED, ZONED, MessageTimes
from romassim.service.web import quotas

_FORMS = 'A plan is CSV, or JSON such as {"time": [60, 120], "load": [1, 2]} or [{"time": 60, "load": 1}].'


def posted_plan(body: bytes, of_log: LogSettings | None) -> pd.DataFrame:
    with refusing(UnicodeError, "The plan is not UTF-8 text."):
        text = body.decode("utf-8-sig").strip()
    if not text or "\0" in text:  # so no archive is unpacked
        raise InputError(_FORMS)
    return _from_json(text) if text[0] in "[{" else _from_table(text, of_log)


def _from_table(text: str, of_log: LogSettings | None) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "plan.csv")).write_bytes(text.encode() + b"\n")
        try:
            return read_plan(path, of_log)
        except InputError as error:
            raise InputError(str(error).replace(str(path), "The plan")) from None


def _from_json(text: str) -> pd.DataFrame:
    with refusing((ValueError, RecursionError), f"The plan is not valid JSON: {CAUSE}."):
        given = json.loads(text, parse_int=float, object_pairs_hook=_without_repeats)
    if isinstance(given, dict) and list(given) == ["plan"]:
        given = given["plan"]
    columns = _columns_of(given) if isinstance(given, list) else given
    if not isinstance(columns, dict) or not isinstance(times := columns.pop("time", None), list):
        raise InputError(_FORMS)
    for name, values in columns.items():
        if isinstance(values, list) and len(values) != len(times):
            raise InputError(f"The plan has {len(times)} times, and {len(values)} values of {name!r}.")
        if any(isinstance(value, list | dict) for value in (values if isinstance(values, list) else [values])):
            raise InputError(f"The plan's column {name!r} must hold numbers.")
    return pd.DataFrame(columns, index=_index(times))


def _columns_of(rows: list[Any]) -> dict[str, list[Any]]:
    if not all(isinstance(row, dict) for row in rows):
        raise InputError(_FORMS)
    names = dict.fromkeys(name for row in rows for name in row)
    if len(names) * len(rows) > quotas.BODY_BYTES:
        raise InputError(f"The plan has {len(rows):,} rows of {len(names):,} columns, which is too many.")
    return {name: [row.get(name) for row in rows] for name in names}


def _index(times: list[Any]) -> pd.Index:
    with refusing(ValueError, f"A row of the plan cannot be used, as {CAUSE}."):
        stamps = list(map(MessageTimes(LogSettings()).stamp, times))
    if len(kinds := {stamp.kind for stamp in stamps}) > 1:
        raise InputError(f"The plan's times must be of one kind, not {' and '.join(sorted(kinds))}.")
    if kinds <= {ELAPSED}:
        return pd.Index([stamp.seconds for stamp in stamps], float, name="time")
    return pd.to_datetime([stamp.cell for stamp in stamps], format="ISO8601", utc=ZONED in kinds).rename("time")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(named := dict(pairs)) < len(pairs):
        raise InputError("An object of the plan has a key twice.")
    return named
