"""`Model`: a built reduced model, as users hold it."""

from __future__ import annotations

import html
import json
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from romassim.case.schema import Assimilation, Case, ModelSettings
from romassim.case.validation import validated
from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.fem.full import FullModel
from romassim.io.files import PathLike
from romassim.io.stored.models import read_model, write_model
from romassim.methods.base import Method
from romassim.methods.registry import make_method, settings_of
from romassim.model.data import STORED_CLASSES, Built
from romassim.model.systems import FullSystem, HeatSystem, PairedSystem, ReducedSystem
from romassim.reduction.snapshots import Scenario, Trajectory, solve
from romassim.reduction.true_error import energy_error

if TYPE_CHECKING:
    from romassim.model.problem import Problem


class Model:
    """Comes from `build` or `load_model`. docs/api.md lists the public attributes; the others may change."""

    def __init__(self, built: Built) -> None:
        self.built = built

    def save(self, path: PathLike) -> None:
        write_model(self.built, self.built.case, path)

    @cached_property
    def case(self) -> Case | None:
        return None if self.built.case is None else Case.from_dict(json.loads(self.built.case), name=self.built.name)

    @property
    def modes(self) -> int:
        return self.built.reduced.free

    @property
    def basis(self) -> Array:
        """(nodes, state): the modes, then a lifting for each boundary temperature. A field is `basis @ state`."""
        return self.built.fields[: self.built.reduced.size].T

    @property
    def H(self) -> Array:
        """(sensors, state): the reduced observation operator."""
        return self.built.sensors.rows @ self.basis

    @property
    def points(self) -> Array | None:
        """(nodes, dimension): the nodes' coordinates, if the model has a mesh."""
        return None if self.built.mesh is None else self.built.mesh.points

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.built.parameters.names

    @property
    def sensors(self) -> pd.DataFrame:
        """Where each sensor is, its noise, and the reduction error there."""
        sensors, mesh = self.built.sensors, self.built.mesh
        errors, axes = self.report["validation"]["sensor_rmse"], mesh.axes if mesh else ["unknown"]
        keys = ("noise", "radius", "hold_out", "placed", "column")
        rows = [
            dict(zip(axes, sensor.at, strict=False))
            | {key: getattr(sensor, key) for key in keys}
            | {"reduction_error": errors[sensor.name]}
            for sensor in sensors.items
        ]
        return pd.DataFrame(rows, index=pd.Index(sensors.names, name="sensor"))

    @property
    def report(self) -> dict[str, Any]:
        """What `build` measured."""
        return json.loads(self.built.report)

    def error_bound(self, parameters: Mapping[str, float] | None = None, inputs: Any = None) -> xr.DataArray:
        """The bound over time on the reduction error, without a full-order solve. The arguments are `simulate`'s.

        Its attribute `certified` is false where the proof's assumptions fail, and the figure is an estimate.
        """
        if self.built.bound is None:
            raise InputError("This model has no error bound: it was fitted by DMD, or has too many terms for one.")
        bounds = self.built.bound(self.built.reduced, self.scenario(parameters, inputs))
        return self._over_time(bounds.history[:, 0], "error_bound").assign_attrs(certified=bool(bounds.certified[0]))

    def true_error(self, parameters: Mapping[str, float] | None = None, inputs: Any = None) -> xr.DataArray:
        """The error that `error_bound` bounds, from a full-order solve."""
        scenario = self.scenario(parameters, inputs)
        error = solve(self.full_model, scenario, 1e-14) - self.reduced_trajectory(scenario)
        return self._over_time(energy_error(self.problem.products, error, scenario.conditions), "true_error")

    def scenario(self, parameters: Mapping[str, float] | None, inputs: Any) -> Scenario:
        from romassim.experiments.simulation import scenario_of

        return scenario_of(self.built.parameters, self.built.inputs, self.built.reduced.stepping, parameters, inputs)

    def reduced_trajectory(self, scenario: Scenario) -> Trajectory:
        return Trajectory(self.built.reduced.solve(scenario)[:, 0], self.basis.T)

    def _over_time(self, values: Array, name: str) -> xr.DataArray:
        first = int(self.built.reduced.stepping.steady)
        return xr.DataArray(values[first:], {"time": self.built.reduced.stepping.times()[first:]}, name=name)

    @cached_property
    def full_model(self) -> FullModel:
        from romassim.fem.heat import assemble

        if self.case is not None and self.built.mesh is not None:
            return assemble(self.case, self.built.mesh)
        if self.built.operators is None:
            raise InputError("This model was fitted to snapshots, so it has no full-order form.")
        return self.built.operators

    @cached_property
    def problem(self) -> Problem:
        from romassim.case.schema import Reduction
        from romassim.fem.domain import Domain
        from romassim.model.problem import Problem
        from romassim.offline.external import volume_of

        built, model = self.built, self.full_model
        volume = Domain.of_cells(built.mesh).mass() if built.mesh else volume_of(model)
        return Problem(
            model, volume, built.parameters, built.inputs, built.sensors, Reduction(), None, self.case, built.mesh
        )

    def default_method(self, name: str | None = None, **overrides: Any) -> Method:
        """The case's method or the one named, with those of the case's settings that it has."""
        table = self.case.assimilation if self.case else Assimilation()
        name = name or table.method
        settings = {key: value for key, value in (table.model_extra or {}).items() if key in settings_of(name)}
        if "members" in settings_of(name):
            settings = {"members": max(make_method(name).members, self._enough_members(table))} | settings  # type: ignore[attr-defined]
        return make_method(name, **settings | overrides)

    def _enough_members(self, settings: ModelSettings) -> int:
        """An ensemble has no sampling error once it outnumbers the directions in which the model is uncertain."""
        built = self.built
        noise = len(built.fit_noise) + len(built.inputs) + len(built.noise_shapes) * (settings.model_noise > 0)
        state = built.reduced.size if noise else min(len(built.reduced.initial_root), self.modes)
        rank = state + noise + 2 * len(built.parameters) + np.count_nonzero(built.sensors.each("offset_std"))
        return 32 * (int(rank + len(built.inputs)) // 32 + 1)

    def state_space(self, space: str = "any", full_order: bool = False, **overrides: Any) -> HeatSystem:
        own = self.case.assimilation.model_dump(include=set(ModelSettings.model_fields)) if self.case else {}
        settings = validated(ModelSettings, own | overrides, "The model's settings")
        if space == "extended" and full_order:
            raise InputError("PBDW and its hybrids work in the reduced basis, so they have no full-order form.")
        if space == "both":
            return PairedSystem(self.built, self.full_model, settings)
        if full_order:
            return FullSystem(self.built, self.full_model, settings)
        return ReducedSystem(self.built, settings, space == "extended")

    def __getstate__(self) -> dict[str, Any]:
        return {"built": self.built}

    def _facts(self) -> dict[str, str]:
        report, built = self.report, self.built
        validation, used = report["validation"], len(built.sensors.assimilated)
        return {
            "size": f"{report['modes']} modes ({report['method']}) of {report['unknowns']:,} unknowns",
            "parameters": ", ".join(built.parameters.names) or "none",
            "inputs": ", ".join(built.inputs) or "none",
            "sensors": f"{used} assimilated, {len(built.sensors) - used} held out",
            "field error": f"{validation['field_rmse']:.2g} K RMS over {validation['runs']} validation runs",
        }

    def __repr__(self) -> str:
        return "\n".join([f"Model of {self.built.name}", *(f"  {key}: {text}" for key, text in self._facts().items())])

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><th>{key}</th><td>{html.escape(text)}</td></tr>" for key, text in self._facts().items())
        return f"<table><caption>Model of {html.escape(self.built.name)}</caption>{rows}</table>"


def load_model(path: PathLike) -> Model:
    """Read a model file."""
    return Model(read_model(path, STORED_CLASSES))
