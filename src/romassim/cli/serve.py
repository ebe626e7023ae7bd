"""`serve`, and `demo --live`."""

import importlib
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import romassim as ra
from romassim.cli.online import ModelOrCase, save_before_error, source_with_settings
from romassim.cli.options import Jobs, Members, Seed, Settings, tell
from romassim.cli.printing import progress
from romassim.cli.saving import save
from romassim.core.errors import InputError, RomassimError, refusing
from romassim.core.progress import doing

if TYPE_CHECKING:
    from romassim.service.board import Board
    from romassim.service.mqtt.brokers import Brokers
    from romassim.service.web.listener import Listener

_HOST, _PORT = "127.0.0.1", 8750


def serve(
    model: ModelOrCase,
    source: Annotated[
        str, Argument(metavar="SOURCE", help="A growing file, - (standard input), or mqtt://HOST:PORT/TOPIC.")
    ],
    port: Annotated[int, Option(min=0, max=65535, help="The port to answer on; 0 for any free one.")] = _PORT,
    host: Annotated[str, Option(help="The address to answer on. All but loopback need ROMASSIM_TOKEN.")] = _HOST,
    publish: Annotated[str | None, Option(metavar="URL", help="Send each estimate to mqtt://HOST:PORT/TOPIC.")] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Save here; the same command goes on from there.")
    ] = None,
    out: Annotated[Path | None, Option(help="The run file to write at the end.")] = None,
    method: Annotated[str | None, Option(help="The estimator's name; by default the case's, or etkf.")] = None,
    members: Members = None,
    settings: Settings = None,
    seed: Seed = 0,
    jobs: Jobs = None,
) -> None:
    """Follow a logger, and serve its estimates on a live page.

    The readings come from a file, a pipe or an MQTT topic. Programs can ask for estimates and forecasts over HTTP. It
    runs until Ctrl-C, and needs the serve extra.

    Example: romassim serve model.nc logger.csv --checkpoint saved
    """
    _require_extra()
    from romassim.io.logs import follow_log
    from romassim.methods.registry import settings_of
    from romassim.service.mqtt.brokers import Brokers
    from romassim.service.web.listener import Listener

    is_broker = "://" in source or source.lower().startswith(("mqtt:", "mqtts:"))
    brokers = Brokers(source if is_broker else None, publish)
    if not is_broker and source != "-" and not Path(source).exists():
        raise InputError(f"There is no log {source}. A source is a file, - or mqtt://HOST:PORT/TOPIC.")
    with closing(Listener(host, port)) as listener:
        logs = [] if is_broker else [Path(source)]
        built, of_model, of_method, dialect = source_with_settings(model, settings, [out], logs, checkpoint)
        settings_of(method or "etkf")  # a misspelt method should not wait for the build
        built = ra.build(built, jobs=jobs, progress=progress) if isinstance(built, ra.Case) else built
        estimator = built.default_method(method, **of_method | ({} if members is None else {"members": members}))
        tracker = ra.Tracker(built, estimator, seed=seed, jobs=jobs, history=bool(out or checkpoint), **of_model)

        def frames(board: "Board", stack: ExitStack) -> Iterable[Any]:
            if is_broker:
                return brokers.frames(tracker, dialect, checkpoint, board, stack)
            return follow_log(sys.stdin.buffer if source == "-" else logs[0], dialect, dropped=board.dropped)

        _run(listener, built, tracker, frames, brokers, checkpoint, out)


def serve_demo(port: int | None, seed: int, jobs: int | None) -> None:
    _require_extra()
    from romassim.service.simulated_logger import TRUTH, SimulatedLogger, live_case
    from romassim.service.web.listener import Listener

    with closing(Listener(_HOST, _PORT if port is None else port)) as listener:
        case = live_case()
        model = ra.build(case, jobs=jobs, progress=progress)
        logger = SimulatedLogger(case, seed, progress)
        truth = ", ".join(f"{name} = {value:g}" for name, value in TRUTH.items())
        tell(f"A simulated logger reads a cold plate with {truth} W/m/K.")
        _run(listener, model, ra.Tracker(model, seed=seed, jobs=1), lambda *_: logger.frames())


def _require_extra() -> None:
    with refusing(ImportError, 'A service needs the serve extra: pip install "romassim[serve]".'):
        for name in ("paho.mqtt.enums", "starlette", "uvicorn"):
            importlib.import_module(name)


@doing("Serving", quiet=True)
def _run(
    listener: "Listener",
    model: Any,
    tracker: Any,
    frames: Callable[["Board", ExitStack], Iterable[Any]],
    brokers: "Brokers | None" = None,
    checkpoint: Path | None = None,
    out: Path | None = None,
) -> None:
    from romassim.online.live import LiveRun
    from romassim.online.stopping import save_unfinished, stop_requests
    from romassim.service.board import Board
    from romassim.service.serving import answering, track, wait_until

    board = Board(tell)
    with ExitStack() as stack:
        is_stopped = partial(bool, stack.enter_context(stop_requests(lambda: tracker.in_cycle)))
        live = stack.enter_context(LiveRun(tracker, checkpoint, out, is_stopped, board.tell))
        if brokers:
            brokers.start_publisher(board, stack)
        with ExitStack() as reading:
            rows = frames(board, reading)
            stack.enter_context(answering(listener, board, model, tracker))
            print(f"Serving at {listener.url} until Ctrl-C.", flush=True)
            try:
                track(live, rows, board)
            except RomassimError as error:
                save_before_error(live, out, error)
                raise
        if out and tracker.time is None:
            tell("No reading was assimilated, so there is no run.")
        elif out:
            run = live.run()
            save({out: lambda path: tell(f"The results up to {tracker.time:g} s are in {save_unfinished(run, path)}.")})
        if not is_stopped():
            tell("The source has ended. Its last estimate is served until Ctrl-C.")
            wait_until(is_stopped)
