"""`Model`: a built reduced model, as users hold it."""

import copy
import html
import json
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from romassim.case.assimilation_table import Assimilation, ModelSettings
from romassim.case.schema import Case, Reduction
from romassim.case.schema_errors import validated
from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.core.findings import recognised, reported
from romassim.core.statespace import StateSpace
from romassim.fem.full import FullModel
from romassim.fem.heat import assemble
from romassim.io.files import PathLike
from romassim.io.stored.models import read_model, write_model
from romassim.methods.base import Method
from romassim.methods.registry import make_method, settings_of
from romassim.model.data import MODEL_TAGS, ModelData
from romassim.model.full_system import FullSystem, PairedSystem
from romassim.model.heat_system import HeatSystem
from romassim.model.problem import Problem, layout_of, volume_of
from romassim.model.reduced_system import ExtendedSystem, ReducedSystem
from romassim.model.scenario import scenario_of
from romassim.reduction.errors.true_error import compacted, energy_error
from romassim.reduction.models.unreduced import UnreducedModel
from romassim.reduction.runs.snapshots import Scenario, Trajectory, solve


class Model:
    """A reduced heat model with its sensors, from `build` or `load_model`. Attributes not listed here may change.

    case: the `Case` that it was built from; None for a model from another solver.
    parameter_names: the unknown parameters that are one number, in order.
    modes: the number of reduced modes.
    basis: (nodes, state): the modes, then a lifting for each boundary temperature. A field is `basis @ state`.
    H: (sensors, state). The readings of a state are `H @ state`, except for a sensor with a lag, and for a flux
        through an unknown conductivity.
    points: the nodes' coordinates in metres, (nodes, dimension); None without a mesh.
    sensors: a DataFrame of each sensor's position, noise and reduction error.
    report: a dictionary of what `build` measured, with its `warnings` and `findings`, as in `romassim build --json`.
    """

    def __init__(self, data: ModelData) -> None:
        self.data = data

    def save(self, path: PathLike) -> None:
        """Write the model to a file that `load_model` reads.

        path: the file, which is replaced if it exists.
        """
        write_model(self.data, self.data.case, path, MODEL_TAGS)

    @cached_property
    def case(self) -> Case | None:
        return None if self.data.case is None else Case.from_dict(json.loads(self.data.case), name=self.data.name)

    @property
    def modes(self) -> int:
        return self.data.reduced.free

    @property
    def basis(self) -> Array:
        """(nodes, state): the modes, then a lifting for each boundary temperature. A field is `basis @ state`."""
        return self._fields[:, : None if self.points is None else len(self.points)].T

    @property
    def _fields(self) -> Array:
        return self.data.fields[: self.data.reduced.size]

    @property
    def H(self) -> Array:
        """(sensors, state): the reduced observation operator."""
        return self.data.sensors.rows @ self._fields.T

    @property
    def points(self) -> Array | None:
        """(nodes, dimension): the nodes' coordinates, if the model has a mesh."""
        return None if self.data.mesh is None else self.data.mesh.points

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.data.parameters.names

    @property
    def sensors(self) -> pd.DataFrame:
        """Where each sensor is, its noise, and the reduction error there."""
        sensors, mesh = self.data.sensors, self.data.mesh
        errors, axes = self.report["validation"]["sensor_rmse"], mesh.axes if mesh else ["unknown"]
        keys = ("noise", "radius", "hold_out", "placed", "column")
        rows = [
            dict(zip(axes, sensor.at, strict=False))
            | {key: getattr(sensor, key) for key in keys}
            | ({"noise": np.nan} if sensor.noise_unknown else {})
            | {"reduction_error": errors[sensor.name]}
            for sensor in sensors.items
        ]
        return pd.DataFrame(rows, index=pd.Index(sensors.names, name="sensor"))

    @property
    def report(self) -> dict[str, Any]:
        """What `build` measured."""
        report = copy.deepcopy(self.data.report)
        if "findings" not in report:  # earlier releases stored only the sentences
            report |= reported(map(recognised, report["warnings"]))
        return report | {key: faults + report[key] for key, faults in reported(self.data.known_faults).items()}

    def error_bound(self, parameters: Mapping[str, float] | None = None, inputs: Any = None) -> xr.DataArray:
        """Returns a bound on the reduction error in the energy norm, over `time`. It needs no full-order solve.

        parameters: values by name. Those not given take their prior's median.
        inputs: a log, or a mapping from inputs to constants or to functions of time, as for `simulate`.

        The result's attribute `certified` is false where the proof's assumptions fail; it is then only an estimate.
        """
        if self.data.bound is None:
            raise InputError(
                "This model has no error bound: it is by DMD, from another solver's runs or unreduced, "
                "or has latent heat, a map, a steady start or too many terms."
            )
        bounds = self.data.bound(self.data.reduced, scenario := self.scenario(parameters, inputs))
        return self._over_time(scenario, bounds.history[:, 0], "error_bound").assign_attrs(
            certified=bool(bounds.certified[0])
        )

    def true_error(self, parameters: Mapping[str, float] | None = None, inputs: Any = None) -> xr.DataArray:
        """Returns the error that `error_bound` bounds, over `time`, from a full-order solve.

        parameters: values by name. Those not given take their prior's median.
        inputs: a log, or a mapping from inputs to constants or to functions of time, as for `simulate`.
        """
        scenario = self.scenario(parameters, inputs)
        error = solve(self.full_model, scenario, 1e-14) - self.reduced_trajectory(scenario)
        energies = energy_error(self.problem.products, compacted(error), scenario.conditions)
        return self._over_time(scenario, energies, "true_error")

    def scenario(self, parameters: Mapping[str, float] | None, inputs: Any) -> Scenario:
        data = self.data
        return scenario_of(data.parameters, data.inputs, data.reduced.stepping, parameters, inputs, data.maps)

    def reduced_trajectory(self, scenario: Scenario) -> Trajectory:
        return Trajectory(self.data.reduced.solve(scenario)[:, 0], self._fields)

    def _over_time(self, scenario: Scenario, values: Array, name: str) -> xr.DataArray:
        first = int(self.data.reduced.stepping.steady)
        return xr.DataArray(values[first:], {"time": scenario.conditions.times[first:]}, name=name)

    @cached_property
    def full_model(self) -> FullModel:
        if (
            self.case is not None
            and self.case.snapshots is None
            and (mesh := layout_of(self.case, self.data.mesh)) is not None
        ):
            return assemble(self.case, mesh, self.data.reduced.stepping)
        if self.data.operators is None:
            raise InputError("This model was fitted to snapshots, so it has no full-order form.")
        return self.data.operators

    @cached_property
    def problem(self) -> Problem:
        data, model = self.data, self.full_model
        volume = volume_of(model, data.mesh)
        return Problem(
            model,
            volume,
            data.parameters,
            data.inputs,
            data.sensors,
            Reduction(),
            None,
            self.case,
            data.mesh,
            [],
            data.maps,
        )

    def default_method(self, name: str | None = None, **overrides: Any) -> Method:
        """The case's method or the one named, with those of the case's settings that it has."""
        table = self.case.assimilation if self.case else Assimilation()
        name = name or table.method
        settings = {key: value for key, value in (table.model_extra or {}).items() if key in settings_of(name)}
        if "members" in settings_of(name):
            # Spare members cost next to nothing, unless each is stepped on the mesh.
            usual = 0 if isinstance(self.data.reduced, UnreducedModel) and name == "etkf" else make_method(name).members  # type: ignore[attr-defined]
            settings = {"members": max(usual, self._enough_members(table))} | settings
        return make_method(name, **settings | overrides)

    def _enough_members(self, settings: ModelSettings) -> int:
        """An ensemble has no sampling error once it outnumbers the directions in which the model is uncertain."""
        data = self.data
        noise = (
            len(data.fit_noise)
            + len(data.inputs)
            + 2 * sum(each.unknown for each in data.inputs.values())
            + len(data.noise_shapes) * (settings.model_noise > 0)
        )
        state = data.reduced.size if noise else min(len(data.reduced.initial_root), self.modes)
        rank = state + noise + 2 * len(data.parameters) + np.count_nonzero(data.sensors.each("offset_std"))
        rank += 2 * data.mounting.draws if data.mounting else 0
        rank += len(data.sensors.readout.affected) + 3 * len(data.maps) // 2
        return 32 * (int(rank + len(data.inputs)) // 32 + 1)

    def state_space(self, space: str = "any", full_order: bool = False, **overrides: Any) -> HeatSystem:
        own = self.case.assimilation.model_dump(include=set(ModelSettings.model_fields)) if self.case else {}
        settings = validated(ModelSettings, own | overrides, "The model's settings")
        if space == "extended" and full_order:
            raise InputError("PBDW and its hybrids work in the reduced basis, so they have no full-order form.")
        if space == "both":
            return PairedSystem(self.data, self.full_model, settings)
        if full_order:
            return FullSystem(self.data, self.full_model, settings)
        return (ExtendedSystem if space == "extended" else ReducedSystem)(self.data, settings)

    def __getstate__(self) -> dict[str, Any]:
        return {"data": self.data}

    def _facts(self) -> dict[str, str]:
        report, data = self.report, self.data
        validation, used = report["validation"], len(data.sensors.assimilated)
        return {
            "size": f"{report['modes']} modes ({report['method']}) of {report['unknowns']:,} unknowns",
            "parameters": ", ".join([*data.parameters.names, *(f"{name} (a map)" for name in data.maps.items)])
            or "none",
            "inputs": ", ".join(data.inputs) or "none",
            "sensors": f"{used} assimilated, {len(data.sensors) - used} held out",
            "field error": f"{validation['field_rmse']:.2g} K RMS over {validation['runs']} validation runs",
        }

    def __repr__(self) -> str:
        return "\n".join([f"Model of {self.data.name}", *(f"  {key}: {text}" for key, text in self._facts().items())])

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><th>{key}</th><td>{html.escape(text)}</td></tr>" for key, text in self._facts().items())
        return f"<table><caption>Model of {html.escape(self.data.name)}</caption>{rows}</table>"


def load_model(path: PathLike) -> Model:
    """Returns the `Model` in a file.

    path: a file from `Model.save` or `romassim build`.
    """
    model = Model(read_model(path, MODEL_TAGS))
    for fault in model.data.known_faults:
        warnings.warn(fault, stacklevel=2)
    return model


def system_of(model: Model | StateSpace, space: str = "any", full_order: bool = False, **settings: Any) -> StateSpace:
    """What a user gave, in the form that estimators work on."""
    if isinstance(model, Model):
        return model.state_space(space, full_order, **settings)
    if full_order or settings:
        raise InputError(f"{next(iter(settings), 'full_order')!r} is an option for heat models, not for a System.")
    return model
