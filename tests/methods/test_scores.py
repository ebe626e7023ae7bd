"""A short version of benchmarks/dapper_scores.py."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import romassim as ra
from romassim.methods.registry import make_method

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "dapper_scores.py"))

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=BENCHMARK["PUBLISHED"])
def rows(request):
    return ra.toy(request.param), BENCHMARK["PUBLISHED"][request.param]


def test_short_runs_come_near_the_published_scores(rows):
    # Runs this short scatter by about 10% themselves, on top of the 10% that the long ones are allowed.
    toy, published = rows
    cycles = round(toy.burn_in / toy.interval) + 300
    ratios = {
        name: np.median(
            [BENCHMARK["score"](toy, make_method(name, **toy.tuned(name)), seed, cycles) for seed in range(3)]
        )
        / value
        for name, value in published.items()
    }
    assert max(ratios.values()) < 1.2, ratios
