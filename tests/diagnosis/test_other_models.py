"""`diagnose` on networks, steady cases, placed sensors, real rigs, and models whose physics it cannot change."""

import os
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from heat_cases import CASES
from planted import bar, bar_log, heater, misfit_of, named

import romassim as ra

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("ROMASSIM_TEST_DATA", "absent"))
NETWORK = {
    "time": {"end": 400, "step": 4},
    "parameters": {"G": {"median": 2, "log_std": 0.3}},
    "lumps": {
        "die": {"capacity": 30, "source": "10 * (t < 200)", "links": {"base": "G"}},
        "base": {"capacity": 80, "links": {"sink": 1.5}},
        "sink": {"capacity": 150, "loss": 1, "ambient": 20},
    },
    "initial": {"mean": 20},
    "sensors": {name: {"lump": name, "noise": 0.02} for name in ("die", "base", "sink")},
}


def mended(case, cause):
    return case.updated(**tomllib.loads(cause["change"]))


@pytest.mark.parametrize(
    ("kind", "lump", "key", "value", "size"),
    [("loss", "die", "loss", 0.1, 0.1), ("value", "base", "capacity", 100, 100), ("source", "base", "source", 1, 1)],
)
def test_a_network(kind, lump, key, value, size):
    case = ra.Case.from_dict(NETWORK)
    log = ra.simulate(case.updated(lumps={lump: {key: value} | ({"ambient": 20} if key == "loss" else {})})).log
    causes = ra.diagnose(case, log, jobs=1)
    assert named(causes) == [(kind, lump)]
    assert causes["size"][0] == pytest.approx(size, rel=0.05)
    assert not ra.fit(mended(case, causes.iloc[0]), log, jobs=1).warnings


def test_a_steady_profile_shows_the_loss_of_a_fin():
    case = ra.Case.from_dict(
        {
            "mesh": {"box": [[0, 0.3]], "cells": [10], "order": 2},
            "parameters": {"q": {"median": 2e4, "log_std": 0.5}},
            "materials": {"fin": {"conductivity": 200}},
            "boundaries": {"xmin": {"flux": "q"}, "xmax": {"temperature": 20}},
            "sensors": {"row": {"at": [[x] for x in np.linspace(0.01, 0.28, 12)], "noise": 0.05}},
        }
    )
    log = ra.simulate(case.updated(materials={"fin": {"loss": 4000, "ambient": 20}})).log
    causes = ra.diagnose(case, log, jobs=1)
    assert named(causes) == [("loss", "fin")]
    assert causes["size"][0] == pytest.approx(4000, rel=0.1)


def test_a_system_has_its_sensors_tried_and_no_change():
    def step(states, start, end, rate):
        return states * np.exp(-rate * (end - start))

    system = ra.System(
        step, np.ones((2, 1)), 0.02**2, prior=ra.Gaussian([10.0], 1.0), parameters={"rate": ra.LogNormal(0.1, 0.3)}
    )
    times = np.arange(0.0, 40, 0.5)
    truth = 10.5 * np.exp(-0.12 * times)
    lagging = (10.5 * np.exp(-0.12 * times) - 10.5 * 0.12 * 0.8 * np.exp(-times / 0.8)) / (1 - 0.12 * 0.8)
    values = np.column_stack([truth, lagging]) + 0.02 * np.random.default_rng(0).normal(size=(len(times), 2))
    causes = ra.diagnose(system, ra.Observations(times, values), jobs=1)
    first = causes.iloc[0]
    assert (first["kind"], first["where"], first["change"]) == ("lag", system.sensor_names[1], "")
    assert first["size"] == pytest.approx(0.8, rel=0.05) and first["confirmed"]
    assert "not built from a case" in causes.attrs["notes"][-1]


@pytest.mark.slow
def test_matrices_have_their_inputs_tried():
    count = 20
    stiffness = count * (2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1))
    model = ra.build_from_matrices(
        mass=np.eye(count) * 1000 / count,
        stiffness={"k": stiffness},
        load={"P": 100 * np.eye(count)[5]},
        parameters={"k": {"median": 1, "log_std": 0.2}},
        inputs={"P": (0, 1)},
        sensors=np.eye(count)[[4, 10, 15]],
        noise=0.02,
        time={"step": 5, "end": 500},
        jobs=1,
    )
    log = ra.simulate(model, {"k": 1.1}, {"P": lambda t: heater(t - 10)}).log
    causes = ra.diagnose(model, log.assign(P=[heater(t) for t in log.index]), jobs=1)
    assert named(causes) == [("delay", "P")]
    assert causes["size"][0] == pytest.approx(10, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [{"inputs": {"P": {"column": None, "unknown": True}}}, {"parameters": {"k": {"length": 0.05, "log_std": 0.05}}}],
    ids=["history", "map"],
)
def test_beside_an_unknown_input_or_a_map_the_sensors_are_tried(tables):
    case, log = bar().updated(**tables), bar_log(sensors={"c": {"time_constant": 25}})
    causes = ra.diagnose(case, log, jobs=1)
    assert named(causes) == [("lag", "c")]
    assert mended(case, causes.iloc[0]).sensors["c"].time_constant == pytest.approx(25, rel=0.1)
    assert "can imitate" in causes.attrs["notes"][-1]


@pytest.mark.slow
def test_the_hidden_heater_of_notebook_1_is_placed_and_the_sensors_stay_where_they_are():
    case = ra.load_case(ROOT / "notebooks/thermal-block.toml")
    model, heat = ra.build(case, jobs=1), "20 * exp(-((x - 0.3)**2 + (y - 0.65)**2) / 0.02)"
    listed = {name: {"at": [row.x, row.y], "noise": 0.01, "radius": 0.05} for name, row in model.sensors.iterrows()}
    heated = {name: {"source": f"{each.source} + {heat}"} for name, each in case.materials.items()}
    values = {"k1": 0.2, "k2": 0.45, "k3": 0.3, "k4": 0.25}
    log = ra.simulate(case.updated(materials=heated, placement=None, sensors=listed), values).log
    first = ra.diagnose(model, log, jobs=1).iloc[0]
    assert first["kind"] == "source" and np.hypot(*np.subtract(first["at"], (0.3, 0.65))) < 0.03
    assert first["size"] == pytest.approx(20 * np.pi * 0.02, rel=0.1)
    refit = ra.fit(mended(case, first), log, jobs=1)
    pd.testing.assert_frame_equal(refit.model.sensors[["x", "y"]], model.sensors[["x", "y"]])
    assert {name: refit.parameters[name]["estimate"] for name in values} == pytest.approx(values, rel=0.03)


@pytest.mark.slow
def test_a_hot_spot_is_placed_on_a_plate_whose_case_has_no_heat_at_all():
    truth = ra.load_case(CASES / "hidden-source.toml").updated(mesh={"cells": [20, 20]}, placement=None)
    grid = [[x, y] for x in (0.2, 0.5, 0.8) for y in (0.15, 0.5, 0.85)]
    truth = truth.updated(sensors={"grid": {"at": grid, "noise": 0.01}})
    log = ra.simulate(truth, {"x0": 0.62, "y0": 0.37}).log
    unknown = {"x0": None, "y0": None, "k": {"median": 0.1, "log_std": 0.2}}
    case = truth.updated(parameters=unknown, materials={"plate": {"source": None, "conductivity": "k"}})
    first = ra.diagnose(case, log, jobs=1).iloc[0]
    assert first["kind"] == "source" and np.hypot(*np.subtract(first["at"], (0.62, 0.37))) < 0.1


@pytest.mark.slow
def test_the_lag_of_a_flash_is_named():
    """A loss explains nearly as much, and leads the screening. Only the refit finds how large the lag is."""
    if not (path := DATA.parent / "cases/flash.toml").exists():
        pytest.skip("needs ROMASSIM_TEST_DATA")
    causes = ra.diagnose(ra.load_case(path), ra.read_log(path.with_suffix(".csv")), jobs=1)
    assert named(causes) == [("lag", "TC1")] and causes["plausible"][0]
    assert causes["size"][0] == pytest.approx(0.48, abs=0.03)
    assert causes["moves"][0]["alpha"]["after"] == pytest.approx(90e-6, rel=0.03)


@pytest.mark.slow
def test_the_heater_of_the_real_aluminium_rod_is_named_and_its_change_keeps_its_promise():
    if not (path := DATA.parent / "cases/aluminium-rod.toml").exists():
        pytest.skip("needs ROMASSIM_TEST_DATA")
    case, log = ra.load_case(path), ra.read_log(DATA / "measurements/aluminium-rod.csv")
    fitted = ra.fit(case, log, jobs=1)
    causes = ra.diagnose(fitted.model, log, jobs=1)
    first = causes.iloc[0]
    assert named(causes) == [("capacity", "xmin")]
    assert first["size"] * np.pi * 0.01**2 == pytest.approx(19.5, rel=0.2)
    left = misfit_of(ra.fit(mended(case, first), log, jobs=1)) / misfit_of(fitted)
    assert 1 - left == pytest.approx(first["explains"], abs=0.05)
