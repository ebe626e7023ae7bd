"""PARDISO's kept factor, against SuperLU and multigrid. Most tests need the `pardiso` extra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import romassim as ra
from romassim.fem.large_systems import cholesky
from romassim.fem.large_systems.cholesky import Cholesky
from romassim.fem.large_systems.refined import RefinedCholesky
from romassim.fem.stepping import solvers
from romassim.io.stored.fingerprint import fingerprint
from romassim.offline.sources import stand_in
from romassim.reduction.errors.bound import BoundBuilder

needs_pardiso = pytest.mark.skipif(cholesky._library() is None, reason="needs the pardiso extra")
BLOCK = {
    "mesh": {"box": [[0, 0.1], [0, 0.05], [0, 0.02]], "cells": [16, 8, 4]},
    "time": {"step": 5, "end": 200},
    "parameters": {"k": {"median": 50, "log_std": 0.3}, "h": {"median": 500, "log_std": 0.3}},
    "materials": {"block": {"conductivity": "k", "heat_capacity": 3e6, "source": "1e6 * (x < 0.025) * (t < 90)"}},
    "boundaries": {"xmax": {"htc": "h", "ambient": 20}},
    "initial": {"mean": 20},
    "sensors": {"a": {"at": [0.03, 0.05, 0], "noise": 0.02}},
    "reduction": {"method": "resolvent", "modes": 8, "validation": 3, "training": 16},
    "assimilation": {"discretisation_error": False},
}
KINDS = {
    "plain": {},
    "steady": {"time": None, "materials": {"block": {"source": "1e6 * (x < 0.025)"}}, "reduction": {"modes": 2}},
    "measured boundary": {"inputs": {"hot": "T"}, "boundaries": {"ymin": {"temperature": "hot"}}},
    "many time scales": {"time": {"step": 0.4, "end": 600}},
    "uncertain start": {"initial": {"std": 1, "length": 0.3}, "reduction": {"modes": 14}},
}


@pytest.fixture(autouse=True)
def every_solid_is_large(monkeypatch):
    monkeypatch.setitem(solvers._DIRECT_SIZE, 3, 0)
    monkeypatch.setattr(cholesky, "_orderings", {})
    monkeypatch.delenv(cholesky.SWITCH, raising=False)


def grid_matrix(shift=0.1):
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(9, 9))
    return sparse.csr_array(sparse.kronsum(sparse.kronsum(line, line), line) + shift * sparse.eye_array(9**3))


@needs_pardiso
def test_it_solves_as_superlu_does_with_a_new_ordering_or_a_kept_one():
    matrix, right = grid_matrix(), np.random.default_rng(0).standard_normal((9**3, 5))
    first, second, expected = Cholesky.of(matrix), Cholesky.of(matrix), spsolve(matrix, right)
    np.testing.assert_allclose(first.solve(right), expected, atol=1e-12)
    np.testing.assert_allclose(first.solve(right[:, 0]), expected[:, 0], atol=1e-12)
    np.testing.assert_array_equal(second.solve(right), first.solve(right))
    np.testing.assert_allclose(Cholesky.of(matrix, rough=True).solve(right), expected, atol=1e-4)
    whitened = first.whitened(right)
    np.testing.assert_allclose(whitened.T @ whitened, right.T @ expected, atol=1e-10)
    assert first.solve(right[:, :0]).shape == (9**3, 0)


@needs_pardiso
def test_a_trajectory_needs_few_substitutions_and_keeps_its_accuracy(monkeypatch):
    matrix, calls = grid_matrix(), []
    solver, exact, state = RefinedCholesky.of(matrix), solvers.Direct(matrix, True), np.ones(9**3)
    monkeypatch.setattr(solver._rough, "_run", lambda *given: calls.append(1) or Cholesky._run(solver._rough, *given))
    for step in range(100):
        right = 0.1 * state + np.sin(step) * (np.arange(9**3) < 50)
        state = solver.solve(right, 1e-8)
        assert np.abs(state - exact.solve(right)).max() < 1e-8
    assert len(calls) < 35 and "_exact" not in vars(solver)


@needs_pardiso
def test_what_single_precision_cannot_reach_gets_an_exact_factor():
    matrix, right = grid_matrix(), np.random.default_rng(0).standard_normal(9**3)
    solver = RefinedCholesky.of(matrix)
    assert not solver.solve(0 * right, 0.0).any()
    np.testing.assert_allclose(solver.solve(1e-60 * right, 0.0), 1e-60 * spsolve(matrix, right), atol=1e-68)
    assert "_exact" not in vars(solver)
    np.testing.assert_allclose(solver.solve(right, 1e-30), spsolve(matrix, right), atol=1e-12)


@pytest.mark.parametrize("reason", ["absent", "switched off", "memory", "fill"])
def test_multigrid_takes_its_place(reason, monkeypatch):
    if reason == "absent":
        monkeypatch.setattr(cholesky, "_library", lambda: None)
    elif reason == "switched off":
        monkeypatch.setenv(cholesky.SWITCH, "0")
    elif reason == "memory":  # enough to try, but not for the factor
        monkeypatch.setattr(cholesky, "_room", lambda: 15_000)
    else:
        monkeypatch.setattr(cholesky, "_MOST_FILL", 2)
    assert isinstance(solvers.sparse_solver(grid_matrix(), 3), solvers.Multigrid)


@needs_pardiso
def test_a_matrix_that_is_not_positive_definite_gets_no_factor():
    assert isinstance(solvers.sparse_solver(grid_matrix(), 3), Cholesky)
    assert Cholesky.of(grid_matrix(-1)) is None and Cholesky.of(grid_matrix(np.nan)) is None


@needs_pardiso
@pytest.mark.parametrize("kind", ["plain", *(pytest.param(kind, marks=pytest.mark.slow) for kind in list(KINDS)[1:])])
def test_a_build_is_as_accurate_as_with_multigrid_and_its_bound_is_exact(kind, monkeypatch):
    case, values = ra.Case.from_dict(BLOCK).updated(**KINDS[kind]), {"k": 70, "h": 400}
    factored = ra.build(case, jobs=1)
    field, bound = ra.simulate(case, values).temperature, factored.error_bound(values).values
    assert (bound + 1e-9 >= factored.true_error(values).values).all()
    monkeypatch.setattr(stand_in, "FactoredBoundBuilder", BoundBuilder)
    np.testing.assert_allclose(bound, ra.build(case, jobs=1).error_bound(values), rtol=1e-4, atol=1e-9)
    monkeypatch.setenv(cholesky.SWITCH, "0")
    errors = [model.report["validation"]["field_rmse"] for model in (factored, ra.build(case, jobs=1))]
    assert errors[0] == pytest.approx(errors[1], rel=0.1, abs=1e-8)
    np.testing.assert_allclose(field, ra.simulate(case, values).temperature, atol=1e-5)


@needs_pardiso
@pytest.mark.slow
def test_the_number_of_jobs_changes_no_bit(monkeypatch):
    monkeypatch.setitem(solvers._DIRECT_SIZE, 3, 20_000)  # as the workers have it
    tables = {"mesh": {"cells": [120, 56, 2]}, "time": {"end": 20}, "reduction": {"method": "pod", "training": 3}}
    case = ra.Case.from_dict(BLOCK).updated(**tables)
    one, two = (ra.build(case, jobs=jobs) for jobs in (1, 2))
    assert cholesky._orderings and fingerprint(one.data) == fingerprint(two.data)
