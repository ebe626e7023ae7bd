"""Parameters that enter through EIM and DEIM, recovered by the ETKF from full-order truths."""

from collections.abc import Iterator

from common import case, percent, print_table

import romassim as ra


def rows() -> Iterator[list[object]]:
    for name in ("hidden-source", "hot-bar"):
        model = ra.build(case(name))
        scores = ra.compare(model, ["etkf"], repeats=20).scores.squeeze("estimator")
        for parameter in model.parameter_names:
            own = scores.sel(parameter=parameter)
            shares = own["parameter_error"].median(), own["parameter_error"].max(), own["parameter_covered"].mean()
            yield [
                name,
                model.modes,
                model.report["interpolation_points"],
                parameter,
                *map(percent, map(float, shares)),
            ]


if __name__ == "__main__":
    print_table(["case", "modes", "points", "parameter", "median error", "largest error", "in interval"], rows())
