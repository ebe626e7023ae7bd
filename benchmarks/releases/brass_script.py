"""The brass rod as one would fit it by hand: its exact modes, a recursion for each, and SciPy's least squares."""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

LENGTH, CAPACITY, MODES = 0.038, 3.167e6, 12
PLACES, USED = 0.005 * np.arange(8), [2, 5, 7]  # the thermistors, from the driven one


def conductivity(log: pd.DataFrame) -> float:
    readings = log[[f"thermistor_{k}/C" for k in range(8)]].to_numpy()
    end, steps = readings[:, 0], np.diff(log.index.to_numpy(float))[:, None]
    waves = (np.arange(MODES) + 0.5) * np.pi / LENGTH
    shapes = np.sin(np.outer(waves, PLACES))
    start = np.zeros(MODES)
    start[:3] = np.linalg.lstsq(shapes[:3].T, readings[0] - end[0])[0]

    def residuals(log_kappa: np.ndarray) -> np.ndarray:
        exponents = np.exp(log_kappa) / CAPACITY * waves**2 * steps
        decays = np.exp(-exponents)
        path = np.vstack([start, -2 / (LENGTH * waves) * np.diff(end)[:, None] * (1 - decays) / exponents])
        for before, row, decay in zip(path, path[1:], decays, strict=False):
            row += decay * before
        return (end[:, None] + path @ shapes[:, USED] - readings[:, USED]).ravel()

    return float(np.exp(least_squares(residuals, np.log([160.0])).x[0]))
