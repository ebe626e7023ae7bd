"""Read a plan from a file. It is the user's own table, but may be cut from a log, or written as one."""

from contextlib import suppress

import pandas as pd

from romassim.case.log import LogSettings
from romassim.core.errors import InputError
from romassim.core.text.names import find_column
from romassim.io.files import PathLike
from romassim.io.logs import read_log

# These say what the logger's dates and values mean. The other keys describe one file's layout, or select its rows.
_SHARED_KEYS = ("date_order", "time_zone", "missing", "not_missing")
_OWN_FORM = (
    "Of [log], a plan takes only date_order, time_zone, missing, not_missing and units. Write it as plain CSV, with "
    "its times in seconds or as whole dates such as 2026-03-04 11:15."
)


def read_plan(path: PathLike, of_log: LogSettings | None) -> pd.DataFrame:
    of_log = of_log or LogSettings()
    settings = LogSettings.model_validate({key: getattr(of_log, key) for key in _SHARED_KEYS})
    try:
        plan = read_log(path, settings)
    except InputError as error:
        if "[log]" not in str(error):
            raise
        raise InputError(f"{error} {_OWN_FORM}") from None
    units = {}
    for column, unit in of_log.units.items():
        with suppress(InputError):  # a sensor's, which a plan need not have
            units[find_column(list(plan.columns), column)] = unit
    return read_log(path, settings, units=units) if units else plan
