"""Track a rod's conductivity as readings arrive, survive a restart, and forecast with a band."""

import tempfile
from pathlib import Path

import numpy as np

import romassim as ra

case = ra.Case.from_dict(
    {
        "mesh": {"box": [[0, 0.04]], "cells": [20]},
        "time": {"step": 1, "end": 200},
        "parameters": {"kappa": {"median": 80, "log_std": 0.4}},
        "inputs": {"heater": "heater"},
        "materials": {"rod": {"conductivity": "kappa", "heat_capacity": 3e6}},
        "boundaries": {"xmin": {"temperature": "heater"}},
        "initial": {"mean": 20},
        "sensors": {f"t{k}": {"at": [0.01 * k], "noise": 0.02} for k in (1, 2, 3)},
        "reduction": {"training": 12, "validation": 4},
    }
)
model = ra.build(case)

# A stand-in for a logger, with a spike, a dead input and a sensor that sticks.
log = ra.simulate(model, {"kappa": 110}, {"heater": lambda t: 20 + 4 * np.sin(t / 10)}).log
log.loc[40, "t1"] += 8
log.loc[70:80, "heater"] = np.nan
log.loc[190:, "t2"] = log.loc[190, "t2"]

tracker = ra.Tracker(model)
for time, readings in log.iterrows():
    estimate = tracker.update(time, readings)
    if estimate.set_aside or time % 50 == 0:
        print(estimate, estimate.set_aside or "")
    if time == 100:  # the machine restarts
        with tempfile.TemporaryDirectory() as folder:
            tracker.save(path := Path(folder, "rod.tracker"))
            tracker = ra.Tracker.load(path, model)

field = tracker.forecast(230, {"heater": 30}).field()
far_end = field.isel(node=field["x"].argmax("node"))
print(
    f"With the heater ramped to 30 °C, the far end is at {far_end['lower']:.2f} to {far_end['upper']:.2f} °C at 230 s."
)

assert abs(estimate.parameters["kappa"]["estimate"] - 110) < 1
