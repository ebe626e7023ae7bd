"""Correlation models, and covariances estimated from runs."""

import numpy as np
import pytest
from scipy.special import gamma, kv

import romassim as ra

r = 1.5 * np.sqrt(5)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("gaussian", np.exp(-1.125)),
        ("soar", 2.5 * np.exp(-1.5)),
        ("matern", 2**-1.5 / gamma(2.5) * r**2.5 * kv(2.5, r)),
    ],
)
def test_correlation_models(kind, expected):
    B = ra.spatial_covariance([[0, 0], [1.8, 2.4]], length=2, std=[2, 3], kind=kind)
    np.testing.assert_allclose(B, [[4, 6 * expected], [6 * expected, 9]])


def test_a_periodic_covariance_is_circulant_and_positive_semi_definite():
    B = ra.spatial_covariance(range(12), length=4, period=12)
    np.testing.assert_allclose(np.roll(B, 5, axis=(0, 1)), B)
    assert np.linalg.eigvalsh(B)[0] > -1e-12


def test_a_low_rank_covariance_serves_a_large_state():
    x = np.linspace(0, 1, 20_000)
    with pytest.raises(ra.InputError, match="give a rank"):
        ra.spatial_covariance(x, length=0.2)
    background = ra.Gaussian(np.zeros(len(x)), ra.spatial_covariance(x, length=0.2, rank=20))
    analysis = ra.blue(background, 2, np.eye(1, len(x)), 1)
    np.testing.assert_allclose(analysis.mean, np.exp(-((x / 0.2) ** 2) / 2), atol=1e-3)


@pytest.fixture(scope="module")
def decay():
    toy = ra.toy("decay", gamma=0.9, Q=0.1, R=0.25)
    observations = toy.simulate(0, 5000)[0]
    return toy.system, observations, ra.assimilate(toy.system, observations, "kf")


def test_desroziers_recovers_the_noise_and_the_forecast_variance(decay):
    run = decay[2]
    R, HBHt = ra.desroziers(run)
    assert (R.item(), HBHt.item()) == pytest.approx((0.25, 0.81 * run["state_std"].values[-1, 0] ** 2 + 0.1), rel=0.06)


def test_desroziers_steps_towards_the_true_noise(decay):
    wrong = ra.toy("decay", R=2.0).system
    assert 0.25 < ra.desroziers(ra.assimilate(wrong, decay[1], "kf")).R.item() < 0.6


def test_nmc_is_half_the_variance_of_a_propagated_increment(decay):
    system, _, run = decay
    removed = run["variance_removed"].values[-1]
    assert ra.nmc_covariance(system, run).item() == pytest.approx(0.81 * removed / 2, rel=0.06)
    with pytest.raises(ra.InputError, match="short < long"):
        ra.nmc_covariance(system, run, short=2, long=2)
