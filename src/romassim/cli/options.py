"""Arguments that several commands share."""

import math
import sys
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from romassim.core.errors import InputError, refusing
from romassim.core.text.formatting import printable

CaseFile = Annotated[Path, Argument(metavar="CASE", help="A TOML case file.")]
Seed = Annotated[int, Option(min=0, help="The seed of all random draws.")]
Jobs = Annotated[int | None, Option(help="How many workers; -1 for one a core. By default they start when that pays.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use the workers of this dask scheduler, such as tcp://HOST:8786.")
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, with null for NaN.")]
Members = Annotated[int | None, Option(help="The number of members of an ensemble method.")]
Merge = Annotated[bool, Option("--merge", help="The files are one experiment, as from several loggers.")]
FullOrder = Annotated[bool, Option("--full-order", help="Run the model on its whole mesh, and not the reduced one.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="A key of [assimilation], or log.KEY for one of [log]. May be repeated."),
]


def assignments(pairs: Iterable[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs. A value is a whole number, a number, true, false or a list if it can be, and else text."""
    found: dict[str, Any] = {}
    for pair in pairs or ():
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not (name and equals and text) or name in found:
            raise InputError(f"--set takes NAME=VALUE, once for each name; {pair!r} does not fit.")
        found[name] = _value(text)
    return found


def _value(text: str) -> Any:
    if text.startswith("["):
        with refusing((ValueError, RecursionError), f'--set: {text[:80]!r} is no list such as [1, 2] or ["a", "b"].'):
            return tomllib.loads(f"list = {text}")["list"]
    for kind in (int, float):
        try:
            if math.isfinite(number := kind(text)):
                return number
        except (ValueError, OverflowError):
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def tell(*lines: str) -> None:
    """Print on standard error at once, with or without a terminal."""
    for line in lines:
        if sys.stderr is not None:  # without one, `print` would take standard output
            print(printable(line), file=sys.stderr, flush=True)
