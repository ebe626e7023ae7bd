"""Everything that the offline stage starts from, whether it came from a case or from a user's matrices."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from romassim.case.schema import Case, Placement, Reduction
from romassim.core.arrays import Array, Sparse
from romassim.core.errors import InputError, listing
from romassim.core.findings import Finding
from romassim.core.maps import Maps
from romassim.core.parameters import Parameters
from romassim.fem.forms.domain import Domain
from romassim.fem.forms.lumps import network_mesh
from romassim.fem.forms.map_places import maps_of
from romassim.fem.forms.materials import check_values, peclet_notes, with_materials
from romassim.fem.full import FullModel
from romassim.fem.heat import assemble
from romassim.fem.meshes.mesh import Mesh
from romassim.fem.network import LinearNetwork
from romassim.fem.stepping.jumps import check_jumps
from romassim.fem.terms import FIRST_STEPS, MeasuredInput, Stepping
from romassim.io.case_mesh import load_mesh
from romassim.model.case_inputs import case_input, with_guessed_range
from romassim.model.case_sensors import case_sensors, sensor_notes
from romassim.model.time_step import accurate_step
from romassim.reduction.bases.products import InnerProducts, has_fixed_level
from romassim.reduction.runs.timetable import LoggedSignals
from romassim.reduction.runs.training import TRAINED_Z, Sampler
from romassim.sensors.candidates import candidates
from romassim.sensors.functionals import transfer
from romassim.sensors.mounting import on_mesh, per_axis
from romassim.sensors.table import Sensors
from romassim.sensors.watch_places import watches_on

_SHORTEST_SHARE = 1e-8  # of a step: rows that are closer still are taken to share one time
_SUSPECT_EXTENT = 20.0  # m: a larger mesh without a `scale` may be in millimetres


@dataclass(frozen=True, eq=False)
class Problem:
    model: FullModel
    volume: Sparse
    parameters: Parameters
    inputs: dict[str, MeasuredInput]
    sensors: Sensors
    reduction: Reduction
    placement: Placement | None = None
    case: Case | None = None
    mesh: Mesh | None = None
    notes: list[Finding] = field(default_factory=list)
    maps: Maps = field(default_factory=Maps)
    logs: tuple[LoggedSignals, ...] = ()  # those that the model is built for

    @classmethod
    def of(cls, case: Case, mesh: Mesh | None = None, steps: int = FIRST_STEPS) -> Problem:
        """A case without a time step gets at least so many `steps`, and as many more as its accuracy needs."""
        problem = cls.with_first_step(case, mesh, steps)
        return problem.with_accurate_step() if problem.model.stepping.input_step else problem

    @classmethod
    def with_first_step(cls, case: Case, mesh: Mesh | None = None, steps: int = FIRST_STEPS) -> Problem:
        """Assembled and checked. That needs no run, but a step that the case leaves open may be too long for one."""
        mesh = mesh or load_mesh(case)
        model = assemble(case, mesh, Stepping.of(case.time, steps) if case.time else None)
        check_switches(model, case.priors)
        sensors = case_sensors(case, mesh)
        watches_on(case, mesh)  # report a wrong name before training
        if case.placement and case.placement.on:
            candidates(with_materials(case, mesh), case.placement.on, most=1)  # report a wrong name before training
        if case.placement:
            per_axis(case.placement.position_std, mesh.dim, "[placement]")
        inputs = {name: case_input(case, mesh, name) for name in case.inputs}
        volume, notes = volume_of(model, mesh), _notes(case, mesh) + sensor_notes(case, mesh, sensors, model.free)
        body = None if case.is_network else mesh
        problem = cls(model, volume, case.priors, inputs, sensors, case.reduction, case.placement, case, body, notes)
        problem = replace(problem, maps=maps_of(case, model))
        reference = problem.sampler.reference()
        middle = {**reference.parameters, **{name: values[0] for name, values in reference.inputs.items()}}
        check_values(case, mesh, middle)
        notes += peclet_notes(case, mesh, middle)
        _check_level(problem.products)
        for name, table in case.inputs.items():
            if table.range is None and not inputs[name].temperature:
                guessed = with_guessed_range(name, inputs[name], model, problem.sampler.reference(), notes)
                problem = replace(problem, inputs=problem.inputs | {name: guessed})
        return problem

    def with_accurate_step(self) -> Problem:
        medians = self.parameters.named(np.zeros((1, len(self.parameters))))
        scenario = self.sampler.scenario(medians, 1, np.random.default_rng(20_260_104))
        noise = self.placement.noise if self.placement and self.placement.count else None
        judged = self.model
        if isinstance(judged, LinearNetwork) and len(self.sensors.readout.lagging):
            judged = judged.by_scheme()  # exact steps could be any length, but a lag needs to see the curve
        stepping = accurate_step(judged, scenario, self.sensors, noise).stepping
        return replace(self, model=replace(self.model, stepping=stepping))

    def for_logs(self, logs: tuple[LoggedSignals, ...]) -> Problem:
        """The same problem, to be trained and validated at the times and with the inputs of these logs."""
        stepping = self.model.stepping
        durations = np.concatenate([np.diff(np.unique(np.r_[0, log.times])) for log in logs])
        if stepping.step is None or not len(durations):
            return self
        shortest = max(float(durations.min()), _SHORTEST_SHARE * stepping.step)
        return replace(self, model=replace(self.model, stepping=replace(stepping, shortest=shortest)), logs=logs)

    def on_mesh(self, mesh: Mesh, stepping: Stepping) -> Problem:
        """The same problem on a finer mesh of the same body, with the same uncertainty of the initial state."""
        assert self.case is not None and self.mesh is not None
        case = self.case.updated(initial={"std": 0})
        model = assemble(case, mesh, stepping)
        if len(root := self.model.initial_root):
            root = root @ transfer(self.mesh, mesh).T
            root[:, model.fixed] = 0
            model = replace(model, initial_root=root)
        volume = volume_of(model, mesh)
        return replace(self, model=model, volume=volume, sensors=on_mesh(self.sensors, mesh), mesh=mesh, notes=[])

    @property
    def layout(self) -> Mesh | None:
        """What the case is assembled on: its mesh, or the bare lumps of a network."""
        return layout_of(self.case, self.mesh)

    @cached_property
    def sampler(self) -> Sampler:
        model = self.model
        return Sampler(self.parameters, self.inputs, model.stepping, len(model.initial_root), self.maps, self.logs)

    @cached_property
    def products(self) -> InnerProducts:
        return InnerProducts.of(self.model, self.sampler.reference(), self.volume)

    def check_priors(self) -> None:
        """Refuse priors and ranges whose tails are not physical."""
        if self.case is None or self.layout is None:
            return
        priors = Parameters(self.parameters.priors | self.case.map_priors.priors)
        check_values(self.case, self.layout, extreme_samples(priors, self.inputs))


def layout_of(case: Case | None, mesh: Mesh | None) -> Mesh | None:
    return network_mesh(case) if case is not None and case.is_network else mesh


def extreme_samples(priors: Parameters, inputs: dict[str, MeasuredInput]) -> dict[str, Array]:
    """Values by name: the middle, both ends of each one's trained range, and some mixtures."""
    count, rng = len(priors) + len(inputs), np.random.default_rng(0)
    signs = np.vstack([np.zeros(count), np.eye(count), -np.eye(count), rng.uniform(-0.6, 0.6, (16, count))])
    samples = priors.named(TRAINED_Z * signs)
    for (name, signal), sign in zip(inputs.items(), signs.T[len(priors) :], strict=True):
        samples[name] = signal.low + (signal.high - signal.low) * (1 + sign) / 2
    return samples


def check_switches(model: FullModel, priors: Parameters) -> None:
    """Refuse a value that jumps too often during training, before any step has to find those jumps."""
    switches = [switch for term in model.terms for switch in term.switches]
    check_jumps(switches, np.linspace(0, model.stepping.end, 101), extreme_samples(priors, {}))


def _check_level(products: InnerProducts) -> None:
    """Where no boundary holds the temperature's level, the stored heat must. A steady case was refused before."""
    model = products.model
    if products.shift and not has_fixed_level(products.energy + products.mass / model.stepping.step, model.fixed):
        raise InputError(
            "Over one time step, the heat capacity is lost in rounding beside the conduction. Check the units of "
            "conductivity, heat_capacity, the mesh and the time."
        )


def _notes(case: Case, mesh: Mesh) -> list[Finding]:
    if case.is_network:
        return []
    notes = mesh.findings
    if case.mesh and case.mesh.file and "scale" not in case.mesh.model_fields_set:
        notes += scale_notes(mesh, "mesh")
    for place, key, value in case.expressions():
        if absent := sorted(value.names & set(mesh.axes[mesh.dim :])):
            text = f"[{place}] {key} uses {listing(absent)}, but the mesh does not extend along that axis."
            notes.append(Finding("absent_axis", text))
    return notes


def scale_notes(mesh: Mesh, table: str) -> list[Finding]:
    """For a mesh whose `table` gives no scale."""
    size = np.ptp(mesh.extent, axis=1).max()
    text = f"The body is {size:g} m across. If the mesh is in millimetres, set [{table}] scale = 0.001; else 1."
    return [Finding("mesh_scale", text)] if size > _SUSPECT_EXTENT else []


def volume_of(model: FullModel, mesh: Mesh | None = None) -> Sparse:
    """The weights of a mean square. Without a mesh all unknowns count equally. A lump counts like a small node."""
    if mesh is None or not len(mesh.points):
        return sparse.eye_array(model.size, format="csr")
    volume = Domain.of_cells(mesh).mass()
    if not mesh.lumps:
        return volume
    weight = np.quantile(volume.diagonal()[: len(mesh.points)], 0.1)
    return volume + sparse.diags_array(weight * (np.arange(model.size) >= len(mesh.points)))
