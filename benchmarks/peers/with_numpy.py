"""The forecast that one would write first: a loop over the members."""

from typing import Any

import numpy as np
from exchange import answer, fastest
from numpy.typing import NDArray

Array = NDArray[np.float64]


def forecast(M: Array, A: Array, f: Array, dt: float, states: Array, conductivities: Array) -> dict[str, Any]:
    parts, right = dt * A.reshape(len(A), -1), dt * f

    def step() -> Array:
        members = zip(states, conductivities, strict=True)
        return np.array([np.linalg.solve(M + (k @ parts).reshape(M.shape), M @ x + right) for x, k in members])

    seconds, advanced = fastest(step, 200)
    return {"seconds": seconds, "states": advanced}


if __name__ == "__main__":
    answer(forecast)
