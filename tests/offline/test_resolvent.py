"""The basis that needs no time stepping, against full-order runs and the plain paths."""

import numpy as np
import pytest

import romassim as ra
from romassim.fem.stepping import solvers, steppers
from romassim.offline.sources import stand_in
from romassim.reduction.bases.resolvent import ResolventGreedy
from romassim.reduction.errors.bound import BoundBuilder

PLATE = {
    "mesh": {"box": [[0, 0.1], [0, 0.05]], "cells": [30, 16]},
    "time": {"step": 5, "end": 200},
    "parameters": {"k": {"median": 50, "log_std": 0.3}, "h": {"median": 500, "log_std": 0.3}},
    "materials": {
        "plate": {"conductivity": "k", "heat_capacity": 3e6},
        "heater": {"box": [[0.02, 0.04], [0.01, 0.03]], "conductivity": 5, "heat_capacity": 2e6, "source": 1e6},
    },
    "boundaries": {"xmax": {"htc": "h", "ambient": 20}},
    "initial": {"mean": 20},
    "sensors": {"a": {"at": [0.03, 0.05], "noise": 0.02}},
    "reduction": {"method": "resolvent", "modes": 10, "validation": 4},
    "assimilation": {"discretisation_error": False},
}
KINDS = {
    "plain": {},
    "steady": {"time": None, "reduction": {"modes": 4}},
    "measured boundary": {
        "inputs": {"hot": "T"},
        "boundaries": {"xmin": {"temperature": "hot"}},
        "reduction": {"modes": 16},
    },
    "short pulse": {"materials": {"heater": {"source": "1e9 * (50 < t < 50.1)"}}},
    "uncertain start": {"initial": {"std": 1, "length": 0.2}, "reduction": {"modes": 16}},
    "mass product": {"reduction": {"inner_product": "mass"}},
    "default size": {"reduction": {"modes": None}},
}


def plate(**changes):
    return ra.Case.from_dict(PLATE).updated(**changes)


def error_of(model):
    full, reduced = (ra.simulate(model, {"k": 70, "h": 400}, full_order=each).temperature for each in (True, False))
    return np.sqrt(np.mean((full - reduced)[-40:] ** 2))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_it_is_as_accurate_as_snapshots_and_its_bound_holds(kind):
    case = plate(**KINDS[kind])
    model = ra.build(case, jobs=1)
    stepped = ra.build(case.updated(reduction={"method": "pod", "modes": model.modes}), jobs=1)
    assert (model.report["method"], model.report["training_runs"]) == ("resolvent", 0)
    assert model.report["validation"]["field_rmse"] < 2 * stepped.report["validation"]["field_rmse"]
    assert error_of(model) < 2 * error_of(stepped)
    bound, error = (each({"k": 70, "h": 400}).values for each in (model.error_bound, model.true_error))
    assert (bound + 1e-9 >= error).all()
    assert bound[-1] < 3 * stepped.error_bound({"k": 70, "h": 400})[-1]


def test_multigrid_and_rough_representers_give_the_exact_bound(monkeypatch):
    monkeypatch.setitem(solvers._DIRECT_SIZE, 2, 100)
    monkeypatch.setenv("ROMASSIM_PARDISO", "0")
    case = plate(mesh={"cells": [40, 24]})
    quick = ra.build(case, jobs=1)
    monkeypatch.setattr(stand_in, "QuickBoundBuilder", lambda projector, *_: BoundBuilder(projector))
    ratio = quick.error_bound({"k": 30})[-1] / ra.build(case, jobs=1).error_bound({"k": 30})[-1]
    assert 1 <= ratio < 1.6


def test_a_stand_in_that_is_not_good_enough_gives_way_to_full_order_runs(monkeypatch):
    trusted = ra.build(plate(), jobs=1).report["validation"]["field_rmse"]
    monkeypatch.setattr(stand_in, "_STAND_IN_SHARE", 0)
    monkeypatch.setattr(stand_in, "_SOLVER_ERROR", 0)
    checked = ra.build(plate(), jobs=1).report["validation"]["field_rmse"]
    assert checked != trusted == pytest.approx(checked, rel=0.05)


def test_a_checkpoint_keeps_the_basis(tmp_path, monkeypatch):
    first = ra.build(plate(), jobs=1, checkpoint=tmp_path)
    monkeypatch.delattr(ResolventGreedy, "grown")
    np.testing.assert_array_equal(ra.build(plate(), jobs=1, checkpoint=tmp_path).basis, first.basis)


def test_a_nonlinear_case_is_refused():
    with pytest.raises(ra.InputError, match="linear model"):
        ra.build(plate(materials={"plate": {"conductivity": "k * (1 + T / 1000)"}}), jobs=1)


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson", "sdirk2"])
def test_a_small_rod_s_dense_steps_equal_the_sparse_ones(scheme, monkeypatch):
    rod = {"mesh": {"box": [0, 0.1], "cells": 20}, "materials": {"heater": None}, "sensors": None}
    case = plate(**rod, time={"scheme": scheme}, boundaries={"xmin": {"temperature": "30 + 9 * sin(t / 20)"}})
    dense = ra.simulate(case).temperature
    monkeypatch.setattr(steppers, "_DENSE_SIZE", 0)
    np.testing.assert_allclose(dense, ra.simulate(case).temperature, rtol=1e-11)


def test_rough_multigrid_solves_end_in_the_same_nonlinear_step(monkeypatch):
    solid = {"mesh": {"box": [[0, 0.1]] * 3, "cells": [9] * 3}, "time": {"end": 15}, "sensors": None}
    case = plate(**solid, materials={"heater": None, "plate": {"conductivity": "k * (1 + T / 50)", "source": 1e8}})
    monkeypatch.setattr("romassim.fem.stepping.bands._MOST_UNKNOWNS", 0)
    direct = ra.simulate(case).temperature
    monkeypatch.setattr(solvers, "_BRIEF_DIRECT_SIZE", 0)
    np.testing.assert_allclose(ra.simulate(case).temperature, direct, rtol=1e-8)


@pytest.mark.slow
def test_for_a_log_several_picks_at_once_give_as_good_a_basis(monkeypatch):
    case = plate(mesh={"cells": [16, 10]})
    log = ra.simulate(case).log
    together = ra.fit(case, log, jobs=1).model.report["validation"]["field_rmse"]
    monkeypatch.setattr(stand_in, "_PICKS_AT_ONCE", 1)
    assert (
        together != ra.fit(case, log, jobs=1).model.report["validation"]["field_rmse"] == pytest.approx(together, 0.2)
    )
