"""Write small model and run files of the current format versions. Those that exist are never rewritten."""

from pathlib import Path

import numpy as np

import romassim as ra
from romassim.io.stored.models import MODEL_FORMAT
from romassim.io.stored.runs import RUN_FORMAT

SMALL = {"modes": 6, "training": 9, "validation": 8}
# Between them, the models hold every class that a model file can. The plate's k(T) is interpolated by DEIM.
PLATE = {
    "mesh": {"box": [[0, 0.1], [0, 0.05]], "cells": [4, 2]},
    "time": {"step": 10, "end": 80},
    "parameters": {"k": {"median": 50, "log_std": 0.3}, "h": {"range": [100, 300]}, "q": {"mean": 1e5, "std": 1e4}},
    "inputs": {"hot": {"column": "T hot", "noise": 0.01}},
    "materials": {"steel": {"conductivity": "k * (1 + T/1000)", "heat_capacity": 3e6, "source": "q"}},
    "boundaries": {"xmin": {"temperature": "hot"}, "xmax": {"htc": "h", "ambient": 0}},
    "initial": {"mean": 20, "std": 0.1, "length": 1},
    "sensors": {"edge": {"at": [0.1, 0], "noise": 0.05, "offset_std": 0.1, "position_std": 1e-3, "gain_std": 1e-3}},
    "outputs": {"R": "0.1 / k"},
    "placement": {"count": 2, "noise": 0.05},
    "reduction": SMALL,
}
QUADRATIC = {
    "mesh": {"box": [[0, 0.1], [0, 0.05]], "cells": [2, 1], "order": 2},
    "time": {"step": 10, "end": 80, "scheme": "crank-nicolson"},
    "parameters": {"k": {"median": 50, "log_std": 0.3}},
    "inputs": {"heat": {"column": "flux", "range": [0, 1e4]}},
    "materials": {"steel": {"conductivity": "k", "heat_capacity": 3e6}},
    "boundaries": {"xmin": {"flux": "heat"}, "xmax": {"temperature": 20}},
    "initial": {"mean": 20},
    "sensors": {"face": {"at": [0, 0.01], "noise": 0.05}, "inside": {"at": [0.03, 0.02], "noise": 0.05}},
    "reduction": SMALL | {"modes": 3},
}
DMD = {key: table for key, table in QUADRATIC.items() if key != "parameters"} | {
    "mesh": {"box": [[0, 0.1], [0, 0.05]], "cells": [4, 1]},
    "materials": {"steel": {"conductivity": 50, "heat_capacity": 3e6}},
    "reduction": SMALL | {"modes": 3, "method": "dmd"},
}
# It keeps all its unknowns, and has a table, a lump, a contact and sensors that lag or read a flux.
MELTING = {
    "mesh": {"box": [0, 0.04], "cells": 4},
    "time": {"step": 20, "end": 160},
    "parameters": {"k0": {"median": 2, "log_std": 0.2}},
    "tables": {"k": [[0, "k0"], [100, 1]]},
    "materials": {
        "wax": {"conductivity": "k(T)", "heat_capacity": 2e6, "latent_heat": 1e7, "melting": [24, 28]},
        "lid": {"box": [0.03, 0.04], "conductivity": 5, "heat_capacity": 2e6},
    },
    "contacts": {"gap": {"between": ["wax", "lid"], "resistance": 1e-3}},
    "lumps": {"heater": {"capacity": 1e3, "source": 4e3, "touches": {"xmin": 500}}},
    "initial": {"mean": 20},
    "sensors": {
        "heater": {"lump": "heater", "noise": 0.05, "time_constant": 10},
        "plate": {"at": [0.005], "quantity": "flux", "direction": [1], "noise": 20},
    },
    "reduction": {"validation": 2},
}
MAPPED = QUADRATIC | {
    "mesh": {"box": [[0, 0.1], [0, 0.05]], "cells": [3, 2]},
    "parameters": {"k": {"median": 50, "log_std": 0.3, "length": 0.2}},
    "reduction": SMALL | {"modes": 4},
}
DIFFERENCES = 2 * np.eye(8) - np.eye(8, k=1) - np.eye(8, k=-1)

models = {
    "mounted": ra.build(ra.Case.from_dict(PLATE)),
    "quadratic": ra.build(ra.Case.from_dict(QUADRATIC)),
    "melting": ra.build(ra.Case.from_dict(MELTING)),
    "mapped": ra.build(ra.Case.from_dict(MAPPED)),
    "dmd": ra.build(ra.Case.from_dict(DMD)),
    "matrices": ra.build_from_matrices(
        mass=np.eye(8),
        stiffness={"k": DIFFERENCES},
        load={"power": np.arange(8.0)},
        time={"step": 0.5, "end": 3},
        parameters={"k": ra.LogNormal(1, 0.3)},
        inputs={"power": (0, 1)},
        sensors=np.eye(8)[[2, 6]],
        noise=0.05,
        reduction=SMALL,
    ),
}
for name, model in models.items():
    model_path = Path(__file__).with_name(f"model-{MODEL_FORMAT['format_version']}-{name}.nc")
    run_path = Path(__file__).with_name(f"run-{RUN_FORMAT['format_version']}-{name}.nc")
    if not model_path.exists():
        model.save(model_path)
    if not run_path.exists():
        ra.save_run(ra.assimilate(model, ra.simulate(model).log, "kf"), run_path)
