"""An unknown surface flux from one buried sensor: `fit` and the live ETKF against Beck's method at its best look-ahead.

The truths have four times the cells, and steps of an eighth of the rows' spacing.
"""

from collections.abc import Iterator

import numpy as np
from common import percent, print_table

import romassim as ra

PEAK, END, ROWS, SEEDS = 1e5, 100, 200, 10
SHAPES = {
    "step": "1e5 * (t > 30.25)",
    "triangle": "1e5 * max(1 - abs(t - 45) / 25, 0)",
    "sine": "5e4 * (1 - cos(2 * pi * t / 40))",
}
SLAB = {
    "mesh": {"box": [0, 0.02], "cells": 12, "order": 2},
    "time": {"end": END},
    "materials": {"steel": {"conductivity": 20, "heat_capacity": 4e6}},
    "boundaries": {"xmin": {"flux": "q"}},
    "initial": {"mean": 20},
    "sensors": {"buried": {"at": [0.005], "noise": 0.1}},
}
UNKNOWN = {"q": {"unknown": True, "range": [0, 1.5 * PEAK]}}


def truth(flux: str) -> np.ndarray:
    """The sensor's readings without noise."""
    changes = {"mesh": {"refine": 2}, "time": {"step": END / ROWS / 8, "scheme": "sdirk2"}}
    case = ra.Case.from_dict(SLAB | {"boundaries": {"xmin": {"flux": flux}}}).updated(**changes)
    return ra.simulate(case, noise=False).readings["buried"].to_numpy()[::8]


def beck(rises: np.ndarray, response: np.ndarray, ahead: int) -> np.ndarray:
    """Function specification: each interval's flux is the constant that best fits the next readings."""
    pulses, flux = np.diff(response, prepend=0), np.zeros(len(rises) - ahead + 1)
    for k in range(len(flux)):
        flux[k] = response[:ahead] @ rises[k : k + ahead] / (response[:ahead] @ response[:ahead])
        rises = rises - flux[k] * np.r_[np.zeros(k), pulses[: len(rises) - k]]
    return flux


def rows(seeds: int = SEEDS) -> Iterator[list[object]]:
    model = ra.build(ra.Case.from_dict(SLAB | {"inputs": UNKNOWN}), jobs=1)
    times, response = np.linspace(0, END, ROWS + 1), truth("1")[1:] - 20
    scored = slice(0, ROWS - 20)  # where every look-ahead has an estimate
    for name, text in SHAPES.items():
        exact, clean, errors = model.case.parse(text), truth(text), {}
        held = {"fit": [], "etkf": []}
        for seed in range(seeds):
            readings = clean + 0.1 * np.random.default_rng(seed).standard_normal(len(clean))
            log = ra.Observations(times, readings[:, None])
            for ahead in range(2, 21):  # its values belong to the middles of the intervals
                miss = beck(readings[1:] - 20, response, ahead)[scored] - exact(
                    {"t": times[scored] + END / ROWS / 2 + 1e-9}
                )
                errors.setdefault(ahead, []).append(np.mean(miss**2))
            for method, run in (("fit", ra.fit(model, log).runs[0]), ("etkf", ra.assimilate(model, log, jobs=1))):
                true, (estimate, lower, upper) = (
                    exact({"t": times}),
                    (run[f"input_{end}"].values[:, 0] for end in ("estimate", "lower", "upper")),
                )
                errors.setdefault(method, []).append(np.mean((estimate - true)[scored] ** 2))
                held[method].append(np.mean((lower <= true) & (true <= upper)))
        rms = {key: np.sqrt(np.mean(values)) / PEAK for key, values in errors.items()}
        best = min(range(2, 21), key=rms.get)
        figures = [f"{percent(rms[method])} ({percent(np.mean(held[method]))})" for method in held]
        yield [name, f"{percent(rms[best])}, {best} rows", *figures, run.attrs["history_delay"]]


if __name__ == "__main__":
    print_table(["flux", "Beck's RMS error, of the peak", "fit (in band)", "live (in band)", "its delay, s"], rows())
