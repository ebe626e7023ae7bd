"""Race PBDW, the EnKF and their hybrid on the same readings, with the physics right and with a heater left out."""

import os

import romassim as ra

REPEATS = 1 if os.environ.get("ROMASSIM_QUICK") == "1" else 10

heated = {"heat_capacity": 1, "source": "10 * (1 + sin(4*pi*t))"}
case = ra.Case.from_dict(
    {
        "mesh": {"box": [[0, 1], [0, 1]], "cells": [20, 20]},
        "time": {"step": 0.025, "end": 1},
        "parameters": {name: {"median": 0.3, "log_std": 0.5} for name in ["k_west", "k_east"]},
        "materials": {
            "west": {"conductivity": "k_west", **heated},
            "east": {"box": [[0.5, 1], [0, 1]], "conductivity": "k_east", **heated},
        },
        "boundaries": {side: {"temperature": 0} for side in ["xmin", "xmax", "ymin", "ymax"]},
        "initial": {"mean": 0},
        "placement": {"count": 12, "noise": 0.01, "radius": 0.05},
    }
)
model = ra.build(case)

methods = ["enkf", "pbdw", "pbdw-kf"]
hidden_heater = ra.Truth(extra_source="20 * exp(-((x - 0.3)**2 + (y - 0.65)**2) / 0.02)")
right = ra.compare(model, methods, repeats=REPEATS).table
wrong = ra.compare(model, methods, repeats=REPEATS, truth=hidden_heater).table

for title, table in [("The physics is right", right), ("A heater is left out", wrong)]:
    print(f"{title}:", table[["field_error", "field_coverage", "parameter_error"]].round(4), sep="\n", end="\n\n")

assert right.loc["enkf", "field_error"] < right.loc["pbdw", "field_error"]
assert wrong.loc["pbdw-kf", "field_error"] < wrong.loc["enkf", "field_error"]
