"""Assemble ρc (∂u/∂t + v·∇u) − ∇·(k ∇u) + loss (u − ambient) = source into the terms of a full-order model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import issparse

from romassim.case.expressions import ONE, ZERO, Expression, operation
from romassim.case.physics import Boundary, Initial, Material, Physics
from romassim.core.arrays import Array
from romassim.core.correlation import correlation_root
from romassim.core.errors import InputError
from romassim.fem.domain import Domain
from romassim.fem.full import FullModel
from romassim.fem.materials import material_cells
from romassim.fem.mesh import Mesh
from romassim.fem.separation import separate
from romassim.fem.terms import Role, Stepping, Term

parse = Expression.parse


def assemble(physics: Physics, mesh: Mesh, stepping: Stepping | None = None) -> FullModel:
    """`stepping` takes the place of the one that `[time]` gives."""
    terms = _Terms(mesh)
    for name, cells in material_cells(physics, mesh).items():
        _add_material(terms, f"[materials.{name}]", physics.materials[name], Domain.of_cells(mesh, cells), physics)

    owner = np.full(len(mesh.points), -1)  # where two fixed temperatures meet, the one listed later wins
    for index, (name, boundary) in enumerate(physics.boundaries.items()):
        if boundary.temperature is None:
            _add_exchange(terms, f"[boundaries.{name}]", boundary, Domain.of_facets(mesh, mesh.boundary(name)))
        else:
            owner[mesh.boundary_nodes(name)] = index
    for index, (name, boundary) in enumerate(physics.boundaries.items()):
        if boundary.temperature is not None and (owner == index).any():
            terms.add_nodal("boundary", f"[boundaries.{name}]", parse(boundary.temperature), owner == index)
    start = parse(physics.initial.mean)
    if physics.time is None and any("T" in value.names for _, _, value in physics.expressions()):
        start = start + ONE  # only a first guess, and natural convection vanishes at the ambient temperature itself
    terms.add_nodal("initial", "[initial]", start, owner < 0)

    stepping = stepping or (Stepping.of(physics.time) if physics.time else Stepping())
    root = _initial_root(physics.initial, mesh) * (owner < 0) if physics.time else np.zeros((0, len(owner)))
    symmetric = all(material.velocity is None for material in physics.materials.values())
    return FullModel(terms.finished(), stepping, np.flatnonzero(owner >= 0), root, mesh.dim, symmetric)


def _add_material(terms: _Terms, place: str, material: Material, domain: Domain, physics: Physics) -> None:
    add = partial(terms.add_integral, place, domain)
    add("stiffness", parse(material.conductivity), domain.stiffness)
    if physics.time is not None:
        add("mass", parse(material.heat_capacity or 0), domain.mass)
    if material.source is not None:
        _add_heating(add, parse(material.source), domain)
    if material.loss is not None and material.ambient is not None:
        add("stiffness", parse(material.loss), domain.mass)
        add("load", parse(material.loss) * parse(material.ambient), domain.load)
    if material.velocity is not None:
        if len(material.velocity) != terms.mesh.dim:
            raise InputError(f"{place} velocity needs {terms.mesh.dim} components, one for each axis of the mesh.")
        for direction, speed in zip(np.eye(terms.mesh.dim), material.velocity, strict=True):
            flow = parse(material.heat_capacity or 0) * parse(speed)
            add("stiffness", flow, partial(_advection, domain, direction), definite=False)


def _add_exchange(terms: _Terms, place: str, boundary: Boundary, domain: Domain) -> None:
    add = partial(terms.add_integral, place, domain)
    if boundary.flux is not None:
        _add_heating(add, parse(boundary.flux), domain)
    if boundary.htc is not None and boundary.ambient is not None:
        add("stiffness", parse(boundary.htc), domain.mass)
        add("load", parse(boundary.htc) * parse(boundary.ambient), domain.load)


def _add_heating(add: Callable[..., None], heating: Expression, domain: Domain) -> None:
    """Heating q(T) that falls as T rises, such as radiation, is written as (q + hT) − hT with h ≈ −dq/dT. That is the
    same equation, but iterating on it is Newton's method, which converges where iterating on q does not."""
    if "T" in heating.names:
        T = Expression("T")
        colder, warmer = (heating.with_name("T", T + Expression(shift)) for shift in (-0.5, 0.5))
        slope = operation("fmax", operation("-", colder, warmer), ZERO)
        add("stiffness", slope, domain.mass)
        heating = heating + slope * T
    add("load", heating, domain.load)


def _advection(domain: Domain, direction: Array, values: Array) -> Any:
    return domain.advection(np.broadcast_to(values, len(domain.weights))[:, None] * direction)


def _scatter(where: Array, values: Array) -> Array:
    vector = np.zeros(len(where))
    vector[where] = values
    return vector


def _initial_root(initial: Initial, mesh: Mesh) -> Array:
    std = np.broadcast_to(parse(initial.std)(mesh.xyz(mesh.points)), len(mesh.points))
    if not (np.isfinite(std) & (std >= 0)).all():
        raise InputError("[initial] std must be finite and not negative everywhere in the body.")
    if not std.any():
        return np.zeros((0, len(std)))
    length = initial.length or np.ptp(mesh.points, axis=0).max() / 2
    return correlation_root(mesh.points, initial.correlation, length) * std


class _Terms:
    """Collects terms, and adds up the parts of those that share a coefficient."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._separable: dict[tuple[Role, Expression, bool], Any] = {}
        self._fields: list[Term] = []

    def add_integral(
        self, place: str, domain: Domain, role: Role, value: Expression, form: Callable[..., Any], definite: bool = True
    ) -> None:
        probe = domain.interpolation if "T" in value.names else None
        self._add(place, Term(role, value, form, None, probe, definite), lambda: domain.points)

    def add_nodal(self, role: Role, place: str, value: Expression, where: Array) -> None:
        self._add(place, Term(role, value, partial(_scatter, where)), lambda: self.mesh.points[where])

    def _add(self, place: str, term: Term, points: Callable[[], Array]) -> None:
        if (products := separate(term.coefficient)) is None:
            self._fields.append(replace(term, points=self.mesh.embed(points())))
            return
        for shape, coefficient in products:
            with np.errstate(all="ignore"):
                values = shape(self.mesh.xyz(points()) if shape.names else {})
            if not np.isfinite(values).all():
                raise InputError(f"{place} the expression {shape} is NaN or infinite somewhere in the body.")
            if np.any(values):
                part = term.part(values)
                key = (term.role, coefficient, not issparse(part) or (term.definite and bool(np.all(values >= 0))))
                self._separable[key] = self._separable[key] + part if key in self._separable else part

    def finished(self) -> tuple[Term, ...]:
        separable = [Term(role, value, part, definite=sure) for (role, value, sure), part in self._separable.items()]
        return (*separable, *self._fields)
