import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from report import subjects

import romassim as ra
from romassim.cli import main
from romassim.examples.starters import STARTERS


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a line in an empty folder, and returns the exit status and what was printed."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        printed = capsys.readouterr()
        return stop.value.code, printed.err if stop.value.code else printed.out

    return call


@pytest.mark.slow
def test_the_commands_that_new_prints_work(command, monkeypatch):
    status, printed = command("new rod 'my rod'")
    move, *lines = [line.strip() for line in printed.splitlines() if line.startswith("  ")]
    assert (status, move) == (0, "cd 'my rod'")
    monkeypatch.chdir("my rod")
    assert [line.split()[1] for line in lines] == ["simulate", "build", "assimilate", "report"]
    for line in lines:
        assert command(line.removeprefix("romassim") + " --jobs 1" * ("report" not in line))[0] == 0
    assert "kappa is 11" in Path("rod-report.html").read_text("utf-8")


@pytest.mark.parametrize(("line", "status"), [("new", 0), ("new heat-sink", 2)])
def test_new_lists_the_starters(line, status, command):
    found, printed = command(line)
    assert found == status
    assert all(name in printed for name in STARTERS)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["heatsink.toml", "heatsink.msh"])
def test_new_never_overwrites(name, command):
    Path(name).write_text("mine")
    assert command("new heatsink") == (2, f"Error: {name} exists already. Move it away, or name another folder.\n")
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_report_takes_a_model(command):
    subjects.model(1).save("model.nc")
    status, printed = command("report model.nc --out pages/model.html --json")
    assert status == 0
    assert "Singular values" in Path(json.loads(printed)["report"]).read_text("utf-8")


def test_export_with_virtual_sensors(command):
    ra.save_run(subjects.run(2), "run.nc")
    status, printed = command(
        "export run.nc --out f.xdmf --times 2 --at 0.05,0.02 --at core=0.07,0.02 --hottest --json"
    )
    assert status == 0
    assert sorted(json.loads(printed)["files"]) == sorted(str(path) for path in Path().glob("f*"))
    virtual, sensors = pd.read_csv("f-virtual.csv"), pd.read_csv("f-sensors.csv")
    pd.testing.assert_series_equal(virtual["v1_mean"], sensors["check_mean"], check_names=False)
    assert virtual["core_mean"].iloc[-1] == pytest.approx(pd.read_csv("f-hottest.csv")["mean"].iloc[-1])
    assert Path("f.xdmf").read_text().count("<Time ") == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("report missing.nc", "no such file"),
        ("report notes.txt", "is not a romassim run"),
        ("report run.h5 --out run.h5", "would replace"),
        ("report run.h5 --out .", "is a folder"),
        ("export run.h5 --out run.xdmf", "would replace"),
        ("export run.h5 --at 1;2", "--at takes coordinates"),
        ("export run.h5 --at 0.05", "mesh is 2D"),
        ("export run.h5 --at nan,0", "must be finite"),
        ("export run.h5 --at a=0,0 --at a=0,0", "called 'a'"),
        ("new rod notes.txt", "not a folder"),
    ],
)
def test_a_mistake_is_one_message_and_changes_nothing(line, message, command):
    ra.save_run(subjects.run(2), "run.h5")
    Path("notes.txt").write_text("notes")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, printed = command(line)
    assert (status, printed.count("\n")) == (2, 1)
    assert message in printed
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
