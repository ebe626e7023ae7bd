"""Small estimation problems, and their answers by one dense solve that shares no code with the filters."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

import romassim as ra
from romassim.methods.registry import make_method, settings_of

GAUSSIAN = ["kf", "ekf", "ukf"]
SQUARE_ROOT = ["etkf", "ensrf", "eakf", "letkf", "mlef", "ienks"]
GENERAL = [*GAUSSIAN, *SQUARE_ROOT, "rts", "3dvar", "4dvar", "envar", "enkf", "enkf-n", "eki", "pf"]


def method(name, **wishes):
    """The method with those of the settings that it has. The LETKF reaches everywhere unless told otherwise."""
    wishes = {"radius": 1e9} | wishes if name == "letkf" else wishes
    return make_method(name, **{key: value for key, value in wishes.items() if key in settings_of(name)})


def random_covariance(size, rng):
    root = rng.standard_normal((size + 2, size))
    return root.T @ root / size


@dataclass
class Linear:
    F: np.ndarray
    H: np.ndarray
    R: np.ndarray
    Q: np.ndarray
    mean: np.ndarray
    B: np.ndarray
    values: np.ndarray

    @classmethod
    def random(cls, seed, size=3, sensors=2, cycles=6, noisy=True):
        rng = np.random.default_rng(seed)
        F = np.linalg.qr(rng.standard_normal((size, size)))[0] * rng.uniform(0.7, 1.05, size)
        R, Q, B = (random_covariance(count, rng) for count in (sensors, size, size))
        H, values = rng.standard_normal((sensors, size)), rng.standard_normal((cycles, sensors))
        return cls(F, H, R, 0.2 * Q * noisy, rng.standard_normal(size), B, values)

    def system(self, functions=False):
        size, sensors = self.H.T.shape
        step, H = (lambda x, t0, t1: x @ self.F.T, lambda x: x @ self.H.T) if functions else (self.F, self.H)
        places = {"positions": np.arange(size), "sensor_positions": np.arange(sensors)}
        return ra.System(step, H, self.R, self.Q, prior=ra.Gaussian(self.mean, self.B), **places)

    def run(self, estimator, functions=False, seed=0):
        observations = ra.Observations(1 + np.arange(len(self.values)), self.values)
        return ra.assimilate(self.system(functions), observations, estimator, seed=seed)

    def smoothed(self, cycles=None):
        """Means and standard deviations over (time, state), given the first `cycles` readings."""
        values, size = self.values[:cycles], len(self.F)
        count = len(values)
        power = np.linalg.matrix_power
        response = np.block(
            [[power(self.F, max(k - j, 0)) * (j <= k) for j in range(count + 1)] for k in range(1, count + 1)]
        )
        mean = response[:, :size] @ self.mean
        P = response @ scipy.linalg.block_diag(self.B, *[self.Q] * count) @ response.T
        seen = ~np.isnan(values.ravel())
        H, R = np.kron(np.eye(count), self.H)[seen], np.kron(np.eye(count), self.R)[np.ix_(seen, seen)]
        K = P @ H.T @ np.linalg.pinv(H @ P @ H.T + R, rtol=1e-12)
        mean, variance = mean + K @ (values.ravel()[seen] - H @ mean), np.diag(P - K @ H @ P)
        return mean.reshape(count, size), np.sqrt(np.maximum(variance, 0)).reshape(count, size)

    def filtered(self):
        rows = [self.smoothed(k + 1) for k in range(len(self.values))]
        return np.array([mean[-1] for mean, _ in rows]), np.array([std[-1] for _, std in rows])


def assert_matches(run, expected, tolerance=1e-8):
    np.testing.assert_allclose(run["state_mean"], expected[0], rtol=0, atol=tolerance)
    np.testing.assert_allclose(run["state_std"], expected[1], rtol=0, atol=tolerance)


def twin_error(toy, estimator, seed=0, cycles=None):
    """The time mean of the analysis's spatial RMS error, after the burn-in."""
    observations, truth, _ = toy.simulate(seed, cycles)
    errors = ra.assimilate(toy.system, observations, estimator, seed=seed)["state_mean"].values - truth
    return np.sqrt(np.mean(errors**2, axis=1))[observations.times > toy.burn_in].mean()
