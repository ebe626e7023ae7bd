"""`fit` and `assimilate`."""

import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import romassim as ra
from romassim.cli.cause_tables import print_leading_causes
from romassim.cli.options import FullOrder, Jobs, Json, Members, Merge, Scheduler, Seed, Settings, assignments, tell
from romassim.cli.printing import print_json, print_outcome, progress
from romassim.cli.reading import check_log_gaps, read_case, read_experiments
from romassim.cli.saving import check_outputs, rescued, saving_afterwards
from romassim.core.errors import InputError, RomassimError
from romassim.core.findings import Finding
from romassim.core.progress import doing
from romassim.io.files import Unwritable, check_room

if TYPE_CHECKING:
    from romassim.online.live import LiveRun

_STDIN = Path("-")
ModelOrCase = Annotated[
    Path, Argument(metavar="MODEL_OR_CASE", help="A model file from build, or a case (.toml), which is built first.")
]


def fit(
    model: ModelOrCase,
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="Logger files, one for each experiment.")],
    out: Annotated[Path | None, Option(help="The run file to write; NAME-2.nc and so on for further logs.")] = None,
    merge: Merge = False,
    settings: Settings = None,
    seed: Annotated[int, Option(min=0, help="Has no effect: nothing in a fit is random.")] = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Find the parameters that best explain whole logs.

    Use it for the answer to a finished experiment. Each log is an experiment of its own on the same part, unless you
    give --merge or the files share no column that the case uses. With --json it prints what Fit.summary() returns.

    Example: romassim fit rod.toml monday.csv tuesday.csv --out run.nc
    """
    count = 1 if merge else len(logs)
    paths = [out if k == 1 else out.with_stem(f"{out.stem}-{k}") for k in range(1, count + 1)] if out else []
    result = fit_of_files(model, logs, paths, merge, settings, jobs, scheduler)
    outcome, runs = result.summary(), result.runs_with_causes
    with saving_afterwards({path: partial(ra.save_run, run) for run, path in zip(runs, paths, strict=False)}):
        _print_result(outcome, runs[0], json)
        if not json:
            print_leading_causes(outcome)


def fit_of_files(
    model: Path,
    logs: list[Path],
    paths: Sequence[Path],
    merge: bool,
    settings: list[str] | None,
    jobs: int | None,
    scheduler: str | None,
) -> Any:
    """The `Fit`. `paths` are the files that are to be written afterwards."""
    from romassim.case.assimilation_table import ModelSettings
    from romassim.case.schema_errors import validated

    if len({log.resolve() for log in logs}) < len(logs):
        raise InputError("A log is listed twice, which would count its readings twice.")
    source, of_model, of_method, dialect = source_with_settings(model, settings, paths, logs)
    validated(ModelSettings, of_model | of_method, "--set")  # a fit has no method, and a misspelt key must not wait
    with ra.cluster(scheduler):
        tables = read_experiments(source, logs, dialect, merge)
        check_log_gaps(source, tables.values())
        return ra.fit(source, tables, jobs=jobs, progress=progress, **of_model)


def assimilate(
    model: ModelOrCase,
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="Logger files, which are merged.")],
    out: Annotated[Path | None, Option(help="The run file to write.")] = None,
    merge: Annotated[bool, Option("--merge", help="As for fit. Here the files are always one experiment.")] = False,
    method: Annotated[str | None, Option(help="The estimator's name; by default the case's, or etkf.")] = None,
    members: Members = None,
    settings: Settings = None,
    full_order: FullOrder = False,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Save here twice a second; the same command goes on from there.")
    ] = None,
    follow: Annotated[
        bool, Option("--follow", help="Take rows as LOG grows, or from - (standard input); print JSON lines.")
    ] = False,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Track the field and the parameters, a reading at a time.

    It runs a filter, so it can also follow a log that is still being written. With --json it prints what
    romassim.summary() returns.

    Example: romassim assimilate model.nc logger.csv --method pbdw-kf --out run.nc

    Example: romassim assimilate model.nc logger.csv --set "exclude=[[100, 160]]"
    """
    from romassim.methods.registry import settings_of
    from romassim.online.assimilation import trackers_for
    from romassim.online.stopping import save_unfinished

    if follow and len(logs) > 1:
        raise InputError("--follow takes one log. Several are merged only once they are complete.")
    if _STDIN in logs and not follow:
        raise InputError("Reading from standard input (-) needs --follow.")
    with ExitStack() as stack:
        stack.enter_context(ra.cluster(scheduler))
        source, of_model, of_method, dialect = source_with_settings(model, settings, [out], logs, checkpoint)
        settings_of(method or "etkf")  # a misspelt method should not wait for the build
        of_method |= {} if members is None else {"members": members}

        def tracker_of(built: Any) -> ra.Tracker:
            estimator, history = built.default_method(method, **of_method), bool(out or checkpoint or not follow)
            options = {"seed": seed, "jobs": jobs, "full_order": full_order, "history": history} | of_model
            return ra.Tracker(built, estimator, **options)

        trackers: Iterable[tuple[ra.Tracker, Path | None]]
        if follow:  # a log that is still being written cannot be built for
            log = None
            built = ra.build(source, jobs=jobs, progress=progress) if isinstance(source, ra.Case) else source
            trackers = [(tracker_of(built), checkpoint)]
        else:
            (log,) = read_experiments(source, logs, dialect, merge=True).values()
            check_log_gaps(source, [log])
            trackers = trackers_for(source, log, tracker_of, checkpoint, jobs, progress)
        run, stopped_at, signals = _last_run(trackers, log, logs[0], dialect, out, stack)

        def save_stopped(path: Path) -> None:
            text = f"The run was stopped at {stopped_at:g} s, before the end of its log."
            warning = None if follow else Finding("stopped", text)
            tell(f"Stopped. The results up to {stopped_at:g} s are in {save_unfinished(run, path, warning)}.")

        with saving_afterwards({out: partial(ra.save_run, run) if stopped_at is None else save_stopped}):
            if follow:
                tell(*(f"Warning: {warning}" for warning in ra.summary(run)["warnings"]))
            elif stopped_at is None:
                _print_result(ra.summary(run), run, json)
    if stopped_at is not None and not follow:
        raise Exit(128 + signals[0])


def _print_result(outcome: dict[str, Any], run: Any, json: bool) -> None:
    from romassim.results.summary import units

    if json:
        return print_json(outcome)
    return print_outcome(outcome, units(run))


def _last_run(
    trackers: Iterable[tuple[Any, Path | None]], log: Any, path: Path, dialect: Any, out: Path | None, stack: ExitStack
) -> tuple[Any, float | None, list[int]]:
    """Run each tracker over the `log`; or without one, over the rows that come in at `path`.

    Returns the last run, the time at which it was stopped if it was, and the signals caught while `stack` lasts.
    """
    from romassim.online.live import LiveRun
    from romassim.online.stopping import stop_requests

    for tracker, folder in trackers:
        if out and log is not None:
            check_room(out, len(log) * _least_row_bytes(tracker.system))
        with ExitStack() as running:  # not during a build, which Ctrl-C must end at once
            signals = running.enter_context(stop_requests(partial(getattr, tracker, "in_cycle")))
            with LiveRun(tracker, folder, out if log is None else None, partial(bool, signals), tell) as live:
                try:
                    if log is not None:
                        live.feed(log, progress)
                    else:
                        _print_estimates(live, path, dialect)
                except (RomassimError, BrokenPipeError) as error:
                    save_before_error(live, out, error)
                    raise
                if tracker.time is None and live.stopped:
                    tell("Stopped before the first reading, so there is no run.")
                    raise Exit(0 if log is None else 128 + signals[0])
                run = live.run()
            if signals or not tracker.reduction_check.latest.misses:
                stack.enter_context(running.pop_all())  # a signal must not cut the saving short
                break
    return run, tracker.time if live.stopped else None, signals


@doing("Following the log", quiet=True)  # to wait for rows is no work
def _print_estimates(live: "LiveRun", path: Path, dialect: Any) -> None:
    from romassim.io.logs import follow_log

    for estimate in live.follow(follow_log(sys.stdin.buffer if path == _STDIN else path, dialect)):
        print_json(estimate.to_dict(), indent=None)


def _least_row_bytes(system: Any) -> int:
    """A run holds at least two numbers for each of the state's components, and five for each sensor."""
    return 8 * (2 * system.state_size + 5 * len(system.sensor_names))


def source_with_settings(
    path: Path,
    settings: list[str] | None,
    outputs: Sequence[Path | None],
    inputs: Sequence[Path],
    checkpoint: Path | None = None,
) -> tuple[Any, dict[str, Any], dict[str, Any], Any]:
    """The model or the case, the settings of the model and of the method, and those of the log reader."""
    from romassim.case.schema import files_of, split_settings
    from romassim.io.logs.reader import with_overrides

    check_outputs(outputs, [path, *inputs], checkpoint)
    is_model = path.suffix.lower() != ".toml"
    source = ra.load_model(path) if is_model else read_case(path)
    case = source.case if is_model else source
    check_outputs(outputs, [] if is_model else files_of(case))
    of_model, of_method, of_log = split_settings(assignments(settings))
    return source, of_model, of_method, with_overrides(case.log if case else None, of_log)


def save_before_error(live: "LiveRun", out: Path | None, error: Exception) -> None:
    """Save the cycles before an error, and add the file's name to the error's message."""
    from romassim.online.stopping import save_unfinished

    if out is None or not live.advanced:
        return
    path = None
    with suppress(RomassimError):  # the first error is the cause
        write = partial(save_unfinished, live.run(), warning=Finding("ended_early", f"The run ended early: {error}"))
        try:
            path = write(out)
        except Unwritable:
            path = rescued(out.name, write)
    if path and isinstance(error, RomassimError):
        raise RomassimError(f"{error} The results up to there are in {path}.") from error
