"""`assimilate`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import romassim as ra
from romassim.cli.options import FullOrder, Jobs, Json, Members, Scheduler, Seed, Settings, assignments, check_outputs
from romassim.cli.printing import print_json, print_outcome, progress
from romassim.core.errors import InputError, RomassimError
from romassim.core.wording import printable

if TYPE_CHECKING:
    from romassim.online.live import LiveRun

_STDIN = Path("-")


def assimilate(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model file from build.")],
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Logger files, which are merged.")],
    out: Annotated[Path | None, typer.Option(help="The run file to write.")] = None,
    method: Annotated[str | None, typer.Option(help="The estimator; by default the case's, or etkf.")] = None,
    members: Members = None,
    settings: Settings = None,
    full_order: FullOrder = False,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save here twice a second; the same command goes on from there.")
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Take rows as LOG grows, or from - (standard input); print JSON lines.")
    ] = False,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Estimate the temperature field and the parameters from a log."""
    from romassim.case.schema import split_settings
    from romassim.io.logs import follow_log
    from romassim.io.logs.reader import with_overrides
    from romassim.online.live import LiveRun
    from romassim.online.stopping import save_unfinished, stop_requests
    from romassim.results.summary import units

    _check_logs(logs, follow)
    check_outputs([out], [model, *logs, checkpoint])
    with stop_requests() as signals, ra.cluster(scheduler):
        loaded = ra.load_model(model)
        of_model, of_method, of_log = split_settings(assignments(settings))
        estimator = loaded.default_method(method, **of_method | ({} if members is None else {"members": members}))
        dialect = with_overrides(loaded.case.log if loaded.case else None, of_log)
        history = bool(out or checkpoint or not follow)
        tracker = ra.Tracker(
            loaded, estimator, seed=seed, jobs=jobs, full_order=full_order, history=history, **of_model
        )
        log = None if follow else ra.read_log(logs, dialect)
        with LiveRun(tracker, checkpoint, out if follow else None, lambda: bool(signals), _print_stderr) as live:
            try:
                if log is not None:
                    live.feed(log, progress)
                else:
                    for estimate in live.follow(follow_log(sys.stdin.buffer if logs == [_STDIN] else logs[0], dialect)):
                        print_json(estimate.to_dict(), indent=None)
            except (RomassimError, BrokenPipeError) as error:
                _save_before_error(live, out, error)
                raise
            if tracker.time is None and live.stopped:
                return _print_stderr("Stopped before the first reading, so there is no run.")
            run = live.run()
        if out and live.stopped:
            warning = None if follow else f"The run was stopped at {tracker.time:g} s, before the end of its log."
            _print_stderr(f"Stopped. The results up to {tracker.time:g} s are in {save_unfinished(run, out, warning)}.")
        elif out:
            ra.save_run(run, out)
    if follow:
        return _print_stderr(*(f"Warning: {warning}" for warning in ra.summary(run)["warnings"]))
    if live.stopped:
        raise typer.Exit(128 + signals[0])
    return print_json(ra.summary(run)) if json else print_outcome(ra.summary(run), units(run))


def _check_logs(logs: list[Path], follow: bool) -> None:
    if follow and len(logs) > 1:
        raise InputError("--follow takes one log. Several are merged only once they are complete.")
    if _STDIN in logs and not follow:
        raise InputError("Reading from standard input (-) needs --follow.")


def _save_before_error(live: "LiveRun", out: Path | None, error: Exception) -> None:
    """Save the cycles before an error, and add the file's name to the error's message."""
    from romassim.online.stopping import save_unfinished

    if out is None or not live.advanced:
        return
    try:
        path = save_unfinished(live.run(), out, f"The run ended early: {error}")
    except RomassimError:
        return  # the first error is the cause, as when the disk is full
    if isinstance(error, RomassimError):
        raise RomassimError(f"{error} The results up to there are in {path}.") from error


def _print_stderr(*lines: str) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)
