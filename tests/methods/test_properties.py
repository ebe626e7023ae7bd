"""What must hold for any linear Gaussian problem."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import GAUSSIAN, GENERAL, SQUARE_ROOT, Linear, method

import romassim as ra
from romassim.core.beliefs import Moments
from romassim.core.covariance import Covariance
from romassim.core.statespace import Interval, Reading

cases = st.builds(
    Linear.random, st.integers(0, 10**6), st.integers(1, 4), st.integers(2, 5), st.just(3), st.just(False)
)
few = settings(max_examples=8)
# With perturbed readings, another order of the sensors is another random draw.
ORDERLESS = [name for name in GENERAL if name not in {"enkf", "envar"}]


def beliefs(case, name, sensors=None):
    """Every forecast's and analysis's moments. Some `sensors` alone may be present."""
    system, estimator, rng = case.system(), method(name, members=12), np.random.default_rng(0)
    state, found = estimator.start(system, system.prior(Interval(0, 0)), rng), []
    noise = Covariance.of(case.R, len(case.R), "R")
    for time, values in enumerate(case.values, 1):
        forecast = estimator.forecast(state, system, Interval(time - 1, time), rng)
        reading = (
            Reading(time, values, noise)
            if sensors is None
            else Reading(time, values[sensors], noise.select(sensors), sensors)
        )
        state = estimator.analyse(forecast, system, reading, rng)
        found += [moments(estimator.belief(forecast)), moments(estimator.belief(state))]
    return found


def moments(belief):
    if isinstance(belief, Moments):
        return belief.mean, belief.covariance
    return belief.mean, np.atleast_2d(np.cov(belief.members.T, aweights=belief.weights))


def assert_same(one, other):
    for (mean, covariance), (other_mean, other_covariance) in zip(one, other, strict=True):
        np.testing.assert_allclose(mean, other_mean, atol=1e-7)
        np.testing.assert_allclose(covariance, other_covariance, atol=1e-7)


def with_sensors(case, sensors):
    return replace(case, H=case.H[sensors], R=case.R[np.ix_(sensors, sensors)], values=case.values[:, sensors])


@pytest.mark.parametrize("name", GENERAL)
@few
@given(case=cases, which=st.integers(0, 4))
def test_a_missing_reading_equals_the_update_without_that_sensor(name, case, which):
    kept = np.delete(np.arange(len(case.H)), which % len(case.H))
    assert_same(beliefs(case, name, kept), beliefs(with_sensors(case, kept), name))


@pytest.mark.parametrize("name", GENERAL)
def test_nan_marks_a_missing_reading(name):
    case = Linear.random(0, sensors=3, noisy=False)
    without = with_sensors(case, [0, 2]).run(method(name))
    case.values[:, 1] = np.nan
    np.testing.assert_allclose(case.run(method(name))["state_mean"], without["state_mean"], atol=1e-8)


@pytest.mark.parametrize("name", ORDERLESS)
@few
@given(case=cases, seed=st.integers(0, 100))
def test_the_order_of_the_sensors_does_not_matter(name, case, seed):
    order = np.random.default_rng(seed).permutation(len(case.H))
    assert_same(beliefs(case, name), beliefs(with_sensors(case, order), name))


@pytest.mark.parametrize("name", ["enkf", "envar"])
@few
@given(case=cases, seed=st.integers(0, 100))
def test_the_order_of_the_sensors_does_not_move_a_perturbed_analysis_mean(name, case, seed):
    order = np.random.default_rng(seed).permutation(len(case.H))
    np.testing.assert_allclose(beliefs(case, name)[1][0], beliefs(with_sensors(case, order), name)[1][0], atol=1e-8)


@pytest.mark.parametrize("name", GENERAL)
@few
@given(case=cases, powers=st.lists(st.integers(-9, 9), min_size=5, max_size=5))
def test_the_units_of_the_sensors_do_not_matter(name, case, powers):
    unit = 10.0 ** np.array(powers[: len(case.H)])
    converted = replace(case, H=unit[:, None] * case.H, R=np.outer(unit, unit) * case.R, values=unit * case.values)
    assert_same(beliefs(case, name), beliefs(converted, name))


@pytest.mark.parametrize("name", [*GAUSSIAN, *SQUARE_ROOT, "rts", "3dvar", "4dvar", "eki"])
@few
@given(case=cases, power=st.integers(-14, 6))
def test_an_analysis_never_increases_the_covariance(name, case, power):
    found = beliefs(replace(case, R=case.R * 10.0**power), name)
    for (_, forecast), (_, analysis) in zip(found[::2], found[1::2], strict=True):
        assert np.linalg.eigvalsh(forecast - analysis)[0] >= -1e-7 * forecast.trace()


@pytest.mark.slow
def test_the_kalman_covariance_stays_positive_semi_definite_over_100000_nearly_exact_readings():
    # A body in uniform acceleration: with no noise and a vague prior, the variances come to span 20 decades.
    F = [[1, 0.1, 0.005], [0, 1, 0.1], [0, 0, 1]]
    system = ra.System(F, [[1, 0, 0]], 1e-12, prior=ra.Gaussian(np.zeros(3), 100))
    kf, interval, reading = ra.KalmanFilter(), Interval(0, 1), Reading(1, np.zeros(1), Covariance.of(1e-12, 1, "R"))
    state, P = kf.start(system, system.prior(interval), None), np.empty((100_000, 3, 3))
    for k in range(len(P)):
        state = kf.analyse(kf.forecast(state, system, interval, None), system, reading, None)
        P[k] = state.covariance
    std = np.sqrt(np.einsum("kii->ki", P))
    assert (P.mT == P).all()
    assert np.linalg.eigvalsh(P / std[:, None] / std[:, :, None]).min() > -1e-14
    assert P[-1, 0, 0] == pytest.approx(9e-12 / len(P), rel=1e-3)  # the end of a least-squares parabola


def test_a_settled_gain_is_dropped_when_readings_go_missing():
    case = Linear.random(0, cycles=600)
    case.values[200] = case.values[400, 0] = np.nan
    settled, plain = case.run("kf"), case.run(ra.KalmanFilter(form="square-root"))
    assert (settled["state_std"][150] == settled["state_std"][199]).all()
    for name in ["state_mean", "state_std", "nis"]:
        np.testing.assert_allclose(settled[name], plain[name], atol=1e-11)
