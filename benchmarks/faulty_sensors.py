"""What faulty sensors cost the thermal block's conductivities, with quality control and without it.

    python benchmarks/faulty_sensors.py [CASE_OR_MODEL] [--repeats N]

Every row uses the same truths and the same noise. All but the first have 1% spikes, one stuck sensor and 20% of the
readings missing. The error is the median over runs and conductivities of |estimate − truth| / truth.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import romassim as ra

# The spikes' height in K, given the noise; the row at which a sensor sticks (None: any in the first half); its value.
FAULTS = {
    "spikes of ±5 K": (lambda noise: 5.0, None, None),
    "spikes of 10 σ": (lambda noise: 10 * noise, None, None),
    "stuck from the first row": (lambda noise: 100 * noise, 0, None),
    "stuck at 0 from the first row": (lambda noise: 100 * noise, 0, 0.0),
    "drops to 0 and sticks": (lambda noise: 100 * noise, None, 0.0),
}


def spoilt(log, noise, fault, rng):
    height, since, value = fault
    values = log.to_numpy(copy=True)
    values += height(noise) * rng.choice([-1, 1], values.shape) * (rng.random(values.shape) < 0.01)
    sensor, since = rng.integers(values.shape[1]), rng.integers(len(values) // 2) if since is None else since
    values[since:, sensor] = values[since, sensor] if value is None else value
    values[rng.random(values.shape) < 0.2] = np.nan
    return pd.DataFrame(values, log.index, log.columns)


def figures(model, twins, logs, **settings):
    errors, covered, flagged = [], [], []
    for seed, (twin, log) in enumerate(zip(twins, logs, strict=True)):
        true = np.array(list(twin.parameters.values()))
        try:
            run = ra.assimilate(model, log, seed=seed, jobs=1, **settings)
        except ra.ForecastError:
            errors.append(np.full(len(true), 1e9))
            covered.append(np.zeros(len(true)))
            continue
        last = run.isel(time=-1)
        errors.append(np.abs(last["parameter_estimate"].values / true - 1))
        covered.append((last["parameter_lower"].values <= true) & (true <= last["parameter_upper"].values))
        flagged.append((run["sensor_flag"] > 0).mean())
    return {
        "error": np.median(errors),
        "90%": np.quantile(errors, 0.9),
        "covered": np.mean(covered),
        "set aside": np.mean(flagged),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", nargs="?", type=Path, default=Path(__file__).parent / "cases/thermal-block.toml")
    parser.add_argument("--repeats", type=int, default=40)
    options = parser.parse_args()
    source, repeats = options.source, options.repeats
    model = ra.load_model(source) if source.suffix == ".nc" else ra.build(ra.load_case(source), jobs=1)

    rng, noise = np.random.default_rng(0), model.sensors["noise"].to_numpy()
    priors = model.case.priors
    draws = [priors.named(rng.standard_normal(len(priors))) for _ in range(repeats)]
    twins = [ra.simulate(model, draw, seed=seed) for seed, draw in enumerate(draws)]
    rows = {"clean": figures(model, twins, [twin.log for twin in twins])}
    for name, fault in FAULTS.items():
        logs = [spoilt(twin.log, noise, fault, rng) for twin in twins]
        unscreened = figures(model, twins, logs, quality_control=False)["error"]
        rows[name] = figures(model, twins, logs) | {"error without": unscreened}
    table = pd.DataFrame(rows).T
    table.insert(1, "ratio", table["error"] / table["error"]["clean"])
    print(table.to_string(float_format="{:.3g}".format))

    clean, faulty = (
        ra.compare(model, ["etkf"], repeats=repeats, truth=truth, jobs=1).table["parameter_error"].item()
        for truth in (ra.Truth(), ra.Truth(spikes=0.01, stuck=1, dropout=0.2))
    )
    print(f"\ncompare: clean {clean:.3g}, faulty {faulty:.3g}, ratio {faulty / clean:.3g}")
    assert max(faulty / clean, table["ratio"].max()) <= 2


if __name__ == "__main__":
    main()
