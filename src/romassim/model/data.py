"""What a model file holds. These classes and their fields are its format."""

from __future__ import annotations

from dataclasses import dataclass

from romassim.case.expressions import Expression
from romassim.core.arrays import Array
from romassim.core.parameters import LogNormal, Normal, Parameters, Uniform
from romassim.core.recovery import Background, Interpolant, Recovery
from romassim.fem.full import FullModel
from romassim.fem.mesh import Cells, Mesh
from romassim.fem.terms import Signal, Stepping, Term
from romassim.reduction.bound import ErrorBound
from romassim.reduction.error import ReductionError, StartError
from romassim.reduction.reduced import ReducedModel
from romassim.sensors.table import Sensor, Sensors


@dataclass(frozen=True, eq=False)
class Built:
    name: str
    case: str | None  # as JSON. With the mesh, it gives back the full-order model
    mesh: Mesh | None
    operators: FullModel | None  # the user's own matrices, where there is no case
    parameters: Parameters
    units: dict[str, str]
    inputs: dict[str, Signal]
    sensors: Sensors
    fields: Array  # a row of nodal values for each coordinate: the modes, the liftings, then PBDW's update space
    reduced: ReducedModel
    noise_shapes: Array  # the root of the model noise at a level of 1, per unit time, as is the next
    fit_noise: Array  # what a DMD fit leaves unexplained
    error: ReductionError
    bound: ErrorBound | None
    recovery: Recovery
    report: str  # as JSON


STORED_CLASSES = (
    *(Built, Mesh, Cells, FullModel, Term, Expression, Stepping, Signal, Parameters, Normal, LogNormal, Uniform),
    *(Sensors, Sensor, ReducedModel, ReductionError, StartError, ErrorBound, Recovery, Background, Interpolant),
)
