"""The runs whose saved trackers are kept in tests/data. Changing one makes those files useless."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import romassim as ra

DATA = Path(__file__).with_name("data")
CUT = 10  # rows before the save
OTHERS = ["system", "square-root", "own", "matrices"]


@dataclass(frozen=True)
class Step:
    """A user's state, with the name of one of the package's own."""

    inner: object
    readings: int


@dataclass(frozen=True, kw_only=True)
class Counting(ra.KalmanFilter):
    name = "counting"
    figure_names = ("readings",)

    def start(self, *arguments):
        return Step(super().start(*arguments), 0)

    def forecast(self, state, *arguments):
        return Step(super().forecast(state.inner, *arguments), state.readings)

    def analyse(self, state, *arguments):
        return Step(super().analyse(state.inner, *arguments), state.readings + 1)

    def belief(self, state):
        return state.inner

    def figures(self, state):
        return (state.readings,)


@cache
def rod():
    return ra.load_model(DATA / "checkpoint-1/model.nc")


def setting(label):
    """The model, the log, the method and the tracker's options."""
    if label in ("system", "square-root"):
        system = ra.System([[0.9, 0.1], [0, 0.8]], [[1, 0]], 0.5, 0.1, prior=ra.Gaussian([0, 1], 2))
        log = pd.DataFrame({"y0": np.sin(np.arange(16.0))}, 1 + np.arange(16.0))
        return system, log, ra.KalmanFilter(form="auto" if label == "system" else label), {}
    if label == "matrices":
        times = np.arange(16) / 2
        log = pd.DataFrame({"y0": times / 2, "y1": times, "power": 0.5}, times)
        return ra.load_model(DATA / "model-1-matrices.nc"), log, "etkf", {}
    log = ra.read_log(DATA / "checkpoint-1/log.csv").iloc[:16].copy()
    log.iloc[CUT - 1, 0] += 5  # a spike that quality control still doubts at the save
    if label != "eki":  # which takes no uncertain input
        log.loc[log.index[CUT - 1 : CUT + 1], "T_end"] = np.nan
    method = Counting() if label == "own" else rod().default_method(label)
    return rod(), log, method, {"full_order": label == "letkf"}


def outcome(run):
    """Figures from before the save and from the end."""
    names = ("sensor_mean", "sensor_std", "parameter_estimate", "parameter_upper")
    return np.concatenate([run[name].values[[CUT - 2, -1]].ravel() for name in names]).tolist()
