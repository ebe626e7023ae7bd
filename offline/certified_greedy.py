"""Grow a basis by POD-greedy until its error bound meets a tolerance, then test the bound against full-order solves."""

import romassim as ra

case = ra.Case.from_dict(
    {
        "mesh": {"box": [[0, 1], [0, 1]], "cells": [20, 20]},
        "time": {"step": 0.025, "end": 1},
        "parameters": {"k_outer": {"range": [0.1, 1]}, "k_core": {"range": [0.1, 1]}},
        "materials": {
            "outer": {"conductivity": "k_outer", "heat_capacity": 1},
            "core": {"box": [[0.2, 0.6], [0.3, 0.7]], "conductivity": "k_core", "heat_capacity": 1, "source": 50},
        },
        "boundaries": {"xmin": {"temperature": 0}, "xmax": {"temperature": 0}},
        "initial": {"mean": 0},
        "sensors": {"centre": {"at": [0.4, 0.5], "noise": 0.01}},
        "reduction": {"method": "greedy", "tolerance": 1e-3},
    },
    name="hot core",
)
model = ra.build(case)
model.save("hot-core.nc")

for modes, largest in model.report["greedy"]:
    print(f"{modes:3} modes: the largest relative bound is {largest:.1e}")

# The bound takes no full-order solve, and holds outside the trained range too, as the last pair shows.
for k_outer, k_core in [(0.5, 0.5), (0.1, 1), (1, 0.1), (3, 0.02)]:
    parameters = {"k_outer": k_outer, "k_core": k_core}
    bound, error = model.error_bound(parameters), model.true_error(parameters)
    print(f"{parameters}: error {error.values[-1]:.1e}, bound {bound.values[-1]:.1e}")
    assert bound.attrs["certified"] and (bound >= error).all()

assert model.report["greedy"][-1][1] <= 1e-3
