"""The parametrised-background data-weak solve (Maday, Patera, Penn and Yano, 2014), as a gain on the readings.

With Z the background space, A the Gram matrix of the sensors' Riesz representers Q, and B = H Z, it solves

    [ A + ξ I   B ] [η]   [y − H u_bg]
    [ Bᵀ        0 ] [z] = [    0     ],        u* = u_bg + Z z + Q η.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from romassim.core.arrays import Array
from romassim.core.recovery import BackgroundSpace, Recovery, inf_sup

_REGULARISATIONS = np.geomspace(1e-4, 1e2, 7)  # times the representers' mean square
_LEAST_BETA = 1e-6  # below this inf-sup constant, the sensors cannot see all of the background space
NOISE_QUANTILE = 0.999  # the probability with which the noise's part of the error bound holds


@dataclass(frozen=True)
class Reconstruction:
    """u* − u_bg = `gain` d for the innovation d, of which Z z = modesᵀ `coefficients` d."""

    H: Array
    gain: Array
    coefficients: Array
    update: Array  # the gain for what z leaves of d
    weights: Array  # z minimises ‖weights (d − B z)‖
    background: BackgroundSpace
    model_covariance: Array  # of the error, over the validation states
    noise_covariance: Array
    regularisation: float
    beta: float
    bound: float

    @property
    def dimension(self) -> int:
        return len(self.coefficients)

    @cached_property
    def readers(self) -> Array:
        """Orthonormal rows that hold the same information as `coefficients`."""
        return np.linalg.qr(self.coefficients.T)[0].T

    def increment(self, innovation: Array, box: bool = False) -> Array:
        """u* − u_bg. With `box`, z stays in the range that it had in training."""
        z, modes = self.coefficients @ innovation, self.background.modes[: self.dimension]
        lower, upper = self.background.lower[: self.dimension], self.background.upper[: self.dimension]
        if not box or ((lower <= z) & (z <= upper)).all():
            return self.gain @ innovation
        from scipy.optimize import lsq_linear

        B = self.H @ modes.T
        z = lsq_linear(self.weights @ B, self.weights @ innovation, (lower, upper), method="bvls").x
        return z @ modes + self.update @ (innovation - B @ z)


def reconstruction(
    recovery: Recovery,
    background: BackgroundSpace,
    H: Array,
    noise: Array,
    dimension: int | None = None,
    regularisation: float | None = None,
) -> Reconstruction:
    """For these sensors and their noise variances. The dimension and ξ that are not given are those with the least
    mean square error over the validation states; exact sensors get ξ = 0."""
    Q = H * recovery.free
    A = Q @ Q.T
    automatic = regularisation is None and noise.any()
    choices = _REGULARISATIONS * A.diagonal().mean() if automatic else np.array([regularisation or 0.0])
    penalty = np.diag(noise / noise.mean() if noise.any() else np.ones(len(noise)))
    # The space shrinks until these sensors can see all of it.
    most = min(len(background.modes), len(H), len(H) if dimension is None else dimension)
    while inf_sup(Q, background.modes[:most]) < _LEAST_BETA:
        most -= 1
    Z = background.modes[:most]

    # From here on, the first axis runs over the choices of ξ.
    weights = _inverse_roots(A + choices[:, None, None] * penalty)
    update = Q.T @ weights.mT @ weights
    orthonormal, triangle = np.linalg.qr(weights @ H @ Z.T)
    readers = orthonormal.mT @ weights
    # One QR factorisation serves every dimension, the second axis: each further mode adds a term of rank one.
    shapes = np.linalg.solve(triangle.mT, Z - Z @ H.T @ update.mT)
    gains = np.cumsum(np.concatenate([update[:, None], shapes[..., None] * readers[:, :, None]], axis=1), axis=1)
    smallest = most if dimension is not None else min(most, 1)
    errors = _mean_square_errors(gains[:, smallest:], recovery.mass, background.spread, H, noise)
    best, extra = np.unravel_index(np.argmin(errors), errors.shape)

    size = smallest + int(extra)
    gain = gains[best, size]
    rest, noisy = np.eye(len(gain)) - gain @ H, gain * np.sqrt(noise)
    # ‖u − u*‖ ≤ ‖I − G H‖ dist(u, u_bg + Z) + ‖G e‖. For ξ = 0 the first factor is 1/β.
    magnification = max(np.linalg.norm(rest[:, recovery.free], 2), 1)
    noise_part = np.linalg.norm(noisy, 2) * np.sqrt(chdtri(len(H), 1 - NOISE_QUANTILE))
    return Reconstruction(
        H=H,
        gain=gain,
        coefficients=np.linalg.solve(triangle[best, :size, :size], readers[best, :size]),
        update=update[best],
        weights=weights[best],
        background=background,
        model_covariance=rest @ background.spread @ rest.T,
        noise_covariance=noisy @ noisy.T,
        regularisation=float(choices[best]),
        beta=inf_sup(Q, Z[:size]),
        bound=float(magnification * background.distance[size] + noise_part),
    )


def _inverse_roots(matrices: Array) -> Array:
    """W with WᵀW the pseudo-inverse, since sensors may repeat each other."""
    values, vectors = np.linalg.eigh(matrices)
    kept = values > 1e-14 * values[:, -1:]
    return (vectors * (kept / np.sqrt(np.where(kept, values, 1)))[:, None]).mT


def _mean_square_errors(gains: Array, mass: Array, spread: Array, H: Array, noise: Array) -> Array:
    """tr M [(I − G H) Σ (I − G H)ᵀ + G R Gᵀ] for each gain G, less the tr M Σ that they share."""
    seen = H @ spread
    return ((mass @ gains) * (gains @ (seen @ H.T + np.diag(noise)) - 2 * seen.T)).sum(axis=(-2, -1))
