"""Argument parsing and printing. Commands import what they need when they run, so that `--help` is instant."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Annotated

import typer

from romassim.cli import diagnose, forecast_command, offline, online, results, run_design, serve, twins
from romassim.cli.process import prepare_process
from romassim.cli.status import status_lines
from romassim.core.errors import RomassimError
from romassim.core.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS: tuple[Callable[..., None], ...] = (
    *(twins.demo, results.new, run_design.sample, offline.check, offline.simulate, offline.build),
    *(online.fit, diagnose.diagnose, online.assimilate, forecast_command.forecast, serve.serve),
    *(twins.compare, results.report, results.export),
)
for command in _COMMANDS:
    app.command()(command)


@app.callback(invoke_without_command=True)
def _root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """From a mesh and a logger file to a temperature field and a conductivity, with error bars."""
    if version:
        print(f"romassim {__version__}")
        raise typer.Exit


@contextmanager
def _orderly_exits() -> Iterator[None]:
    """Let SIGTERM and a closed terminal unwind the command, which ends its workers and removes its temporary files."""

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    known = [getattr(signal, name) for name in names if hasattr(signal, name)]
    numbers = [number for number in known if signal.getsignal(number) == signal.SIG_DFL]  # not one that nohup ignores
    for number in numbers:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A user's mistake is one message on standard error and exit status 2."""
    if arguments is None:
        prepare_process(sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # not every terminal has κ
    try:
        with _orderly_exits(), status_lines() if arguments is None else nullcontext():
            app(arguments, prog_name="romassim")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (RomassimError, OSError, MemoryError) as error:
        print(f"Error: {str(error) or 'not enough memory.'}", file=sys.stderr)
        sys.exit(2)
