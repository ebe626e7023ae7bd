"""Running tests of the innovations, and the widening of intervals when they fail.

All tests use each sensor's innovation divided by its predicted standard deviation. A filter with a right model makes
these white, with mean 0 and variance 1, and then nothing here has any effect.

With d those innovations, J their slopes by the z-scores, and each measure taken less its threshold of significance:

    not white   E = Σ dₖ·dₖ₋₁, means removed   adds √(E [(JᵀJ + I)⁻¹]ⱼⱼ) to the half-width of z-score j
    biased      Σ n d̄² over the sensors        adds the largest shift that constant offsets of that norm cause
    too large   the white part's variance v    multiplies the half-width by √v

The first two assume that a systematic error as large as the visible one lies along J, where no fit can see it.
Widening stops at the prior's width.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtri

from romassim.core.arrays import Array

Z95 = 1.959963984540054
SIGNIFICANT = 3.5  # standard errors; high, because the tests are repeated for every sensor and cycle
_FALSE_ALARMS = 0.002  # the chance that one span of time shows too much of a noise that is as predicted
_SHAPE_TOLERANCE = 1.5  # on a variance, since no real noise has exactly the assumed correlation


@dataclass(frozen=True)
class InnovationTests:
    """The tests' results so far, with a leading axis over cycles. Unless significant, `excess` is 1 and the rest 0."""

    correlated: Array  # squared norm of the part that persists from one reading to the next, means removed
    bias: Array  # by sensor: squared norm of the constant part
    excess: Array  # the white part's variance, over its prediction
    misfit: Array  # root mean square of both systematic parts, in the sensors' unit
    shift: Array  # by parameter: how far systematic errors as large as these could have moved its z-score

    @property
    def last(self) -> InnovationTests:
        """Those of the last cycle alone."""
        return InnovationTests(*(figure[-1:] for figure in vars(self).values()))

    @property
    def passed(self) -> bool:
        return not (self.correlated[-1] > 0 or self.bias[-1].any() or self.excess[-1] > 1)

    @property
    def systematic(self) -> float:
        """The squared norm of both systematic parts, in standard deviations."""
        return float(self.correlated[-1] + self.bias[-1].sum())

    @property
    def without_widening(self) -> InnovationTests:
        """For a posterior that counts the misfit already. The `misfit` stays, as a field is still that far off."""
        return self.none(self.bias.shape[1], self.shift.shape[1], float(self.misfit[-1]))

    @classmethod
    def of(cls, misses: Array, variance: Array, slopes: Array, decorrelated: bool = False) -> InnovationTests:
        """Those of a whole record, as for `InnovationMonitor.absorb_misses`.

        A noise that is smoother than assumed stays correlated once it is `decorrelated`. That is no misfit if it is
        nowhere larger than assumed.
        """
        tests = InnovationMonitor().absorb_misses(misses, variance, slopes).last
        if decorrelated and tests.correlated[0] > 0 and is_within_noise(misses, variance, slopes):
            return cls.none(misses.shape[1], slopes.shape[1])
        return tests

    @classmethod
    def none(cls, sensors: int, parameters: int, misfit: float = 0.0) -> InnovationTests:
        return cls(np.zeros(1), np.zeros((1, sensors)), np.ones(1), np.full(1, misfit), np.zeros((1, parameters)))


@dataclass
class InnovationMonitor:
    """Running sums, added to in time order so that they do not depend on how cycles are batched."""

    sums: dict[str, Array] = field(default_factory=dict)
    previous: Array | None = None  # each sensor's last centred innovation

    def absorb(self, innovation: Array, used: Array, variance: Array, sensitivity: Array) -> InnovationTests:
        """Take a batch of standardised innovations (0 where not `used`), their predicted variances before
        standardising, and their sensitivities to the parameters' z-scores, (cycles, parameters, sensors)."""
        count = self._running("count", used.astype(float))
        total = self._running("total", innovation)
        readings = np.maximum(count.sum(axis=1), 1)

        # Helmert's residuals: centred on the mean so far, yet still white if the innovations are.
        earlier = np.maximum(count - 1, 1)
        centred = (innovation - (total - innovation) / earlier) * np.sqrt(earlier / (earlier + 1)) * used * (count > 1)
        products = centred * self._preceding(centred, used)
        power = self._running("power", centred**2)
        lagged = self._running("lagged", products)
        scatter = self._running("scatter", products.sum(axis=1) ** 2)

        correlated = np.maximum(lagged.sum(axis=1) - SIGNIFICANT * np.sqrt(np.maximum(scatter, readings)), 0)
        bias = np.maximum(total**2 / np.maximum(count, 1) - SIGNIFICANT**2 * np.maximum(power / earlier, 1), 0)
        white = (power.sum(axis=1) - correlated) / readings
        excess = np.where(white > 1 + SIGNIFICANT * np.sqrt(2 * np.maximum(used.shape[1], 1) / readings), white, 1)
        precision = self._running("precision", np.divide(used, variance, where=used, out=np.zeros_like(variance)))
        misfit = np.sqrt((correlated + bias.sum(axis=1)) / np.maximum(precision.sum(axis=1), np.finfo(float).tiny))
        return InnovationTests(correlated, bias, excess, misfit, self._shift(sensitivity, correlated, bias, count))

    def absorb_misses(self, misses: Array, variance: Array, slopes: Array) -> InnovationTests:
        """`absorb`, from misses and slopes in the sensors' units. A miss is NaN where there is no reading."""
        innovation, used, scale = standardised(misses, variance)
        return self.absorb(innovation, used, variance, slopes * scale[:, None])

    def _shift(self, J: Array, correlated: Array, bias: Array, count: Array) -> Array:
        """The largest least-squares response of each z-score to a varying, and to a constant, error of those norms."""
        if J.shape[1] == 0:
            return np.zeros(J.shape[:2])
        covariance = np.linalg.inv(self._running("information", J @ J.mT) + np.eye(J.shape[1]))
        per_offset = covariance @ self._running("sensitivity", J) / np.sqrt(np.maximum(count, 1))[:, None]
        varying = np.sqrt(correlated[:, None] * np.abs(np.einsum("kii->ki", covariance)))
        return varying + np.linalg.norm(per_offset, axis=2) * np.sqrt(bias.sum(axis=1))[:, None]

    def _running(self, name: str, terms: Array) -> Array:
        sums = np.array(terms)
        sums[0] += self.sums.get(name, 0.0)
        np.cumsum(sums, axis=0, out=sums)
        self.sums[name] = np.array(sums[-1])
        return sums

    def _preceding(self, values: Array, used: Array) -> Array:
        """For each cycle and sensor, the value at that sensor's previous reading."""
        series = np.vstack([np.zeros(used.shape[1]) if self.previous is None else self.previous, values])
        rows = np.vstack([np.zeros(used.shape[1], int), used * np.arange(1, len(series))[:, None]])
        held = np.take_along_axis(series, np.maximum.accumulate(rows, axis=0), axis=0)
        self.previous = held[-1].copy()
        return held[:-1]

    def statistics(self) -> dict[str, Array]:
        """By sensor, the standardised innovations' mean, variance and lag-one autocorrelation so far."""
        count, power = self.sums["count"], self.sums["power"]
        with np.errstate(invalid="ignore", divide="ignore"):
            return {
                "innovation_mean": self.sums["total"] / count,
                "innovation_variance": power / np.maximum(count - 1, 0),
                "innovation_autocorrelation": self.sums["lagged"] / power,
            }


def standardised(misses: Array, variance: Array) -> tuple[Array, Array, Array]:
    """The misses over their standard deviations, which of them count, and the factor on each; 0 for the others."""
    used = ~np.isnan(misses) & (variance > 0)
    scale = used / np.sqrt(np.where(used, variance, 1))
    return np.where(used, misses, 0) * scale, used, scale


def is_within_noise(misses: Array, variance: Array, slopes: Array) -> bool:
    """Whether sums of 1, 2, 4, … successive innovations are all no larger than those of the predicted white noise.

    Beside each sensor's own, it tests their sum as each parameter feels it, which shows what the sensors share.
    """
    innovation, used, scale = standardised(misses, variance)
    weights = slopes * scale[:, None]
    sums = np.hstack([innovation, np.vecdot(weights, innovation[:, None])])
    expected = np.hstack([used, np.vecdot(weights, weights)])
    while len(sums) > 1:
        freedom = np.maximum(np.count_nonzero(expected, axis=0), 1)
        squares = np.divide(sums**2, expected, out=np.zeros_like(sums), where=expected > 0).sum(axis=0)
        if (squares > np.maximum(chdtri(freedom, _FALSE_ALARMS / len(freedom)), _SHAPE_TOLERANCE * freedom)).any():
            return False
        sums, expected = (np.add.reduceat(each, np.arange(0, len(each), 2)) for each in (sums, expected))
    return True


def pooled(tests: Sequence[InnovationTests], stds: Sequence[Array], joint_std: Array) -> InnovationTests:
    """The widening of a joint fit, from each experiment's tests and its own standard deviations.

    A model's fault recurs in every experiment, so the shifts do not average away. Measured in standard deviations,
    they add in squares, as the misfits do.
    """
    levels = np.linalg.norm([each.shift[0] / std for each, std in zip(tests, stds, strict=True)], axis=0)
    return replace(
        tests[0],
        correlated=np.sum([each.correlated for each in tests], axis=0),
        bias=np.sum([each.bias for each in tests], axis=0),
        excess=np.mean([each.excess for each in tests], axis=0),
        shift=(levels * joint_std)[None],
    )


def half_width(z_std: Array, tests: InnovationTests) -> Array:
    """Half the 95% interval of each z-score. Failed tests widen it, but not beyond the prior's width."""
    plain = Z95 * z_std
    return np.minimum(plain * np.sqrt(tests.excess)[:, None] + tests.shift, np.maximum(plain, Z95))
