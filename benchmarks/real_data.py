"""The brass rod and the soil profile. ROMASSIM_TEST_DATA names a folder whose `measurements` holds their logs."""

import os
import sys
from pathlib import Path

from common import case, print_table

import romassim as ra

CAPACITY = {
    "parameters": {"rho_c": {"median": 3.2e6, "log_std": 0.3}},
    "materials": {"brass": {"heat_capacity": "rho_c"}},
}
RUNS = {
    "brass rod": (case("brass-rod"), "brass-rod-60s.csv"),
    "brass rod, heat capacity unknown too": (case("brass-rod", **CAPACITY), "brass-rod-60s.csv"),
    "soil": (case("soil-column"), "soil-profile.csv"),
}

if __name__ == "__main__":
    folder = Path(os.environ.get("ROMASSIM_TEST_DATA") or sys.exit(__doc__), "measurements")
    for name, (subject, file) in RUNS.items():
        run = ra.assimilate(ra.build(subject), ra.read_log(folder / file))
        outcome = ra.summary(run)
        speed = float(run["time"][-1]) / outcome["seconds"]
        print(f"\n{name}: {outcome['cycles']} cycles, {speed:.0f} times faster than real time")
        print_table(
            ["parameter", "estimate", "lower", "upper"],
            ([n, *(f"{x:.4g}" for x in v.values())] for n, v in outcome["parameters"].items()),
        )
        print_table(
            ["held out", "bias", "RMS", "RMS without bias"], ([n, *v.values()] for n, v in outcome["held_out"].items())
        )
        print("", *outcome["warnings"], f"Set aside: {outcome['set_aside']}", sep="\n")
