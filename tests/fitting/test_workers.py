import numpy as np
import pytest

import romassim as ra

ROD = {
    "mesh": {"box": [0, 0.1], "cells": 10},
    "time": {"step": 10, "end": 300},
    "parameters": {"k": {"median": 50, "log_std": 0.3}},
    "materials": {"steel": {"conductivity": "k", "heat_capacity": 3e6}},
    "boundaries": {"xmin": {"flux": 1e4}},
    "sensors": {"a": {"at": [0.01], "noise": 0.05}, "b": {"at": [0.05]}},
    "reduction": {"training": 3, "validation": 2},
}


@pytest.mark.parametrize("count", [1, 3], ids=["starts", "logs"])
@pytest.mark.slow
def test_a_fit_does_not_depend_on_the_workers(count):
    model = ra.build(ra.Case.from_dict(ROD), jobs=1)
    noisy = model.case.updated(sensors={"b": {"noise": 0.1}})
    logs = [ra.simulate(noisy, {"k": 60}, seed=seed).log for seed in range(count)]
    alone, shared = (ra.fit(model, logs, jobs=jobs) for jobs in (1, 2))
    assert shared.parameters == alone.parameters
    assert shared.experiments == alone.experiments
    np.testing.assert_array_equal(shared.runs[-1]["sensor_noise"], alone.runs[-1]["sensor_noise"])
    assert alone.parameters["k"]["estimate"] == pytest.approx(60, rel=0.03)
