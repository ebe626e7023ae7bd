"""What lies under a mask is never read."""

import numpy as np
import pytest

import romassim as ra

PRIOR = ra.Gaussian([0, 0], 1)
HIDDEN = np.ma.array([1, -9999], mask=[False, True])
SQUARE = np.ma.array(np.eye(2), mask=[[0, 1], [0, 0]])


def system(**changes):
    return ra.System(**{"step": 1, "H": 1, "R": 1, "prior": PRIOR} | changes)


@pytest.mark.parametrize("readings", [HIDDEN, HIDDEN.astype(np.float32), list(HIDDEN), tuple(HIDDEN)])
@pytest.mark.filterwarnings("error")
def test_a_masked_reading_is_missing(readings):
    analysis = ra.blue(PRIOR, readings, 1, 1)
    assert (*analysis.mean, *analysis.std**2) == pytest.approx([0.5, 0, 0.5, 1])
    for given in (readings, dict(zip(["y0", "y1"], readings, strict=True))):
        assert ra.Tracker(system(), "kf").update(1, given).state_mean == pytest.approx([0.5, 0])


def test_any_mask_in_any_nesting_becomes_nan():
    rng = np.random.default_rng(0)
    for _ in range(20):
        shape = rng.integers(2, 5, 2)
        values = np.ma.array(rng.choice([1, 7, -9999], shape), mask=rng.random(shape) < 0.4)
        for given in (values, list(values), [list(row) for row in values]):
            found = ra.Observations(range(len(values)), given).values
            np.testing.assert_array_equal(found, values.astype(float).filled(np.nan))


@pytest.mark.parametrize(
    "call",
    [
        lambda: ra.Observations(np.ma.array([1, 2], mask=[0, 1]), [1, 2]),
        lambda: ra.Gaussian(HIDDEN, 1),
        lambda: ra.Gaussian([0, 0], SQUARE),
        lambda: ra.blue(PRIOR, [1, 2], SQUARE, 1),
        lambda: ra.blue(PRIOR, [1, 2], 1, SQUARE),
        lambda: system(step=SQUARE),
        lambda: system(H=list(SQUARE)),
        lambda: system(Q=SQUARE),
        lambda: system(positions=HIDDEN),
        lambda: ra.spatial_covariance(HIDDEN, length=1),
        lambda: ra.build_from_matrices(stiffness=SQUARE),
        lambda: ra.build_from_matrices(stiffness=np.eye(2), load=HIDDEN),
        lambda: ra.build_from_snapshots([HIDDEN] * 3, 1),
        lambda: ra.Tracker(system(R=lambda t: SQUARE)).update(1, [1, 2]),
    ],
)
def test_a_mask_is_refused_where_nothing_may_be_missing(call):
    with pytest.raises(ra.InputError, match=r"holds? NaN"):
        call()


def test_a_step_that_masks_its_result_has_failed():
    with pytest.raises(ra.ForecastError, match="NaN"):
        ra.Tracker(system(step=lambda x, t0, t1: np.ma.sqrt(x))).update(1, [1, 2])


def test_a_mask_that_hides_nothing_changes_nothing():
    analysis = ra.blue(ra.Gaussian(np.ma.zeros(2), np.ma.ones(2)), np.ma.array([1, 2]), np.ma.array(np.eye(2)), 1)
    assert analysis.mean == pytest.approx([0.5, 1])
