"""Every estimator on a rig that has all the kinds of part and of sensor at once."""

from functools import cache

import numpy as np
import pytest

import romassim as ra
from romassim.methods.registry import METHODS

TRUTH = {"k": 24, "joint": 1.3e-3, "tau": 6.5, "heater": 22}
RIG = {
    "mesh": {"box": [[0.005, 0.03]], "cells": [8], "geometry": "axisymmetric", "grading": 2},
    "time": {"end": 120, "step": 4, "scheme": "sdirk2"},
    "parameters": {name: {"median": value / 1.1, "log_std": 0.1} for name, value in TRUTH.items()},
    "materials": {
        "tube": {"conductivity": 50, "heat_capacity": 3e6},
        "sleeve": {"box": [[0.015, 0.03]], "conductivity": "k", "heat_capacity": 2e6},
    },
    "contacts": {"fit": {"between": ["tube", "sleeve"], "resistance": "joint"}},
    "lumps": {"core": {"capacity": "10 * heater", "source": "900 * (t < 60)", "touches": {"xmin": 2000}}},
    "boundaries": {"xmax": {"temperature": 20}},
    "initial": {"mean": 20},
    "sensors": {
        "core": {"lump": "core", "noise": 0.02},
        "slow": {"at": [0.012], "time_constant": "tau", "noise": 0.02},
        "sleeve": {"at": [0.018], "noise": 0.02},
        "plate": {"at": [0.03], "quantity": "flux", "direction": [1], "noise": 10, "gain_std": 0.005},
    },
    "reduction": {"validation": 8},
}
MELTING = {"materials": {"sleeve": {"latent_heat": 4e6, "melting": [21, 22], "conductivity": "k * (1.2 - T / 100)"}}}


@cache
def built(melting=False):
    case = ra.Case.from_dict(RIG).updated(**MELTING if melting else {})
    model = ra.build(case, jobs=1)
    return model, ra.simulate(model, TRUTH)


def assert_found(run, truth, within):
    for name, found in ra.summary(run)["parameters"].items():
        assert found["estimate"] == pytest.approx(TRUTH[name], rel=within), name
    assert np.abs(ra.field(run, 60.0)["mean"] - truth.temperature[15]).max() < 10 * within


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"letkf", "3dvar", "pf"}))
def test_each_method_finds_the_parameters(method):
    model, truth = built()
    assert_found(ra.assimilate(model, truth.log, method, jobs=1), truth, 0.04)


@pytest.mark.parametrize("method", ["3dvar", "pf", "letkf"])
def test_the_rougher_methods_follow_the_readings(method):
    model, truth = built()
    run = ra.assimilate(model, truth.log, method, full_order=method == "letkf", jobs=1)
    misses = np.abs(run["sensor_mean"] - truth.readings.to_numpy()).mean("time")
    assert (misses < 0.02 * np.ptp(truth.readings.to_numpy(), axis=0)).all()


def test_a_reduced_model_follows_a_front():
    case = ra.Case.from_dict(RIG).updated(**MELTING, assimilation={"discretisation_error": False})
    model = ra.build(
        case.updated(
            reduction={"modes": 9, "training": 5, "validation": 2},
            time={"end": 60, "step": 6, "scheme": "implicit-euler"},
        ),
        jobs=1,
    )
    full, reduced = (ra.simulate(model, TRUTH, full_order=each).temperature for each in (True, False))
    assert full[-1].max() > 22 and np.abs(reduced - full).max() < 0.02


@pytest.mark.parametrize("melting", [False, True])
@pytest.mark.slow
def test_a_saved_model_is_fitted_reported_and_compared(melting, tmp_path):
    model, truth = built(melting)
    model.save(tmp_path / "model.nc")
    run = ra.fit(ra.load_model(tmp_path / "model.nc"), truth.log).runs[0]
    assert_found(run, truth, 0.03)
    assert not ra.summary(run)["warnings"]
    if melting:
        assert model.report["validation"]["field_rmse"] < 1e-6
        ra.write_report(model, tmp_path / "model.html")
        ra.write_report(run, tmp_path / "run.html")
        assert "heat flux (W/m²)" in (page := (tmp_path / "run.html").read_text()) and "Heat flows" in page
        scores = ra.compare(model, ["etkf"], repeats=1, truth=ra.Truth(converged=True), jobs=1).table
        assert scores["field_error"].item() < 0.01
