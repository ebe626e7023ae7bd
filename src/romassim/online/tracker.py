"""`Tracker` and `assimilate`: the loop a reading at a time, and over a whole log."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from romassim.core.errors import ForecastError, InputError
from romassim.core.observations import Observations
from romassim.core.progress import Progress, silent
from romassim.core.statespace import StateSpace
from romassim.diagnostics.innovations import Evidence
from romassim.diagnostics.moments import summarise
from romassim.io.files import PathLike, replacing
from romassim.io.stored.records import pack, read_file
from romassim.methods.base import Method
from romassim.methods.registry import METHODS, make_method
from romassim.online import readings as ordering
from romassim.online.checkpoint.identity import Identity, Opaque
from romassim.online.checkpoint.state import stored_classes
from romassim.online.engine import Engine
from romassim.online.estimate import Estimate
from romassim.online.live import LiveRun
from romassim.online.recorder import Batch, estimates
from romassim.parallel.workers import one_thread

if TYPE_CHECKING:
    from romassim.model.model import Model


class Tracker:
    """Assimilates readings as they come.

    Without a `method`, a heat model uses that of its case. `jobs` is the number of workers for member forecasts; by
    default they start only once forecasts prove slow. `full_order` runs a heat model on its mesh. With `history`,
    every cycle is kept for `run`; without it, memory stays flat. Other keywords override the case's `[assimilation]`
    settings of the model, such as `model_noise`.
    """

    def __init__(
        self,
        model: Model | StateSpace,
        method: Method | str | None = None,
        *,
        seed: int | np.random.Generator | None = 0,
        jobs: int | None = None,
        full_order: bool = False,
        history: bool = False,
        **settings: Any,
    ) -> None:
        self._engine = Engine(model, method, seed, jobs, full_order, history, settings)
        self.system, self.method, self._loop = self._engine.system, self._engine.method, self._engine.loop

    @property
    def time(self) -> float | None:
        """The time of the last reading, in seconds from the prior's."""
        return self._engine.time

    def update(self, t: Any, readings: Any) -> Estimate:
        """Forecast to `t`, in seconds or as a date, and assimilate the readings there.

        `readings` maps sensors and inputs, by name or by column, to values; or it lists the sensors' values and
        then the inputs'. NaN, or no entry, marks what is missing.
        """
        engine = self._engine
        if engine.time is None:
            engine.clock = ordering.Clock()  # a first reading that was refused must not set the origin
        with one_thread():
            return engine.estimate(engine.cycle(engine.clock.second(t), ordering.row(self.system, readings)))

    def feed(self, log: pd.DataFrame | Observations, progress: Progress = silent) -> None:
        """Assimilate many readings. Unlike `update`, this looks ahead to bridge an input's gaps and find its spikes."""
        if self.time is None:
            self._engine.clock = ordering.Clock()
        LiveRun(self._engine).feed(log, progress)

    def forecast(self, t: Any, inputs: Any = None) -> Estimate:
        """The estimate at a later time, with its band. The tracker stays where it is.

        `inputs` maps inputs to their planned values at `t`, which they reach along a straight line. Those not given
        are held, with growing uncertainty.
        """
        engine, system = self._engine, self.system
        time, planned = copy.copy(engine.clock).second(t), ordering.planned(system, inputs)
        engine.flush()
        evidence = engine.recorder.ledger.evidence or Evidence.none(len(system.sensor_names), len(system.parameters))
        with one_thread():
            belief = self._loop.preview(time, planned)
            columns = {"time": np.array([time]), **estimates(system, summarise(system, [belief], [time]), evidence)}
        return Estimate(system, belief, Batch([], columns), engine.clock.origin, engine.flush)

    def run(self) -> xr.Dataset:
        """The results so far: every cycle if the tracker keeps its history, else the last one."""
        return self._engine.run()

    def save(self, path: PathLike) -> None:
        """Write all that `load` needs to go on bit for bit, except the model. The file is whole or not there."""
        try:
            packed = pack("tracker", self._engine.saved())
        except TypeError as error:
            raise InputError(f"A method's state must consist of arrays, numbers and dataclasses. {error}") from error
        with replacing(path) as temporary:
            temporary.write_bytes(packed)

    @classmethod
    def load(
        cls, path: PathLike, model: Model | StateSpace, method: Method | None = None, *, jobs: int | None = None
    ) -> Tracker:
        """Go on from `save`, with the same model. A `method` is needed only if it is your own, or has a function among
        its settings."""
        if not isinstance(model, StateSpace) and not hasattr(model, "state_space"):
            raise InputError(f"Tracker.load needs the model that was tracked, not {type(model).__name__}.")
        if (record := read_file(Path(path))).kind != "tracker":
            raise InputError(f"{path} is part of a checkpoint, not a saved tracker.")
        saved = record.value(stored_classes(method if isinstance(method, Method) else None))
        identity = saved.identity
        if isinstance(model, StateSpace) == bool(identity.model_settings):
            raise InputError(f"{path} belongs to another run: only one of the two models is a heat model.")
        method = method or _method_of(identity)
        tracker = cls(model, method, jobs=jobs, full_order=identity.full_order, **identity.model_settings)
        tracker._engine.check(saved, str(path), any_seed=True)
        tracker._engine.restore(saved)
        return tracker


def assimilate(
    model: Model | StateSpace,
    log: pd.DataFrame | Observations,
    method: Method | str | None = None,
    *,
    seed: int | np.random.Generator | None = 0,
    jobs: int | None = None,
    full_order: bool = False,
    checkpoint: PathLike | None = None,
    progress: Progress = silent,
    **settings: Any,
) -> xr.Dataset:
    """Run a method over a whole log. The options are those of `Tracker`.

    With a `checkpoint` folder the run is saved there twice a second, and the same call goes on from there.
    If the model fails on the way, the ForecastError carries the results up to there as `run`.
    """
    with LiveRun(Engine(model, method, seed, jobs, full_order, True, settings), checkpoint) as live:
        try:
            live.feed(log, progress)
        except ForecastError as error:
            error.run = None if live.engine.time is None else live.run()
            raise
        return live.run()


def _method_of(identity: Identity) -> Method:
    if identity.method not in METHODS or any(isinstance(value, Opaque) for value in identity.method_settings.values()):
        raise InputError(f"The method {identity.method!r} could not be saved whole. Pass it to Tracker.load again.")
    return make_method(identity.method, **identity.method_settings)
