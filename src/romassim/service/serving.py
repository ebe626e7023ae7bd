"""Run a tracker on a stream of rows, with a web server beside it."""

import gc
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import pandas as pd

from romassim.model.model import Model
from romassim.online.estimate import Estimate
from romassim.online.live import LiveRun
from romassim.online.recorder import Batch
from romassim.online.tracker import Tracker
from romassim.service.board import Board
from romassim.service.mirror import Mirror
from romassim.service.web.listener import Listener
from romassim.service.web.routes import application

# The network's threads give up the interpreter at each system call. By default a busy filter keeps it for 5 ms.
_SWITCH_INTERVAL = 1e-4
_POLL = 0.1


@contextmanager
def answering(listener: Listener, board: Board, model: Model, tracker: Tracker) -> Iterator[None]:
    """While this lasts, clients get what is on the `board`. A tracker that has resumed is shown at once."""
    if tracker.time is not None:
        board.pin(_last_estimate(tracker).to_dict(), tracker)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    try:
        mirror = Mirror(model, tracker)
        gc.freeze()  # the mirror's collections then pass over the libraries and the models, and take no time
        with listener.serving(application(board, mirror)):
            yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval)


def track(live: LiveRun, frames: Iterable[pd.DataFrame], board: Board) -> None:
    """Assimilate the rows until they end, or the run is stopped."""

    def checked() -> Iterator[pd.DataFrame]:
        for frame in frames:
            if board.publisher:
                board.publisher.check()
            yield frame

    for estimate in live.follow(checked()):
        board.post(estimate, live.tracker)
    board.has_ended = True


def wait_until(stop: Callable[[], bool]) -> None:
    while not stop():
        time.sleep(_POLL)


def _last_estimate(tracker: Tracker) -> Estimate:
    loop = tracker.loop
    assert loop.state is not None
    belief = loop.method.belief(loop.state.method_state)
    return Estimate(loop, belief, Batch([], tracker.recorder.totals.last), tracker.clock.origin, tracker.flush)
