"""Widen an interval for an error whose size is known. The estimate stays where it is."""

import numpy as np
from scipy.special import chndtrix

from romassim.core.arrays import Array
from romassim.core.parameters import Parameters
from romassim.diagnostics.innovations import Z95

_RATIOS = np.linspace(0, 3, 61)
_MARGINS = np.sqrt(chndtrix(0.95, 1, _RATIOS**2)) - _RATIOS  # from 1.96 down to the one-sided 1.64


def with_bias(margin: Array, bias: Array, doubt: Array | float = 0.0) -> Array:
    """Half the interval about an estimate that holds 95% of a normal error with that mean.

    `margin` is the half-width without the bias, and `doubt` the standard deviation of the bias itself.
    """
    margin, bias = np.hypot(margin, Z95 * doubt), np.abs(bias)
    ratio = Z95 * bias / np.maximum(margin, 1e-300)
    return bias + margin * np.interp(ratio, _RATIOS, _MARGINS / _MARGINS[0])


def with_typical_bias(margin: Array, typical: Array) -> Array:
    """The same for a bias of which only the usual size is known."""
    return with_bias(margin, np.zeros(()), typical)


def margins_between(parameters: Parameters, z_scores: Array, lower: Array, upper: Array) -> Array:
    """How far the intervals reach below and above the z-scores, (2, parameters), from their ends as values."""
    with np.errstate(all="ignore"):
        ends = parameters.z_scores(dict(zip(parameters.names, np.column_stack([lower, upper]), strict=True)), 2)
        margins = np.abs(ends - z_scores)
    # An end may have been rounded onto that of a range.
    return np.where(np.isfinite(margins), margins, np.nan_to_num(margins[::-1], posinf=0))
