"""Argument parsing and printing. Commands import what they need when they run, so that `--help` is instant."""

import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from romassim.cli import offline, online, results, twins
from romassim.core.errors import RomassimError
from romassim.core.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS: tuple[Callable[..., None], ...] = (
    *(twins.demo, results.new, offline.check, offline.simulate, offline.build),
    *(online.fit, online.assimilate, twins.compare, results.report, results.export),
)
for command in _COMMANDS:
    app.command()(command)


@app.callback(invoke_without_command=True)
def _root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """From a mesh and a logger file to a temperature field and a conductivity, with error bars."""
    if version:
        print(f"romassim {__version__}")
        raise typer.Exit


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A user's mistake is one message on standard error and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # not every terminal has κ
    try:
        app(arguments, prog_name="romassim")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (RomassimError, OSError, MemoryError) as error:
        print(f"Error: {str(error) or 'not enough memory.'}", file=sys.stderr)
        sys.exit(2)
