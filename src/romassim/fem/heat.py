"""Assemble ρc (∂u/∂t + v·∇u) − ∇·(k ∇u) + loss (u − ambient) = source into the terms of a full-order model."""

from collections.abc import Callable
from functools import partial

import numpy as np

from romassim.case.expressions import ONE, ZERO, Expression, operation
from romassim.case.lump_table import Lump
from romassim.case.physics import Boundary, Material, Physics
from romassim.core.arrays import Array
from romassim.core.correlation import correlation_root
from romassim.core.errors import InputError
from romassim.core.progress import doing
from romassim.fem.forms.collection import Region, TermCollection
from romassim.fem.forms.contacts import contact_domain
from romassim.fem.forms.domain import Domain
from romassim.fem.forms.enthalpy import latent_storage, sensible_storage, without_peak
from romassim.fem.forms.lumps import link_domain, lump_domain, touch_domain
from romassim.fem.forms.materials import material_cells
from romassim.fem.forms.points import PointDomain, selection
from romassim.fem.forms.separation import separate
from romassim.fem.forms.tabulation import T, condensed
from romassim.fem.full import FullModel
from romassim.fem.meshes.mesh import Mesh
from romassim.fem.meshes.round_bodies import on_axis
from romassim.fem.network import LinearNetwork
from romassim.fem.steady_start import SteadyStart
from romassim.fem.terms import Stepping

STEFAN_BOLTZMANN = 5.670374419e-8  # W/m²/K⁴


@doing("Assembling")
def assemble(physics: Physics, mesh: Mesh, stepping: Stepping | None = None) -> FullModel:
    """`stepping` takes the place of the one that `[time]` gives."""
    return WeakForm(physics, mesh).model(stepping)


def fixed_owners(physics: Physics, mesh: Mesh) -> Array:
    """For each unknown, the number of the boundary that fixes it, or -1. Where two meet, the later one wins."""
    owner = np.full(len(mesh.positions), -1)
    for index, (name, boundary) in enumerate(physics.boundaries.items()):
        if boundary.temperature is not None:
            owner[mesh.boundary_nodes(name)] = index
    return owner


class WeakForm:
    """Adds every part of a case to its `terms`. If `pointwise` or nonlinear, no term needs its domain any more."""

    def __init__(self, physics: Physics, mesh: Mesh, pointwise: bool = False) -> None:
        maps = frozenset(physics.map_priors.names)
        self.terms, self._physics, self._mesh = TermCollection(mesh, maps), physics, mesh
        self._nonlinear, self._pointwise = physics.is_nonlinear, pointwise or bool(maps)
        for name, cells in material_cells(physics, mesh).items():
            self._material(f"[materials.{name}]", physics.materials[name], self._region(Domain.of_cells(mesh, cells)))
        for name, boundary in physics.boundaries.items():
            if boundary.temperature is None:
                self._exchange(f"[boundaries.{name}]", boundary, self._region(self._surface(name)))
        for name, contact in physics.contacts.items():
            jump, conductance = contact_domain(physics, mesh, name), ONE / self._value(contact.resistance)
            self.terms.add_integral(f"[contacts.{name}]", jump, "stiffness", conductance, jump.mass)
        for name, lump in physics.lumps.items():
            self._lump(name, lump)
        self._fixed_and_initial()

    def model(self, stepping: Stepping | None = None) -> FullModel:
        physics, mesh = self._physics, self._mesh
        free = fixed_owners(physics, mesh) < 0
        stepping = stepping or (Stepping.of(physics.time) if physics.time else Stepping())
        root = _initial_root(physics, mesh) * free if physics.time else np.zeros((0, len(free)))
        symmetric = all(material.velocity is None for material in physics.materials.values())
        kind, fixed = LinearNetwork if self._has_constant_modes() else FullModel, np.flatnonzero(~free)
        return kind(self.terms.merged(), stepping, fixed, root, mesh.dim, symmetric, SteadyStart.of(physics))

    def _has_constant_modes(self) -> bool:
        """Whether this is a network that can be stepped exactly, and whose case asks for no other scheme."""
        physics = self._physics
        if not physics.is_network or self._nonlinear or not physics.time or "scheme" in physics.time.model_fields_set:
            return False
        matrices = (term for term in self.terms.merged() if term.role in ("mass", "stiffness"))
        return all(term.coefficient.names <= physics.parameters.keys() for term in matrices)

    def _material(self, place: str, material: Material, domain: Region) -> None:
        add, value, dim = partial(self.terms.add_integral, place, domain), self._value, self._mesh.dim
        if isinstance(material.conductivity, list):
            self._anisotropic(place, add, material, domain)
        else:
            add("stiffness", value(material.conductivity), domain.stiffness)
        if self._physics.time is not None:
            self._capacity(place, value(material.heat_capacity or 0), domain)
            if material.melting is not None:
                latent = latent_storage(value(material.latent_heat or 0), *map(value, material.melting))
                self.terms.add_storage(place, domain, "latent", latent)
        if material.source is not None:
            _add_heating(add, value(material.source), domain)
        if material.loss is not None and material.ambient is not None:
            add("stiffness", value(material.loss), domain.mass)
            add("load", value(material.loss) * value(material.ambient), domain.load)
        if material.velocity is not None:
            if len(material.velocity) != dim:
                raise InputError(f"{place} velocity needs {dim} components, one for each axis of the mesh.")
            for direction, speed in zip(np.eye(dim), material.velocity, strict=True):
                flow = value(material.heat_capacity or 0) * value(speed)
                add("stiffness", flow, domain.flow(direction), definite=False)

    def _anisotropic(self, place: str, add: Callable[..., None], material: Material, domain: Region) -> None:
        """One term for the entries that are numbers, and one for each expression."""
        entries = np.array([[self._value(entry) for entry in row] for row in material.tensor(self._mesh.dim)])
        if len(entries) != self._mesh.dim:
            raise InputError(f"{place} conductivity has {len(entries)} axes, but the mesh has {self._mesh.dim}.")
        numbers = np.array([[0.0 if entry.names else entry({}) for entry in row] for row in entries])
        tensors = {ONE: numbers} | {entry: 1.0 * (entries == entry) for entry in entries.flat if entry.names}
        for factor, tensor in tensors.items():
            if tensor.any():
                add("stiffness", factor, domain.conduction(tensor), definite=np.linalg.eigvalsh(tensor)[0] > -1e-14)

    def _capacity(self, place: str, capacity: Expression, domain: Region) -> None:
        if not self._nonlinear or separate(capacity) is not None:
            self.terms.add_integral(place, domain, "mass", capacity, domain.mass)
            return
        storage, physics = sensible_storage(capacity), self._physics
        typical = physics.medians | dict.fromkeys([*physics.inputs, "t"], 1.0)
        if (base := without_peak(capacity, typical | self._mesh.xyz(domain.points[:1]))) is None:
            self.terms.add_storage(place, domain, "mass", storage)
        else:
            self._capacity(place, base, domain)
            self.terms.add_storage(place, domain, "latent", storage - sensible_storage(base))

    def _exchange(self, place: str, boundary: Boundary, domain: Region) -> None:
        add, value = partial(self.terms.add_integral, place, domain), self._value
        if boundary.flux is not None:
            _add_heating(add, value(boundary.flux), domain)
        if boundary.capacity is not None and self._physics.time is not None:
            self._capacity(place, value(boundary.capacity), domain)
        if boundary.htc is not None and boundary.ambient is not None:
            add("stiffness", value(boundary.htc), domain.mass)
            add("load", value(boundary.htc) * value(boundary.ambient), domain.load)
        if boundary.emissivity is not None and boundary.ambient is not None:
            exchange = _black_body(value(boundary.ambient)) - _black_body(T)
            _add_heating(add, value(boundary.emissivity) * exchange, domain)

    def _lump(self, name: str, lump: Lump) -> None:
        place, body = f"[lumps.{name}]", lump_domain(self._mesh, name)
        if self._physics.time is not None:
            self._capacity(place, self._value(lump.capacity or 0), body)
        if lump.source is not None:
            _add_heating(partial(self.terms.add_integral, place, body), self._value(lump.source), body)
        if lump.loss is not None and lump.ambient is not None:
            add, loss = partial(self.terms.add_integral, f"{place} loss", body), self._value(lump.loss)
            add("stiffness", loss, body.mass)
            add("load", loss * self._value(lump.ambient), body.load)
        for other, conductance in lump.links.items():
            jump = link_domain(self._mesh, name, other)
            self.terms.add_integral(f"{place} links", jump, "stiffness", self._value(conductance), jump.mass)
        for boundary, htc in lump.touches.items():
            jump = touch_domain(self._mesh, name, self._surface(boundary))
            self.terms.add_integral(f"[boundaries.{boundary}]", jump, "stiffness", self._value(htc), jump.mass)

    def _fixed_and_initial(self) -> None:
        physics, owner = self._physics, fixed_owners(self._physics, self._mesh)
        for index, (name, boundary) in enumerate(physics.boundaries.items()):
            if boundary.temperature is not None and (owner == index).any():
                place = f"[boundaries.{name}] temperature:"
                self.terms.add_nodal("boundary", place, self._value(boundary.temperature), owner == index)
        at_mean = owner < 0
        for name, lump in physics.lumps.items():
            if lump.initial is not None:
                own = np.arange(len(owner)) == self._mesh.lump_index(name)
                self._start(f"[lumps.{name}] initial:", lump.initial, own)
                at_mean &= ~own
        if at_mean.any():
            self._start("[initial]", physics.initial.mean, at_mean)

    def _start(self, place: str, value: float | str, where: Array) -> None:
        start = self._value(value)
        if self._nonlinear and (self._physics.time is None or self._physics.initial.is_steady):
            start = start + ONE  # only a first guess, and natural convection vanishes at the ambient temperature itself
        self.terms.add_nodal("initial", place, start, where)

    def _value(self, value: float | str) -> Expression:
        return condensed(self._physics.parse(value))

    def _region(self, domain: Domain) -> Region:
        return PointDomain.of(domain) if self._nonlinear or self._pointwise else domain

    def _surface(self, name: str) -> Domain:
        mesh = self._mesh
        if on_axis(mesh, mesh.facet_centres[mesh.boundary(name), 0]).all():
            raise InputError(
                f"The boundary {name!r} lies at radius 0, where it has no area, so no heat can pass through it. "
                "Leave it out, or start the mesh at the radius of the wire or the pipe."
            )
        return Domain.of_facets(mesh, mesh.boundary(name))


def _black_body(temperature: Expression) -> Expression:
    return Expression(STEFAN_BOLTZMANN) * operation("**", temperature + Expression(273.15), Expression(4.0))


def _add_heating(add: Callable[..., None], heating: Expression, domain: Region) -> None:
    """Heating q(T) that falls as T rises, such as radiation, is written as (q + hT) − hT with h ≈ −dq/dT. That is the
    same equation, but iterating on it is Newton's method, which converges where iterating on q does not."""
    if "T" in heating.names:
        colder, warmer = (heating.with_name("T", T + Expression(shift)) for shift in (-0.5, 0.5))
        slope = operation("fmax", colder - warmer, ZERO)
        add("stiffness", slope, domain.mass)
        heating = heating + slope * T
    add("load", heating, domain.load)


def _initial_root(physics: Physics, mesh: Mesh) -> Array:
    initial, points = physics.initial, mesh.positions
    std = np.broadcast_to(physics.parse(initial.std)(mesh.xyz(points)), len(points))
    if not (np.isfinite(std) & (std >= 0)).all():
        raise InputError("[initial] std must be finite and not negative everywhere in the body.")
    if not std.any():
        return np.zeros((0, len(std)))
    # A lump that touches no boundary has no place in the body's field, so its start is unrelated to any other.
    apart = np.array([mesh.lump_index(name) for name, lump in physics.lumps.items() if not lump.touches], int)
    root = selection(apart, len(points)).toarray()
    if len(mesh.points):
        length = initial.length or np.ptp(points, axis=0).max() / 2
        root = np.vstack([correlation_root(points, initial.correlation, length) * ~root.any(axis=0), root])
    return root * std
