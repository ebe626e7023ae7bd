"""`linear_system`: a model at given parameters as x′ = A x + B u and y = C x + D u."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from romassim.case.expressions import Expression
from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing
from romassim.exporting.exact_equations import Equations
from romassim.exporting.linearised import linearised
from romassim.exporting.operating_point import OperatingPoint
from romassim.exporting.signals import name_of
from romassim.model.model import Model
from romassim.parallel.workers import one_thread
from romassim.reduction.fitted.interpolated import InterpolatedModel
from romassim.sensors.quantities import QUANTITIES

_STEP = 1e-4  # for a gauge's slopes, as a share of the state
_NEGLIGIBLE = 1e-9


class LinearSystem(NamedTuple):
    """x′ = A x + B u and y = C x + D u, in continuous time and in seconds.

    A, B, C, D: the matrices.
    x0: the state at time 0.
    inputs: the names of u. The last, `one`, is the constant 1 that carries fixed loads and temperatures.
    outputs: the names of y: the sensors, and then the watches that are linear.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    x0: Array
    inputs: list[str]
    outputs: list[str]


def linear_system(
    model: Model, parameters: Mapping[str, Any] | None = None, *, run: xr.Dataset | None = None, linearise: bool = False
) -> LinearSystem:
    """Returns the model as matrices: a `LinearSystem` of `A`, `B`, `C`, `D`, `x0`, `inputs` and `outputs`.

    model: a `Model` from `build` or `load_model`.
    parameters: values by name. Others take the run's estimate, or their prior's median. An input may be given too:
        its value at time 0, or the one to linearise about.
    run: a run of this model, from `fit` or `assimilate`.
    linearise: accept a model that is not linear, or not constant in time. It is linearised about the run's last state,
        or else about its steady state.

    A load that is not linear in the inputs, or that changes with time, becomes an input named by its expression.
    """
    return Realisation.of(model, parameters, run, linearise).system


@dataclass(frozen=True)
class Realisation:
    """A `LinearSystem`, with what a writer needs to describe it. The state's first components are the model's modes."""

    system: LinearSystem
    model: Model
    point: OperatingPoint
    signals: list[Expression]
    start: Array  # u at time 0
    output_units: list[str]
    notes: list[str]

    @classmethod
    def of(cls, model: Model, values: Mapping[str, Any] | None, run: xr.Dataset | None, linearise: bool) -> Realisation:
        _check_model(model)
        with one_thread():
            point = OperatingPoint.of(model, values, run)
            equations = linearised(model, point) if linearise else Equations.of(model, point)
            return _realised(model, point, equations)


def _check_model(model: Any) -> None:
    if not isinstance(model, Model):
        hint = " A Fit has it as `model`, and its estimate in `runs`." if hasattr(model, "runs") else ""
        raise InputError(f"An export needs a model from build or load_model, not a {type(model).__name__}.{hint}")
    if model.data.reduced.stepping.steady:
        raise InputError("A steady model has no state to export. Give its case a [time] and heat capacities.")
    if isinstance(model.data.reduced, InterpolatedModel):
        raise InputError("This model interpolates between another solver's runs, so it has no equations to export.")
    if "one" in model.data.inputs:
        raise InputError("An export calls its constant input 'one'. Give the model's own input another name.")


def _realised(model: Model, point: OperatingPoint, equations: Equations) -> Realisation:
    free, signals, G = model.data.reduced.free, equations.signals, equations.G
    M, K, F = equations.M[:free], equations.K[:free], equations.F[:free]
    # A fixed temperature's rate of change drives the modes too. In x = a + stored w, it no longer appears.
    stored = np.linalg.solve(M[:, :free], M[:, free:]) @ G
    of_state, of_inputs = np.eye(M.shape[1], free), np.vstack([-stored, G])  # u = of_state x + of_inputs w
    A, B = np.hsplit(np.linalg.solve(M[:, :free], np.hstack([-K @ of_state, F - K @ of_inputs])), [free])
    start = np.array([signal(equations.start_inputs | {"t": 0.0}) for signal in signals], float)
    x0 = equations.start[:free] + stored @ start

    rows, constants = _readings(model, point, equations)
    C, D = rows @ of_state, rows @ of_inputs + np.outer(constants, np.eye(len(signals))[-1])
    outputs = list(model.data.sensors.names)
    units, left_out = [QUANTITIES[sensor.quantity].unit for sensor in model.data.sensors.items], []
    for watch in model.data.watches:
        if watch.rows is not None and watch.rows.shape[0] == 1:
            row = (watch.rows @ model.data.fields[: M.shape[1]].T)[0]
            own = row @ of_state, row @ of_inputs
        elif watch.name in equations.flows:
            m, k, f = (
                each[free + equations.flows.index(watch.name)] for each in (equations.M, equations.K, equations.F)
            )
            if np.abs(m @ of_inputs[:, :-1]).max(initial=0) > _NEGLIGIBLE * np.abs(m).max():
                left_out.append(watch.name)  # it depends on how fast a fixed temperature changes
                continue
            own = m @ of_state @ A + k @ of_state, m @ of_state @ B + k @ of_inputs - f
        else:
            left_out.append(watch.name)
            continue
        C, D = np.vstack([C, own[0]]), np.vstack([D, own[1]])
        outputs.append(f"{watch.name} (watch)" if watch.name in (*outputs, *model.data.inputs) else watch.name)
        units.append(watch.unit)

    system = LinearSystem(A, B, C, D, x0, [*map(name_of, signals)], outputs)
    for sensor, constant in model.data.sensors.readout.time_constants.items():
        system = _with_lag(system, sensor, float(constant(point.numbers)), start)
    if not all(np.isfinite(each).all() for each in system[:5]):
        raise InputError("At those values, some coefficient of the model is NaN or infinite.")
    notes = (
        [f"The watch {listing(left_out)} is left out: it is not linear in the state and the inputs."]
        if left_out
        else []
    )
    return Realisation(system, model, point, signals, start, units, [*equations.notes, *notes])


def _readings(model: Model, point: OperatingPoint, equations: Equations) -> tuple[Array, Array]:
    """Before any lag, they are `rows @ u + constants`. A flux gauge has the conductivity of the parameters."""
    sensors, state = model.data.sensors, equations.start
    functionals = (sensors.functionals @ model.data.fields[: len(state)].T).T
    if not sensors.readout.gauges:
        return functionals[:, : len(sensors)].T, np.zeros(len(sensors))
    step = _STEP * max(np.abs(state).max(), 1)
    values = (state + step * np.vstack([0 * state, np.eye(len(state)), -np.eye(len(state))])) @ functionals
    conditions = point.conditions(equations.start_inputs, point.time).part(0, 0)
    at_state, above, below = np.split(sensors.readout.readings(values[None], conditions)[0], [1, 1 + len(state)])
    rows = (above - below).T / (2 * step)
    return rows, at_state[0] - rows @ state


def _with_lag(system: LinearSystem, sensor: int, time_constant: float, start: Array) -> LinearSystem:
    """The sensor's reading s becomes a state, with τ s′ = what it measures − s."""
    if not time_constant > 0:
        return system
    A, B, C, D, x0, inputs, outputs = system
    A = np.block([[A, np.zeros((len(A), 1))], [np.r_[C[sensor], -1] / time_constant]])
    B, x0 = np.vstack([B, D[sensor] / time_constant]), np.r_[x0, C[sensor] @ x0 + D[sensor] @ start]
    C, D = np.pad(C, ((0, 0), (0, 1))), D.copy()
    C[sensor], D[sensor] = np.eye(len(A))[-1], 0
    return LinearSystem(A, B, C, D, x0, inputs, outputs)
