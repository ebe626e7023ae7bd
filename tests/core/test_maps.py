import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from romassim.core.maps import ParameterMap
from romassim.core.parameters import Normal


@given(st.integers(1, 3), st.floats(0.25, 2), st.integers(0, 100))
def test_the_modes_give_the_correlation_between_new_points(dimension, length, seed):
    rng, axes = np.random.default_rng(seed), np.arange(3) < dimension
    points, others = rng.uniform(size=(400, 3)) * axes, rng.uniform(0.1, 0.9, (20, 3)) * axes
    shapes = ParameterMap.over(points, Normal(0, 1), length).shapes(others)
    np.testing.assert_allclose(
        shapes.T @ shapes, np.exp(-cdist(others, others, "sqeuclidean") / 2 / length**2), atol=0.01
    )
    assert np.square(shapes).sum(axis=0).max() < 1 + 1e-8
