"""Every format against `simulate`, in programs that are not ours."""

import json
import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest
from exported_runs import RUNNERS, CompiledModel, exported_outputs, signals
from heat_cases import CASES

import romassim as ra
from romassim.cli import main
from romassim.examples import demo_case

TIME = {"end": 200, "step": 0.25, "scheme": "sdirk2"}
QUICK = {"reduction": {"training": 5, "validation": 3, "modes": 12}, "assimilation": {"discretisation_error": False}}
ROD = {
    "mesh": {"box": [0, 0.05], "cells": 16, "order": 2},
    "parameters": {"k": {"median": 40, "log_std": 0.3}},
    "inputs": {"end": {"column": "end", "range": [15, 35]}, "I": {"column": "I", "range": [0, 3]}},
    "materials": {"rod": {"conductivity": "k", "heat_capacity": 3e6, "source": "5e4 * I**2"}},
    "boundaries": {"xmin": {"temperature": "end"}, "xmax": {"htc": 200, "ambient": 25}},
    "initial": {"mean": 20},
    "sensors": {
        "near": {"at": [0.01], "noise": 0.02},
        "slow": {"at": [0.03], "noise": 0.02, "time_constant": 8},
        "gauge": {"at": [0.02], "noise": 10, "quantity": "flux", "direction": [1]},
    },
}
NETWORK = {
    "time": {"end": 200, "step": 0.25},
    "parameters": {"k": {"median": 2, "log_std": 0.3}},
    "inputs": {"P": {"column": "P", "range": [0, 10]}},
    "lumps": {
        "chip": {"capacity": 4, "source": "P", "links": {"sink": "k"}},
        "sink": {"capacity": 30, "loss": 0.5, "ambient": 20, "initial": 24},
    },
    "initial": {"mean": 20},
    "sensors": {"chip": {"lump": "chip", "noise": 0.02}},
}
WAVES = {
    "end": lambda t: 20 + 8 * np.sin(t / 20),
    "I": lambda t: 1 - np.cos(t / 15),
    "P": lambda t: 5 * np.sin(t / 30) ** 2,
}


@cache
def built(name):
    cases = {
        "rod": lambda: ra.Case.from_dict(ROD | QUICK | {"time": TIME}),
        "flow": lambda: built("rod").case.updated(materials={"rod": {"velocity": [2e-3]}}),
        "network": lambda: ra.Case.from_dict(NETWORK),
        "demo": lambda: demo_case().updated(assimilation={"discretisation_error": False}),
    }
    return ra.build(cases[name](), jobs=1)


@cache
def simulated(name):
    model = built(name)
    values = {"k_plate": 180, "k_grease": 2.5} if name == "demo" else {"k": 1.2 * model.case.parameters["k"].median}
    inputs = {key: WAVES[key] for key in model.case.inputs}
    return values, inputs, ra.simulate(model, values, inputs, noise=False).readings


@pytest.mark.parametrize("kind", RUNNERS)
@pytest.mark.parametrize("name", ["rod", "network", "flow", pytest.param("demo", marks=pytest.mark.slow)])
def test_each_format_reproduces_simulate(name, kind, tmp_path):
    values, inputs, expected = simulated(name)
    splits = 12 if kind == "fmu" or name == "demo" else 1
    times = np.linspace(0, expected.index[-1], splits * (len(expected) - 1) + 1)
    found = exported_outputs(built(name), kind, tmp_path, values, inputs, times)[::splits]
    rises = np.ptp(expected.to_numpy(), axis=0)
    rises = rises.max() if name == "demo" else rises  # some of its sensors hardly warm
    assert float((np.abs(found - expected.to_numpy()).max(axis=0) / rises).max()) < 1e-3


def test_the_foster_table_is_the_networks_step_response(tmp_path):
    _, beside = ra.export_model(built("network"), tmp_path / "chip.cir")
    table, times = pd.read_csv(beside), np.array([0.5, 5, 50, 1e4])
    heated, idle = (ra.simulate(built("network"), {}, {"P": P}, noise=False).readings["chip"] for P in (1, 0))
    response = -np.expm1(-times[:, None] / table["tau"].to_numpy()) @ table["R"]
    np.testing.assert_allclose(response, [*(heated - idle)[times[:3]], 1 / 2 + 1 / 0.5], rtol=1e-6)
    assert "Foster table" in (tmp_path / "chip.cir").read_text()


@pytest.mark.parametrize("kind", ["c", "cir", "fmu", "mat"])
def test_users_text_stays_text(kind, tmp_path):
    names = ["a */ #error ??/", "A */ #error ??/", "<b>&\n.control\nshell touch x", "θ\\", "1"]
    sensors = {name: {"lump": "chip", "noise": 0.1, "column": f"c{k}"} for k, name in enumerate(names)}
    model = ra.build(ra.Case.from_dict(NETWORK | {"sensors": sensors}, name="x*/\n.end"), jobs=1)
    times, path = np.linspace(0, 20, 81), tmp_path / f"9 lives.{kind}"
    ra.export_model(model, path)
    found = RUNNERS[kind](path, ["P", "one"], times, signals(["P", "one"], times, {"P": np.ones_like}))
    np.testing.assert_allclose(found[-1], [ra.simulate(model, {}, {"P": 1}).readings.loc[20].iloc[0]] * 5, atol=2e-3)


def test_an_fmu_without_a_compiler_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.warns(UserWarning, match="only its C source, since no C compiler"):
        ra.export_model(built("network"), tmp_path / "chip.fmu")
    assert zipfile.ZipFile(tmp_path / "chip.fmu").namelist() == ["modelDescription.xml", "sources/chip.c"]


def filtered_in_c(path, log, inputs, sensors):
    model, rows, steps = CompiledModel(path), log[inputs].to_numpy(), np.diff(log.index)
    model.call("init", rows[0])
    found = [model.call("update", log[sensors].iloc[0])]
    for row, dt, readings in zip(rows[1:], steps, log[sensors].to_numpy()[1:], strict=True):
        model.call("step", row, dt)
        found.append(model.call("update", readings))
    return np.array(found)


def test_the_c_filter_settles_on_the_kalman_filter_and_passes_over_a_missing_reading(tmp_path):
    tables = {"parameters": None, "lumps": {"chip": {"links": {"sink": 2}}}, "initial": {"std": 1}}
    case = ra.Case.from_dict(NETWORK).updated(
        **tables, sensors={"sink": {"lump": "sink", "noise": 0.02, "hold_out": True}}
    )
    model = ra.build(case, jobs=1)
    log = ra.simulate(case.updated(lumps={"sink": {"source": 2}}), {}, {"P": WAVES["P"]}).log
    run = ra.assimilate(model, log, "kf", model_noise=0.05, quality_control=False)
    ra.export_model(model, tmp_path / "chip.c", run=run)
    found = filtered_in_c(tmp_path / "chip.c", log, ["P"], ["chip"])
    np.testing.assert_allclose(found[[0, *range(400, 801)]], run["sensor_mean"][[0, *range(400, 801)]], atol=1e-4)
    unread = filtered_in_c(tmp_path / "chip.c", log.assign(chip=np.nan), ["P"], ["chip"])
    np.testing.assert_allclose(unread, ra.simulate(model, {}, {"P": WAVES["P"]}, noise=False).readings, atol=1e-6)


@pytest.mark.slow
def test_the_c_filter_on_the_brass_log(test_data, tmp_path):
    case = ra.load_case(CASES / "brass-rod.toml").updated(parameters=None, materials={"brass": {"conductivity": 104.1}})
    model, log = ra.build(case, jobs=1), ra.read_log(test_data / "measurements" / "brass-rod-60s.csv")
    ours = ra.assimilate(model, log, "kf", model_noise=0.01)["sensor_mean"].values
    for precision in ("double", "single"):
        (folder := tmp_path / precision).mkdir()
        ra.export_model(model, folder / "rod.c", precision=precision, step=0.076, model_noise=0.01)
        found = filtered_in_c(folder / "rod.c", log, ["thermistor_0/C"], [f"thermistor_{k}/C" for k in (2, 5, 7)])
        assert np.sqrt(np.mean((found - ours) ** 2, axis=0))[model.sensors["hold_out"]].max() < 0.01


def test_the_command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (model := built("network")).save("model.nc")
    ra.save_run(ra.fit(model, ra.simulate(model, {"k": 3}).log, jobs=1).runs[0], "run.nc")

    def exported(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["export", *arguments])
        return stop.value.code, "".join(capsys.readouterr())

    assert exported("model.nc", "--out", "x.npz", "--from", "run.nc") == (0, "Wrote x.npz.\n")
    assert np.load("x.npz")["parameter_values"] == pytest.approx([3], rel=0.01)
    assert "trained from 0.7432 to 5.382" in " ".join(np.load("x.npz")["description"])
    found = json.loads(exported("model.nc", "--out", "x.c", "--set", "k=30", "--set", "model_noise=0.1", "--json")[1])
    assert found["files"] == ["x.c", "x.h"] and "k lies outside its trained range" in found["notes"][0]
    assert "Parameter k = 30 W/K" in (header := (tmp_path / "x.h").read_text()) and "model_noise = 0.1" in header
    for arguments, words in {
        ("model.nc",): "must end in one of",
        ("model.nc", "--out", "x.fmu", "--step", "1"): "are for C code",
        ("model.nc", "--out", "x.mat", "--set", "kk=1"): "No parameter or input 'kk'",
        ("run.nc", "--out", "x.csv", "--set", "k=1"): "are for a model",
    }.items():
        code, printed = exported(*arguments)
        assert code == 2 and words in printed
