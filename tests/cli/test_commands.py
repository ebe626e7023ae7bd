import json
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import xarray as xr

import romassim as ra
from romassim.cli import main, printing

CASE = """
[mesh]
box = [[0, 0.1]]
cells = [20]
[time]
step = 10
end = 200
[parameters]
kappa = { median = 100, log_std = 0.4 }
[inputs]
hot = "T hot"
[materials.metal]
conductivity = "kappa"
heat_capacity = 3e6
[boundaries.xmin]
temperature = "hot"
[initial]
mean = 20
[sensors]
"[bold]a" = { at = [0.03], noise = 0.02 }
b = { at = [0.1], noise = 0.02, hold_out = true }
[placement]
count = 2
noise = 0.02
[reduction]
training = 5
validation = 4
"""


@pytest.fixture
def romassim(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split() if isinstance(line, str) else line)
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        assert not (out if status else err)
        return err if status else json.loads(out) if "--json" in line else out

    return run


def test_the_main_job(romassim):
    romassim("simulate case.toml --set kappa=130 --log obs.csv --out truth.nc")
    assert Path("obs.csv").read_text().startswith("time,[bold]a,b,s01,s02,T hot\n")
    assert xr.load_dataset("truth.nc")["temperature"].shape == (21, 21)
    assert romassim("check case.toml obs.csv --json")["log"]["columns"]["hot"]["column"] == "T hot"
    assert "[bold]a  0.03" in romassim("check case.toml obs.csv")
    assert "[bold]a" in romassim("build case.toml --out model.nc --picture layout.png")
    Path("case.toml").unlink()  # the model file is all that the online stage needs

    result = romassim("assimilate model.nc obs.csv --out run.nc --json")
    assert (result["method"], result["cycles"], result["warnings"]) == ("etkf", 21, [])
    assert result["parameters"]["kappa"]["estimate"] == pytest.approx(130, rel=0.01)
    assert result["held_out"]["b"]["rmse"] < 0.04
    assert "W/m/K" in romassim("assimilate model.nc obs.csv --method enkf --members 12 --full-order")
    run = xr.load_dataset("run.nc")
    for prefix, names in {
        "state": "mean std",
        "parameter": "estimate lower upper",
        "sensor": "observed forecast mean std",
    }.items():
        assert all(run[f"{prefix}_{name}"].dims == ("time", prefix) for name in names.split())


def test_simulate_without_noise_and_with_given_inputs(romassim):
    romassim("simulate case.toml --set hot=20 --no-noise --log flat.csv")
    np.testing.assert_allclose(ra.read_log("flat.csv"), 20)
    Path("ramp.csv").write_text("time,T hot\n0,20\n400,60\n")
    assert romassim("simulate case.toml --inputs ramp.csv --json")["max"] == pytest.approx(40)


def test_a_steady_case_on_a_mesh_file_in_millimetres(romassim):
    points, cells = (
        np.array([[0, 0, 0], [100, 0, 0], [100, 50, 0], [0, 50, 0.0]]),
        [("triangle", [[0, 1, 2], [0, 2, 3]])],
    )
    meshio.write("plate.vtu", meshio.Mesh(points, cells))
    text = """
        mesh = { file = "plate.vtu" }
        materials.plate.conductivity = 2
        boundaries = { xmin.temperature = 0, xmax.flux = 100 }
        sensors.tip = { at = [0.1, 0.02], noise = 0.1 }
    """
    Path("plate.toml").write_text(text)
    assert "scale = 0.001" in romassim("check plate.toml")
    Path("plate.toml").write_text(text.replace('vtu"', 'vtu", scale = 0.001'))
    assert romassim("simulate plate.toml --log row.csv --json")["sensors"]["tip"] == pytest.approx(5)
    assert len(ra.read_log("row.csv")) == 1


def test_compare_on_a_case_and_on_a_toy(romassim):
    table = romassim("compare case.toml --methods etkf,pbdw --repeats 2 --members 20 --dropout 0.1 --out result --json")
    assert table["methods"]["etkf"]["parameter_error"] < 0.02
    assert {path.name for path in Path("result").iterdir()} == {"table.csv", "scores.nc", "report.html"}
    assert romassim("compare decay --methods kf,etkf --repeats 2").count("%") >= 5


def test_fit_goes_from_a_case_and_logs_to_an_answer(romassim):
    for seed in (1, 2):
        romassim(f"simulate case.toml --set kappa=130 --seed {seed} --log obs{seed}.csv")
    result = romassim("fit case.toml obs1.csv obs2.csv --out run.nc --json")
    assert result["parameters"]["kappa"]["estimate"] == pytest.approx(130, rel=0.01)
    assert [each["log"] for each in result["experiments"]] == ["obs1.csv", "obs2.csv"]
    assert result.keys() - romassim("assimilate case.toml obs1.csv --json").keys() >= {"experiments", "log_likelihood"}
    assert ra.summary(ra.load_run("run-2.nc"))["parameters"] == result["parameters"]
    assert "each log alone" in romassim("fit case.toml obs1.csv obs2.csv")
    assert "listed twice" in romassim("fit case.toml obs1.csv obs1.csv", status=2)
    assert "unknown key 'members'" in romassim("fit case.toml obs1.csv --set members=3", status=2)


@pytest.mark.slow
def test_the_demo(romassim):
    result = romassim("demo --jobs 1 --json")
    for name, true in result["truth"].items():
        found = result["parameters"]["etkf"][name]
        assert found["lower"] < true < found["upper"] < found["lower"] + 0.1 * true
    # The noise alone moves k_plate by over 1%, so one truth says little about an accuracy of 2%.
    errors = ra.compare(ra.load_model("demo/model.nc"), ["etkf"], repeats=20, jobs=1).scores["parameter_error"]
    assert (np.sqrt((errors**2).mean("repeat")) < 0.02).all()
    assert list(result["methods"]) == ["etkf", "pbdw", "pbdw-kf"]
    assert "k_grease" in Path(result["report"]).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("heat_capacity", "heat_capacty", "heat_capacty"),
        ('"kappa"', "-1", "must be positive"),
        ("[0.03]", "[0.3]", "outside"),
        ('"kappa"', "\"kappa + open('ran', 'w').write('1')\"", "not allowed"),
    ],
)
def test_a_bad_case_is_one_message_and_harms_nothing(romassim, old, new, cause):
    Path("model.nc").write_text("earlier")
    Path("case.toml").write_text(CASE.replace(old, new))
    message = romassim("build case.toml --out model.nc", status=2)
    assert cause in message and message.count("\n") == 1
    assert Path("model.nc").read_text() == "earlier" and not Path("ran").exists()


def test_bad_arguments_are_one_message_and_harm_nothing(romassim):
    romassim("build case.toml --out model.nc")
    Path("obs.csv").write_text("time,[bold]a,b,s01,s02,T cold\n0,1,1,1,1,1\n10,1,1,1,1,1\n")
    Path("run.nc").write_text("earlier")
    for line, cause in {
        "assimilate model.nc obs.csv --out run.nc": "Input 'hot'",
        "assimilate obs.csv obs.csv --out run.nc": "not a romassim model file",
        "assimilate model.nc obs.csv --out obs.csv": "would replace",
        "assimilate model.nc obs.csv --out run.nc --method kf --members 3": "no setting 'members'",
        "build case.toml --out .": "is a folder",
        "build case.toml --out run.nc/model.nc": "not a folder",
        "build absent.toml": "No such file",
        "simulate case.toml --set kapa=3": "Did you mean 'kappa'",
        "simulate case.toml --set kappa=1,5": "not a finite number",
        "simulate case.toml --jobs 0": "jobs cannot be 0",
        "compare case.toml --methods etkf,pdbw": "Did you mean 'pbdw'",
        "compare lorenz69": "Did you mean",
    }.items():
        message = romassim(line, status=2)
        assert cause in message and message.count("\n") == 1, line
    assert Path("run.nc").read_text() == "earlier"


def test_progress_is_shown_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert list(printing.progress(range(3), "Counting", 3)) == [0, 1, 2]
    assert "Counting" in capsys.readouterr().err


def test_help_loads_no_numerical_library():
    code = "import sys, romassim.cli; print(*{'numpy', 'pandas', 'pydantic', 'scipy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
