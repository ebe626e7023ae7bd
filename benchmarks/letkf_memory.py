"""Peak memory of a whole process that runs one LETKF analysis: 100,000 unknowns, 10,000 readings, 40 members."""

import argparse
import resource
import sys

import numpy as np
import scipy.sparse

import romassim as ra


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--radius", type=float, default=4.0, help="in grid cells")
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    grid = np.indices((400, 250)).reshape(2, -1).T
    seen = rng.choice(len(grid), 10_000, replace=False)
    prior = ra.Gaussian(np.zeros(len(grid)), 1.0)
    H = scipy.sparse.eye_array(len(grid), format="csr")[seen]
    system = ra.System(1.0, H, 1.0, prior=prior, positions=grid)
    observations = ra.Observations([0.0], np.sqrt(2) * rng.standard_normal(len(seen)))
    run = ra.assimilate(system, observations, ra.LETKF(40, radius=options.radius))

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    nearby = np.pi * (3.65 * options.radius) ** 2 * len(seen) / len(grid)
    print(f"about {nearby:.0f} sensors in reach of an unknown: {peak / 1e6:.0f} MB, {run.attrs['seconds']:.1f} s")
    print(f"standard deviation at the sensors: 1 before, {run['sensor_std'].mean():.2f} after")
    return int(peak > 1e9)


if __name__ == "__main__":
    sys.exit(main())
