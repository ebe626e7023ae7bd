import numpy as np
import pytest
from heat_cases import block, rod, unit_box
from scipy.optimize import brentq
from scipy.special import erfc

import romassim as ra
from romassim.fem.stepping import solvers
from romassim.fem.terms import Conditions
from romassim.model.problem import Problem


def final(case, parameters=None, inputs=None):
    truth = ra.simulate(case, parameters, inputs, noise=False)
    return truth.points, truth.temperature[-1]


def reading(case):
    return ra.simulate(case, noise=False).readings.iloc[-1, 0]


@pytest.mark.parametrize(("dim", "order", "cells"), [(1, 1, 16), (1, 2, 8), (2, 1, 8), (2, 2, 4), (3, 1, 6), (3, 2, 3)])
def test_converges_in_space_on_a_manufactured_solution(dim, order, cells):
    # u = (1 + t) exp(x) Π cos(2y) is linear in time, so only the error in space is left.
    shape = " * ".join(["exp(x)", "cos(2*y)", "cos(2*z)"][:dim])
    laplacian = 1 - 4 * (dim - 1)
    material = {
        "conductivity": "1 + x",
        "heat_capacity": 2,
        "source": f"{shape} * (2 - (1 + t) * (1 + (1 + x) * {laplacian}))",
    }
    probes = np.random.default_rng(0).uniform(size=(300, dim))
    tables = {
        "time": {"step": 0.25, "end": 0.5},
        "initial": {"mean": shape},
        "sensors": {f"p{k}": {"at": at, "noise": 0} for k, at in enumerate(probes)},
    }
    exact = 1.5 * np.exp(probes[:, 0]) * np.cos(2 * probes[:, 1:]).prod(axis=1)
    errors = []
    for count in (cells, 2 * cells):
        case = unit_box(dim, count, material, order, {"temperature": f"(1 + t) * {shape}"}, **tables)
        errors.append(np.linalg.norm(ra.simulate(case).readings.iloc[-1] - exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.2)


@pytest.mark.parametrize(("scheme", "order"), [("implicit-euler", 1), ("crank-nicolson", 2)])
def test_converges_in_time_on_a_manufactured_solution(scheme, order):
    # u = (1 + x²) cos 3t is exact in space. The conductivity, a boundary value and an htc all change in time.
    material = {"conductivity": "1 + t", "heat_capacity": 1, "source": "-3*(1 + x**2)*sin(3*t) - 2*(1 + t)*cos(3*t)"}
    boundaries = {"xmin": {"temperature": "cos(3*t)"}, "xmax": {"htc": "2 + 2*t", "ambient": "3*cos(3*t)"}}
    errors = []
    for step in (0.02, 0.01):
        time = {"step": step, "end": 0.8, "scheme": scheme}
        x, u = final(unit_box(1, 4, material, 2, time=time, boundaries=boundaries, initial={"mean": "1 + x**2"}))
        errors.append(np.abs(u - (1 + x[:, 0] ** 2) * np.cos(2.4)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize(("scheme", "step"), [("implicit-euler", 0.02), ("crank-nicolson", 0.25)])
def test_nafems_t3(scheme, step):
    case = {
        "mesh": {"box": [[0, 0.1]], "cells": [100]},
        "time": {"step": step, "end": 32, "scheme": scheme},
        "materials": {"steel": {"conductivity": 35, "heat_capacity": "7200 * 440.5"}},
        "boundaries": {"xmin": {"temperature": 0}, "xmax": {"temperature": "100 * sin(pi*t/40)"}},
        "sensors": {"target": {"at": [0.08], "noise": 0}},
    }
    assert reading(ra.Case.from_dict(case)) == pytest.approx(36.6, abs=0.05)


def test_nafems_t4():
    cooled = {"htc": 750, "ambient": 0}
    case = {
        "mesh": {"box": [[0, 0.6], [0, 1]], "cells": [24, 40], "order": 2},
        "materials": {"plate": {"conductivity": 52}},
        "boundaries": {"ymin": {"temperature": 100}, "xmax": cooled, "ymax": cooled},
        "sensors": {"target": {"at": [0.6, 0.2], "noise": 0}},
    }
    assert reading(ra.Case.from_dict(case)) == pytest.approx(18.25, abs=0.01)


def test_layers_in_series_with_a_flux_and_convection():
    case = {
        "mesh": {"box": [[0, 0.3]], "cells": [7]},
        "materials": {"brick": {"conductivity": 0.8}, "wool": {"box": [[0.11, 0.23]], "conductivity": 0.04}},
        "boundaries": {"xmin": {"flux": 10}, "xmax": {"htc": 25, "ambient": -5}},
        "sensors": {"inside": {"at": [0], "noise": 0}},
    }
    assert reading(ra.Case.from_dict(case)) == pytest.approx(-5 + 10 * (1 / 25 + 0.18 / 0.8 + 0.12 / 0.04), rel=1e-12)


def test_a_fin_with_side_losses():
    x, u = final(
        unit_box(1, 40, {"conductivity": 2, "loss": 18, "ambient": 20}, 2, boundaries={"xmin": {"temperature": 70}})
    )
    np.testing.assert_allclose(u, 20 + 50 * np.cosh(3 * (1 - x[:, 0])) / np.cosh(3), atol=1e-4)


def test_advection_gives_the_exponential_layer():
    material = {"conductivity": 1, "heat_capacity": 2, "velocity": [0, 2.5]}
    x, u = final(unit_box(2, 20, material, 2, boundaries={"ymin": {"temperature": 0}, "ymax": {"temperature": 1}}))
    np.testing.assert_allclose(u, np.expm1(5 * x[:, 1]) / np.expm1(5), atol=2e-5)


def test_a_mesh_too_coarse_for_its_flow_is_noted():
    material = {"conductivity": 1, "heat_capacity": 1, "velocity": [100]}
    assert "Péclet number of 10" in Problem.of(unit_box(1, 10, material, boundary={"temperature": 0})).notes[0]


def test_conductivity_that_depends_on_temperature_matches_kirchhoff():
    boundaries = {"xmin": {"temperature": 0}, "xmax": {"temperature": 100}}
    x, u = final(unit_box(1, 20, {"conductivity": "3 * (1 + 0.02*T)"}, boundaries=boundaries))
    np.testing.assert_allclose(u + 0.01 * u**2, 200 * x[:, 0], atol=1e-6)


def test_a_sudden_wall_temperature_gives_the_error_function():
    tables = {"time": {"step": 2e-5, "end": 0.01}, "boundaries": {"xmin": {"temperature": 1}}}
    x, u = final(unit_box(1, 200, {"conductivity": 1, "heat_capacity": 1}, **tables))
    np.testing.assert_allclose(u, erfc(x[:, 0] / 0.2), atol=1e-3)


def test_an_insulated_body_keeps_the_heat_of_a_moving_source():
    material = {"conductivity": 0.1, "heat_capacity": 4, "source": "exp(-(x - 0.3 - 0.4*t)**2 / 0.004)"}
    x, u = final(unit_box(1, 100, material, time={"step": 0.05, "end": 1}))
    assert np.trapezoid(4 * u, x[:, 0]) == pytest.approx(np.sqrt(0.004 * np.pi), rel=1e-6)


def test_an_input_drives_the_model_like_the_same_expression():
    driven = final(rod(), inputs={"hot": lambda t: 20 + t / 10})[1]
    written = final(rod(inputs=None, boundaries={"xmin": {"temperature": "20 + t/10"}}))[1]
    np.testing.assert_allclose(driven, written, rtol=1e-12)


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson"])
def test_members_stepped_together_equal_members_stepped_alone(scheme):
    model = Problem.of(block(time={"scheme": scheme}, boundaries={"xmin": {"temperature": "k1 * t"}})).model
    rng = np.random.default_rng(0)
    conditions = Conditions(np.array([0, 0.04, 0.08]), {f"k{i}": rng.lognormal(-1, 0.5, 5) for i in range(1, 5)})
    states = rng.normal(size=(5, model.size))
    alone = [model.advance(states[[k]], conditions.of_members([k]))[0] for k in range(5)]
    np.testing.assert_allclose(model.advance(states, conditions), alone, atol=5e-8)


def test_multigrid_gives_the_direct_solver_s_trajectory(monkeypatch):
    tables = {"time": {"step": 0.01, "end": 0.6}, "initial": {"mean": 20}}
    case = unit_box(
        3,
        10,
        {"conductivity": "1 + 9*(x > 0.5)", "heat_capacity": 1, "source": "50*y*sin(9*t)"},
        1,
        {"htc": 3, "ambient": 20},
        **tables,
    )
    direct = ra.simulate(case).temperature
    monkeypatch.setitem(solvers._DIRECT_SIZE, 3, 0)
    monkeypatch.setenv("ROMASSIM_PARDISO", "0")
    iterative = ra.simulate(case).temperature
    assert 0 < np.abs(iterative - direct).max() < 1e-5


def test_the_initial_covariance_is_the_one_asked_for():
    problem = Problem.of(rod(initial={"std": 2, "length": 0.03, "correlation": "soar"}))
    x, root = problem.mesh.points[1:, 0], problem.model.initial_root[:, 1:]
    r = np.abs(x - x[:, None]) / 0.03
    np.testing.assert_allclose(root.T @ root, 4 * (1 + r) * np.exp(-r), atol=1e-3)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"time": None, "inputs": None, "boundaries": {"xmin": {"temperature": None, "flux": 5}, "xmax": None}},
            "no fixed level",
        ),
        ({"materials": {"metal": {"box": [[0, 0.05]]}}}, "15 of the mesh's 30 cells have no material"),
        ({"materials": {"metal": {"box": [[1, 2]]}}}, "holds no cell"),
        (
            {"materials": {"coat": {"box": [[0, 0.1]], "conductivity": 1, "heat_capacity": 1}}},
            "'metal' is covered entirely",
        ),
        ({"materials": {"metal": {"conductivity": "kappa * (1 - 20*x)"}}}, "conductivity must be positive, but is -"),
        ({"materials": {"metal": {"source": "log(x - 0.05)"}}}, "NaN or infinite"),
        ({"materials": {"metal": {"velocity": [1, 2]}}}, "velocity needs 1 components"),
        ({"boundaries": {"left": {"flux": 1}}}, "no boundary 'left'.*'xmin', 'xmax'"),
        ({"sensors": {"a": {"at": [0.2]}}}, "Sensor 'a'.*outside"),
        ({"placement": {"count": 1, "noise": 0.1, "on": "metl"}}, "'metl'"),
        (
            {"parameters": {"kappa": {"median": None, "log_std": None, "mean": 100, "std": 50}}},
            "must be positive.*log_std",
        ),
    ],
)
def test_an_impossible_case_names_its_cause(tables, message):
    with pytest.raises(ra.InputError, match=message):
        ra.build(rod(**tables))


def test_a_negative_parameter_value_is_refused():
    with pytest.raises(ra.InputError, match="conductivity must be positive, but is -3 at kappa = -3"):
        ra.simulate(rod(), {"kappa": -3})


@pytest.mark.parametrize(
    ("inner", "outer", "balance"),
    [
        (
            {"temperature": 200},
            {"flux": "4.5e-8 * (293.15**4 - (T + 273.15)**4)"},
            lambda T: 4.5e-8 * ((T + 273.15) ** 4 - 293.15**4) - 0.1 * (200 - T),
        ),
        (
            {"flux": 500},
            {"flux": "4.5e-8 * (293.15**4 - (T + 273.15)**4)"},
            lambda T: 4.5e-8 * ((T + 273.15) ** 4 - 293.15**4) - 500,
        ),
        ({"flux": 100}, {"htc": "1.3 * abs(T - 20)**0.25", "ambient": 20}, lambda T: 1.3 * (T - 20) ** 1.25 - 100),
    ],
    ids=["radiation from a poor conductor", "radiation alone", "natural convection alone"],
)
def test_a_surface_that_cools_nonlinearly_reaches_its_heat_balance(inner, outer, balance):
    tables = {
        "boundaries": {"xmin": inner, "xmax": outer},
        "initial": {"mean": 20},
        "parameters": {"k": {"median": 0.1, "log_std": 0.2}},
    }
    case = unit_box(1, 5, {"conductivity": "k"}, **tables, reduction={"training": 9, "validation": 2})
    expected = brentq(balance, 20, 500)
    assert final(case)[1][-1] == pytest.approx(expected, abs=1e-4)
    assert ra.simulate(ra.build(case), full_order=False).temperature[-1, -1] == pytest.approx(expected, abs=0.01)


def test_a_conductivity_that_turns_negative_when_hot_is_refused():
    boundaries = {"xmin": {"temperature": 105}, "xmax": {"temperature": 110}}
    with pytest.raises(ra.InputError, match=r"is negative near .0.02.*where it is 105.1 °C"):
        final(unit_box(1, 10, {"conductivity": "10 * (1 - 0.01*T)"}, boundaries=boundaries, initial={"mean": 106}))


def test_a_branch_may_be_undefined_where_it_is_not_taken():
    material = {"conductivity": 1, "source": "q * sqrt(x - 0.5) if x > 0.5 else 0"}
    tables = {"parameters": {"q": {"mean": 3, "std": 1}}, "boundaries": {"xmin": {"temperature": 0}}}
    assert final(unit_box(1, 100, material, **tables))[1][50] == pytest.approx(0.5 * 2 * 0.5**1.5, rel=1e-3)


def test_a_coordinate_that_the_mesh_lacks_is_reported():
    assert "uses 'z'" in ra.simulate(rod(initial={"mean": "10 + 100*z"})).warnings[0]


@pytest.mark.parametrize(
    ("ambient", "temperature", "low"), [("x2", True, 15), ("x2 - 273.15", True, 288.15), ("20 + 0.04 * x2", False, 0)]
)
def test_an_input_counts_as_a_temperature_only_if_one_follows_it(ambient, temperature, low):
    signal = Problem.of(rod(inputs={"x2": "other"}, boundaries={"xmax": {"ambient": ambient}})).inputs["x2"]
    assert (signal.temperature, signal.low) == (temperature, pytest.approx(low))


def test_an_input_whose_range_cannot_be_found_is_reported():
    case = rod(inputs={"V": "V", "R": "R"}, materials={"metal": {"source": "V**2 / R"}})
    assert "'R' has no range" in Problem.of(case).notes[0]


def insulated_bar(flux, time, **tables):
    case = {"mesh": {"box": [[0, 1]], "cells": [8]}, "materials": {"bar": {"conductivity": 1, "heat_capacity": 1}}}
    return ra.Case.from_dict(case | {"time": time, "boundaries": {"xmin": {"flux": flux}}} | tables)


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson", "sdirk2"])
@pytest.mark.parametrize("step", [3, 0.37, 0.1])
@pytest.mark.parametrize(
    ("flux", "energy"),
    [
        ("100 * (t > 0.512) * (t <= 0.513)", 0.1),
        ("100 * (abs(t - 1.234) < 0.001)", 0.2),
        ("7 if t % 0.1 < 0.001 else 0", 0.21),
        ("sin(pi * (t - 1) / 0.01) * (1 < t < 1.01)", 0.02 / np.pi),
        ("floor(t)", 3),
    ],
)
def test_a_load_that_jumps_delivers_its_energy_at_any_step(flux, energy, step, scheme):
    solved = ra.simulate(insulated_bar(flux, {"step": step, "end": 3, "scheme": scheme}))
    assert np.trapezoid(solved.temperature[-1], solved.points[:, 0]) == pytest.approx(energy, rel=1e-4)


@pytest.mark.parametrize("conductivity", [1, "1 + T / 100"])
def test_a_pulse_of_unknown_length_delivers_its_energy_in_the_reduced_model(conductivity):
    tables = {"parameters": {"d": {"median": 0.05, "log_std": 0.3}}, "reduction": {"training": 5, "validation": 2}}
    case = insulated_bar("10 * (t < d)", {"step": 0.25, "end": 2}, **tables)
    model = ra.build(case.updated(materials={"bar": {"conductivity": conductivity}}), jobs=1)
    solved = ra.simulate(model, {"d": 0.0712}, full_order=False)
    assert np.trapezoid(solved.temperature[-1], solved.points[:, 0]) == pytest.approx(0.712, rel=1e-4)


@pytest.mark.parametrize("conductivity", ["1 + t", "1 + T**2"])
def test_the_two_stage_scheme_is_of_second_order(conductivity):
    def solved(step):
        tables = {"boundaries": {"xmax": {"temperature": "t**3"}}, "materials": {"bar": {"conductivity": conductivity}}}
        case = insulated_bar("sin(3 * t)**2", {"step": step, "end": 1, "scheme": "sdirk2"}).updated(**tables)
        return ra.simulate(case).temperature[-1]

    coarse, fine = np.abs(np.diff([solved(step) for step in (1 / 80, 1 / 160, 1 / 320)], axis=0)).max(axis=1)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)


def test_the_two_stage_scheme_does_not_ring_where_crank_nicolson_does():
    def swing(scheme):
        case = insulated_bar(0, {"step": 5, "end": 50, "scheme": scheme}, initial={"mean": "1 * (x < 0.5)"})
        return np.ptp(ra.simulate(case).temperature[4:], axis=0).max()

    assert swing("sdirk2") < 1e-3 < 0.5 < swing("crank-nicolson")
