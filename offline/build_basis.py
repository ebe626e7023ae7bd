"""The offline stage: a POD basis, GEIM sensors and the reduced observation operator H, saved as plate.nc."""

import numpy as np

import romassim as ra

# A steel plate with a heater and an insert, clamped to a cold block. ra.load_case reads the same tables from a file.
heater = "2e7 * exp(-((x - 0.09)**2 + (y - 0.05)**2) / 0.008**2)"
case = ra.Case.from_dict(
    {
        "mesh": {"box": [[0, 0.12], [0, 0.08]], "cells": [24, 16]},
        "time": {"end": 400},
        "parameters": {"k_plate": {"median": 42, "log_std": 0.25}, "k_insert": {"median": 13, "log_std": 0.35}},
        "materials": {
            "plate": {"conductivity": "k_plate", "heat_capacity": 3.7e6, "source": heater},
            "insert": {"box": [[0.05, 0.07], [0.02, 0.08]], "conductivity": "k_insert", "heat_capacity": 3.5e6},
        },
        "boundaries": {"xmin": {"temperature": 20}},
        "initial": {"mean": 20},
        "reduction": {"method": "pod"},  # without `modes`, enough to keep its error well below the noise
        "placement": {"method": "geim", "count": 6, "noise": 0.1, "radius": 0.002},
    },
    name="plate",
)
model = ra.build(case)
model.save("plate.nc")

print(model)
print(model.sensors[["x", "y", "noise", "reduction_error"]])
print(f"The basis is {model.basis.shape} and H is {model.H.shape}.")
print(f"GEIM's Lebesgue constant is {model.report['placement']['lebesgue']:.1f}.")

# H reads the sensors from a field's few coordinates as well as the mesh does.
truth = ra.simulate(model, {"k_plate": 52, "k_insert": 9})
coordinates = np.linalg.lstsq(model.basis, truth.temperature[-1])[0]
miss = np.abs(ra.load_model("plate.nc").H @ coordinates - truth.readings.to_numpy()[-1]).max()
print(f"H misses the full-order readings by {miss:.1g} K at most.")

assert miss < 0.01
