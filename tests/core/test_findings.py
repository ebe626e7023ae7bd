"""Every warning has a code and a remedy: in the catalogue, and in every kind of result."""

import ast
import json
import pickle
from pathlib import Path

import pytest
import rods

import romassim as ra
from romassim.cli import main
from romassim.core.findings import Finding, catalogue, recognised
from romassim.io.stored.fingerprint import fingerprint

ROOT = Path(__file__).parents[2]


def codes(result):
    """Also checks that the findings and the warnings of a result agree."""
    assert [finding["text"] for finding in result["findings"]] == result["warnings"]
    assert all(finding.keys() == {"code", "text", "remedy"} and finding["remedy"] for finding in result["findings"])
    return [finding["code"] for finding in result["findings"]]


def test_the_source_and_the_catalogue_have_the_same_codes():
    raised = {"other", "mesh_file"}  # for sentences that come without a code
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "Finding" and path.name != "findings.py":
                code = node.args[0]
                raised |= {each.value for each in ([code.body, code.orelse] if isinstance(code, ast.IfExp) else [code])}
    assert raised == catalogue().keys()


def test_every_entry_says_what_it_means_and_what_to_do():
    for entry in catalogue().values():
        assert entry["means"] and entry["remedy"]
        assert entry.keys() <= {"means", "remedy", "system_remedy", "stored_as"}


def test_a_finding_keeps_its_code_in_a_worker_and_changes_no_fingerprint():
    finding = Finding("separate_pieces", "The mesh is in 2 separate pieces that exchange no heat.")
    assert pickle.loads(pickle.dumps(finding)).code == "separate_pieces"
    assert fingerprint([finding]) == fingerprint([str(finding)])


@pytest.mark.parametrize(
    ("sentence", "code"),
    [
        ("The innovations are not white: they are correlated in time.", "innovations_correlated"),
        ("The estimate of 'kappa', 399.8, has left or reached the end of the trained range.", "untrained_parameter"),
        ("The input 'P' went from 0 to 9, outside the trained range 0 to 1.", "untrained_input"),
        ("The run ended early: The model cannot follow.", "ended_early"),
        ("12 nodes coincide with other nodes, the first at (0, 0).", "coincident_nodes"),
        ("Something that no release has said.", "other"),
    ],
)
def test_a_stored_sentence_gets_its_code(sentence, code):
    assert recognised(sentence).code == code


@pytest.fixture(scope="module")
def logs():
    good = ra.simulate(rods.model(), jobs=1).log
    return {"good": good, "bent": good.assign(**{good.columns[0]: good.iloc[:, 0] + 0.05 * good.index})}


def test_a_run_keeps_its_findings_in_a_file_and_an_earlier_one_gets_them(logs, tmp_path):
    run = ra.assimilate(rods.model(), logs["bent"], jobs=1)
    assert "cannot_follow" in codes(ra.summary(run))
    earlier = run.copy()
    del earlier.attrs["findings"]
    for each in (run, earlier):
        ra.save_run(each, tmp_path / "run.nc")
        assert ra.load_run(tmp_path / "run.nc").attrs["findings"] == run.attrs["findings"]


def test_a_finding_of_one_log_among_several_names_it(logs):
    outcome = ra.fit(rods.model(), logs, jobs=1).summary()
    assert "cannot_follow" in codes(outcome)
    assert any(finding["text"].startswith("bent: ") for finding in outcome["findings"])


def test_a_system_is_not_told_to_edit_a_case():
    finding = Finding("innovations_too_large", "")
    assert "Check R" in finding.record(is_heat=False)["remedy"]
    assert "sensor's noise" in finding.record()["remedy"]


def test_a_model_of_an_earlier_release_has_findings():
    model = ra.load_model(ROOT / "tests/data/model-1-plate.nc")
    model.data.report["warnings"] = ["The model has no sensor to assimilate."]
    assert codes(model.report) == ["no_sensors"]


@pytest.mark.parametrize("command", ["check", "simulate", "build"])
def test_the_commands_on_a_case_print_findings(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(
        "mesh = { box = [[0, 1]], cells = [4] }\n"
        "materials.rod = { conductivity = 1, source = 1 }\n"
        "boundaries.xmin = { temperature = 20 }\n"
        "sensors.end = { at = [0], noise = 0.1 }\n"
    )
    with pytest.raises(SystemExit, match="0"):
        main([command, "case.toml", "--json"])
    assert codes(json.loads(capsys.readouterr().out)) == ["sensor_on_fixed_temperature"]
