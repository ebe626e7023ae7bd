"""The errors that users see, and helpers that word them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

CAUSE = "\0"  # in a message for `refusing`, stands for the text of the failure


class RomassimError(Exception):
    """The base of `InputError` and `ForecastError`. The commands print one as a message, with exit status 2."""


class InputError(RomassimError, ValueError):
    """A file, a setting or an argument is wrong. The message names the cause. It is also a `ValueError`."""


class ForecastError(RomassimError, RuntimeError):
    """A model failed during a run. The attribute `run` holds the results up to the last good cycle, or None.

    cause: what went wrong, as a clause for the message.
    member: the index of the ensemble member that failed, if it is known.
    time: the time that the forecast was to reach, if it is known.
    """

    def __init__(self, cause: str, member: int | None = None, time: float | None = None) -> None:
        super().__init__(cause, member, time)
        self.cause = cause
        self.member = member
        self.time = time
        self.run: Any = None

    def __str__(self) -> str:
        who = "The forecast" if self.member is None else f"The forecast of member {self.member}"
        when = "" if self.time is None else f" to time {self.time:g}"
        return f"{who}{when} failed: {self.cause}."


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a place, such as a file or a key, in front of the message of any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from error.__cause__


@contextmanager
def refusing(failures: type[Exception] | tuple[type[Exception], ...], message: str) -> Iterator[None]:
    """Turn a library's `failures` on a user's input into an InputError. One that is raised already passes unchanged."""
    try:
        yield
    except InputError:
        raise
    except failures as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(message.replace(CAUSE, str(cause))) from error


def listing(names: Iterable[object], most: int = 20) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest if quoted else "none"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or nothing if none is near."""
    nearest = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""
