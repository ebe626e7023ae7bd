import numpy as np
import pytest
from heat_cases import CASES, rod

import romassim as ra


def recovered(model, values, method="etkf"):
    run = ra.assimilate(model, ra.simulate(model, values).log, method)
    return {name: found["estimate"] for name, found in ra.summary(run)["parameters"].items()}


def test_an_unknown_source_position_is_recovered():
    case = ra.load_case(CASES / "hidden-source.toml").updated(mesh={"cells": [16, 16]}, time={"step": 0.05})
    model = ra.build(case.updated(reduction={"modes": 40, "validation": 12}))
    assert 0 < model.report["interpolation_points"] < 150
    assert not model.error_bound().attrs["certified"]
    for values in ({"x0": 0.37, "y0": 0.62}, {"x0": 0.68, "y0": 0.45}):
        assert recovered(model, values) == pytest.approx(values, rel=0.02)


def test_both_coefficients_of_a_conductivity_that_varies_with_temperature_are_recovered():
    case = ra.load_case(CASES / "hot-bar.toml").updated(mesh={"cells": [20]}, time={"step": 10})
    model = ra.build(case.updated(reduction={"training": 9, "validation": 8}))
    values = {"k0": 17.0, "b": 0.0032}
    assert recovered(model, values) == pytest.approx(values, rel=0.02)
    assert 0 < model.report["interpolation_points"] < 20


VARIANTS = {
    "a conductivity with an unknown shape": {"materials": {"metal": {"conductivity": "50 * exp(x * kappa / 20)"}}},
    "a boundary value and a start that do not separate": {
        "boundaries": {"xmin": {"temperature": "hot + sin(100*x + t/20)"}},
        "initial": {"mean": "20 + sin(x * kappa)"},
    },
    "radiation": {
        "boundaries": {"xmax": {"htc": None, "ambient": None, "flux": "5.67e-8 * (900**4 - (T + 273.15)**4)"}}
    },
    "a heat capacity that varies with temperature": {
        "materials": {"metal": {"heat_capacity": "3e6 * (1 + T/50)"}},
        "time": {"scheme": "crank-nicolson"},
    },
}


@pytest.mark.parametrize("tables", VARIANTS.values(), ids=VARIANTS)
def test_the_interpolated_model_follows_the_full_one(tables):
    model = ra.build(rod(time={"step": 20}, reduction={"modes": 16, "training": 9, "validation": 2}).updated(**tables))
    full, reduced = (ra.simulate(model, {"kappa": 80}, full_order=order).temperature for order in (True, False))
    assert model.report["interpolation_points"]
    assert np.abs(full - reduced)[1:].max() < 2e-3 * np.ptp(full)


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson"])
def test_dmd_answers_an_input_that_it_was_not_trained_on(scheme):
    case = rod(parameters=None, materials={"metal": {"conductivity": 100}}, time={"scheme": scheme})
    model = ra.build(case.updated(reduction={"method": "dmd", "modes": 14}))
    ramp = {"hot": lambda t: 20 + min(t, 100) / 2}
    full, reduced = (ra.simulate(model, inputs=ramp, full_order=order) for order in (True, False))
    assert np.abs(full.temperature - reduced.temperature).max() < 0.05
    uneven = full.log.iloc[[0, 1, 2, 4, 5, 8, 9, 10, 14, 20, 21, 30]]
    assert ra.summary(ra.assimilate(model, uneven, "kf"))["held_out"]["c"]["rmse"] < 0.05


def test_dmd_says_that_it_has_no_parameters():
    with pytest.raises(ra.InputError, match="cannot estimate 'kappa'"):
        ra.build(rod(reduction={"method": "dmd"}))
