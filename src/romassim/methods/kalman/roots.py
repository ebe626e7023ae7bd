"""A covariance carried as its root, which keeps twice the digits.

Under a prior variance of 1e14, what the first readings tell is lost in the rounding of P. So the Kalman filters and
smoothers start with a root, and go over to P, which is quicker, at the first reading for which it is safe. A wide
state that no sensor ever sees keeps the run on the root, and so out of compiled code.

Even a root runs out of digits: a variance of 1e20 times the sensors' leaves about four, and one above 1e24 is refused.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Moments
from romassim.core.covariance import Covariance
from romassim.core.errors import InputError
from romassim.methods.noise import whiten, whitener
from romassim.methods.transform import Transform, root_of

# A filter's P loses as many digits as the readings shrink it by, and a smoother's twice as many.
WIDE_FOR_FILTER, WIDE_FOR_SMOOTHER = 1e8, 1e4
_TOO_WIDE = 1e24  # even a root then keeps only three or four digits
_NEARLY_EXACT = 1e-12  # a smaller variance stands for an exact sensor, and does not make a prior too wide
_FINER = 1e-10  # a root lets an exact sensor's noise be this much smaller than a covariance does


@dataclass(frozen=True)
class FactoredMoments(Moments):
    """Moments whose covariance is rootᵀ root."""

    root: Array
    added: Array | None = field(default=None, kw_only=True)  # the variances that the last forecast's noise added

    @classmethod
    def of(cls, mean: Array, root: Array, Q: Covariance | None = None) -> FactoredMoments:
        return FactoredMoments(mean, root.T @ root, root, added=None if Q is None else Q.diagonal)

    def is_wide(self, H: Array, R: Covariance, ratio: float) -> bool:
        """Whether some variance is `ratio` times both what a sensor resolves and what the model's noise adds."""
        added = np.zeros(len(self.mean)) if self.added is None else self.added
        gains = np.vecdot(H, H)
        if not gains.any():
            return True  # this reading gives no measure
        noisy = (gains > 0) & (R.diagonal > 0)
        resolved = (R.diagonal[noisy] / gains[noisy]).min() if noisy.any() else added.max()
        variances, scales = self.covariance.diagonal(), np.maximum(resolved, added)
        if (variances > _TOO_WIDE * np.maximum(scales, _NEARLY_EXACT)).any():
            raise InputError(
                f"A state's variance of {variances.max():.3g} is over {_TOO_WIDE:g} times what the sensors resolve, "
                "so rounding would swamp their readings. Give it a narrower prior."
            )
        return bool(resolved > 0 and (variances > ratio * scales).any())


def root_transform(
    root: Array, H: Array, R: Covariance, values: Array, share: float = _FINER
) -> tuple[Transform, Array]:
    """The analysis's transform for P = rootᵀ root, and the whitener. `share` scales the floor of exact sensors."""
    Y = root @ H.T
    W = whitener(R, share * np.vecdot(Y.T, Y.T), values)
    return Transform(whiten(Y, W)), W


def root_update(root: Array, H: Array, R: Covariance, values: Array) -> tuple[Array, Array]:
    """The gain and the new root. No system that is solved is larger than the state."""
    transform, W = root_transform(root, H, R, values, 1.0)
    return whiten(transform.gain(root).T, W.T), transform.shrink(root)


def information(P: Array, H: Array, R: Covariance, values: Array) -> tuple[Array, Array]:
    """The gain, and (P⁻¹ + Hᵀ R⁻¹ H)⁻¹ as Sᵀ (I + S Hᵀ R⁻¹ H Sᵀ)⁻¹ S with P = Sᵀ S, so that P may be singular."""
    K, root = root_update(root_of(P), H, R, values)
    return K, root.T @ root
