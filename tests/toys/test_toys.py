"""The toy models, against their equations."""

import numpy as np
import pytest
from problems import twin_error
from scipy.integrate import solve_ivp

import romassim as ra
from romassim.core.statespace import Interval
from romassim.methods.registry import make_method
from romassim.toys import TOYS, lorenz, simple

EQUATIONS = {
    "lorenz63": lambda t, x: [10 * (x[1] - x[0]), 28 * x[0] - x[1] - x[0] * x[2], x[0] * x[1] - 8 / 3 * x[2]],
    "lorenz96": lambda t, x: (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8,
    "oscillator": lambda t, x: [x[1], -x[0]],
    "lotka-volterra": lambda t, x: [1 - np.exp(x[1]), np.exp(x[0]) - 1, 0, 0],
    "double-well": lambda t, x: 4 * x - 4 * x**3,
    "heat1d": lambda t, u: np.diff(np.r_[0, u, 0], 2) * 32**2,
}


@pytest.mark.parametrize("name", EQUATIONS)
def test_a_step_solves_the_equation(name):
    toy = ra.toy(name)
    start = np.zeros(toy.system.size)
    start[: toy.system.state_size] = np.random.default_rng(0).standard_normal(toy.system.state_size)
    exact = solve_ivp(EQUATIONS[name], (0, toy.interval), start, rtol=1e-9, atol=1e-9).y[:, -1]
    np.testing.assert_allclose(toy.system.advance(start[None], Interval(0, toy.interval))[0], exact, atol=1e-4)


@pytest.mark.parametrize(
    ("flow", "size", "given"),
    [
        (lorenz.CONVECTION, 3, "rho"),
        (lorenz.RING, 9, "forcing"),
        (simple.PREDATION, 2, "death"),
        (simple.WELLS, 1, None),
    ],
)
def test_the_compiled_step_equals_the_plain_one(flow, size, given):
    rng = np.random.default_rng(0)
    x, constants = rng.standard_normal((5, size)), {given: rng.uniform(1, 2, (5, 1))} if given else {}
    np.testing.assert_allclose(flow.step(x, 0, 0.33, **constants), flow.plain_step(x, 0, 0.33, **constants), atol=1e-12)


@pytest.mark.parametrize("name", TOYS)
def test_a_twin_experiment_is_repeatable_and_its_readings_have_the_stated_noise(name):
    toy = ra.toy(name)
    observations, truth, parameters = toy.simulate(3, 400)
    np.testing.assert_array_equal(toy.simulate(3, 50)[1], truth[:50])
    assert tuple(parameters) == toy.system.parameters.names
    vectors = np.pad(truth, [(0, 0), (0, len(parameters))])
    noise = (observations.values - toy.system.observe(vectors, 0)) ** 2
    assert np.mean(noise / toy.system.sensor_noise(Interval(0, 1), None).diagonal) == pytest.approx(1, abs=0.25)
    assert all(make_method(method, **toy.tuned(method)).name == method for method in toy.settings)


def test_the_rates_of_lotka_volterra_are_recovered():
    toy = ra.toy("lotka-volterra")
    observations, _, parameters = toy.simulate(1)
    run = ra.assimilate(toy.system, observations, "etkf")
    np.testing.assert_allclose(run["parameter_estimate"][-1], list(parameters.values()), rtol=0.03)


def test_smoothing_recovers_the_early_heat_profile_better_than_filtering():
    toy = ra.toy("heat1d")
    assert twin_error(toy, "rts") < 0.7 * twin_error(toy, "kf")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lorenz69", {}, "Did you mean"),
        ("lorenz96", {"force": 8}, "Did you mean 'forcing'"),
        ("lorenz96", {"size": 3}, "at least 4"),
        ("lorenz96", {"size": 4.5}, "whole number"),
        ("decay", {"R": -1}, "not negative"),
        ("lorenz63", {"interval": 0}, "interval must be positive"),
    ],
)
def test_wrong_names_and_options(name, options, message):
    with pytest.raises(ra.InputError, match=message):
        ra.toy(name, **options)
