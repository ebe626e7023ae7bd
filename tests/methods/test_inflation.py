"""Inflation, and the draws that ensembles are made of."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import random_covariance, twin_error

import romassim as ra
from romassim.core.covariance import Covariance
from romassim.methods.ensemble.sampling import rotated, with_noise


@pytest.mark.parametrize(
    ("estimator", "variance"),
    [
        (ra.ETKF(8, 1.5), 1.5**2 * 0.8),
        (ra.ETKF(8, 1.5, inflate="forecast"), 0.9),
        (ra.IEnKS(8, 1.5, inflate="forecast"), 0.9),
        (ra.ETKF(8, additive=5), 0.9),
        (ra.EKF(inflation=1.5), 0.9),
        (ra.KalmanFilter(form="square-root", inflation=1.5), 0.9),
        (ra.UKF(inflation=1.5), 0.9),
    ],
)
def test_inflation_acts_where_it_says(estimator, variance):
    run = ra.assimilate(ra.System(1, 1, 1, prior=ra.Gaussian(20, 4)), ra.Observations([1], [23]), estimator)
    assert run["state_std"].item() ** 2 == pytest.approx(variance)


def test_adaptive_inflation_is_near_the_best_fixed_one_on_lorenz96():
    toy = ra.toy("lorenz96")
    errors = {
        inflation: twin_error(toy, ra.ETKF(24, inflation), cycles=1500) for inflation in (1.01, 1.02, 1.03, "adaptive")
    }
    assert errors["adaptive"] < 1.15 * min(errors.values())


@given(st.integers(0, 1000), st.integers(1, 6), st.integers(1, 12), st.booleans())
def test_noise_adds_exactly_q_when_members_outnumber_unknowns(seed, size, spare, collapsed):
    rng = np.random.default_rng(seed)
    members = rng.standard_normal((size + spare, size)) * (np.arange(size) >= collapsed) + 3
    Q = random_covariance(size, rng)
    system = ra.System(1, 1, 1, prior=ra.Gaussian(np.zeros(size), 1))
    noisy = with_noise(members, Covariance.of(Q, size, "Q"), system, rng)
    np.testing.assert_allclose(noisy.mean(axis=0), members.mean(axis=0))
    np.testing.assert_allclose(np.cov(noisy.T), np.squeeze(np.cov(members.T) + Q), atol=1e-10)


def test_noise_has_q_on_average_in_a_small_ensemble():
    rng, system = np.random.default_rng(0), ra.System(1, 1, 1, prior=ra.Gaussian(np.zeros(2000), 1))
    noisy = with_noise(np.zeros((4, 2000)), Covariance.of(9, 2000, "Q"), system, rng)
    assert noisy.var(axis=0, ddof=1).mean() == pytest.approx(9, rel=0.06)


@given(st.integers(0, 1000), st.integers(3, 30), st.integers(1, 30))
def test_rotation_mixes_members_and_keeps_their_moments(seed, count, size):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((count, size))
    X -= X.mean(axis=0)
    mixed = rotated(X, rng)
    np.testing.assert_allclose(mixed.sum(axis=0), 0, atol=1e-10)
    np.testing.assert_allclose(mixed.T @ mixed, X.T @ X, atol=1e-10)
    assert not np.allclose(mixed, X)
