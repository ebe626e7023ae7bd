"""How often `diagnose` finds one planted cause, and how often it finds one in a right model.

    python benchmarks/planted_causes.py [TWINS [RIGHT_MODELS [FIRST_SEED]]]

The truths have cells half as large, steps a quarter as long, and parameters drawn from the priors. A twin counts if its
fit warns of a misfit. The cause must be found with its kind and its place; a source within a tenth of the body.
"""

import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import count, cycle

import numpy as np
import pandas as pd
from common import percent, print_table
from scipy.signal import lfilter

import romassim as ra

END, STEP, NOISE = 600, 5, 0.05
MISFIT = {"cannot_follow", "innovations_biased", "innovations_correlated", "innovations_too_large"}
SHARED = {
    "time": {"step": STEP, "end": END, "scheme": "sdirk2"},
    "inputs": {"P": {"column": "P", "range": [0, 1]}},
    "initial": {"mean": 20},
}
RIGS = {
    "bar (1D)": {
        "mesh": {"box": [[0, 0.1]], "cells": [30]},
        "parameters": {"k": {"median": 60, "log_std": 0.25}, "h": {"median": 400, "log_std": 0.25}},
        "materials": {
            "front": {"conductivity": "k", "heat_capacity": 2.5e6},
            "back": {"box": [[0.05, 0.1]], "conductivity": 120, "heat_capacity": 2e6},
        },
        "boundaries": {"xmin": {"flux": "2e4 * P"}, "xmax": {"htc": "h", "ambient": 20}},
        "sensors": {
            name: {"at": [x], "noise": NOISE} for name, x in zip("abcd", (0.01, 0.035, 0.06, 0.09), strict=True)
        },
    },
    "plate (2D)": {
        "mesh": {"box": [[0, 0.1], [0, 0.06]], "cells": [10, 4], "order": 2},
        "parameters": {"k": {"median": 60, "log_std": 0.25}, "h": {"median": 400, "log_std": 0.25}},
        "materials": {
            "front": {"conductivity": "k", "heat_capacity": 2.5e6},
            "back": {"box": [[0.05, 0.1], [0, 0.06]], "conductivity": 120, "heat_capacity": 2e6},
        },
        "boundaries": {"xmin": {"flux": "3e4 * P * (1.5 - y / 0.06)"}, "ymax": {"htc": "h", "ambient": 20}},
        "sensors": {
            name: {"at": at, "noise": NOISE}
            for name, at in zip(
                "abcdef",
                ([0.012, 0.012], [0.015, 0.048], [0.04, 0.03], [0.062, 0.01], [0.068, 0.05], [0.09, 0.025]),
                strict=True,
            )
        },
    },
}


@dataclass
class Planted:
    """What the truth has and the case lacks."""

    where: str | None
    tables: dict = field(default_factory=dict)
    spoil: Callable[[pd.DataFrame], None] = lambda log: None
    delay: float = 0.0
    at: np.ndarray | None = None


def planted(kind: str, case: ra.Case, rng: np.random.Generator) -> Planted:
    sensor, material = str(rng.choice(list(case.sensors))), str(rng.choice(list(case.materials)))
    strength, sign, dim = rng.uniform(1, 3), rng.choice([-1, 1]), len(case.mesh.box)
    cooled, lengths = "xmax" if dim == 1 else "ymax", np.array(case.mesh.box)[:, 1]
    conductivity = case.materials[material].conductivity

    def changed(column: str, change: Callable[[pd.Series], pd.Series]) -> Callable[[pd.DataFrame], None]:
        return lambda log: log.update(change(log[column]))

    match kind:
        case "offset":
            return Planted(sensor, spoil=changed(sensor, lambda values: values + sign * 0.2 * strength))
        case "gain":
            return Planted(sensor, spoil=changed(sensor, lambda values: values * (1 + sign * 0.01 * strength)))
        case "position":
            direction = rng.normal(size=dim)
            at = case.sensors[sensor].at + 0.002 * strength * direction / np.linalg.norm(direction)
            return Planted(sensor, {"sensors": {sensor: {"at": at.tolist()}}})
        case "lag":
            return Planted(sensor, {"sensors": {sensor: {"time_constant": 4 * strength}}})
        case "delay":
            return Planted("P", delay=sign * 3 * strength)
        case "scale":
            return Planted("P", spoil=changed("P", lambda values: values / (1 + sign * 0.05 * strength)))
        case "start":
            return Planted(None, {"initial": {"mean": 20 + sign * 0.4 * strength}})
        case "loss" if dim == 2 and sign > 0:
            face = str(rng.choice(["ymin", "xmax"]))
            return Planted(face, {"boundaries": {face: {"htc": 40 * strength, "ambient": 20}}})
        case "loss":
            return Planted(material, {"materials": {material: {"loss": 1000 * strength, "ambient": 20}}})
        case "ambient":
            return Planted(cooled, {"boundaries": {cooled: {"ambient": f"20 + {sign * 1.5 * strength / END} * t"}}})
        case "capacity" if dim == 1:  # a heater that is a body of its own
            return Planted("xmin", {"lumps": {"heater": {"capacity": 6000 * strength, "touches": {"xmin": 1e6}}}})
        case "capacity":  # a layer 1 mm thick
            capacity = f"2.5e6 + {6e6 * strength} * (x < 0.001)"
            return Planted(
                "xmin", {"mesh": {"lines": [[0.001], []]}, "materials": {"front": {"heat_capacity": capacity}}}
            )
        case "contact":
            joint = {"between": ["front", "back"], "resistance": 6e-5 * strength}
            return Planted("front", {"contacts": {"joint": joint}})
        case "nonlinear":
            varying = f"{conductivity} * (1 + {sign * 0.005 * strength} * (T - 30))"
            return Planted(material, {"materials": {material: {"conductivity": varying}}})
        case "source":
            at = rng.uniform(0.15, 0.85, dim) * lengths
            squares = " + ".join(f"({axis} - {x})**2" for axis, x in zip("xy", at, strict=False))
            spot = f"{(3e4, 1.2e5)[dim - 1] * strength} * exp(-({squares}) / 0.01**2)"
            return Planted(None, {"materials": {name: {"source": spot} for name in case.materials}}, at=at)
        case "value":
            material, key = [("front", "heat_capacity"), ("back", "heat_capacity"), ("back", "conductivity")][
                rng.integers(3)
            ]
            value = getattr(case.materials[material], key) * (1 + 0.1 * strength) ** sign
            return Planted(material, {"materials": {material: {key: value}}})
        case "noise":
            kept = np.exp(-1 / (0.8 * strength))
            spoilt = [sensor] if sign > 0 else list(case.sensors)

            def spoil(log: pd.DataFrame) -> None:
                draws = 4 * NOISE * np.sqrt(1 - kept**2) * rng.normal(size=(len(log), len(spoilt)))
                log[spoilt] += lfilter([1], [1, -kept], draws, axis=0)

            return Planted(sensor if sign > 0 else None, spoil=spoil)
    return Planted(None)


KINDS = [
    "offset",
    "gain",
    "position",
    "lag",
    "delay",
    "scale",
    "start",
    "loss",
    "ambient",
    "capacity",
    "contact",
    "nonlinear",
    "source",
    "value",
    "noise",
]


@cache
def model_of(rig: str) -> ra.Model:
    return ra.build(ra.Case.from_dict(SHARED | RIGS[rig]), jobs=1)


def twin(rig: str, kind: str, seed: int) -> tuple[pd.DataFrame, Planted]:
    rng, case = np.random.default_rng(seed), model_of(rig).case
    cause = planted(kind, case, rng)
    cells = [2 * count for count in case.mesh.cells]
    truth = case.updated(mesh={"cells": cells}, time={"step": STEP / 4}).updated(**cause.tables)
    values = {name: each.median * np.exp(each.log_std * rng.normal()) for name, each in case.parameters.items()}
    times, period = np.arange(0, END + STEP, STEP), rng.uniform(150, 400)
    power = np.clip(2 * np.sin(2 * np.pi * (times - 20) / period), 0, 1) * (times > 20)
    heater = {"P": lambda t: np.interp(t - cause.delay, times, power)}
    log = ra.simulate(truth, values, heater, seed=seed).log.iloc[::4].assign(P=power)
    cause.spoil(log)
    return log, cause


def rank_of(kind: str, cause: Planted, causes: pd.DataFrame) -> float:
    """Counted from 1."""
    for rank, row in enumerate(causes.itertuples(), 1):
        if row.kind != kind:
            continue
        if row.where == cause.where if cause.at is None else np.linalg.norm(row.at - cause.at) < 0.01:
            return rank
    return np.inf


def planted_ranks(twins: int, first_seed: int) -> tuple[dict[tuple[str, str], list[float]], list[float]]:
    """By rig and kind; and each diagnosis's cost in fits."""
    ranks, costs = defaultdict(list), []
    for seed, kind, rig in zip(count(first_seed), cycle(KINDS), cycle(RIGS)):
        if len(costs) == twins:
            break
        log, cause = twin(rig, kind, seed)
        began = time.process_time()
        fitted = ra.fit(model_of(rig), log, jobs=1)
        fitting = time.process_time() - began
        if MISFIT.isdisjoint(finding["code"] for finding in fitted.summary(causes=False)["findings"]):
            continue
        began = time.process_time()
        causes = ra.diagnose(model_of(rig), log, jobs=1)
        costs.append((time.process_time() - began) / fitting)
        ranks[rig, kind].append(rank_of(kind, cause, causes))
    return ranks, costs


def row(name: str, ranks: list[float]) -> list[object]:
    return [name, len(ranks), percent(np.mean(np.equal(ranks, 1))), percent(np.mean(np.less_equal(ranks, 3)))]


def main(twins: int = 200, right_models: int = 100, first_seed: int = 10_000) -> None:
    ranks, costs = planted_ranks(twins, first_seed)
    groups = {name: [rank for key, own in ranks.items() if name in key for rank in own] for name in (*KINDS, *RIGS)}
    groups["all"] = [rank for own in ranks.values() for rank in own]
    print_table(
        ["planted", "twins", "first", "among the first three"], (row(*each) for each in groups.items() if each[1])
    )
    median, high = np.quantile(costs, [0.5, 0.9])
    print(f"\nA diagnosis of the built model costs {median:.2g} fits, and in 90% of the twins {high:.2g} or fewer.")
    seeds = zip(range(first_seed, first_seed + right_models), cycle(RIGS))
    blamed = sum(len(ra.diagnose(model_of(rig), twin(rig, "none", seed)[0], jobs=1)) > 0 for seed, rig in seeds)
    print(f"{blamed} of {right_models} right models get a cause.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
