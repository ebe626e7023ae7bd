"""Adaptive inflation against the best of a range of fixed ones, on Lorenz-96. Fails if it is 15% worse."""

import argparse
import sys
from dataclasses import replace

import numpy as np
from dapper_scores import score

import romassim as ra

FILTERS = {
    "ETKF, 24 members, rotation": (ra.ETKF(24, rotate=True), [1.01, 1.015, 1.02, 1.03]),
    "EnKF, 40 members": (ra.EnKF(40), [1.03, 1.04, 1.05, 1.06, 1.08]),
    "LETKF, 7 members, rotation, radius 4": (ra.LETKF(7, rotate=True, radius=4), [1.02, 1.03, 1.04, 1.06]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cycles", type=int, default=3000)
    options = parser.parse_args()
    seeds = range(100, 100 + options.seeds)  # the adaptive scheme's constants were chosen on seeds below 10
    toy, ratios = ra.toy("lorenz96"), []
    print("| Filter | Best fixed factor | Its RMSE | Adaptive | Ratio |\n|---|---|---|---|---|")
    for label, (method, factors) in FILTERS.items():
        medians = {
            inflation: np.median(
                [score(toy, replace(method, inflation=inflation), seed, options.cycles) for seed in seeds]
            )
            for inflation in [*factors, "adaptive"]
        }
        best = min(factors, key=medians.get)
        ratios.append(medians["adaptive"] / medians[best])
        print(f"| {label} | {best} | {medians[best]:.3f} | {medians['adaptive']:.3f} | {ratios[-1]:.2f} |", flush=True)
    return int(max(ratios) > 1.15)


if __name__ == "__main__":
    sys.exit(main())
