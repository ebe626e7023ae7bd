"""Awkward problems that must work, and mistakes that must be named."""

from dataclasses import replace

import numpy as np
import pytest
from problems import GAUSSIAN, GENERAL, SQUARE_ROOT, Linear, assert_matches, method

import romassim as ra
from romassim.methods.registry import METHODS, make_method, settings_of

EXACT = GAUSSIAN + SQUARE_ROOT


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("R", [np.zeros((2, 2)), np.diag([0.0, 1.0]), np.ones((2, 2))], ids=["none", "one", "shared"])
def test_exact_sensors(name, R):
    case = replace(Linear.random(0), R=R)
    assert_matches(case.run(method(name)), case.filtered(), 1e-5)


@pytest.mark.parametrize("name", ["rts", "4dvar"])
def test_exact_sensors_in_hindsight(name):
    case = replace(Linear.random(0), R=np.zeros((2, 2)))
    assert_matches(case.run(name, functions=True), case.smoothed(), 1e-5)


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize("R", [0, 1e-40])
def test_an_exact_reading_repeated_tells_nothing_more(name, R):
    prior = ra.Gaussian([1.0, 5.0], [[1, 0.5], [0.5, 1]])
    system = ra.System(np.eye(2), [[1, 0], [1, 0]], R, prior=prior, positions=[0, 1])
    run = ra.assimilate(system, ra.Observations(range(1, 31), np.full((30, 2), 1.7)), method(name, members=400))
    tolerance = {"pf": 0.4, "enkf-n": 0.4, "enkf": 0.05}.get(name, 1e-3)  # these are not exact with 400 members
    np.testing.assert_allclose(run["state_mean"][:, 0], 1.7, atol=1e-5)
    np.testing.assert_allclose(run["state_mean"][:, 1], 5.35, atol=tolerance)
    np.testing.assert_allclose(run["state_std"][:, 1], np.sqrt(0.75), atol=tolerance)


@pytest.mark.parametrize("name", [*EXACT, "enkf", "3dvar"])
def test_duplicate_exact_sensors_that_disagree_are_averaged(name):
    system = ra.System(1, [[1], [1]], 0, prior=ra.Gaussian(0, 1), positions=[0])
    run = ra.assimilate(system, ra.Observations([1], [[1.0, 1.2]]), method(name))
    assert run["state_mean"].item() == pytest.approx(1.1, abs=1e-6)


@pytest.mark.parametrize("name", GENERAL)
def test_a_reading_at_time_zero_comes_before_any_step_and_a_blank_time_is_a_forecast(name):
    system = ra.System(0.5, 1, 1, prior=ra.Gaussian(20, 4), positions=[0])
    run = ra.assimilate(system, ra.Observations([0, 1], [23, np.nan]), method(name, members=4000))
    np.testing.assert_allclose(run["state_mean"][:, 0], [22.4, 11.2], rtol=3e-3 if name in {"pf", "enkf-n"} else 1e-9)


@pytest.mark.parametrize("name", GENERAL)
def test_a_state_that_is_known_exactly_stays_so(name):
    system = ra.System(0.5, 1, 1, prior=ra.Gaussian([8, 16], 0), positions=[0, 1])
    run = ra.assimilate(system, ra.Observations([1, 2], np.zeros((2, 2))), method(name))
    assert_matches(run, ([[4, 8], [2, 4]], np.zeros((2, 2))))


@pytest.mark.parametrize("name", GENERAL)
def test_a_forecast_that_turns_nan_keeps_the_results_so_far(name):
    system = ra.System(lambda x, t0, t1: x * (np.nan if t1 == 3 else 1), 1, 1, prior=ra.Gaussian(0, 1), positions=[0])
    with pytest.raises(ra.ForecastError, match="to time 3 failed") as caught:
        ra.assimilate(system, ra.Observations([1, 2, 3, 4], np.zeros(4)), method(name))
    assert caught.value.run["time"].values.tolist() == [1, 2]


@pytest.mark.parametrize("name", [*EXACT, "rts", "3dvar", "enkf", "envar"])
def test_an_outlier_pulls_no_more_than_a_reading_at_the_threshold(name):
    system = ra.System(1, 1, 1, prior=ra.Gaussian(0, 3), positions=[0])
    means = [
        ra.assimilate(system, ra.Observations([1], [y]), method(name, outliers=2))["state_mean"].item()
        for y in (3, 4, 1000, -1e6)
    ]
    assert means == pytest.approx([2.25, 3, 3, -3])


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("etfk", {}, "No method 'etfk'.*Did you mean 'etkf'"),
        ("kf", {"members": 3}, "'kf' has no setting 'members'"),
        ("etkf", {"member": 3}, "Did you mean 'members'"),
        ("etkf", {"members": 1}, "members must be a whole number from 2"),
        ("pf", {"members": 10**7}, "to 1,000,000"),
        ("eki", {"members": 8.5}, "whole number"),
        ("enkf", {"inflation": 0}, "inflation must be a positive number"),
        ("enkf", {"inflation": np.nan}, "inflation must be a positive number"),
        ("enkf", {"inflation": "auto"}, "a number or 'adaptive'"),
        ("ekf", {"inflation": "adaptive"}, "inflation must be a positive number"),
        ("letkf", {"radius": -1}, "radius must be a positive number"),
        ("kf", {"form": "potter"}, "form must be one of"),
        ("4dvar", {"window": 0}, "window must be a whole number"),
        ("envar", {"weight": 2}, "at most 1"),
    ],
)
def test_wrong_settings_are_named(name, settings, message):
    with pytest.raises(ra.InputError, match=message):
        make_method(name, **settings)


@pytest.mark.parametrize("name", GENERAL)
def test_every_registered_method_is_exported_under_its_own_name(name):
    estimator = make_method(name)
    assert estimator.name == name
    assert type(estimator) is getattr(ra, METHODS[name].partition(":")[2])
    assert settings_of(name) == set(vars(estimator))


@pytest.mark.parametrize(
    ("estimator", "size", "message"),
    [
        *((name, 5000, "dense covariance") for name in ["kf", "ekf", "ukf", "rts", "3dvar", "4dvar"]),
        ("envar", 5000, "a B of low rank"),
        *((estimator, 2, "no positions") for estimator in ["letkf", ra.EnKF(radius=1), ra.EAKF(radius=1)]),
        (ra.ThreeDVar(B=np.eye(3)), 2, r"B has shape \(3, 3\)"),
        (ra.FourDVar(B=[[1, 2], [2, 1]]), 2, "B is not positive semi-definite"),
        (ra.ETKF(additive=[1, 2, 3]), 2, "additive has shape"),
        ("eki", 2, "exact model"),
    ],
)
def test_a_method_says_why_it_does_not_apply(estimator, size, message):
    system = ra.System(1, np.eye(1, size), 1, 0.1, prior=ra.Gaussian(np.zeros(size), 1))
    with pytest.raises(ra.InputError, match=message):
        ra.assimilate(system, ra.Observations([1], [0]), estimator)
