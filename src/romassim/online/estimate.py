"""What a tracker knows at one time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from romassim.budget.shares import Budget
from romassim.budget.widening import margins_between
from romassim.core.arrays import Array
from romassim.core.beliefs import Belief
from romassim.core.errors import InputError
from romassim.diagnostics.innovations import Z95, InnovationTests
from romassim.diagnostics.moments import batch_moments
from romassim.diagnostics.quality import REASONS
from romassim.io.stored.runs import pack_mesh
from romassim.online.loop import Loop
from romassim.online.recorder import Batch
from romassim.results.columns import over_time
from romassim.results.fields import field
from romassim.results.heat_variables import with_field
from romassim.results.lump_bands import BAND, lump_names
from romassim.results.run_budget import lump_band, with_field_error
from romassim.results.run_contents import named_ends
from romassim.results.watched.run_watches import described

_OF_A_FIELD = (
    "misfit",
    "state_mean",
    "state_std",
    "parameter_score",
    "parameter_score_std",
    "parameter_lower",
    "parameter_upper",
)


class Estimate:
    """One row of a run, as `Tracker.update` and `Tracker.forecast` return it.

    time: in seconds from the prior's.
    parameters: by name, the `estimate` and the `lower` and `upper` ends of its 95% interval.
    outputs: the same for the case's `[outputs]`.
    watch: the same for its watches, each with its `unit`, and with any limit as `above` or `below`.
    inputs: by name, each unknown input's latest final `estimate`, `lower` and `upper`, and the earlier `time` of those.
    sensors: by name, the `mean` and `std` of what the sensor measures, without its noise.
    lumps: by name, the `estimate`, `lower` and `upper` of each lump's temperature in °C.
    date: the same time as a date, if the readings have dates.
    set_aside: by name, why a sensor's or an input's reading was not used.

    A run's variables over time are attributes too, such as `state_mean` (state,) and `sensor_std` (sensors,). All are
    computed when first asked for, so an update that is not read is cheap.
    """

    time: float
    state_mean: Array
    state_std: Array
    parameter_estimate: Array
    parameter_lower: Array
    parameter_upper: Array
    sensor_mean: Array
    sensor_std: Array

    def __init__(
        self,
        loop: Loop,
        belief: Belief,
        batch: Batch,
        origin: str | None,
        flush: Callable[[], None],
        rival: Belief | None = None,
    ) -> None:
        self._system, self._channels = loop.system, loop.channels
        self._belief, self._rival = belief, rival
        self._batch = batch
        self._index = max(len(batch.cycles) - 1, 0)
        self._origin = origin
        self._flush = flush

    def __getattr__(self, name: str) -> Array:
        if not name.startswith("_"):
            if self._batch.columns is None:
                self._flush()
            if self._batch.columns and name in self._batch.columns:
                return self._batch.columns[name][self._index]
        raise AttributeError(f"An estimate has no {name!r}.")

    @property
    def _favoured(self) -> Belief:
        return self._rival if self._rival and self.update_favoured else self._belief

    @property
    def date(self) -> pd.Timestamp | None:
        """The time as a date, if the readings came with dates."""
        return self._origin and pd.Timestamp(self._origin) + pd.Timedelta(microseconds=round(self.time * 1e6))

    @property
    def parameters(self) -> dict[str, dict[str, float]]:
        """Each parameter's `estimate`, and the `lower` and `upper` ends of its 95% interval."""
        rows = zip(self.parameter_estimate, self.parameter_lower, self.parameter_upper, strict=True)
        return {
            name: dict(zip(("estimate", "lower", "upper"), map(float, row), strict=True))
            for name, row in zip(self._system.parameters.names, rows, strict=True)
        }

    @property
    def outputs(self) -> dict[str, dict[str, float]]:
        """Each of the case's `[outputs]`, in the form of `parameters`."""
        system: Any = self._system
        if not system.offers.has_field or not (names := list(system.data.outputs)):
            return {}
        z_scores, count = np.asarray(self.parameter_score), len(system.parameters)
        covariance = batch_moments(system, [self._favoured], [float(self.time)]).covariance(system.parameter_slice)[0]
        margin = margins_between(system.parameters, z_scores, self.parameter_lower, self.parameter_upper)
        passed = InnovationTests.none(len(system.sensor_names), count)  # the margins have all the widening already
        budget = Budget.of(system, z_scores, covariance, margin, passed, np.zeros(count))
        return named_ends(names, budget.values[:, count:])

    @property
    def watch(self) -> dict[str, dict[str, Any]]:
        """Each watch in the form of `parameters`, with its `unit` and any limit."""
        system: Any = self._system
        if not system.offers.has_field or not (watches := system.data.watches):
            return {}
        band = np.array([getattr(self, f"watch_{key}") for key in BAND])
        ends = named_ends((watch.name for watch in watches), band)
        return {watch.name: described(watch, ends[watch.name]) for watch in watches}

    @property
    def inputs(self) -> dict[str, dict[str, float]]:
        """Each unknown input as it was a short while ago. Empty until the first value is final."""
        released = getattr(self, "history_released", np.array([np.nan]))
        if np.isnan(time := float(released[0])):
            return {}
        signals = {each.name: each.stand_in for each in self._channels.inputs if each.stand_in is not None}
        means, std = np.split(released[1:], 2)
        means = means + list(signals.values())
        rows = zip(signals, means.tolist(), (Z95 * std).tolist(), strict=True)
        return {name: {"time": time, "estimate": a, "lower": a - b, "upper": a + b} for name, a, b in rows}

    @property
    def sensors(self) -> dict[str, dict[str, float]]:
        """Each sensor's `mean` and `std`, without its noise."""
        rows = zip(self._system.sensor_names, self.sensor_mean, self.sensor_std, strict=True)
        return {name: {"mean": float(mean), "std": float(std)} for name, mean, std in rows}

    @property
    def lumps(self) -> dict[str, dict[str, float]]:
        """Each lump's temperature in °C: its `estimate`, and the `lower` and `upper` ends of its 95% band."""
        system: Any = self._system
        if not system.offers.has_field or not (names := lump_names(system.data)):
            return {}
        band = lump_band(self._as_run(), system, len(names))
        return named_ends(names, np.array([band[key][0] for key in BAND]))

    @property
    def set_aside(self) -> dict[str, str]:
        """The sensors and inputs whose reading quality control set aside in this cycle, and why."""
        names = (*self._system.sensor_names, *self._system.input_names)
        flags = [*getattr(self, "sensor_flag", ()), *getattr(self, "input_flag", ())]
        return {name: REASONS[flag] for name, flag in zip(names, flags, strict=False) if flag in REASONS}

    def field(self) -> xr.Dataset:
        """Returns a heat model's temperature in °C over `node`: `mean`, `std` and the 95% band `lower` to `upper`."""
        return field(self._with_field())

    def _with_field(self, with_mesh: bool = False) -> xr.Dataset:
        """A run of this one row, from which `results.fields` can lift its temperatures."""
        system: Any = self._system
        if not system.offers.has_field:
            raise InputError("Only a heat model has a temperature field. A System's state is in `state_mean`.")
        run = with_field_error(with_field(self._as_run(), system), system, None)
        return run.assign(mesh=("mesh_byte", pack_mesh(system.data.mesh))) if with_mesh and system.data.mesh else run

    def _as_run(self) -> xr.Dataset:
        """As much of a heat model's run as its field and its lumps need."""
        system: Any = self._system
        time, size = float(self.time), system.state_size
        variables = {name: over_time(name, np.asarray(getattr(self, name))[None]) for name in _OF_A_FIELD}
        if system.offers.is_reduced:
            P = batch_moments(system, [self._favoured], [time]).covariance(slice(system.parameter_slice.stop))
            variables["state_covariance"] = (("frame", "state", "other_state"), P[:, :size, :size])
            variables["parameter_covariance"] = (("frame", "parameter", "state_or_parameter"), P[:, size:])
        return xr.Dataset(variables, {"time": [time], "frame": [time]})

    def to_dict(self) -> dict[str, Any]:
        """Returns what `assimilate --follow` prints for a row. `nis` is None if no reading was assimilated."""
        nis = float(getattr(self, "nis", np.nan))
        return {
            "time": float(self.time),
            **({} if (date := self.date) is None else {"date": date.isoformat()}),
            "parameters": self.parameters,
            "outputs": self.outputs,
            "watch": self.watch,
            **({"inputs": inputs} if (inputs := self.inputs) else {}),
            "sensors": self.sensors,
            **({"lumps": lumps} if (lumps := self.lumps) else {}),
            "nis": None if np.isnan(nis) else nis,
            "sensors_used": int(getattr(self, "sensors_used", 0)),
            "set_aside": self.set_aside,
        }

    def __repr__(self) -> str:
        figures = "".join(
            f", {name} = {value['estimate']:.5g} [{value['lower']:.5g}, {value['upper']:.5g}]"
            for name, value in self.parameters.items()
        )
        return f"Estimate(time = {self.time:g}{figures})"
