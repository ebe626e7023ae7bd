"""The causes as `fit`, the commands and the report show them."""

import json
import pickle
from functools import cache

import pytest
from planted import BAR, bar, bar_log, bar_model, named

import romassim as ra
from romassim.cli import main
from romassim.diagnosis.run_causes import screened_run
from romassim.report.pages.causes_section import causes_section


@cache
def lagging_log():
    return bar_log(sensors={"c": {"time_constant": 15}})


def printed(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main([*map(str, words)])
    assert not stop.value.code
    return capsys.readouterr().out


def test_a_fit_screens_its_causes_only_when_they_are_shown():
    fitted = ra.fit(bar_model(), lagging_log(), jobs=1)
    assert fitted.parameters and fitted.warnings and not fitted.summary(causes=False)["causes"]
    assert "_screening" not in vars(fitted)
    assert named(fitted.causes) == [("lag", "c")] and not fitted.causes["confirmed"].any()
    assert "perhaps c lags" in repr(pickle.loads(pickle.dumps(fitted)))
    miss = fitted.summary()["residuals"]["c"]
    assert miss["before"] == pytest.approx(fitted.summary()["free_run"]["c"]["misfit"], rel=0.02)
    assert miss["after"] == pytest.approx(0.03, rel=0.3)


def test_the_causes_of_a_cases_fit_leave_the_rest_of_its_model_unbuilt():
    fitted = ra.fit(bar(), lagging_log(), jobs=1)
    assert named(fitted.causes) == [("lag", "c")] and "data" not in vars(fitted.model)


def test_a_fit_without_a_misfit_shows_none():
    fitted = ra.fit(bar_model(), bar_log(), jobs=1)
    assert fitted.causes.empty and fitted.summary()["residuals"] == {} and "causes" not in fitted.runs_with_causes[0]


def test_the_commands(tmp_path, capsys):
    model, log, case = tmp_path / "model.nc", tmp_path / "log.csv", tmp_path / "bar.toml"
    bar_model().save(model)
    lagging_log().to_csv(log)
    found = json.loads(printed(capsys, "diagnose", model, log, "--json", "--jobs", 1))
    first = found["causes"][0]
    assert (first["kind"], first["where"], round(first["size"])) == ("lag", "c", 15)
    assert len(found["findings"]) == len(found["warnings"]) > 0
    text = printed(capsys, "diagnose", model, log, "--jobs", 1)
    assert first["change"] in text
    case.write_text(BAR + first["change"])
    assert ra.load_case(case).sensors["c"].time_constant == "lag_c"
    assert "c lags by" in printed(capsys, "fit", model, log, "--out", tmp_path / "run.nc", "--jobs", 1)
    assert "miss_after_cause" in ra.load_run(tmp_path / "run.nc")


def assert_shows_the_lag(section):
    assert "if c lags by" in section and "with the cause" in section and "[changes.lag_c]\n" in section


@pytest.mark.slow
def test_the_report_has_the_causes_and_the_residuals(tmp_path):
    ra.write_report(ra.fit(bar_model(), lagging_log(), jobs=1), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert_shows_the_lag(page.partition('id="causes-of-the-misfit"')[2].partition("</section>")[0])


@pytest.mark.slow
@pytest.mark.parametrize("full_order", [False, True])
def test_a_filters_saved_run_gets_its_causes_without_the_model(full_order, tmp_path):
    ra.save_run(ra.assimilate(bar_model(), lagging_log(), "ekf", full_order=full_order, jobs=1), tmp_path / "run.nc")
    assert_shows_the_lag(causes_section(screened_run(ra.load_run(tmp_path / "run.nc")))[1])
