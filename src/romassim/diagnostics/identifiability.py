"""What the sensors can see, and what the data leave undetermined."""

import numpy as np
import scipy.linalg

from romassim.core.arrays import Array
from romassim.core.errors import listing
from romassim.core.parameters import LogNormal, Parameters
from romassim.core.statespace import Interval, StateSpace

_PRIOR_SHARE = 0.5  # a direction is undetermined if it keeps this share of the prior's standard deviation,
_WIDTH_RATIO = 20  # or is this many times wider than its parameters would be if all the others were known
_LEAST_COMPONENT = 0.2  # a parameter is named if its component in the undetermined directions exceeds this


def observability_ranks(system: StateSpace, vector: Array, interval: Interval) -> dict[str, int]:
    """The ranks of H and of the observability Gramian of the state, at fixed parameters."""
    state = slice(system.state_size)
    H = system.observation_matrix(vector, interval.end)[~system.held_out, state]
    F = system.linearise(vector, interval)[1][state, state]
    # The Gramian's range is the Krylov space of Fᵀ on Hᵀ. Building its basis avoids squaring the condition number.
    lengths = np.linalg.norm(H, axis=1)
    seen = newest = scipy.linalg.orth((H[lengths > 0] / lengths[lengths > 0, None]).T, rcond=1e-8)
    rank = seen.shape[1]
    while newest.size and seen.shape[1] < len(F):
        reached = F.T @ newest
        for _ in range(2):
            reached -= seen @ (seen.T @ reached)
        directions, sizes, _ = np.linalg.svd(reached, full_matrices=False)
        newest = directions[:, sizes > 1e-7 * np.linalg.norm(F)]
        seen = np.hstack([seen, newest])
    return {"observation_rank": rank, "observability_rank": seen.shape[1]}


def undetermined(parameters: Parameters, z_covariance: Array) -> list[str]:
    """One sentence for each parameter, or group of parameters, that the data have not pinned down."""
    if not len(parameters):
        return []
    variances, directions = np.linalg.eigh(z_covariance)
    conditional = 1 / (directions**2 / np.maximum(variances, 1e-300)).sum(axis=1)  # each variance, given all the others
    elongated = (variances > 0.1**2) & (variances > _WIDTH_RATIO**2 * (conditional @ directions**2))
    loose = (variances > _PRIOR_SHARE**2) | elongated
    uninformed = conditional > _PRIOR_SHARE**2
    names = np.array(parameters.names)
    sentences = [
        f"The data say little about {str(name)!r}: its interval is mostly its prior's." for name in names[uninformed]
    ]
    confounded = np.flatnonzero((np.linalg.norm(directions[:, loose], axis=1) > _LEAST_COMPONENT) & ~uninformed)
    if len(confounded) == 2:
        sentences.append(_pair(parameters, confounded, z_covariance[np.ix_(confounded, confounded)]))
    elif len(confounded):
        sentences.append(
            f"The data cannot separate {listing(names[confounded])} from the other parameters: only combinations are "
            "determined. Fix one of them in the model, or add a sensor."
        )
    return sentences


def _pair(parameters: Parameters, pair: Array, covariance: Array) -> str:
    first, second = (parameters.names[index] for index in pair)
    a, b = (parameters.priors[name] for name in (first, second))
    tight = np.linalg.eigh(covariance)[1][:, 0]
    if isinstance(a, LogNormal) and isinstance(b, LogNormal):
        power = (tight[1] / b.log_std) / (tight[0] / a.log_std)
        known = {-1: f"their ratio, {first} / {second},", 1: f"their product, {first} × {second},"}
        what = known[round(power)] if abs(abs(power) - 1) < 0.1 else f"{first} × {second}^{power:.2f}"
    else:
        kind = "ratio" if tight[0] * tight[1] < 0 else "product"
        what = f"a combination like their {kind}"
    return (
        f"The data cannot separate {first!r} from {second!r}: only {what} is determined. "
        "Fix one of them in the model to get the other."
    )
