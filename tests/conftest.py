import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The tests run side by side, so their BLAS threads would fight over the cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def test_data():
    """The folder of other people's meshes, logs and measurements."""
    folder = os.environ.get("ROMASSIM_TEST_DATA")
    if not folder:
        pytest.skip("ROMASSIM_TEST_DATA is not set")
    return Path(folder)
