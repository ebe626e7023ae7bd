"""The live demo: the cold plate under a load that rises and falls, and a logger that reads it in real time."""

import time
from collections.abc import Iterator
from itertools import count

import numpy as np
import pandas as pd

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.core.progress import Progress
from romassim.examples import demo_case
from romassim.experiments.simulation import simulate

TRUTH = {"k_plate": 185.0, "k_grease": 2.2, "k_ceramic": 27.0}
_PERIOD = 60  # seconds, after which the load and the switching of the chips repeat
_STEP = 0.25
_SENSORS = {
    "ceramic left": [0.009, 0.0095],
    "ceramic right": [0.043, 0.0095],
    "plate": [0.019, 0.006],
    "lid": [0.043, 0.016],
}
_NOISE = 0.05
_SPIKE_CHANCE, _SPIKE = 0.01, 8.0  # in a row; K


def live_case() -> Case:
    """With its sensors in place, so that the page is there sooner."""
    case = demo_case()
    chips = {name: {"source": f"load * {case.materials[name].source}"} for name in ("transistor", "diode")}
    inputs = {"load": {"column": "load", "range": [0, 1.5]}}
    sensors = {name: {"at": at, "noise": _NOISE} for name, at in _SENSORS.items()}
    watch = {
        "hottest point": {"max": "all", "above": 65},
        "diode junction": {"max": "diode", "above": 65},
    }
    tables = {"inputs": inputs, "materials": chips, "sensors": sensors, "watch": watch}
    return case.updated(**tables, placement=None, time={"step": _STEP})


def load(seconds: Array) -> Array:
    return 0.9 - 0.4 * np.cos(2 * np.pi * seconds / _PERIOD)


class SimulatedLogger:
    """The full-order model is solved until it repeats itself. From then on only the noise is new."""

    def __init__(self, case: Case, seed: int, progress: Progress) -> None:
        longer = case.updated(time={"end": 3 * _PERIOD})
        self._log = simulate(longer, TRUTH, {"load": load}, noise=False, progress=progress).log
        self._noise = dict.fromkeys(case.sensors, _NOISE)
        self._rng = np.random.default_rng(seed)

    def row(self, number: int) -> pd.DataFrame:
        period = round(_PERIOD / _STEP)
        last_start = len(self._log) - period
        place = number if number < last_start else last_start + (number - last_start) % period
        readings = self._log.iloc[place].to_dict()
        for name, noise in self._noise.items():
            readings[name] += self._rng.normal(0, noise)
        if number > 1 / _SPIKE_CHANCE and self._rng.random() < _SPIKE_CHANCE:
            readings["base"] += _SPIKE
        return pd.DataFrame(readings, index=pd.Index([number * _STEP], name="time"))

    def frames(self) -> Iterator[pd.DataFrame]:
        began = time.monotonic()
        for number in count():
            time.sleep(max(began + number * _STEP - time.monotonic(), 0))
            yield self.row(number)
