"""How often the intervals hold a heat source's position, which is far from linear in the readings."""

import numpy as np
from common import case, percent, print_table

import romassim as ra

REPEATS = 200

if __name__ == "__main__":
    model, rng, held = ra.build(case("hidden-source")), np.random.default_rng(0), {"fit": [], "etkf": []}
    for seed in range(REPEATS):
        truth = ra.simulate(model, model.case.priors.named(rng.standard_normal(2)), seed=seed)
        for method, run in (("fit", ra.fit(model, truth.log).runs[0]), ("etkf", ra.assimilate(model, truth.log))):
            found = ra.summary(run)["parameters"]
            held[method].append([found[k]["lower"] < true < found[k]["upper"] for k, true in truth.parameters.items()])
    print_table(["method", "x₀", "y₀"], ([name, *map(percent, np.mean(rows, axis=0))] for name, rows in held.items()))
