"""A systematic misfit enters the likelihood before that meets the priors."""

import numpy as np
import pytest
from heat_cases import CASES

import romassim as ra

NOISE, TIMES = 0.05, np.arange(1.0, 1501)
SHARE = TIMES / TIMES[-1]


def sum_of_shapes(shapes, priors):
    """A model that is linear in its parameters, so that its posterior has a closed form."""
    rows = dict(zip(TIMES.tolist(), shapes.T, strict=True))

    def step(x, t0, t1, a, b=0.0):
        return a * rows[t1][0] + b * rows[t1][-1]

    return ra.System(step, np.eye(1), R=NOISE**2, prior=ra.Gaussian(np.zeros(1), 1e-12), parameters=priors)


def fitted(shapes, readings):
    priors = {name: ra.Normal(0, 1) for name in "ab"[: len(shapes)]}
    found = ra.fit(sum_of_shapes(shapes, priors), ra.Observations(TIMES, readings[:, None]), jobs=1)
    return np.array([[*each.values()] for each in found.parameters.values()]).T, found


def posterior(shapes, readings, noise):
    covariance = np.linalg.inv(shapes @ shapes.T / noise**2 + np.eye(len(shapes)))
    return covariance @ shapes @ readings / noise**2, 1.96 * np.sqrt(covariance.diagonal())


def noise(seed):
    return np.random.default_rng(seed).normal(0, NOISE, len(TIMES))


@pytest.mark.parametrize("seed", range(2))
def test_a_valley_is_held_by_its_priors_with_the_noise_of_the_misfit(seed):
    """The two shapes are nearly the same, and their difference can imitate a little of what the model lacks."""
    shapes, truth = np.array([10 * SHARE, 10 * SHARE + 0.05 * np.sin(9 * SHARE)]), np.array([0.8, -0.3])
    readings = truth @ shapes + 0.25 * np.sin(9 * SHARE) + 0.5 * np.sin(40 * SHARE) + noise(seed)
    plain, _ = posterior(shapes, readings, NOISE)
    assert np.abs(plain - truth).min() > 3
    left = readings - plain @ shapes
    mean, margin = posterior(shapes, readings, NOISE + np.sqrt(left @ left - len(TIMES) * NOISE**2) / 1.96)
    (estimate, lower, upper), found = fitted(shapes, readings)
    assert estimate == pytest.approx(mean, abs=0.02) and (upper - lower) / 2 == pytest.approx(margin, rel=0.03)
    assert ((lower < truth) & (truth < upper)).all()
    assert found.budget["misfit"].min() > 0.9 and "widened the interval of 'a', 'b'" in " ".join(found.warnings)
    # The run is of the same posterior.
    assert 1.96 * found.runs[0]["parameter_score_std"].values[-1] == pytest.approx(margin, rel=0.03)


def test_a_right_model_keeps_the_posterior_of_its_own_noise():
    shapes = np.array([SHARE, SHARE + 0.01 * np.sin(9 * SHARE)])
    readings = [2.5, -2.0] @ shapes + noise(0)
    mean, margin = posterior(shapes, readings, NOISE)
    (estimate, lower, upper), _ = fitted(shapes, readings)
    assert estimate == pytest.approx(mean, abs=1e-3) and (upper - lower) / 2 == pytest.approx(margin, rel=1e-3)


def test_an_error_as_large_as_the_visible_one_may_hide_in_the_estimate():
    shape, visible = 10 * SHARE, 0.3 * np.sin(40 * SHARE)
    visible -= shape * (shape @ visible) / (shape @ shape)
    hidden = 0.9 * shape * np.linalg.norm(visible) / np.linalg.norm(shape)
    (estimate, lower, _), _ = fitted(shape[None], 0.5 * shape + visible + hidden + noise(0))
    assert 0.85 < (estimate[0] - 0.5) / (estimate[0] - lower[0]) < 0.95


@pytest.mark.slow
def test_the_cooled_cell(test_data):
    log = ra.read_log(test_data / "measurements" / "battery-cell-3.mat")
    outcome = ra.fit(ra.load_case(CASES / "cooled-cell.toml"), log, jobs=1).summary()
    kz, side = outcome["parameters"]["kz"], outcome["parameters"]["side"]
    assert 12 < kz["estimate"] < 25 and 42 < side["estimate"] < 58 and side["upper"] - side["lower"] < 25
    assert outcome["held_out"]["Tr1"]["rmse"] < 0.7
