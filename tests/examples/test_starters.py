import numpy as np
import pytest

import romassim as ra
from romassim.examples.starters import STARTERS, write_starter
from romassim.fem.forms.domain import Domain
from romassim.io.case_mesh import load_mesh

SMALLER = {"plate": {"mesh": {"cells": [24, 16]}}, "heatsink": {"time": {"step": 5}}}
SMALLER |= {"flash": {"time": {"step": 0.01}}, "battery": {"time": {"step": 18}}, "u-value": {"time": {"step": 1200}}}


@pytest.mark.parametrize("name", [name for name, starter in STARTERS.items() if starter.truth and not starter.solver])
@pytest.mark.slow
def test_a_starter_recovers_its_parameters(name, tmp_path):
    case = ra.load_case(write_starter(name, tmp_path)[0])
    model = ra.build(case.updated(reduction={"training": 6, "validation": 4}, **SMALLER.get(name, {})), jobs=1)
    outcome = ra.summary(ra.assimilate(model, ra.simulate(model, STARTERS[name].truth).log, jobs=1))
    estimates = {key: found["estimate"] for key, found in outcome["parameters"].items()}
    assert estimates == pytest.approx(STARTERS[name].truth, rel=0.03)
    for sensor, scores in outcome["held_out"].items():
        assert scores["rmse"] < 2 * case.sensors[sensor].noise


def test_the_heat_sink_is_as_its_comments_say(tmp_path):
    mesh = load_mesh(ra.load_case(write_starter("heatsink", tmp_path)[0]))
    assert not mesh.notes
    assert Domain.of_cells(mesh, mesh.region("chip")).mass().sum() == pytest.approx(4.48e-7)
    tips = mesh.points[np.isclose(mesh.points[:, 2], 0.028), 0]
    assert len(np.unique(tips.round(6))) == 2 * 6


@pytest.mark.slow
def test_the_quench_finds_its_htc(tmp_path):
    case = ra.load_case(write_starter("quench", tmp_path)[0]).updated(time={"step": 0.4, "scheme": "sdirk2"})
    truth = ra.simulate(case.updated(mesh={"refine": 1}), {}, {"h": lambda t: 300 + 2200 * np.exp(-((t / 4 - 3) ** 2))})
    figures = ra.fit(case.updated(reduction={"validation": 2}), truth.log, jobs=1).summary()["histories"]["h"]
    assert [figures["peak"], figures["peak_time"]] == pytest.approx([2500, 12], rel=0.02)
