"""Reproduce DAPPER's published scores on Lorenz-63 and Lorenz-96, and the sine map's. Fails if one is missed by 10%.

The settings are each toy's `tuned` ones. A score is the time mean of the analysis's spatial RMS error after the
burn-in, as a median over the seeds.
"""

import argparse
import sys

import numpy as np

import romassim as ra

PUBLISHED = {
    "lorenz63": {"etkf": 0.60, "enkf": 0.56, "enkf-n": 0.54, "ienks": 0.31, "pf": 0.28, "3dvar": 1.04},
    "lorenz96": {"enkf": 0.22, "etkf": 0.18, "ensrf": 0.18, "letkf": 0.22, "eakf": 0.23, "ekf": 0.24, "3dvar": 0.41},
}
CLASSES = {
    estimator.name: estimator
    for estimator in (
        ra.ETKF,
        ra.EnKF,
        ra.EnKFN,
        ra.IEnKS,
        ra.ParticleFilter,
        ra.ThreeDVar,
        ra.EnSRF,
        ra.LETKF,
        ra.EAKF,
        ra.EKF,
    )
}
SINE_MAP = {
    "3dvar, B = 0.2": (ra.ThreeDVar(0.2), 6.7),
    "3dvar, B = 2": (ra.ThreeDVar(2), 0.58),
    "3dvar, B = 20": (ra.ThreeDVar(20), 0.91),
    "ekf": (ra.EKF(), 0.79),
}


def score(toy, method, seed, cycles):
    observations, truth, _ = toy.simulate(seed, cycles)
    errors = ra.assimilate(toy.system, observations, method, seed=seed)["state_mean"].values - truth
    return np.sqrt(np.mean(errors**2, axis=1))[observations.times > toy.burn_in].mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cycles", type=int, default=4000)
    parser.add_argument("--sine-cycles", type=int, default=200_000)
    options = parser.parse_args()
    ratios = []
    print("| Model | Method | Published | Median | Range over seeds |\n|---|---|---|---|---|")
    for name, rows in PUBLISHED.items():
        toy = ra.toy(name)
        for method, published in rows.items():
            estimator = CLASSES[method](**toy.tuned(method))
            scores = [score(toy, estimator, seed, options.cycles) for seed in range(options.seeds)]
            ratios.append(np.median(scores) / published)
            scatter = f"{min(scores):.3f} to {max(scores):.3f}"
            print(f"| {name} | {method} | {published} | {np.median(scores):.3f} | {scatter} |", flush=True)

    print("\n| Sine map | Published mean squared error | Measured |\n|---|---|---|")
    toy = ra.toy("sine-map")
    observations, truth, _ = toy.simulate(0, options.sine_cycles)
    for label, (estimator, published) in SINE_MAP.items():
        error = np.mean((ra.assimilate(toy.system, observations, estimator)["state_mean"].values - truth) ** 2)
        ratios.append(error / published)
        print(f"| {label} | {published} | {error:.3f} |", flush=True)
    return int(max(ratios) > 1.1)


if __name__ == "__main__":
    sys.exit(main())
