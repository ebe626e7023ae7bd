"""Tables and JSON on standard output; progress on standard error."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from romassim.core.progress import doing
from romassim.core.text.formatting import bracketed, limits_of, printable, with_range

_MOST_ROWS, _SHOWN_ROWS = 300, 10  # a camera's pixels would push the answer off the screen


def progress(items: Iterable[Any], label: str, total: int) -> Iterator[Any]:
    """A bar on a terminal. Elsewhere, the count goes into the lines of `status`."""
    has_bar = sys.stderr is not None and sys.stderr.isatty()
    with doing(label, total, quiet=has_bar) as activity:
        for item in _with_bar(items, label, total) if has_bar else items:
            yield item
            activity.done += 1


def _with_bar(items: Iterable[Any], label: str, total: int) -> Iterator[Any]:
    from rich.console import Console
    from rich.progress import track

    yield from track(items, label, total=total, console=Console(stderr=True), transient=True)


def print_json(value: Any, indent: int | None = 2) -> None:
    finite = json.loads(json.dumps(value), parse_constant=lambda _: None)  # JSON has neither NaN nor infinity
    print(json.dumps(finite, indent=indent), flush=True)


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Aligned columns after an empty line; nothing if there are no rows. No cell is ever cut to fit a terminal."""
    if not (cells := [[_cell(value) for value in row] for row in rows]):
        return
    hidden = len(cells) - _SHOWN_ROWS if len(cells) > _MOST_ROWS else 0
    cells = cells[: len(cells) - hidden]
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    print()
    for row in (header, ["-" * width for width in widths], *cells):
        print("  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip())
    if hidden:
        print(f"... and {hidden:,} more, which --json shows.")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.4g}"
    return "-" if value is None else printable(str(value))


def print_remarks(warnings: Sequence[str], notes: Sequence[str] = ()) -> None:
    if warnings or notes:
        say("", *(f"Note: {note}" for note in notes), *(f"Warning: {warning}" for warning in warnings))


def print_budget(outcome: Mapping[str, Any]) -> None:
    """Print the `budget`, `advice` and `left_out` of a summary, or of a model's plan."""
    from romassim.budget.shares import advice_sentences, visible_sources

    shown = visible_sources(outcome["budget"])
    rows = [[name, *(f"{shares[source]:.0%}" for source in shown)] for name, shares in outcome["budget"].items()]
    print_table(["share of interval", *shown], rows)
    if lines := [*advice_sentences(outcome), *filter(None, [outcome["left_out"]])]:
        say("", *lines)


def print_named(header: Sequence[str], found: Mapping[str, Mapping[str, Any]]) -> None:
    """A table with a row for each name, and a column for each of its figures."""
    print_table(header, [[name, *figures.values()] for name, figures in found.items()])


def listed(values: Iterable[float], form: str = ".6g") -> str:
    return ", ".join(format(value, form) for value in values)


def print_outcome(outcome: Mapping[str, Any], units: Mapping[str, str]) -> None:
    """Print a run's `summary` as tables."""
    counted = "rows" if outcome["method"] == "fit" else "cycles"
    say(f"{outcome['method']}: {outcome['cycles']:,} {counted} in {outcome['seconds']:.3g} s")
    if outcome["lost"]:
        say("", "There is no estimate: the filter is lost.")
    else:
        found = outcome["parameters"] | outcome["outputs"]
        rows = [[name, *with_range(**ends), units.get(name, "")] for name, ends in found.items()]
        print_table(["parameter", "estimate", "95% interval", "unit"], rows)
    rows = [[name, *with_range(**ends)] for name, ends in outcome["lumps"].items()]
    print_table(["lump", "°C at the end", "95% interval"], [] if outcome["lost"] else rows)
    print_watches({} if outcome["lost"] else outcome["watch"])
    _print_histories(outcome["histories"], units)
    _print_maps(outcome["maps"], units)
    print_budget(outcome)
    if len(experiments := outcome.get("experiments", ())) > 1:
        rows = [[each["log"], *(bracketed(**own) for own in each["parameters"].values())] for each in experiments]
        print_table(["each log alone", *outcome["parameters"]], rows)
        say("", f"The figures by sensor are those of {experiments[0]['log']}.")
    _print_sensors(outcome)
    if "log_likelihood" in outcome:
        say("", f"Log-likelihood: {outcome['log_likelihood']:,.1f}")
    print_remarks(outcome["warnings"], outcome["notes"])


def print_watches(watches: Mapping[str, Any]) -> None:
    rows = []
    for name, each in watches.items():
        last, peak = (bracketed(ends["estimate"], ends["lower"], ends["upper"]) for ends in (each, each["peak"]))
        rows.append([name, last, peak, f"{each['peak_time']:.6g}", limits_of(each) or None, each["unit"]])
    print_table(["watch", "at the end (95% band)", "peak", "at (s)", "limit", "unit"], rows)


def _print_histories(histories: Mapping[str, Any], units: Mapping[str, str]) -> None:
    rows = []
    for name, each in histories.items():
        peak = with_range(each["peak"], each["peak_lower"], each["peak_upper"])
        rows.append([name, *peak, f"{each['peak_time']:.6g}", each["integral"], units.get(name, "")])
    print_table(["history", "peak", "95% interval", "at (s)", "integral", "unit"], rows)
    if delay := max((each["delay"] for each in histories.values()), default=0):
        say("", f"A history's value at each time uses the readings up to {delay:.3g} s later. fit uses them all.")


def _print_maps(maps: Mapping[str, Any], units: Mapping[str, str]) -> None:
    rows = []
    for name, end in product(maps, ("lowest", "highest")):
        point = maps[name][end]
        value = with_range(point["estimate"], point["lower"], point["upper"])
        rows.append([f"{name}, {end}", *value, units.get(name, ""), listed(point["at"], ".4g")])
    print_table(["map", "estimate", "95% interval", "unit", "at (m)"], rows)


def _print_sensors(outcome: Mapping[str, Any]) -> None:
    print_named(["sensor", "free run's RMS miss", "noise and model error"], outcome["free_run"])
    print_table(["sensor", "estimated noise"], outcome["noise"].items())
    print_named(["held out", "bias", "RMS miss", "without bias"], outcome["held_out"])
    print_named(["sensor", "offset", "± std"], outcome["offsets"])
    rows = [[name, listed(each["estimate"]), listed(each["std"], ".2g")] for name, each in outcome["positions"].items()]
    print_table(["sensor", "seems to be at (m)", "± std"], rows)
    rows = [[name, f"{each['estimate']:.5f}", each["std"]] for name, each in outcome["gains"].items()]
    print_table(["sensor", "gain", "± std"], rows)
    rows = [[name, ", ".join(f"{n} {why}" for why, n in each.items())] for name, each in outcome["set_aside"].items()]
    print_table(["sensor", "readings set aside"], rows)
