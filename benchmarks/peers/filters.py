"""The general estimators, through `ra.assimilate`, against DAPPER, FilterPy and statsmodels."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from exchange import ask, fastest, in_turns
from rows import Row, duration

import romassim as ra
from romassim.core.arrays import Array

SEEDS, LORENZ_CYCLES = 5, 1000
STATES, SENSORS, MEMBERS, LINEAR_CYCLES = 30, 12, 100, 2000
WHOLE_CALL = "Ours is the whole `ra.assimilate`, with its spreads, innovation tests and the run's Dataset."


def lorenz96(name: str) -> Iterator[Row]:
    toy = ra.toy("lorenz96")
    method = {"etkf": ra.ETKF, "enkf": ra.EnKF, "letkf": ra.LETKF}[name](**toy.tuned(name))
    logs, truths, _ = zip(*(toy.simulate(seed, LORENZ_CYCLES) for seed in range(SEEDS)), strict=True)
    peer = ask("dapper", "lorenz96", method=name, truths=truths, readings=[log.values for log in logs])
    calls = (partial(ra.assimilate, toy.system, log, method, seed=seed) for seed, log in enumerate(logs))
    seconds, runs = zip(*map(fastest, calls), strict=True)

    def score(means: Any) -> float:
        errors = np.sqrt(np.mean((np.array(means) - truths) ** 2, axis=2))
        return float(np.median(errors[:, logs[0].times > toy.burn_in].mean(axis=1)))

    ours, theirs = score([run["state_mean"].values for run in runs]), score(peer["means"])
    yield Row(
        f"Lorenz-96 cycle, {type(method).__name__} with {method.members} members",
        "DAPPER",
        peer["seconds"] / LORENZ_CYCLES,
        min(seconds) / LORENZ_CYCLES,
        abs(ours / theirs - 1) <= 0.1,
        f"Analysis RMSE {ours:.3f}, DAPPER's {theirs:.3f}, as medians over the same {SEEDS} truths and logs of "
        f"{LORENZ_CYCLES} cycles; they must agree within 10%.",
        "DAPPER also computes errors against the truth, rank histograms, higher moments and the ensemble's spectrum, "
        f"before and after each analysis. With its `error_only` setting it takes "
        f"{duration(peer['lean_seconds'] / LORENZ_CYCLES)}, a ratio of {peer['lean_seconds'] / min(seconds):.1f}. "
        + "Its set-up gives two variables one local analysis, and ours gives each its own. " * (name == "letkf")
        + WHOLE_CALL,
    )


def linear_problem(size: int = STATES, sensors: int = SENSORS) -> tuple[dict[str, Array], Array]:
    """A slowly decaying rotation with dense F, H, Q and R, its readings, and its true states."""
    rng = np.random.default_rng(0)
    F = 0.95 * np.linalg.qr(rng.standard_normal((size, size)))[0]
    H = rng.standard_normal((sensors, size)) / np.sqrt(size)
    Q, R = (0.1 * np.cov(rng.standard_normal((count, 4 * count))) for count in (size, sensors))
    states = [rng.standard_normal(size)]
    for noise in rng.multivariate_normal(np.zeros(size), Q, LINEAR_CYCLES):
        states.append(F @ states[-1] + noise)
    truth = np.array(states[1:])
    readings = truth @ H.T + rng.multivariate_normal(np.zeros(sensors), R, LINEAR_CYCLES)
    return {"F": F, "H": H, "Q": Q, "R": R, "readings": readings}, truth


def filtered(problem: dict[str, Array], method: Any, constant: bool = True) -> Any:
    size = len(problem["F"])
    prior = ra.Gaussian(np.zeros(size), np.eye(size))
    system = ra.System(problem["F"], problem["H"], problem["R"], problem["Q"], prior=prior)
    system.stationary = constant
    return ra.assimilate(system, ra.Observations(np.arange(1.0, LINEAR_CYCLES + 1), problem["readings"]), method)


def ensemble_filter() -> Iterator[Row]:
    problem, truth = linear_problem()
    asking = partial(ask, "filterpy", "ensemble", members=MEMBERS, **problem)
    peer, seconds, run = in_turns(asking, partial(filtered, problem, ra.EnKF(members=MEMBERS)), 5)
    exact = filtered(problem, ra.KalmanFilter())
    ours, theirs, best = (
        np.sqrt(np.mean((means - truth) ** 2))
        for means in (run["state_mean"].values, peer["means"], exact["state_mean"].values)
    )
    yield Row(
        f"EnKF cycle: {STATES} states, {SENSORS} sensors, {MEMBERS} members",
        "FilterPy",
        peer["seconds"] / LINEAR_CYCLES,
        seconds / LINEAR_CYCLES,
        ours <= theirs <= 1.2 * best,
        f"RMSE {ours:.4f}, FilterPy's {theirs:.4f} and the Kalman filter's {best:.4f}, over the same {LINEAR_CYCLES} "
        "readings. Ours may not exceed FilterPy's, which must lie within 20% of the Kalman filter's.",
        "FilterPy also forms the full covariance twice a cycle, and calls the model member by member. Ours draws "
        f"model noise whose sample covariance is exactly Q, which takes time and lowers the error. {WHOLE_CALL}",
    )


def kalman_filter() -> Iterator[Row]:
    problem, _ = linear_problem()
    asking = partial(ask, "filterpy", "kalman", **problem)
    for constant in (True, False):
        peer, seconds, run = in_turns(asking, partial(filtered, problem, ra.KalmanFilter(), constant), 15)
        difference = np.abs(run["state_mean"].values - peer["means"]).max()
        spread = run["state_std"].values
        reused = int((spread[1:] == spread[:-1]).all(axis=1).sum())
        yield Row(
            f"Kalman filter cycle: {STATES} states, {SENSORS} sensors" + ", row by row" * (not constant),
            "FilterPy",
            peer["seconds"] / LINEAR_CYCLES,
            seconds / LINEAR_CYCLES,
            difference <= 1e-10,
            f"The means differ by at most {difference:.1e}; the limit is 1e-10.",
            f"The default. The covariance settles, and ours reuses the gain in {reused} of {LINEAR_CYCLES} cycles; "
            f"FilterPy computes it in all, and keeps copies of the prior and the posterior. {WHOLE_CALL}"
            if constant
            else "The same without blocks of rows or a reused gain: the speed where a matrix changes with time.",
        )


def with_gaps(size: int, sensors: int) -> Iterator[Row]:
    problem, _ = linear_problem(size, sensors)
    problem["readings"][np.random.default_rng(1).random((LINEAR_CYCLES, sensors)) < 0.1] = np.nan
    for smooth in (False, True):
        asking = partial(ask, "statsmodels", "kalman", smooth=smooth, **problem)
        method = ra.RTS() if smooth else ra.KalmanFilter()
        peer, seconds, run = in_turns(asking, partial(filtered, problem, method), 15)
        means, spreads = run["state_mean"].values - peer["means"], run["state_std"].values - peer["std"]
        difference = max(np.abs(means).max(), np.abs(spreads).max())
        yield Row(
            f"Kalman {'smoother' if smooth else 'filter'} cycle: {size} states, {sensors} sensors, a tenth missing",
            "statsmodels",
            peer["seconds"] / LINEAR_CYCLES,
            seconds / LINEAR_CYCLES,
            difference <= 1e-10,
            f"Over {LINEAR_CYCLES} rows, the means and standard deviations differ by at most {difference:.1e}; the "
            "limit is 1e-10.",
            "statsmodels smooths only the states and their covariances. " * smooth + WHOLE_CALL,
        )
