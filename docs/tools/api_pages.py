"""The pages on the Python interface, from the signatures and docstrings of what romassim exports."""

import dataclasses
import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

from markdown_text import escaped, joined, one_line, table

import romassim as ra
from romassim.methods.registry import METHODS, make_method

# What is promised to keep working, by section. The estimators and the figures have pages of their own.
SECTIONS = {
    "Cases and models": "load_case Case build build_from_matrices build_from_snapshots load_model Model simulate "
    "Simulation",
    "Logs": "read_log Observations",
    "Estimating": "fit Fit diagnose assimilate Tracker Estimate",
    "Forecasting": "forecast largest_input",
    "Results": "summary field virtual_sensors hottest heat_flows save_run load_run write_report export",
    "Models for other programs": "linear_system LinearSystem export_model",
    "Your own model, and twin experiments": "System Gaussian Normal LogNormal Uniform toy compare Comparison Truth",
    "Single analyses and covariances": "blue spatial_covariance nmc_covariance desroziers",
    "Clusters": "cluster",
    "Errors": "RomassimError InputError ForecastError",
}
# Classes that users get from a function and never construct.
MADE_BY_THE_PACKAGE = {"Case", "Comparison", "Estimate", "Fit", "Model", "Simulation"}
PUBLIC_METHODS = {
    "Case": ["from_dict", "to_dict", "updated"],
    "Estimate": ["field", "to_dict"],
    "Fit": ["summary"],
    "Gaussian": ["sample"],
    "Model": ["save", "error_bound", "true_error"],
    "Simulation": ["to_dataset"],
    "Tracker": ["update", "feed", "forecast", "run", "save", "load"],
}
# By the folder of romassim.methods.
FAMILIES = {
    "kalman": "Kalman filters and smoothers",
    "variational": "Variational methods",
    "ensemble": "Ensemble methods",
    "pbdw": "PBDW and its hybrids",
}

API_INTRODUCTION = """
# The Python API

Everything that the commands do can be done from Python, after `import romassim as ra`:

```python
import romassim as ra

case = ra.Case.from_dict(
    {
        "mesh": {"box": [[0, 0.1]], "cells": [20], "order": 2},
        "time": {"end": 120},
        "parameters": {"kappa": {"median": 100, "log_std": 0.5}},
        "materials": {"rod": {"conductivity": "kappa", "heat_capacity": 3e6}},
        "boundaries": {"xmin": {"temperature": "20 + 10 * sin(t / 10)"}},
        "initial": {"mean": 20},
        "placement": {"count": 3, "noise": 0.02},
    }
)
model = ra.build(case)
log = ra.simulate(model, {"kappa": 120}).log  # or ra.read_log("logger.csv", case.log)
run = ra.assimilate(model, log, ra.ETKF(members=64), seed=0)

assert abs(ra.summary(run)["parameters"]["kappa"]["estimate"] - 120) < 1
temperature = ra.field(run, time=60)  # mean, std, lower and upper at every node
```

To score methods against each other, here on a truth with a heat source that the model lacks:

```python
result = ra.compare(model, ["etkf", "pbdw", "pbdw-kf"], repeats=3, truth=ra.Truth(extra_source="1e5 * (x > 0.05)"))
errors = result.table["field_error"]
assert errors["pbdw-kf"] < errors["etkf"]
```

What this page lists keeps working in later releases, and so do the [methods](methods.md) and the [figures](figures.md).
Everything else is internal, submodules and other attributes included. `__version__` is the release. The number of
workers, `jobs`, never changes a result.
"""
METHODS_INTRODUCTION = """
# Methods and their settings

A method is an estimator that `assimilate`, `serve` and `Tracker` can run. Start with the default, `etkf`, and see
[choosing a method](../explanation/choosing.md) for when another is better.

In a case or on the command line, give a method by its name, and its settings as keys of
[`[assimilation]`](case-file.md#assimilation) or with `--set`. In Python, give its name for the default settings, or an
object such as `ra.ETKF(members=128)`.
"""
FIGURES_INTRODUCTION = """
# Figures

The functions of `ra.report` draw the figures of the [reports](../how-to/reports.md) one at a time. Each `plot_`
function draws on the Matplotlib axes `ax`, or on a new pyplot figure, and returns the axes. Whatever unit the ticks
show, the data are in metres and seconds, so you can add your own. A dated run's times are Matplotlib dates.
"""

_ENTRY = re.compile(r"(\w+(?:, \w+)*): (?=\S)")
_SOURCE = Path(ra.__file__).parents[1]


def _prose(docstring: str) -> list[str]:
    """A docstring's paragraphs are prose, indented formulas, or lists of `name: meaning` with hanging indents."""
    paragraphs = []
    for text in inspect.cleandoc(docstring).split("\n\n"):
        entries = re.split(r"\n(?=\S)", text)
        if text.startswith("    "):
            paragraphs.append(f"```text\n{textwrap.dedent(text)}\n```")
        elif all(map(_ENTRY.match, entries)):
            paragraphs.append("\n".join(map(_bullet, entries)))
        else:
            paragraphs.append(escaped(text))
    return paragraphs


def _bullet(entry: str) -> str:
    names, meaning = entry.split(": ", 1)
    return f"- `{names.replace(', ', '`, `')}`: {escaped(one_line(meaning))}"


def _signature(name: str, thing: Any) -> str:
    """Without types, which the docstring gives in words."""
    if isinstance(thing, type) and issubclass(thing, Exception) and not inspect.isfunction(thing.__init__):
        return ""
    parameters = [each for each in inspect.signature(thing).parameters.values() if each.name != "self"]
    bare = inspect.Signature([each.replace(annotation=each.empty, default=_shown(each.default)) for each in parameters])
    call = f"{name}{bare}".replace("'", '"')
    return "```python notest\n" + textwrap.fill(call, 88, subsequent_indent="    ", break_on_hyphens=False) + "\n```"


def _shown(default: Any) -> Any:
    """A default whose own repr would hold an address, or run over several lines, is shown as an ellipsis."""
    is_plain = default is inspect.Parameter.empty or isinstance(default, int | float | str | tuple | None)
    return default if is_plain else _Ellipsis()


@dataclasses.dataclass(repr=False)
class _Ellipsis:
    def __repr__(self) -> str:
        return "..."


def _source(thing: Any) -> str:
    path = Path(inspect.getfile(inspect.unwrap(thing))).relative_to(_SOURCE).as_posix()
    return f"Source: [{path.removeprefix('romassim/')}](../../src/{path})"


def _title(name: str) -> str:
    """`Fit` and `fit` need different anchors."""
    return f"class `{name}`" if isinstance(getattr(ra, name), type) else f"`{name}`"


def _link(name: str) -> str:
    return f"[`{name}`](#{_title(name).replace('`', '').replace(' ', '-').lower()})"


def _entry(name: str) -> str:
    thing = getattr(ra, name)
    signature = "" if name in MADE_BY_THE_PACKAGE else _signature(f"ra.{name}", thing)
    parts = [f"### {_title(name)}", signature, *_prose(thing.__doc__), _source(thing)]
    for key in PUBLIC_METHODS.get(name, ()):
        method = getattr(thing, key)
        owner = f"ra.{name}" if inspect.ismethod(method) else name.lower()
        parts += [f"#### `{name}.{key}`", _signature(f"{owner}.{key}", method), *_prose(method.__doc__)]
    return joined(*parts)


def api_page() -> str:
    overview = table(
        ["For", "Use"], ([title, ", ".join(map(_link, names.split()))] for title, names in SECTIONS.items())
    )
    sections = (joined(f"## {title}", *map(_entry, names.split())) for title, names in SECTIONS.items())
    return joined(API_INTRODUCTION, overview, *sections)


def methods_page() -> str:
    rows, sections = [], []
    for folder, title in FAMILIES.items():
        names = [name for name, place in METHODS.items() if place.startswith(f"{folder}.")]
        rows.append([title, ", ".join(f"[`{name}`](#{name})" for name in names)])
        sections.append(f"## {title}")
        for name in names:
            kind = type(make_method(name))
            signature = _signature(f"ra.{kind.__name__}", kind)
            sections += [f"### `{name}`", signature, *_prose(kind.__doc__ or ""), _source(kind)]
    return joined(METHODS_INTRODUCTION, table(["Family", "Names"], rows), *sections)


def figures_page() -> str:
    parts = []
    for name in sorted(set(ra.report.__all__) - set(ra.__all__)):
        function = getattr(ra.report, name)
        parts += [f"## `{name}`", _signature(f"ra.report.{name}", function), *_prose(function.__doc__)]
    return joined(FIGURES_INTRODUCTION, *parts)
