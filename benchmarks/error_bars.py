"""How often the 95% intervals and bands hold a full-order truth, with the reduction error modelled and without.

The plain filter's intervals are its own, before any widening for the innovations.
"""

from collections.abc import Iterator

from common import case, percent, print_table

import romassim as ra

REPEATS = 100
CASES = {
    f"block, {modes} modes, noise {noise}": case(reduction={"modes": modes}, placement={"noise": noise})
    for modes in (20, 10)
    for noise in (0.01, 0.001)
}


def rows() -> Iterator[list[str]]:
    for name, subject in CASES.items():
        result = ra.compare(subject, {"ours": "etkf", "plain": ("etkf", {"reduction_error": False})}, repeats=REPEATS)
        table, scores = result.table, result.scores
        ours, plain = table.loc["ours"], table.loc["plain"]
        unwidened = (abs(scores["parameter_z"].sel(estimator="plain")) < 1.96).mean()
        figures = (ours["parameter_coverage"], ours["field_coverage"], ours["parameter_error"])
        yield [name, *map(percent, (*figures, float(unwidened), plain["parameter_error"]))]


if __name__ == "__main__":
    print_table(
        ["case", "κ in interval", "field in band", "median κ error", "plain: κ in interval", "plain: κ error"], rows()
    )
