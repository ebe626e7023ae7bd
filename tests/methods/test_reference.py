"""Values known by hand or from the literature."""

import numpy as np
import pytest
from problems import GAUSSIAN, SQUARE_ROOT, Linear, assert_matches, method

import romassim as ra


@pytest.mark.parametrize(("noise", "gain", "mean", "variance"), [(1, 0.8, 22.4, 0.8), (4, 0.2, 20.6, 3.2)])
def test_one_reading_of_one_temperature(noise, gain, mean, variance):
    analysis = ra.blue(ra.Gaussian(20, 2**2), 23, H=1, R=noise**2)
    assert (analysis.gain.item(), analysis.mean.item(), analysis.cov.item()) == pytest.approx((gain, mean, variance))


def test_blue_matches_the_normal_equations_and_skips_missing_readings():
    case = Linear.random(1, size=4, sensors=6)
    y, kept = case.values[0].copy(), [0, 1, 3, 4, 5]
    y[2] = np.nan
    H, weight = case.H[kept], np.linalg.inv(case.R[np.ix_(kept, kept)])
    P = np.linalg.inv(np.linalg.inv(case.B) + H.T @ weight @ H)
    analysis = ra.blue(ra.Gaussian(case.mean, case.B), y, case.H, case.R)
    np.testing.assert_allclose(analysis.cov, P, atol=1e-12)
    np.testing.assert_allclose(analysis.gain[:, kept], P @ H.T @ weight, atol=1e-12)
    np.testing.assert_allclose(analysis.mean, P @ (np.linalg.solve(case.B, case.mean) + H.T @ weight @ y[kept]))


@pytest.mark.parametrize(
    ("estimator", "gamma", "Q"),
    [("kf", 0.8, 0.3), ("4dvar", 0.8, 0), ("4dvar", 0.8, 0.3), ("3dvar", 1, 0), (ra.ThreeDVar(B=2), 1, 0)],
)
def test_scalar_decay_with_one_reading_at_step_three(estimator, gamma, Q):
    B, R, y = 2, 0.5, 3
    P = gamma**6 * B + (gamma**4 + gamma**2 + 1) * Q
    system = ra.System(lambda x, t0, t1: gamma * x, 1, R, Q, prior=ra.Gaussian(1, B))
    last = ra.assimilate(system, ra.Observations([1, 2, 3], [np.nan, np.nan, y]), estimator).isel(time=-1)
    assert last["state_mean"].item() == pytest.approx(gamma**3 + P / (P + R) * (y - gamma**3))
    assert last["state_std"].item() ** 2 == pytest.approx(P * R / (P + R))


@pytest.mark.parametrize("functions", [False, True])
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("name", GAUSSIAN + SQUARE_ROOT)
def test_filters_are_exact_on_a_linear_gaussian_system(name, noisy, functions):
    case = Linear.random(2, noisy=noisy)
    assert_matches(case.run(method(name, members=8), functions), case.filtered())


@pytest.mark.parametrize("sensors", [2, 7])
@pytest.mark.parametrize("form", ["auto", "joseph", "information", "square-root"])
def test_the_kalman_filters_forms_agree(form, sensors):
    case = Linear.random(3, sensors=sensors)
    assert_matches(case.run(ra.KalmanFilter(form=form)), case.filtered())


@pytest.mark.parametrize("sensors", [2, 9])
@pytest.mark.parametrize("options", [{"rotate": True}, {"members": 4}, {"members": 40, "rotate": True}])
@pytest.mark.parametrize("name", ["etkf", "ienks"])
def test_rotation_and_the_fewest_members_keep_exactness(name, options, sensors):
    case = Linear.random(4, sensors=sensors)
    assert_matches(case.run(method(name, **{"members": 7, "lag": 3} | options)), case.filtered())


def test_envar_without_a_static_part_is_exact():
    case = Linear.random(4)
    assert_matches(case.run(ra.EnVar(12, weight=1)), case.filtered())


def test_envar_takes_the_gain_of_the_blend():
    case = Linear.random(4, cycles=1)
    static, x = np.diag([1.0, 2.0, 3.0]), case.F @ case.mean
    P = case.F @ case.B @ case.F.T + case.Q
    blend = 0.3 * P + 0.7 * static
    K = blend @ case.H.T @ np.linalg.inv(case.H @ blend @ case.H.T + case.R)
    A = np.eye(3) - K @ case.H
    expected = [x + K @ (case.values[0] - case.H @ x)], [np.sqrt(np.diag(A @ P @ A.T + K @ case.R @ K.T))]
    assert_matches(case.run(ra.EnVar(12, B=static, weight=0.3)), expected)


@pytest.mark.parametrize("functions", [False, True])
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(
    "smoother", [ra.RTS(), ra.FourDVar(), ra.FourDVar(window=None), ra.FourDVar(window=3, minimiser="l-bfgs")]
)
def test_4dvar_and_the_rts_smoother_give_the_joint_posterior(smoother, noisy, functions):
    case = Linear.random(5, cycles=14, noisy=noisy)
    case.values[[2, 9]] = case.values[5, 0] = np.nan
    assert_matches(case.run(smoother, functions), case.smoothed())


@pytest.mark.parametrize("smoother", [ra.EKI(6), ra.EKI(6, steps=4), ra.IEnKS(6, lag=100, smooth=True)])
def test_ensemble_smoothers_give_the_joint_posterior(smoother):
    case = Linear.random(6, cycles=14, sensors=10, noisy=False)
    assert_matches(case.run(smoother), case.smoothed())


def test_a_lagged_smoother_sees_that_many_readings_ahead():
    case = Linear.random(6, noisy=False)
    expected = [[part[k] for part in case.smoothed(k + 3)] for k in range(6)]
    assert_matches(case.run(ra.IEnKS(6, lag=2, smooth=True)), np.swapaxes(expected, 0, 1))


@pytest.mark.parametrize("estimator", [ra.EnKF, ra.ParticleFilter])
def test_sampling_error_falls_as_the_root_of_the_members(estimator):
    case, sizes = Linear.random(7, cycles=25), [50, 200, 800, 3200]
    exact = case.run("kf")[["state_mean", "state_std"]].to_array()
    errors = [
        np.sqrt(
            np.mean(
                [
                    (case.run(estimator(size), seed=seed)[["state_mean", "state_std"]].to_array() - exact) ** 2
                    for seed in range(3)
                ]
            )
        )
        for size in sizes
    ]
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.15)


def test_repeated_rows_of_h_add_no_rank():
    H = [[1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 0]]
    system = ra.System(np.eye(4), H, 1, prior=ra.Gaussian(np.zeros(4), 1))
    assert ra.assimilate(system, ra.Observations([1, 2], np.ones((2, 3))), "kf").attrs["observation_rank"] == 2


@pytest.fixture(scope="module")
def sine_map():
    toy = ra.toy("sine-map")
    return toy.system, *toy.simulate(0, 30_000)[:2]


@pytest.mark.parametrize(
    ("estimator", "published"),
    [(ra.ThreeDVar(0.2), 6.7), (ra.ThreeDVar(2), 0.58), (ra.ThreeDVar(20), 0.91), (ra.EKF(), 0.79)],
)
@pytest.mark.slow
def test_mean_squared_error_on_the_sine_map(sine_map, estimator, published):
    system, observations, truth = sine_map
    run = ra.assimilate(system, observations, estimator)
    assert np.mean((run["state_mean"].values - truth) ** 2) == pytest.approx(published, rel=0.1)


def test_3dvar_tracks_within_its_bound_when_the_error_map_contracts():
    gain, noise, rng = 0.8, 0.05, np.random.default_rng(0)
    contraction = (1 - gain) * 2.5
    truth = [1.0]
    for _ in range(200):
        truth.append(2.5 * np.sin(truth[-1]))
    system = ra.System(lambda v, t0, t1: 2.5 * np.sin(v), 1, 1, prior=ra.Gaussian(-2, 1))
    observations = ra.Observations(range(1, 201), truth[1:] + rng.uniform(-noise, noise, 200))
    errors = ra.assimilate(system, observations, ra.ThreeDVar(B=4))["state_mean"].values[:, 0] - truth[1:]
    assert np.abs(errors[50:]).max() <= gain * noise / (1 - contraction)
