import warnings

import numpy as np
import pytest
from scipy.stats import qmc

from romassim.methods.least_squares.starts import halton_points
from romassim.reduction.runs.sobol import sobol_points


@pytest.mark.parametrize("dimension", [1, 2, 5, 12, 13])
def test_the_points_are_scipys_and_leave_the_generator_as_it_does(dimension):
    ours, theirs = np.random.default_rng(dimension), np.random.default_rng(dimension)
    for count in (1, 33, 1500):
        with warnings.catch_warnings(action="ignore"):
            expected = qmc.Sobol(dimension, rng=theirs).random(count)
        np.testing.assert_array_equal(sobol_points(count, dimension, ours), expected)
    assert ours.random() == theirs.random()


@pytest.mark.parametrize("dimension", [1, 4, 30])
def test_haltons_points_are_scipys(dimension):
    expected = qmc.Halton(dimension, scramble=False).random(201)[1:]
    np.testing.assert_allclose(halton_points(200, dimension), expected, rtol=1e-14)
