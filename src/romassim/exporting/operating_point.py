"""The values at which a model is exported: those that a user gives, or a run's estimate."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing, suggestion
from romassim.fem.terms import Conditions
from romassim.model.model import Model
from romassim.results.run_contents import bridged_inputs


@dataclass(frozen=True)
class OperatingPoint:
    parameters: dict[str, Any]  # as in `Conditions`, for one member
    given_inputs: dict[str, float]
    first_inputs: dict[str, float] = field(default_factory=dict)  # of the run
    last_inputs: dict[str, float] = field(default_factory=dict)
    state: Array | None = None  # the run's last, at its `time`
    time: float = 0.0
    noise: Array | None = None  # of the sensors, as the run has it
    settings: dict[str, Any] = field(default_factory=dict)  # the run's

    @classmethod
    def of(cls, model: Model, values: Mapping[str, Any] | None, run: xr.Dataset | None) -> OperatingPoint:
        """The `values` of parameters and of inputs come before the run's. Other parameters take their medians."""
        data = model.data
        if values is not None and not isinstance(values, Mapping):
            raise InputError(f"parameters must map names to values, not be a {type(values).__name__}.")
        values, known = dict(values or {}), [*data.parameters.names, *data.maps.items, *data.inputs]
        for name, value in values.items():
            if name not in known:
                raise InputError(
                    f"No parameter or input {name!r}; there are: {listing(known)}.{suggestion(name, known)}"
                )
            if name in data.inputs and not (isinstance(value, Real) and np.isfinite(float(value))):
                raise InputError(f"The input {name!r} must be a number, not {value!r}.")
        inputs = {name: float(values.pop(name)) for name in data.inputs if name in values}
        parameters = dict(model.scenario(values, None).conditions.parameters)
        if run is None:
            return cls(parameters, inputs)

        _check_run(model, run)
        last = run.isel(time=-1)
        estimates = data.parameters.named(last["parameter_score"].values[None])
        estimates |= data.maps.named(last["nuisance_mean"].values[None, : len(data.maps)]) if data.maps else {}
        logged = run["input_estimate"].values if "input_estimate" in run else None
        logged = bridged_inputs(run) if logged is None and data.inputs else logged
        first, final = (
            {} if logged is None else dict(zip(data.inputs, logged[k].tolist(), strict=True)) for k in (0, -1)
        )
        is_own_state = "basis" in run and run.sizes["state"] in (data.reduced.size, len(data.fields))
        state = last["state_mean"].values[: data.reduced.size] if is_own_state else None
        parameters = estimates | {name: parameters[name] for name in values}
        noise, settings = run["sensor_noise"].values, json.loads(run.attrs["model_settings"])
        return cls(parameters, inputs, first, final, state, float(last["time"]), noise, settings)

    @property
    def numbers(self) -> dict[str, float]:
        """The parameters that are no maps."""
        return {name: float(value[0]) for name, value in self.parameters.items() if isinstance(value, np.ndarray)}

    def conditions(self, inputs: Mapping[str, float], time: float = 0.0) -> Conditions:
        """Of an instant, with those inputs."""
        return Conditions(np.full(2, time), self.parameters, {name: np.full((2, 1), v) for name, v in inputs.items()})


def _check_run(model: Model, run: Any) -> None:
    if not isinstance(run, xr.Dataset) or "sensor_noise" not in run:
        raise InputError("The run must be one of a heat model, from fit, assimilate or load_run.")
    own = {"parameter": model.parameter_names, "sensor": model.data.sensors.names, "input": tuple(model.data.inputs)}
    for kind, names in own.items():
        if (found := tuple(run[kind].values) if kind in run.coords else ()) != tuple(names):
            raise InputError(f"The run is of another model: its {kind}s are {listing(found)}, not {listing(names)}.")
    if run.attrs.get("lost"):
        raise InputError("The filter of that run was lost, so it has no estimate to export.")
