"""Priors of named parameters.

Estimators work on each parameter's z-score: the parameter transformed to be standard normal under its prior. Any
z-score maps to a value inside the prior's support, so no update can make a conductivity negative.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing, suggestion


@dataclass(frozen=True)
class Normal:
    """A normal prior for a parameter.

    mean, std: its mean and standard deviation, in the parameter's unit.
    drift: lets the parameter follow a random walk, with this standard deviation after one unit of time.
    """

    mean: float
    std: float
    _: KW_ONLY
    drift: float = 0.0

    def __post_init__(self) -> None:
        _require(self, self.std > 0, "std must be positive")

    def value(self, z_score: Array) -> Array:
        return self.mean + self.std * z_score

    def score(self, value: Array) -> Array:
        return (value - self.mean) / self.std

    @property
    def score_drift(self) -> float:
        return self.drift / self.std


@dataclass(frozen=True)
class LogNormal:
    """A log-normal prior, for a positive parameter.

    median: its median, in the parameter's unit.
    log_std: the standard deviation of its natural logarithm.
    drift: lets the logarithm follow a random walk, with this standard deviation after one unit of time.
    """

    median: float
    log_std: float
    _: KW_ONLY
    drift: float = 0.0

    def __post_init__(self) -> None:
        _require(self, self.median > 0 and self.log_std > 0, "median and log_std must be positive")

    def value(self, z_score: Array) -> Array:
        return self.median * np.exp(self.log_std * z_score)

    def score(self, value: Array) -> Array:
        return np.log(value / self.median) / self.log_std

    @property
    def score_drift(self) -> float:
        return self.drift / self.log_std


@dataclass(frozen=True)
class Uniform:
    """A uniform prior for a parameter.

    low, high: the ends of its range, in the parameter's unit.
    drift: lets the parameter follow a random walk, with this standard deviation after one unit of time in the middle of
        the range. The walk slows towards the ends.
    """

    low: float
    high: float
    _: KW_ONLY
    drift: float = 0.0

    def __post_init__(self) -> None:
        _require(self, self.low < self.high, "the range must be [low, high] with low < high")

    def value(self, z_score: Array) -> Array:
        return np.minimum(self.low + (self.high - self.low) * ndtr(z_score), self.high)

    def score(self, value: Array) -> Array:
        return ndtri((value - self.low) / (self.high - self.low))

    @property
    def score_drift(self) -> float:
        return self.drift * math.sqrt(2 * math.pi) / (self.high - self.low)


Distribution: TypeAlias = Normal | LogNormal | Uniform


def _require(prior: Distribution, condition: bool, rule: str) -> None:
    if not all(math.isfinite(number) for number in vars(prior).values()):
        raise InputError(f"{prior}: a prior's numbers must be finite.")
    if not condition:
        raise InputError(f"{prior}: {rule}.")
    if prior.drift < 0:
        raise InputError(f"{prior}: drift cannot be negative.")


def distribution(spec: Distribution | Mapping[str, Any]) -> Distribution:
    """A prior from its case-file form, such as `{"median": 2, "log_std": 0.5}`."""
    if isinstance(spec, Normal | LogNormal | Uniform):
        return spec
    if isinstance(spec, Mapping):
        keys = set(spec) - {"drift"}
        if keys == {"median", "log_std"}:
            return LogNormal(**spec)
        if keys == {"mean", "std"}:
            return Normal(**spec)
        if keys == {"range"} and len(spec["range"]) == 2:
            return Uniform(*spec["range"], drift=spec.get("drift", 0.0))
    raise InputError("A prior is { median, log_std }, { mean, std } or { range = [low, high] }.")


@dataclass(frozen=True)
class Parameters:
    """The unknown parameters of a model, in order."""

    priors: dict[str, Distribution] = field(default_factory=dict)

    @classmethod
    def of(cls, specs: Mapping[str, Any] | None) -> Parameters:
        return cls({name: distribution(spec) for name, spec in (specs or {}).items()})

    def __len__(self) -> int:
        return len(self.priors)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.priors)

    @property
    def z_drift(self) -> Array:
        return np.array([prior.score_drift for prior in self.priors.values()])

    def named(self, z_scores: Array) -> dict[str, Array]:
        """Values by name, from z-scores whose last axis runs over the parameters."""
        return {name: prior.value(z_scores[..., index]) for index, (name, prior) in enumerate(self.priors.items())}

    def values(self, z_scores: Array) -> Array:
        return np.stack(list(self.named(z_scores).values()), axis=-1) if self.priors else z_scores

    def z_scores(self, values: Mapping[str, Any], members: int) -> Array:
        """The inverse of `named`, (members, parameters)."""
        return np.reshape([prior.score(values[name]) for name, prior in self.priors.items()], (len(self), members)).T

    def describe(self, z_scores: Array) -> str:
        """The values at these z-scores, for a message."""
        return ", ".join(f"{name} = {value:.4g}" for name, value in self.named(z_scores).items()) or "another map"

    def complete(self, given: Mapping[str, float] | None) -> dict[str, float]:
        """The given values, with the prior's median for the parameters that are not given."""
        values = {name: float(prior.value(np.zeros(()))) for name, prior in self.priors.items()}
        for name, value in (given or {}).items():
            if name not in values:
                raise InputError(f"No parameter {name!r}; there are: {listing(values)}.{suggestion(name, values)}")
            if not math.isfinite(value):
                raise InputError(f"Parameter {name!r} must be a finite number, not {value}.")
            values[name] = float(value)
        return values
