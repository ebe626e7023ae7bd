"""A user's own model."""

import numpy as np
import pytest
import scipy.sparse

import romassim as ra
from romassim.core.statespace import Interval

PRIOR = ra.Gaussian([1, 2], 1)
READINGS = ra.Observations([1, 2, 3], [[1, 2], [2, 1], [0, 1]])


def system(**changes):
    return ra.System(**{"step": 0.9, "H": 1, "R": 0.5, "Q": 0.1, "prior": PRIOR} | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"step": [[0.9, 0], [0, 0.9]], "H": [[1, 0], [0, 1]], "R": [0.5, 0.5], "Q": [[0.1, 0], [0, 0.1]]},
        {"step": 0.9 * scipy.sparse.eye_array(2), "H": scipy.sparse.eye(2), "R": 0.5 * scipy.sparse.eye(2)},
        {"step": lambda x, t0, t1: 0.9 * x, "H": lambda x, t: x, "R": lambda t: 0.5, "Q": lambda t0, t1: [0.1, 0.1]},
        {"step": lambda x, t0, t1: [0.9 * x[0], 0.9 * x[1]], "H": lambda x: [x[0], x[1]], "vectorised": False},
        {"step": lambda x, t0, t1: np.multiply(x, 0.9, out=x), "H": lambda x, gain=1: gain * x},
        {"H": np.positive, "H_jacobian": lambda x: np.eye(2), "jacobian": lambda x, t0, t1: 0.9 * np.eye(2)},
    ],
)
@pytest.mark.parametrize("method", ["kf", "etkf"])
def test_every_way_to_write_a_model_gives_the_same_run(changes, method):
    run, expected = ra.assimilate(system(**changes), READINGS, method), ra.assimilate(system(), READINGS, "kf")
    for name in ["state_mean", "state_std", "nis"]:
        np.testing.assert_allclose(run[name], expected[name], atol=1e-8)


def test_operators_and_noise_may_change_in_time():
    model = ra.System(
        lambda x, t0, t1: x * t1, lambda x, t: t * x, lambda t: t**2, lambda t0, t1: t1 - t0, prior=ra.Gaussian(1, 1)
    )
    mean, variance, before = 1, 1, 0
    for time, y in [(0.5, 1), (2, 3)]:
        mean, variance = mean * time, variance * time**2 + time - before
        mean, variance, before = (mean + variance * y / time) / (variance + 1), variance / (variance + 1), time
    last = ra.assimilate(model, ra.Observations([0.5, 2], [1, 3]), "kf").isel(time=-1)
    assert (last["state_mean"].item(), last["state_std"].item() ** 2) == pytest.approx((mean, variance))


@pytest.mark.parametrize("vectorised", [True, False])
@pytest.mark.parametrize("method", ["kf", "etkf"])
def test_parameters_reach_the_functions_that_name_them(method, vectorised):
    model = ra.System(
        lambda x, t0, t1, speed: x + speed * (t1 - t0),
        lambda x, offset: x + offset,
        0.01,
        prior=ra.Gaussian(0, 0),
        parameters={"speed": ra.Normal(0, 10), "offset": {"mean": 0, "std": 10}},
        vectorised=vectorised,
    )
    times = np.arange(1.0, 6)
    design = np.column_stack([times, np.ones(5)])
    expected = np.linalg.solve(design.T @ design + 1e-4 * np.eye(2), design.T @ (3 * times - 2))
    run = ra.assimilate(model, ra.Observations(times, 3 * times - 2), method)
    np.testing.assert_allclose(run["parameter_estimate"].sel(parameter=["speed", "offset"])[-1], expected)


@pytest.mark.parametrize("Q", [None, 0.1, [[0.1, 0.05], [0.05, 0.1]]])
def test_a_drifting_parameter_walks_at_random(Q):
    model = system(step=lambda x, t0, t1, level: x, Q=Q, parameters={"level": ra.Normal(0, 2, drift=1)})
    run = ra.assimilate(model, ra.Observations([1, 5], np.ones((2, 2))), "kf")
    np.testing.assert_allclose(2 * run["parameter_score_std"][:, 0], np.sqrt([5, 9]))


def test_differences_follow_the_size_of_a_tiny_state():
    model = ra.System(lambda x, t0, t1: 1e-8 * np.sin(1e8 * x), 1, 1, prior=ra.Gaussian(1e-8, 1e-18))
    assert model.linearise(np.array([1e-8]), Interval(0, 1))[1].item() == pytest.approx(np.cos(1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": np.eye(3)}, r"step has shape \(3, 3\), but the prior's state has size 2"),
        ({"step": np.ones((3, 2))}, r"step has shape \(3, 2\)"),
        ({"step": "fast"}, "step must be a matrix or a function"),
        ({"step": lambda x: x}, r"must take the arguments \(x, t0, t1\)"),
        ({"step": lambda x, t0, t1, rate: x}, "must take the arguments"),
        ({"H": [[1, 2, 3]]}, r"H has shape \(1, 3\)"),
        ({"H": [[1, np.nan]]}, "H holds NaN"),
        ({"H": lambda x: x[:, 5]}, "H raised IndexError.*prior's mean"),
        ({"R": np.eye(3)}, r"R has shape \(3, 3\)"),
        ({"R": [[1, 0.5], [0, 1]]}, "R is not symmetric"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is not positive semi-definite"),
        ({"Q": -1}, "Q is not positive semi-definite"),
        ({"prior": ([0, 0], 1)}, "The prior must be Gaussian"),
        ({"parameters": {"rate": ra.Normal(0, 1)}}, "has an argument for the parameter 'rate'"),
        ({"sensors": ["a"]}, "1 sensor names, but H gives 2"),
        ({"sensors": ["a", "a"]}, "must differ"),
        ({"positions": [0, 1, 2]}, "positions has shape"),
        ({"positions": [0, 1], "H": np.exp}, "need sensor_positions"),
        ({"positions": [0, 1], "period": 0}, "period must be positive"),
        ({"chunk_size": 0}, "chunk_size must be"),
    ],
)
def test_mistakes_are_named_when_the_system_is_made(changes, message):
    with pytest.raises(ra.InputError, match=message):
        system(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": lambda x, t0, t1: x[:, 0]}, r"step returned shape \(64,\), but \(64, 2\) is needed"),
        ({"step": lambda x, t0, t1: None}, "step returned nothing"),
        ({"R": lambda t: 2 - t}, "R at time 3 is not positive semi-definite"),
        ({"Q": lambda t0, t1: np.eye(3)}, "Q at time 1 has shape"),
    ],
)
def test_what_functions_return_is_checked(changes, message):
    with pytest.raises(ra.InputError, match=message):
        ra.assimilate(system(**changes), READINGS)


@pytest.mark.parametrize(
    ("mean", "cov", "message"),
    [([0, 0], np.eye(3), "has shape"), ([[0, 0]], 1, "must be a vector"), (np.nan, 1, "NaN"), (0, -1, "semi-definite")],
)
def test_a_wrong_gaussian_is_named(mean, cov, message):
    with pytest.raises(ra.InputError, match=message):
        ra.Gaussian(mean, cov)


def test_a_singular_gaussian_samples_its_covariance():
    samples = ra.Gaussian([1, 2], [[1, 2], [2, 4]]).sample(20_000)
    np.testing.assert_allclose(samples[:, 1], 2 * samples[:, 0], atol=1e-9)
    assert samples[:, 0].std() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("vectorised", "jobs"), [(True, 1), (False, 1), (False, 2)])
@pytest.mark.parametrize("raises", [True, False])
def test_a_failing_member_is_named_with_its_time_and_the_run_so_far(raises, vectorised, jobs):
    quiet = ra.Tracker(system(step=1, Q=None), ra.ETKF(8))
    quiet.update(1, None)
    firsts = quiet.loop.state.method_state.members[:, 0]
    culprit = firsts[6]

    def step(x, t0, t1):
        hit = (x[..., :1] == culprit) & (t1 == 3)
        if raises and hit.any():
            raise ZeroDivisionError("boom")
        return np.where(hit, np.nan, x)

    blank = ra.Observations([1, 2, 3], np.full((3, 2), np.nan))
    cause = "step raised ZeroDivisionError: boom" if raises else "it became NaN"
    with pytest.raises(ra.ForecastError, match=f"member 6 to time 3 failed: {cause}") as caught:
        ra.assimilate(system(step=step, Q=None, vectorised=vectorised), blank, ra.ETKF(8), jobs=jobs)
    assert caught.value.run.sizes["time"] == 2


@pytest.mark.parametrize("options", [{"vectorised": False}, {"chunk_size": 3}, {}])
def test_results_do_not_depend_on_the_workers(options):
    model = system(step=lambda x, t0, t1: np.tanh(x @ [[0.3, 1.1], [0.7, -0.2]]), **options)
    one, two = (ra.assimilate(model, READINGS, ra.EnKF(10), jobs=jobs)["state_mean"] for jobs in (1, 2))
    assert one.equals(two)


class Halving(ra.System):
    def step(self, members, interval):
        return super().step(members, interval) / 2


class Doubling(ra.System):
    def observe(self, members, time):
        return 2 * super().observe(members, time)


class Tiring(ra.System):
    def sensor_noise(self, interval, mean):
        return super().sensor_noise(interval, mean).scaled(9 if interval.end > 50 else 1)


@pytest.mark.parametrize("method", ["kf", "rts", "3dvar", "etkf", "mlef"])
@pytest.mark.parametrize(
    ("kind", "same"),
    [(Halving, {"step": 0.4}), (Doubling, {"H": 2}), (Tiring, {"R": lambda t: 9 if t > 50 else 1})],
)
def test_no_shortcut_for_matrices_goes_around_a_subclass(kind, same, method):
    given = {"step": 0.8, "H": 1, "R": 1, "Q": 0.5, "prior": ra.Gaussian(0, 1)}
    readings = ra.Observations(range(1, 61), np.random.default_rng(0).normal(size=60))
    own, plain = (ra.assimilate(system, readings, method) for system in (kind(**given), ra.System(**given | same)))
    for name in ("state_mean", "state_std", "sensor_mean"):
        np.testing.assert_allclose(own[name], plain[name], atol=1e-6)
