"""What a model file holds. The tags here, and the names of these classes' fields, are its format."""

from dataclasses import dataclass, field
from typing import Any

from romassim.case.curves import Curve
from romassim.case.expressions import Expression
from romassim.core.arrays import Array
from romassim.core.errors import listing
from romassim.core.findings import Finding
from romassim.core.maps import Maps, ParameterMap
from romassim.core.parameters import LogNormal, Normal, Parameters, Uniform
from romassim.core.recovery import BackgroundSpace, Interpolant, Recovery
from romassim.fem.forms.points import PointForm
from romassim.fem.full import FullModel
from romassim.fem.meshes.mesh import Cells, Mesh
from romassim.fem.steady_start import SteadyStart
from romassim.fem.terms import MeasuredInput, Stepping, Term
from romassim.io.stored.tags import Tags
from romassim.reduction.errors.bound import ErrorBound
from romassim.reduction.errors.convergence import ConvergenceModel, Discretisation
from romassim.reduction.errors.error_model import ReductionError, StartError
from romassim.reduction.fitted.interpolated import InterpolatedModel
from romassim.reduction.fitted.kriging import Axis, Kriging
from romassim.reduction.models.modal import ModalModel
from romassim.reduction.models.reduced import ReducedModel
from romassim.reduction.models.unreduced import UnreducedModel
from romassim.reduction.runs.archive import ArchivedRun, RunArchive, Signal
from romassim.sensors.mounting import Mounting
from romassim.sensors.table import FluxGauge, Sensor, Sensors
from romassim.sensors.watches import Watch

_NEAR_AXIS = 10  # standard deviations of a position, within which it matters that the body is round


@dataclass(frozen=True, eq=False)
class ModelData:
    name: str = field(compare=False)
    case: str | None  # as JSON. With the mesh, it gives back the full-order model
    mesh: Mesh | None
    operators: FullModel | None  # the user's own matrices, where there is no case
    parameters: Parameters
    units: dict[str, str]
    inputs: dict[str, MeasuredInput]
    sensors: Sensors
    fields: Array  # a row of nodal values for each coordinate: the modes, the liftings, then PBDW's update space
    reduced: ReducedModel
    noise_shapes: Array  # the root of the model noise at a level of 1, per unit time, as is the next
    fit_noise: Array  # what a DMD fit leaves unexplained
    error: ReductionError
    bound: ErrorBound | None
    recovery: Recovery | None  # None only within a fit
    report: dict[str, Any] = field(compare=False)  # its timings differ from build to build
    mounting: Mounting | None = None
    discretisation: Discretisation | None = None
    outputs: dict[str, Expression] = field(default_factory=dict)
    maps: Maps = field(default_factory=Maps)
    sensors_in_3d: bool = field(default=False, compare=False)  # early releases took a round mesh's sensors as flat
    archive: RunArchive | None = field(default=None, compare=False)  # the runs to which the model was fitted
    watches: tuple[Watch, ...] = ()

    @property
    def known_faults(self) -> list[Finding]:
        """Warnings of what the release that built this model got wrong.

        The sensors' rows cannot simply be replaced: the measured errors, PBDW's spaces and saved trackers rest on them.
        """
        if self.sensors_in_3d or self.mesh is None or self.mesh.geometry == "cartesian":
            return []
        wrong = [
            sensor.name
            for sensor in self.sensors.items
            if sensor.radius or (sensor.position_std and sensor.at[0] < _NEAR_AXIS * sensor.position_std[0])
        ]
        if not wrong:
            return []
        text = (
            f"An earlier release built this {self.mesh.geometry} model, and took the radius or the position_std of "
            f"{listing(wrong)} as if the body were flat. What it predicts there, and so every estimate, may be wrong. "
            "Build the model again from its case."
        )
        return [Finding("outdated_model", text)]


MODEL_TAGS = Tags(
    {
        "Built": ModelData,
        "Mesh": Mesh,
        "Cells": Cells,
        "FullModel": FullModel,
        "Term": Term,
        "Expression": Expression,
        "Stepping": Stepping,
        "Signal": MeasuredInput,
        "Parameters": Parameters,
        "Normal": Normal,
        "LogNormal": LogNormal,
        "Uniform": Uniform,
        "Sensors": Sensors,
        "Sensor": Sensor,
        "ReducedModel": ReducedModel,
        "ReductionError": ReductionError,
        "StartError": StartError,
        "ErrorBound": ErrorBound,
        "Mounting": Mounting,
        "Discretisation": Discretisation,
        "Twin": ConvergenceModel,
        "Curve": Curve,
        "Maps": Maps,
        "ParameterMap": ParameterMap,
        "PointForm": PointForm,
        "UnreducedModel": UnreducedModel,
        "ModalModel": ModalModel,
        "SteadyStart": SteadyStart,
        "FluxGauge": FluxGauge,
        "Recovery": Recovery,
        "Background": BackgroundSpace,
        "Interpolant": Interpolant,
        "RunArchive": RunArchive,
        "ArchivedRun": ArchivedRun,
        "RunSignal": Signal,
        "InterpolatedModel": InterpolatedModel,
        "Kriging": Kriging,
        "KrigingAxis": Axis,
        "Watch": Watch,
    }
)
