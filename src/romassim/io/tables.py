"""CSV files that a spreadsheet opens without running anything in them."""

import re
from typing import Any

import pandas as pd

from romassim.io.files import PathLike, replacing

# A name such as "-5cm" is harmless and stays as it is, so that a written log still matches its case.
_FORMULA = re.compile(r"[\t\r]|\s*([=@]|[+-](?![\d.]+ ?[A-Za-z°]*$))")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table with its index, whole or not at all. Text that looks like a formula gets a leading apostrophe."""
    table = table.reset_index().rename(columns=_as_text)
    for position, kind in enumerate(table.dtypes):
        if kind.kind == "O":
            table.isetitem(position, table.iloc[:, position].map(_as_text))
    with replacing(path) as temporary:
        table.to_csv(temporary, index=False, compression=None)


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
