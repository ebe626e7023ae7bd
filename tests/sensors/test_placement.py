from functools import cache

import numpy as np
import pytest
import scipy.linalg
from heat_cases import block, rod

import romassim as ra
from romassim.sensors.geim import interpolant, lebesgue_constant, select_geim
from romassim.sensors.selection import select_information, select_qr

METHODS = ["geim", "sgreedy", "qr", "information"]


@cache
def placed(method):
    return ra.build(block(placement={"method": method, "radius": 0.05}, reduction={"validation": 16}))


def test_qr_picks_lapack_s_pivots():
    values = np.random.default_rng(0).normal(size=(200, 9))
    assert select_qr(values[:0], values, 6) == scipy.linalg.qr(values[:, :6].T, pivoting=True)[2][:6].tolist()


def test_geim_interpolates_a_family_of_its_own_dimension_exactly():
    rng = np.random.default_rng(0)
    snapshots, functionals = rng.normal(size=(50, 4)) @ rng.normal(size=(4, 10)), rng.normal(size=(30, 10))
    chosen = select_geim(snapshots, np.eye(10), functionals[:0], functionals, 7)
    geim = interpolant(snapshots, np.eye(10), functionals, np.array(chosen))
    projector = geim.functions.T @ np.linalg.solve(functionals[chosen] @ geim.functions.T, functionals[chosen])
    assert len(chosen) == 4
    np.testing.assert_allclose(snapshots @ projector.T, snapshots, atol=1e-10)
    assert lebesgue_constant(geim, functionals) == pytest.approx(np.linalg.norm(projector, 2))


def test_information_equals_the_fisher_information_under_correlated_errors():
    rng = np.random.default_rng(0)
    slopes, values, errors = rng.normal(size=(3, 2, 4, 6)), rng.normal(size=(40, 6)), rng.normal(size=(3, 6))
    noise = rng.uniform(0.1, 1, 40)

    def gain(sensors):
        J, shared = slopes @ values[sensors].T, values[sensors] @ errors.T
        weights = np.linalg.inv(np.diag(noise[sensors]) + shared @ shared.T)
        return np.linalg.slogdet(np.eye(2) + np.einsum("spti,ij,sqtj->spq", J, weights, J))[1].mean()

    expected = [0, 1]
    for _ in range(4):
        expected.append(max(set(range(40)) - set(expected), key=lambda new: gain([*expected, new])))
    assert select_information(slopes, errors, values, noise, 2, 4) == [sensor - 2 for sensor in expected[2:]]


@pytest.mark.slow
def test_sgreedy_has_the_best_beta_and_information_the_narrowest_intervals():
    betas = {method: placed(method).report["placement"]["beta"] for method in METHODS}
    widths = {
        method: ra.compare(placed(method), ["etkf"], repeats=6).table["parameter_width"].item() for method in METHODS
    }
    assert max(betas, key=betas.get) == "sgreedy"
    assert min(widths, key=widths.get) == "information"


@pytest.mark.parametrize("method", [*METHODS, "random"])
def test_own_sensors_are_kept_and_new_ones_stay_where_allowed(method):
    own = {"mine": {"at": [0.25, 0.25], "noise": 0.02}}
    placement = {"method": method, "count": 5, "on": ["north_east", "xmax"]}
    boundaries = {"xmax": {"temperature": None, "htc": 1, "ambient": 0}}
    case = block(
        8, 10, sensors=own, placement=placement, boundaries=boundaries, reduction={"training": 9, "validation": 2}
    )
    sensors = ra.build(case).sensors
    new = sensors[sensors["placed"]]
    assert list(sensors.index) == ["mine", "s01", "s02", "s03", "s04", "s05"]
    assert ((new["x"] == 1) | ((new["x"] >= 0.5) & (new["y"] >= 0.5))).all()
    assert new["y"].between(0, 1, inclusive="neither").all()
    assert not sensors.duplicated(["x", "y"]).any()


@pytest.mark.parametrize("method", METHODS)
def test_more_sensors_than_the_field_has_shapes_are_spread_out(method):
    model = ra.build(rod(time=None, sensors=None, placement={"method": method, "count": 6, "noise": 0.1}))
    assert model.sensors["x"].nunique() == 6


def test_simulate_uses_the_sensors_that_build_places_whatever_the_seeds():
    case = block(8, 10, reduction={"training": 9, "validation": 2})
    by_case, by_model = (ra.simulate(source, seed=5).readings for source in (case, ra.build(case, seed=3)))
    np.testing.assert_array_equal(by_case, by_model)


def test_too_few_places_are_refused():
    with pytest.raises(ra.InputError, match="only 1 places"):
        ra.build(rod(placement={"count": 2, "noise": 0.1, "on": ["xmin", "xmax"]}))
