from dataclasses import replace

import numpy as np
import pytest
from problems import Linear

import romassim as ra
from romassim.methods.ensemble import enkf
from romassim.methods.ensemble.enkf_kernel import with_exact_noise


def problem_with(**changes):
    problem = Linear.random(0, size=10, sensors=4, cycles=12)
    problem.values[::3, 1] = problem.values[5] = np.nan
    return replace(problem, **changes)


def assert_as_plain(run, monkeypatch):
    fast = run()
    monkeypatch.setattr(enkf, "kernel", lambda module, name: None)
    plain = run()
    assert 0 < np.abs(fast["state_mean"] - plain["state_mean"]).max() < 1e-7
    np.testing.assert_allclose(fast["state_std"], plain["state_std"], atol=1e-7)


@pytest.mark.parametrize(
    ("changes", "settings"),
    [
        ({}, {}),
        ({}, {"members": 20}),  # too few for exact noise
        ({"Q": np.diag(np.arange(10) % 2), "R": np.eye(4)}, {}),
        ({"Q": np.zeros((10, 10))}, {}),
        ({"R": 1e-8 * np.eye(4)}, {}),  # too stiff for the compiled gain
        ({}, {"inflation": 1.1, "rotate": True}),
        ({}, {"outliers": 1}),
        ({}, {"additive": 0.1}),
        ({}, {"radius": 3}),
    ],
)
def test_a_run_is_the_same_with_and_without_the_kernels(changes, settings, monkeypatch):
    assert_as_plain(lambda: problem_with(**changes).run(ra.EnKF(**{"members": 40} | settings)), monkeypatch)


def test_and_with_a_parameter(monkeypatch):
    p = problem_with()
    prior, parameters = ra.Gaussian(p.mean, p.B), {"a": ra.Normal(0.9, 0.05)}
    system = ra.System(lambda x, t0, t1, a: a * np.sin(x), p.H, p.R, p.Q, prior=prior, parameters=parameters)
    assert_as_plain(lambda: ra.assimilate(system, ra.Observations(range(1, 13), p.values), "enkf"), monkeypatch)


@pytest.mark.parametrize("rank", [0, 2, 5])
def test_the_noise_adds_exactly_q_whatever_the_members_rank(rank):
    rng = np.random.default_rng(0)
    members, root = rng.normal(size=(30, rank)) @ rng.normal(size=(rank, 5)), rng.normal(size=(3, 5))
    noisy = with_exact_noise(members, rng.normal(size=(3, 24)), root)
    np.testing.assert_allclose(noisy.mean(axis=0), members.mean(axis=0), atol=1e-13)
    np.testing.assert_allclose(np.cov(noisy.T), np.cov(members.T) + root.T @ root, atol=1e-13)


@pytest.mark.parametrize("hook", ["update", "before", "learn", "after"])
def test_a_subclass_s_override_is_used(hook):
    calls = []

    def recording(self, *arguments):
        calls.append(1)
        return getattr(ra.EnKF, hook)(self, *arguments)

    problem_with().run(type("Own", (ra.EnKF,), {hook: recording})())
    assert len(calls) == 11


def test_blocks_of_rows_agree_with_single_cycles_and_do_not_depend_on_their_length():
    rng = np.random.default_rng(0)
    F, H = 0.9 * np.linalg.qr(rng.standard_normal((10, 10)))[0], rng.standard_normal((3, 10))
    system = ra.System(F, H, 0.5, 0.1, prior=ra.Gaussian(np.zeros(10), 1.0))
    values = np.where(rng.random((60, 3)) < 0.3, np.nan, rng.standard_normal((60, 3)))
    log, method = ra.Observations(np.arange(1.0, 61), values), ra.EnKF(members=40)
    whole, tracker = ra.assimilate(system, log, method), ra.Tracker(system, method, history=True)
    assert tracker.loop.takes_blocks
    for time, row in zip(log.times, values, strict=True):
        tracker.update(time, row)
    system.stationary = False
    single = ra.assimilate(system, log, method)
    for key in ("state_mean", "state_std", "nis"):
        np.testing.assert_array_equal(tracker.run()[key], whole[key])
        np.testing.assert_allclose(single[key], whole[key], rtol=1e-7, atol=1e-9)
