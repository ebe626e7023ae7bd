"""The matrices, against closed forms and against the models that they come from."""

import foreign_rod
import numpy as np
import pytest
import scipy.io
from exported_runs import signals
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lsim

import romassim as ra
from romassim.case.expressions import Expression
from romassim.exporting.signals import name_of, weighted_sum

WALL = {
    "mesh": {"box": [0, 0.1], "cells": 8, "order": 2},
    "time": {"end": 3000, "step": 10, "scheme": "sdirk2"},
    "parameters": {"k": {"median": 2, "log_std": 0.3}},
    "inputs": {"q": {"column": "q", "range": [0, 500]}},
    "materials": {"wall": {"conductivity": "k", "heat_capacity": 2e5}},
    "boundaries": {"xmin": {"flux": "q"}, "xmax": {"temperature": 20}},
    "initial": {"mean": 20},
    "sensors": {"face": {"at": [0], "noise": 0.02}},
    "reduction": {"training": 5, "validation": 3},
    "assimilation": {"discretisation_error": False},
}


def wall(**tables):
    return ra.build(ra.Case.from_dict(WALL).updated(**tables), jobs=1)


def gains(system):
    return system.D - system.C @ np.linalg.solve(system.A, system.B)


def response(system, times, inputs):
    return lsim(system[:4], signals(system.inputs, times, inputs), times, system.x0)[1].reshape(len(times), -1)


def test_the_outputs_are_the_sensors_and_the_linear_watches(tmp_path):
    watch = {"face": {"at": [0.05]}, "mean": {"mean": "all"}, "out": {"flow": "xmax"}, "in": {"flow": "xmin"}}
    model = wall(watch=watch | {"hot": {"max": "all"}})
    with pytest.warns(UserWarning, match="'hot' is left out"):
        ra.export_model(model, tmp_path / "wall.npz")
    system = ra.linear_system(model, {"k": 2.5})
    assert (system.inputs, system.outputs) == (["q", "one"], ["face", "face (watch)", "mean", "out", "in"])
    np.testing.assert_allclose(
        gains(system), [[0.04, 20], [0.02, 20], [0.02, 20], [-1, 0], [1, 0]], rtol=1e-3, atol=1e-5
    )
    # The heat that has not left is stored.
    times = np.linspace(0, 1000, 2001)
    _, _, mean, out, _ = response(system, times, {"q": lambda t: 100 + 0 * t}).T
    assert np.trapezoid(100 + out, times) == pytest.approx(2e5 * 0.1 * (mean[-1] - 20), rel=1e-4)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    st.recursive(
        st.sampled_from(["I", "V", "t", "k", "2.5"]),
        lambda part: (
            st.tuples(part, st.sampled_from("+-*"), part).map(lambda parts: "({} {} {})".format(*parts))
            | st.tuples(st.sampled_from(["abs({})", "{}**2", "{} / k", "-{}"]), part).map(
                lambda pair: pair[0].format(pair[1])
            )
        ),
        max_leaves=6,
    )
)
def test_a_coefficient_is_the_weighted_sum_of_its_named_signals(text):
    scope, expression = {"I": 1.3, "V": -0.7, "t": 4.0}, Expression.parse(text)
    parts = weighted_sum(expression, {"k": 3.0})
    total = sum(weight * Expression.parse(name_of(signal))(scope | {"one": 1}) for signal, weight in parts.items())
    assert total == pytest.approx(expression(scope | {"k": 3.0}))


def test_a_load_that_is_not_linear_is_an_input_named_by_its_expression():
    system = ra.linear_system(wall(boundaries={"xmin": {"flux": "k * q**2 / 1000 + 7"}}))
    assert system.inputs == ["q**2", "one"]
    np.testing.assert_allclose(gains(system), [[1e-4, 20.35]], rtol=1e-3)


def test_a_load_whose_shape_depends_on_a_parameter_keeps_its_input():
    model = wall(materials={"wall": {"source": "20 * q * exp(-k * x / 0.05)"}}, boundaries={"xmin": {"flux": 0}})
    system, expected = ra.linear_system(model, {"k": 2.4}), ra.simulate(model, {"k": 2.4}, {"q": 300}).readings
    assert system.inputs == ["q", "one"]
    np.testing.assert_allclose(response(system, expected.index.to_numpy(), {"q": lambda t: 300}), expected, atol=0.01)


def test_a_start_that_depends_on_an_input_asks_for_it():
    model = wall(initial={"steady": True})
    with pytest.raises(ra.InputError, match="depends on the input 'q'"):
        ra.linear_system(model)
    system = ra.linear_system(model, {"q": 100})
    assert system.C @ system.x0 + system.D @ [100, 1] == pytest.approx([25], abs=0.01)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"materials": {"wall": {"conductivity": "k * T / 20"}}},
            r"not linear, because of \[materials.wall\] conductivity",
        ),
        ({"boundaries": {"xmin": {"emissivity": 0.9, "ambient": 20}}}, r"\[boundaries.xmin\] emissivity"),
        ({"boundaries": {"xmin": {"htc": "5 + q / 50", "ambient": 20}}}, r"\[boundaries.xmin\] htc depends on 'q'"),
    ],
)
def test_what_is_not_linear_is_refused_by_name_or_linearised(tables, words):
    model = wall(**tables)
    with pytest.raises(ra.InputError, match=words):
        ra.linear_system(model)
    system = ra.linear_system(model, {"q": 200}, linearise=True)
    settled, times = model.case.updated(initial={"steady": {"q": 200}}), np.arange(0, 3001.0, 10)
    wave = {"q": lambda t: 200 + 2 * np.sin(t / 200)}
    expected = ra.simulate(settled, {}, wave).readings.to_numpy()
    np.testing.assert_allclose(response(system, times, wave), expected, atol=0.02 * np.ptp(expected))


def test_a_model_from_snapshots_follows_the_other_solver():
    rod, times = foreign_rod.Rod(euler_steps=0), foreign_rod.TIMES
    model = ra.build_from_snapshots(**foreign_rod.arrays(rod), reduction={"modes": 7})
    expected = rod.solve(1.3, 0.8, q := foreign_rod.signal(99))[:, list(foreign_rod.SENSORS.values())]
    found = response(ra.linear_system(model, {"k1": 1.3, "k2": 0.8}), times, {"q": lambda t: q})
    np.testing.assert_allclose(found, expected, atol=0.01 * np.ptp(expected))


def test_a_map_may_be_stated():
    model = wall(parameters={"k": {"length": 0.1}})
    resistance = gains(ra.linear_system(model, {"k": "1.5 + 10 * x"}))[0, 0]
    assert resistance == pytest.approx(np.log(2.5 / 1.5) / 10, rel=0.005)


def test_a_steady_model_and_another_models_run_are_refused():
    with pytest.raises(ra.InputError, match="steady model has no state"):
        ra.linear_system(wall(time=None, initial=None))
    other = wall(sensors={"back": {"at": [0.05], "noise": 0.1}})
    with pytest.raises(ra.InputError, match="run is of another model: its sensors"):
        ra.linear_system(wall(), run=ra.assimilate(other, ra.simulate(other).log[:5]))


@pytest.mark.slow
def test_the_microthruster_has_its_steady_gain(test_data):
    given = scipy.io.loadmat(test_data / "models" / "microthruster.mat", simplify_cells=True)["sys"]
    top, bottom, side, conduction = given["A"]
    model = ra.build_from_matrices(
        stiffness={"1": -conduction, "h1": top, "h2": bottom, "h3": side},
        mass=given["E"],
        load={"u": given["B"]},
        inputs={"u": (0, 1)},
        time={"end": 1.0, "step": 0.02},
        parameters={name: ra.LogNormal(1e4, 0.5) for name in ("h1", "h2", "h3")},
        sensors=given["C"],
        noise=1e-3,
        jobs=1,
    )
    gain = np.linalg.norm(gains(ra.linear_system(model))[:, 0])
    assert gain == pytest.approx(11.542884, rel=1e-3)
