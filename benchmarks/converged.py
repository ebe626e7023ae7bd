"""Do the error bars hold against truths that are finer than the model in space and time?

    python benchmarks/converged.py [--repeats N] [CASE ...]

"Fisher" is the median interval over the one that the readings' information alone would allow.
"""

import argparse
from pathlib import Path

import numpy as np

import romassim as ra
from romassim.examples import demo_case

FOLDER = Path(__file__).parent / "cases"
MISPLACED = {"position_std": 0.0002}
CASES = {
    "demo": demo_case,
    "misplaced": lambda: demo_case().updated(placement=MISPLACED, sensors={"base": MISPLACED}),
    "coarse-step": lambda: demo_case().updated(
        mesh={"cells": [90, 32], "order": 1, "lines": None}, time={"step": 0.25}
    ),
    "block": lambda: ra.load_case(FOLDER / "thermal-block.toml").updated(assimilation={"discretisation_error": True}),
    "cube": lambda: ra.load_case(FOLDER / "layered-cube.toml"),
}


def listed(values, form):
    return ", ".join(form.format(value) for value in values)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=None)
    options = parser.parse_args()
    print("| case | method | in interval | field in band | median error | half-width | Fisher | largest share |")
    print("|---|---|---|---|---|---|---|---|")
    for name in options.cases:
        truth = ra.Truth(converged=True)
        result = ra.compare(CASES[name](), ["etkf", "fit"], repeats=options.repeats, truth=truth, jobs=options.jobs)
        for method, run in result.runs.items():
            scores = result.scores.sel(estimator=method)
            error, width, z = (scores[f"parameter_{key}"].values for key in ("error", "width", "z"))
            cells = [
                listed(scores["parameter_covered"].mean("repeat").values, "{:.0%}"),
                f"{float(scores['field_coverage'].mean()):.1%}",
                listed(np.median(error, axis=0), "{:.2%}"),
                listed(np.median(width, axis=0), "{:.2%}"),
                listed(np.median(width * np.abs(z) / (1.96 * error), axis=0), "{:.1f}"),
                listed(run["budget"].idxmax("source").values, "{}"),
            ]
            print(f"| {name} | {method} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
