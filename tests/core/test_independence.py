"""Functions that are written for one vector, and given many members."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import romassim as ra
from romassim.core.statespace import Interval

PRIOR = ra.Gaussian([3, 1, 2, 1], 1)


def coast(x, t0, t1):
    x[0] += x[1] * (t1 - t0)
    return x


def damp_one(x, t0, t1):
    x[2] *= 0.999
    return x


def coast_with_noise(x, t0, t1, rng=np.random.default_rng(0)):  # noqa: B008
    return coast(x, t0, t1) + rng.normal(0, 0.01, x.shape)


def update(method="etkf", **changes):
    system = ra.System(**{"step": 1, "H": 1, "R": 1, "prior": PRIOR} | changes)
    return ra.Tracker(system, method).update(1, [1, 2, 3, 4])


@pytest.mark.parametrize("method", ["etkf", "ukf", "ekf", "3dvar"])
@pytest.mark.parametrize(
    "changes",
    [
        {"step": coast},
        {"step": coast, "chunk_size": 1},
        {"step": coast, "jacobian": lambda x, t0, t1: np.eye(4)},
        {"step": damp_one, "prior": ra.Gaussian(np.zeros(4), 1)},
        {"step": coast_with_noise},
        {"step": lambda x, t0, t1: x + 0.1 * np.roll(x, 1)},
        {"step": lambda x, t0, t1: x - 0.001 * np.linalg.norm(x) * x},
        {"step": lambda x, t0, t1: np.array([x[0] + x[1], x[1], x[2], x[3]])},
        {"H": lambda x: x - x[0]},
        {"H": lambda x: x / x.sum()},
    ],
)
def test_a_function_of_one_vector_is_refused_with_the_remedy(changes, method):
    with pytest.raises(ra.InputError, match="pass vectorised=False"):
        update(method, **changes)


def test_the_remedy_gives_the_matrix_s_result():
    matrix = np.eye(4) + np.outer([1, 0, 0, 0], [0, 1, 0, 0])
    assert update(step=coast, vectorised=False).state_mean == pytest.approx(update(step=matrix).state_mean)


def stacked_solver(x, t0, t1):
    return solve_ivp(lambda t, y: -3 * np.sin(y), (t0, t1), x.ravel()).y[:, -1].reshape(x.shape)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "step",
    [
        lambda x, rng: x + rng.normal(size=x.shape),
        lambda x, rng: x + (rng.random(x.shape) < 0.05),
        lambda x, rng: x + np.random.default_rng(1).normal(size=x.shape),
        lambda x, rng: x.astype(np.float32) @ np.full((4, 4), 0.3, np.float32),
        lambda x, rng: x + np.ones((64, 4)),
        lambda x, rng: stacked_solver(x, 0, 1),
    ],
)
def test_noise_rounding_and_a_shared_solver_pass(step, seed):
    rng = np.random.default_rng(seed)
    system = ra.System(lambda x, t0, t1: step(x, rng), 1, 1, prior=PRIOR)
    assert system.step(PRIOR.sample(64, seed), Interval(0, 1)).shape == (64, 4)


def test_the_check_costs_three_calls_once():
    calls = []
    tracker = ra.Tracker(ra.System(lambda x, t0, t1: calls.append(t1) or x, 1, 1, prior=PRIOR))
    for time in (1, 2, 3):
        tracker.update(time, None)
    assert calls == [1, 1, 1, 1, 2, 3]


class Coasting(ra.System):
    def step(self, members, interval):
        return coast(members.copy(), interval.start, interval.end)


class Relative(ra.System):
    def observe(self, members, time):
        return members - members[0]


@pytest.mark.parametrize(("kind", "name"), [(Coasting, "Coasting.step"), (Relative, "Relative.observe")])
def test_a_subclass_s_methods_are_checked_too(kind, name):
    with pytest.raises(ra.InputError, match=f"{name} mixes the members"):
        ra.Tracker(kind(1, 1, 1, prior=PRIOR)).update(1, [1, 2, 3, 4])
