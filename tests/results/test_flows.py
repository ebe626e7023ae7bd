"""Heat flows, the flux field and the energy balance."""

import numpy as np
import pandas as pd
import pytest
from heat_cases import rod

import romassim as ra


@pytest.fixture(scope="module")
def pipe():
    """A tube in two layers with a contact, between a fixed temperature and convection."""
    case = {
        "mesh": {"box": [[0.1, 0.3], [0, 2]], "cells": [12, 1], "order": 2, "geometry": "axisymmetric"},
        "parameters": {"k": {"median": 1, "log_std": 0.3}},
        "materials": {"inner": {"conductivity": 5}, "outer": {"box": [[0.2, 0.3], [0, 2]], "conductivity": "k"}},
        "contacts": {"joint": {"between": ["inner", "outer"], "resistance": 0.02}},
        "boundaries": {"xmin": {"temperature": 80}, "xmax": {"htc": 10, "ambient": 20}},
        "sensors": {"skin": {"at": [0.3, 1], "noise": 0.1}},
    }
    model = ra.build(ra.Case.from_dict(case).updated(reduction={"training": 9, "validation": 4}), jobs=1)
    return ra.fit(model, ra.simulate(model, {"k": 1.2}, noise=False).log).runs[0]


def test_the_loss_of_a_lagged_pipe_and_its_band(pipe):
    loss = 2 * np.pi * 2 * 60 / (np.log(2) / 5 + 0.02 / 0.2 + np.log(1.5) / 1.2 + 1 / 3)
    flows = ra.heat_flows(pipe).isel(time=-1)
    assert flows.attrs["unit"] == "W" and flows["mean"].sel(boundary=["xmin", "xmax"]).values == pytest.approx(
        [loss, -loss], rel=1e-3
    )
    # The skin's temperature is known to its noise, and the loss is htc × area times that.
    assert flows["std"].values == pytest.approx(10 * 2 * np.pi * 0.3 * 2 * 0.1, rel=0.02)
    assert abs(flows["imbalance"]) < 1e-6 * loss
    flux = ra.field(pipe, quantity="flux")
    np.testing.assert_allclose(flux["mean"].sel(axis="x") * 4 * np.pi * flux["x"], loss, rtol=0.01)
    np.testing.assert_allclose(flux["std"].sel(axis="x") * 4 * np.pi * flux["x"], flows["std"][0], rtol=0.02)


@pytest.mark.parametrize("full_order", [False, True])
@pytest.mark.parametrize(
    "material",
    [{}, {"heat_capacity": "3e6 + 2e4 * T", "latent_heat": 1e7, "melting": [21, 21.5]}],
    ids=["linear", "melting"],
)
def test_energy_balances(material, full_order):
    case = rod(
        parameters=None,
        materials={"metal": {"conductivity": 100, "source": "1e6 * (t < 62)", "loss": 500, "ambient": 15} | material},
        lumps={"heater": {"capacity": 1e4, "source": 2e3, "touches": {"xmax": 900}}},
        initial={"std": 0},
        reduction={"training": 3, "validation": 2},
    )
    model = ra.build(case, jobs=1)
    run = ra.assimilate(model, ra.simulate(model).log, "ekf", full_order=full_order, reduction_error=False)
    flows, temperature = ra.heat_flows(run), ra.field(run, run["time"].values)["mean"].values
    assert np.abs(flows["imbalance"]).max() < 1e-6 * np.abs(flows["stored"]).max()
    if not material:
        gained = 3e6 * np.trapezoid(temperature - temperature[0], model.points[:, 0])
        np.testing.assert_allclose(flows["stored"], gained, rtol=1e-6, atol=1e-3)


def test_the_flow_into_a_half_space_after_a_step_and_its_export(tmp_path):
    case = rod(
        mesh={"box": [[0, 0.5]], "cells": [30], "grading": 20},
        time={"step": 1, "scheme": "sdirk2"},
        inputs=None,
        boundaries={"xmin": {"temperature": 30}},
        initial={"std": 0},
    )
    model = ra.build(case, jobs=1)
    run = ra.fit(model, ra.simulate(model, {"kappa": 120}).log).runs[0]
    flow = ra.heat_flows(run).sel(boundary="xmin", time=slice(10, None))
    np.testing.assert_allclose(flow["mean"], 10 * np.sqrt(120 * 3e6 / np.pi / flow["time"]), rtol=0.01)
    # The flow grows with √κ, so it is known twice as well.
    kappa = ra.summary(run)["parameters"]["kappa"]
    np.testing.assert_allclose(
        (flow["upper"] - flow["lower"]) / flow["mean"], (kappa["upper"] - kappa["lower"]) / 240, rtol=0.1
    )
    ra.export(run, tmp_path / "out.xdmf", times=2, flows=True)
    assert pd.read_csv(tmp_path / "out-flows.csv")["xmin_mean"].iloc[-1] == pytest.approx(float(flow["mean"][-1]))
    assert 'Name="flux" AttributeType="Vector"' in (tmp_path / "out.xdmf").read_text()


def test_flows_need_a_case():
    run = ra.compare("oscillator", ["etkf"], repeats=1).runs["etkf"]
    with pytest.raises(ra.InputError, match="built from a case"):
        ra.heat_flows(run)
