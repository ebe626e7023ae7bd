import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import romassim as ra
from romassim.core.beliefs import Ensemble, Moments
from romassim.core.parameters import Parameters
from romassim.diagnostics.identifiability import undetermined
from romassim.diagnostics.innovations import InnovationMonitor
from romassim.diagnostics.moments import batch_moments
from romassim.diagnostics.scores import state_scores


def absorbed(innovation, sensitivity=None, monitor=None):
    used = ~np.isnan(innovation)
    J = np.ones((len(innovation), 1, innovation.shape[1])) if sensitivity is None else sensitivity
    return (monitor or InnovationMonitor()).absorb(
        np.nan_to_num(innovation), used, np.ones(used.shape), J * used[:, None]
    )


def test_white_innovations_seldom_widen_anything():
    rng = np.random.default_rng(0)
    found = [absorbed(rng.standard_normal((300, 5))) for _ in range(300)]
    assert np.mean([each.shift[-1, 0] > 0 or each.excess[-1] > 1 for each in found]) < 0.02


def test_each_fault_is_told_from_the_others():
    white = np.random.default_rng(0).standard_normal((5000, 3))
    biased, loud = absorbed(white + np.array([0, 0.5, 0])), absorbed(2 * white)
    red = absorbed(signal.lfilter([0.6], [1, -0.8], white, axis=0))
    assert (biased.bias[-1] > 0).tolist() == [False, True, False] and biased.correlated[-1] == 0
    assert loud.excess[-1] == pytest.approx(4, rel=0.05) and loud.shift[-1] == 0
    assert red.correlated[-1] == pytest.approx(0.8 * white.size, rel=0.1) and red.excess[-1] == 1


def test_the_shift_is_the_residual_s_norm_over_the_sensitivity_s():
    t = np.arange(20_000)[:, None] / 100
    residual, sensitivity = 5 * np.sin(t), 40 * np.cos(3 * t)
    assert absorbed(residual, sensitivity[:, None]).shift[-1, 0] == pytest.approx(5 / 40, rel=0.03)


@given(st.integers(0, 1000), st.integers(1, 39))
def test_batching_changes_no_bit(seed, cut):
    rng, monitor = np.random.default_rng(seed), InnovationMonitor()
    innovation = np.where(rng.uniform(size=(40, 3)) < 0.3, np.nan, rng.normal(3, 2, (40, 3)).cumsum(axis=0))
    absorbed(innovation[:cut], monitor=monitor)
    np.testing.assert_array_equal(absorbed(innovation[cut:], monitor=monitor).shift, absorbed(innovation).shift[cut:])


@pytest.mark.parametrize("members", [4, 30])
def test_nis_is_the_mahalanobis_distance_for_ensembles_and_moments(members):
    rng = np.random.default_rng(0)
    H, noise, E, d = rng.normal(size=(9, 5)), rng.uniform(0.5, 2, 9), rng.normal(size=(members, 5)), rng.normal(size=9)
    system = ra.System(step=np.eye(5), H=H, R=noise, prior=ra.Gaussian(np.zeros(5), 1.0))
    S, used = H @ np.cov(E.T) @ H.T + np.diag(noise), np.arange(9) != 2
    scale = used / np.sqrt(S.diagonal())
    for belief in (Ensemble(E), Moments(E.mean(axis=0), np.cov(E.T))):
        nis = batch_moments(system, [belief], [0.0]).nis((d * scale)[None], scale[None], noise[None])
        assert nis == pytest.approx(d[used] @ np.linalg.solve(S[np.ix_(used, used)], d[used]))


def test_ranks_of_h_and_of_the_observability_gramian():
    H = [[1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 0]]
    for decay, observable in [([0.9, 0.8, 0.7, 0.6], 4), ([0.9, 0.8, 0.9, 0.6], 3)]:
        system = ra.System(step=np.diag(decay), H=H, R=1.0, prior=ra.Gaussian(np.zeros(4), 1.0))
        run = ra.assimilate(system, ra.Observations([1, 2], np.zeros((2, 3))), "kf")
        assert (run.attrs["observation_rank"], run.attrs["observability_rank"]) == (2, observable)


def test_scores_of_a_calibrated_forecast():
    truth = np.random.default_rng(0).normal(0, 2, (1, 200_000))
    scores = state_scores(np.zeros_like(truth), np.full_like(truth, 2), truth)
    assert scores["crps"] == pytest.approx(2 / np.sqrt(np.pi), rel=0.01)
    assert scores["covered"] / scores["judged"] == pytest.approx(0.95, abs=0.003)
    assert stats.chisquare(scores["ranks"][0]).pvalue > 0.001


def test_a_covariance_shows_which_parameters_are_confounded():
    parameters = Parameters({name: ra.LogNormal(1, 0.5) for name in "abc"})
    covariance = np.linalg.inv(np.eye(3) + 1e4 * np.outer([1, 1, 0], [1, 1, 0]) + np.diag([0, 0, 1e4]))
    (sentence,) = undetermined(parameters, covariance)
    assert "cannot separate 'a' from 'b'" in sentence
    assert not undetermined(parameters, 1e-4 * np.eye(3))
