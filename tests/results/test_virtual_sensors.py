import numpy as np
import pytest
from report import subjects

import romassim as ra


@pytest.mark.parametrize(("dim", "full_order"), [(1, False), (1, True), (2, False), (3, False)])
def test_a_virtual_sensor_agrees_with_a_real_one_at_its_place(dim, full_order):
    run = subjects.run(dim, full_order=full_order)
    virtual = ra.virtual_sensors(run, dict(zip(run["sensor"].values, run["sensor_position"].values, strict=True)))
    np.testing.assert_allclose(virtual["mean"], run["sensor_mean"], atol=1e-9)
    # The reduction error is known exactly at real sensors, and from the nodes around them at virtual ones.
    np.testing.assert_allclose(virtual["std"][-1], run["sensor_std"][-1], rtol=0.3)
    assert (abs(virtual["mean"] - subjects.truth(dim).readings.to_numpy()) <= 4 * virtual["std"] + 1e-6).all()


@pytest.mark.parametrize(
    ("dim", "at", "count"),
    [(1, 0.03, 1), (1, [0.03, 0.05], 2), (1, [[0.03]], 1), (2, (0.03, 0.01), 1), (2, np.full((3, 2), 0.03), 3)],
)
def test_ways_to_give_the_points(dim, at, count):
    found = ra.virtual_sensors(subjects.run(dim), at)
    assert found["sensor"].values.tolist() == ["v1", "v2", "v3"][:count]
    assert 20 < found["mean"][-1, 0] < ra.hottest(subjects.run(dim), 200)["mean"]


def test_a_radius_averages():
    run = subjects.run(1)
    nodes = ra.field(run).sortby("x")
    average = ra.virtual_sensors(run, [0.05], radius=0.05)["mean"][-1, 0]
    assert average == pytest.approx(np.trapezoid(nodes["mean"], nodes["x"]) / 0.1)


@pytest.mark.parametrize(("dim", "full_order"), [(1, True), (3, False)])
def test_the_hottest_spot_is_the_peak_of_the_field(dim, full_order):
    run = subjects.run(dim, full_order=full_order)
    spot, fields = ra.hottest(run), ra.field(run, run["time"].values)
    np.testing.assert_allclose(spot["mean"], fields["mean"].max("node"))
    np.testing.assert_allclose(spot["std"], fields["std"].values[range(21), spot["node"]], atol=1e-9)
    assert 0.06 <= ra.hottest(run, 98)["x"] == spot["x"].sel(time=100) <= 0.08


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: ra.virtual_sensors(subjects.run(2), [[0.01, 0.01], [0.01]]), "'v2' has 1 coordinate"),
        (lambda: ra.virtual_sensors(subjects.run(2), []), "at least one point"),
        (lambda: ra.virtual_sensors(subjects.system_run(), [0.0]), "need a mesh"),
        (lambda: ra.hottest(subjects.system_run()), "heat model"),
        (lambda: ra.hottest(subjects.run(1), "noon"), "numbers of seconds"),
    ],
)
def test_mistakes(ask, message):
    with pytest.raises(ra.InputError, match=message):
        ask()
