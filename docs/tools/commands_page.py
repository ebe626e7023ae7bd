"""The page on the commands, from the parser in src/romassim/cli."""

import inspect
import re
from pathlib import Path
from typing import Any, get_args, get_type_hints

import typer.main
from markdown_text import escaped, joined, one_line, table

from romassim.cli import app

COMMANDS: dict[str, Any] = typer.main.get_command(app).commands
# Where to read on.
GUIDES = {
    "demo": "[the live page](../how-to/serve.md)",
    "new": "[the gallery of starters](../gallery.md)",
    "sample": "[models from another solver's runs](../how-to/snapshots.md)",
    "check": "[meshes](../how-to/meshes.md) and [logger files](../how-to/logs.md)",
    "simulate": "[the tutorial](../tutorial.md)",
    "build": "[reduced models](../explanation/reduction.md) and [error bars](../explanation/uncertainty.md)",
    "fit": "[fitting whole logs](../how-to/fit.md) and [the keys of `--json`](api.md#fitsummary)",
    "diagnose": "[what the case lacks](../how-to/diagnose.md)",
    "assimilate": "[methods](methods.md), [live runs](../how-to/live.md) and [the keys of `--json`](api.md#summary)",
    "forecast": "[watches and forecasts](../how-to/forecasts.md)",
    "serve": "[running a service](../how-to/serve.md)",
    "compare": "[what the scores mean](api.md#class-comparison) and [the toy models](../how-to/own-model.md)",
    "report": "[reports](../how-to/reports.md)",
    "export": "[exporting a run](../how-to/reports.md) and [taking a model elsewhere](../how-to/export.md)",
}
INTRODUCTION = """
# Commands

`romassim COMMAND --help` prints what this page says of a command, and `romassim --version` prints the release. All
commands treat [output, errors and interruptions](running.md) alike.
"""
_EXAMPLE = "Example: "
_PLACEHOLDERS = {int: "N", float: "X", Path: "FILE"}
# Options, tables of the case, and file and Python names. --help has no markup, so they are recognised here.
_CODE = re.compile(r"--[a-z-]+|\[[a-z]+\]|\b[A-Za-z]+_\w+|\b\w+://\S*\w|\b[\w-]+\.(?:\w+\(\)|[A-Za-z]{2,4}\b)")


def _marked(text: str) -> str:
    return escaped(_CODE.sub(r"`\g<0>`", one_line(text)))


def _spelling(command: Any, parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar
    if parameter.is_flag:
        return " / ".join([*parameter.opts, *parameter.secondary_opts])
    kind = get_type_hints(command.callback)[parameter.name]
    placeholder = _PLACEHOLDERS.get((get_args(kind) or [kind])[0], parameter.name.upper())
    return f"{parameter.opts[0]} {parameter.metavar or placeholder}"


def _default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    if parameter.default is None or parameter.default is False:
        return ""
    return "on" if parameter.default is True else f"`{parameter.default}`"


def _section(name: str) -> str:
    command = COMMANDS[name]
    paragraphs = inspect.cleandoc(command.help).split("\n\n")
    summary, *details = (_marked(text) for text in paragraphs if not text.startswith(_EXAMPLE))
    examples = "\n".join(one_line(text.removeprefix(_EXAMPLE)) for text in paragraphs if text.startswith(_EXAMPLE))
    rows = [[f"`{_spelling(command, each)}`", _default(each), _marked(each.help)] for each in command.params]
    return joined(
        f"## `{name}`",
        summary,
        f"```sh\n{examples}\n```",
        *details,
        table(["Argument or option", "Default", "Meaning"], rows),
        f"See also {GUIDES[name]}.",
    )


def page() -> str:
    rows = [[f"[`{name}`](#{name})", _marked(command.help.split("\n\n")[0])] for name, command in COMMANDS.items()]
    return joined(INTRODUCTION, table(["Command", "What it does"], rows), *map(_section, COMMANDS))
