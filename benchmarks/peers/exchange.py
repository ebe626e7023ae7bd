"""How a problem reaches a peer's process and its answer comes back. Both environments import this."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

HERE = Path(__file__).resolve().parent
PYTHON = HERE.parents[1] / ".venv-peers" / "bin" / "python"
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
TURNS = 4

T = TypeVar("T")


def fastest(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The least CPU time of so many calls, and the last one's result."""
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        seconds.append(time.process_time() - began)
    return min(seconds), result


def ask(peer: str, job: str, **problem: Any) -> dict[str, Any]:
    """Call `job(**problem)` of `with_PEER.py` in the peers' environment."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "problem.npz"), **problem)
        command = [str(PYTHON), str(HERE / f"with_{peer}.py"), job]
        subprocess.run(command, cwd=folder, env=os.environ | ONE_THREAD, stdout=sys.stderr, check=True)
        return _load(Path(folder, "answer.npz"))


def in_turns(
    peer: Callable[[], dict[str, Any]], ours: Callable[[], T], repeats: int
) -> tuple[dict[str, Any], float, T]:
    """The peer's fastest answer, and `fastest(ours, repeats)`. They take turns, as a shared machine's speed drifts."""
    turns = [(peer(), *fastest(ours, repeats)) for _ in range(TURNS)]
    answers, seconds, results = zip(*turns, strict=True)
    return min(answers, key=lambda each: each["seconds"]), min(seconds), results[-1]


def answer(*jobs: Callable[..., dict[str, Any]]) -> None:
    """The other end of `ask`."""
    job = {job.__name__: job for job in jobs}[sys.argv[1]]
    np.savez("answer.npz", **job(**_load(Path("problem.npz"))))


def _load(path: Path) -> dict[str, Any]:
    with np.load(path) as stored:
        return {name: array if array.ndim else array.item() for name, array in stored.items()}
