"""What the tests of a service share. All of it stays on the loopback address."""

import json
import runpy
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import rods

import romassim as ra
from romassim.online.live import LiveRun
from romassim.service.board import Board
from romassim.service.serving import answering
from romassim.service.web.listener import Listener

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
local = SimpleNamespace(**runpy.run_path(str(BENCHMARKS / "local_plant.py")))
ODD = '<script>alert(1)</script>"\\'


@cache
def model():
    watch = {ODD: {"at": [0.02], "above": 26}, "peak": {"max": "all", "above": 100}}
    return ra.build(rods.case(watch=watch, sensors={f"s{ODD}": {"at": [0.04], "noise": rods.NOISE}}), jobs=1)


@cache
def log():
    readings = ra.simulate(model().case.updated(time={"end": 59}), {"kappa": 110}, {"end": rods.wave}).log
    readings.loc[30, f"s{ODD}"] += 9
    return readings


@contextmanager
def serving(built=None, method=None):
    """A service in this process, which the test feeds itself."""
    built = built or model()
    board, tracker = Board(lambda _: None), ra.Tracker(built, method, jobs=1)
    with closing(Listener("127.0.0.1", 0)) as listener, answering(listener, board, built, tracker):

        def feed(rows):
            for estimate in LiveRun(tracker).follow([rows]):
                board.post(estimate, tracker)

        def ask(path, body=None, headers=None):
            body = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
            status, answer = local.ask(listener.url + path, body, headers)
            return status, json.loads(answer) if answer[:1] in (b"{", b"[") else answer

        port = int(listener.url.rpartition(":")[2].strip("/"))
        yield SimpleNamespace(url=listener.url, port=port, board=board, tracker=tracker, feed=feed, ask=ask)
