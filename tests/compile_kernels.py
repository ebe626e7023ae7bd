"""Fill Numba's cache with a few tiny runs, so that the tests' workers need not each compile the same kernels."""

import numpy as np

import romassim as ra

rod = ra.Case.from_dict(
    {
        "mesh": {"box": [0, 1], "cells": 4},
        "time": {"step": 1, "end": 8},
        "inputs": {"q": {"unknown": True, "range": [0, 1]}},
        "materials": {"rod": {"conductivity": 1, "heat_capacity": 10}},
        "boundaries": {"xmin": {"flux": "q"}},
        "sensors": {"end": {"at": [0], "noise": 0.01}},
    }
)
nonlinear = rod.updated(materials={"rod": {"conductivity": "1 + T / 100"}})
flowing = rod.updated(materials={"rod": {"velocity": ["q"]}})
for case in (rod, nonlinear, nonlinear.updated(reduction={"modes": 3}), flowing):
    ra.assimilate(case, ra.simulate(case).log, jobs=1)
known = rod.updated(inputs={"q": {"unknown": False, "column": "q"}})
ra.assimilate(known, ra.simulate(known).log, jobs=1)

lagging = rod.updated(
    time={"end": 300}, inputs={"q": {"unknown": False, "column": "q"}}, sensors={"end": {"time_constant": 2}}
)
ra.fit(lagging, ra.simulate(lagging).log, jobs=1)

system = ra.System(0.9 * np.eye(12), np.eye(2, 12), Q=0.1, R=1.0, prior=ra.Gaussian(np.zeros(12), 1.0))
for method in ("kf", "rts", "enkf"):
    ra.assimilate(system, ra.Observations(np.arange(1.0, 2000), np.zeros((1999, 2))), method, jobs=1)
