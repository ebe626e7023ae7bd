"""Small nonlinear models, laid out for the compiled solver in `banded_kernel`."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from romassim.core.arrays import Array, Sparse
from romassim.core.kernels.compiling import kernel
from romassim.fem.stepping.bands import Band
from romassim.fem.stepping.equations import Equations
from romassim.fem.stepping.newton import negative, unsettled
from romassim.fem.stepping.programs import Code, TermPrograms
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import Term

STORAGE, STIFFNESS, LOAD = range(3)  # the kinds of pointwise term
NEGATIVE, UNSETTLED = 1, 2  # why a step failed
_MOST_WORK = 3e7  # of a factorisation


class Rows(NamedTuple):
    """A sparse matrix with a row for each point."""

    starts: Array
    columns: Array
    values: Array


class Tables(NamedTuple):
    """What the kernel knows of a model."""

    matrices: Array  # the separable terms' flat bands, masses first
    masses: int
    loads: Array
    fixed: Array
    terms: Array  # for each pointwise one: its kind, whether it jumps with T, and whether it must not be negative
    code: Code
    probe: Rows  # from the unknowns to a point's temperature
    to_band: Rows  # what a coefficient of 1 at a point adds to a flat band
    to_vector: Rows


class BandedSolver:
    def __init__(self, model: Equations, band: Band) -> None:
        self._band, self._order, self._places = band, band.order, band.places
        every = [term for role in ("mass", "latent", "stiffness", "load") for term in model.terms if term.role == role]
        self._separable = [term for term in every if term.points is None]
        self._pointwise = [term for term in every if term.points is not None]
        self._programs = TermPrograms(self._pointwise)
        self._tables = self._laid_out(model)

    @classmethod
    def of(cls, model: Equations) -> "BandedSolver | None":
        """None if the model is too large for it, or nothing can be compiled."""
        band = Band.of(model, _MOST_WORK)
        return cls(model, band) if band and kernel("romassim.fem.stepping.banded_kernel", "march") else None

    def march(self, states: Array, stages: Stages, fixed: Array) -> Array:
        """The states after each θ-step, given the values of the `fixed` unknowns there, (θ-steps, members, fixed)."""
        march, members = kernel("romassim.fem.stepping.banded_kernel", "march"), len(states)
        assert march is not None
        with np.errstate(all="ignore"):
            weights, samples = stages.weights(self._separable, members), self._programs.samples(stages, members)
        start, fixed = np.ascontiguousarray(states[:, self._order]), np.ascontiguousarray(fixed)
        result, failure, correction = march(self._tables, samples, weights, fixed, start, stages.lengths, stages.thetas)
        why, stage, member, point = failure.tolist()
        if not why:
            return result[..., self._places]
        state, time = result[stage, member, self._places], float(stages.conditions.times[stage + 1])
        if why == UNSETTLED:
            raise unsettled(self._pointwise, state, correction[self._places], time, member)
        bounds = self._programs.code.bounds
        index = int(np.searchsorted(bounds[:, 1], point, "right"))
        raise negative(self._pointwise[index], state, point - bounds[index, 0], time, member)

    def _laid_out(self, model: Equations) -> Tables:
        size, terms = model.size, []
        for term in self._pointwise:
            kind = {"stiffness": STIFFNESS, "load": LOAD}.get(term.role, STORAGE)
            terms.append([kind, term.jumps_with_temperature, term.definite and term.probe is not None and kind != LOAD])
        probes = [sparse.csr_array((t.count, size)) if t.probe is None else t.probe for t in self._pointwise]
        vectors = [sparse.diags_array(t.part.weights) @ t.part.test[: t.count] for t in self._pointwise]
        return Tables(
            self._band.of_terms([term for term in self._separable if term.role != "load"]),
            sum(term.role == "mass" for term in self._separable),
            np.reshape([term.part[self._order] for term in self._separable if term.role == "load"], (-1, size)),
            self._places[model.fixed],
            np.array(terms, np.int64),
            self._programs.code,
            _rows([probe[:, self._order] for probe in probes]),
            _rows([self._band_rows(term) for term in self._pointwise]),
            _rows([sparse.csr_array(rows)[:, self._order] for rows in vectors]),
        )

    def _band_rows(self, term: Term) -> Sparse:
        """Each point's products of a test entry with a trial entry."""
        if (trial := term.part.trial) is None:
            return sparse.csr_array((term.count, self._band.size))
        test = sparse.coo_array(term.part.test)
        pairs = sparse.coo_array(trial[test.row])
        points, values = test.row[pairs.row] % term.count, test.data[pairs.row] * pairs.data
        used = values != 0
        where = points[used], self._band.flat(test.col[pairs.row], pairs.col)[used]
        weighed = (values * term.part.weights[points])[used]
        return sparse.csr_array((weighed, where), shape=(term.count, self._band.size))


def _rows(parts: list[Sparse]) -> Rows:
    rows = sparse.vstack(parts, format="csr")
    return Rows(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(float))
