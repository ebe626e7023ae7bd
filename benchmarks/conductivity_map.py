"""A conductivity that varies over a plate, from truths on a finer mesh of second-order cells.

`smooth` draws maps from the prior, and scores the error and the band. `patch` looks for a small flaw with a camera.
"""

import argparse
import resource
import time

import numpy as np

import romassim as ra

WIDTH, MEDIAN = 0.1, 15.0


def plate(side, cells, length, steady, conductivity="kappa", order=1):
    """Heated all over, and cooled at its edges, with side × side sensors. A truth has second order and short steps."""
    places = (np.arange(side) + 0.5) * WIDTH / side
    at = [[x, y] for x in places for y in places]
    tables = {
        "mesh": {"box": [[0, WIDTH]] * 2, "cells": [cells] * 2, "order": order},
        "materials": {"steel": {"conductivity": conductivity, "heat_capacity": 3.6e6, "source": 4e5}},
        "boundaries": {"xmin": {"flux": 1e4}, "xmax": {"temperature": 20}, "ymax": {"htc": 400, "ambient": 20}},
        "initial": {"mean": 20},
        "sensors": {"grid": {"at": at, "columns": [f"T{k}" for k in range(len(at))], "noise": 0.02}},
    }
    if conductivity == "kappa":
        tables["parameters"] = {"kappa": {"median": MEDIAN, "log_std": 0.4, "length": length}}
    span = {"end": 1500} if order == 1 else {"end": 1500, "step": 1.875, "scheme": "sdirk2"}
    return ra.Case.from_dict(tables if steady else tables | {"time": span})


def smooth_map(rng, length):
    """log κ as a sum of random waves, which shares nothing with the model's modes."""
    waves, phases = rng.standard_normal((400, 2)) / length, rng.uniform(0, 2 * np.pi, 400)
    return lambda x, y, z: MEDIAN * np.exp(0.4 * np.cos(np.column_stack([x, y]) @ waves.T + phases).sum(1) / 200**0.5)


def timed(function, *arguments, **settings):
    began = time.perf_counter()
    return function(*arguments, **settings), time.perf_counter() - began


def estimate(method, model, log):
    return ra.fit(model, log).runs[0] if method == "fit" else ra.assimilate(model, log, method, jobs=1)


def smooth(maps, steady, length):
    model, seconds = timed(ra.build, plate(12, 36, length, steady), jobs=1)
    report = model.report
    print(f"build: {seconds:.0f} s, {report['maps']['kappa']} coefficients, {report['training_runs']} training runs")
    print(f"calibration: {report['validation']['calibration']:.2f} from {report['validation']['runs']} runs")
    finer, scores = plate(12, 48, length, steady, order=2), {"fit": [], "etkf": []}
    for seed in range(maps):
        kappa = smooth_map(np.random.default_rng(seed), length)
        log, truth = ra.simulate(finer, {"kappa": kappa}, seed=seed).log, kappa(*model.points.T, 0)
        for method, rows in scores.items():
            run, seconds = timed(estimate, method, model, log if steady else log.iloc[8::8])
            found = ra.field(run, quantity="kappa")
            error = np.linalg.norm(np.log(found["mean"] / truth)) / np.linalg.norm(np.log(MEDIAN / truth))
            held = np.mean((found["lower"].values <= truth) & (truth <= found["upper"].values))
            rows.append((error, held, seconds, bool(ra.summary(run)["warnings"])))
    for method, rows in scores.items():
        errors, held, seconds, warned = np.transpose(rows)
        print(
            f"{method}: {np.median(errors):.1%} of the prior's error (worst {errors.max():.1%}), the band holds "
            f"{held.mean():.1%}, {np.median(seconds):.1f} s (most {seconds.max():.1f}), {warned.sum():.0f} warned"
        )


def patch(steady, length, method):
    flaw = f"where(abs(x - 0.06) < 0.005 and abs(y - 0.04) < 0.005, {MEDIAN / 2}, {MEDIAN})"
    log = ra.simulate(plate(64, 80, length, steady, flaw, order=2)).log
    model, building = timed(ra.build, plate(64, 64, length, steady), jobs=1)
    run, seconds = timed(estimate, method, model, log if steady else log.iloc[40::40])
    lowest = ra.summary(run)["maps"]["kappa"]["lowest"]
    print(f"build {building:.0f} s, {method} {seconds:.0f} s, {resource.getrusage(0).ru_maxrss / 1e6:.2f} GB")
    print(f"lowest κ: {lowest['estimate']:.2f} at {np.round(lowest['at'], 4)}; the flaw has 7.5 about [0.06 0.04]")
    print(*ra.summary(run)["warnings"], sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", choices=["smooth", "patch"])
    parser.add_argument("--maps", type=int, default=20)
    parser.add_argument("--steady", action="store_true")
    parser.add_argument("--length", type=float)
    parser.add_argument("--method", default="fit")
    given = parser.parse_args()
    if given.trial == "smooth":
        smooth(given.maps, given.steady, given.length or 0.025)
    else:
        patch(given.steady, given.length or 0.007, given.method)
