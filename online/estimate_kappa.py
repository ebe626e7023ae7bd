"""Estimate a conductivity from a logger file with an EnKF on the reduced model, and check it on the mesh."""

import romassim as ra

case = ra.Case.from_dict(
    {
        "mesh": {"box": [[0, 0.1], [0, 0.05]], "cells": [20, 10]},
        "time": {"end": 200},
        "parameters": {"kappa": {"median": 40, "log_std": 0.35}},
        "materials": {"plate": {"conductivity": "kappa", "heat_capacity": 3.7e6}},
        "boundaries": {"xmin": {"flux": 2e4}, "ymax": {"htc": 200, "ambient": 20}},
        "initial": {"mean": 20},
        "sensors": {
            "near": {"at": [0.005, 0.02], "noise": 0.1},
            "far": {"at": [0.06, 0.04], "noise": 0.1},
            "check": {"at": [0.03, 0.01], "noise": 0.1, "hold_out": True},
        },
    }
)
model = ra.build(case)  # or ra.load_model, for one that was built before

ra.simulate(model, {"kappa": 52}).log.to_csv("logger.csv")  # a stand-in for your logger's file
log = ra.read_log("logger.csv")

# `jobs` shares the members out among joblib workers, and never changes the result. Reduced members are so cheap that
# the workers only pay on a fine mesh; leave `jobs` out and they start when they do.
enkf = ra.EnKF(members=48)
runs = {
    "reduced": ra.assimilate(model, log, enkf, jobs=2),
    "full-order": ra.assimilate(model, log, enkf, jobs=2, full_order=True),
}
ra.save_run(runs["reduced"], "run.nc")  # for romassim report and romassim export

for name, run in runs.items():
    result = ra.summary(run)
    kappa = result["parameters"]["kappa"]
    print(f"{name}: κ = {kappa['estimate']:.2f} W/m/K ({kappa['lower']:.2f} to {kappa['upper']:.2f})")
    print(f"  the held-out sensor is missed by {result['held_out']['check']['rmse']:.2f} K", *result["warnings"])
    assert abs(kappa["estimate"] - 52) < 1
