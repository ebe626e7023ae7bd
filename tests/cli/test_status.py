"""Long work says what it is doing. The interval is cut to milliseconds, so nothing here waits for it."""

import json
import sys
import time

import pytest
from cli.tiny_case import CASE
from numba import njit

import romassim as ra
from romassim import cli
from romassim.cli import printing, status
from romassim.core import progress
from romassim.core.kernels import kernel_cache  # noqa: F401  (it listens to the compiler)
from romassim.core.progress import activities, doing


@pytest.fixture
def said(monkeypatch):
    """The line that would be printed at the start of each piece of work."""
    lines = []

    class Watched(list):
        def append(self, activity):
            super().append(activity)
            lines.append(status.status_line(0))

    monkeypatch.setattr(progress, "_activities", Watched())
    return lines


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a command as the program does, with lines every few milliseconds."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(status, "INTERVAL", 0.005)
    monkeypatch.setattr(cli, "prepare_process", lambda _: None)
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "log.csv").write_text("time,T\n" + "".join(f"{t},{t + 0.1 * (-1) ** t}\n" for t in range(11)))

    def run(line):
        monkeypatch.setattr(sys, "argv", ["romassim", *line.split()])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code

    return run


def test_a_line_names_the_nested_work_and_its_count():
    assert status.status_line(8.2) == "[8 s] Working"
    with doing("Building"):
        lines = [status.status_line(16) for _ in printing.progress(range(2), "Runs", 2)]
    assert lines == ["[16 s] Building > Runs (0 of 2)", "[16 s] Building > Runs (1 of 2)"]
    assert status.INTERVAL < 10


def test_work_that_fails_or_is_given_up_is_forgotten():
    with pytest.raises(ra.InputError), doing("Failing"):
        raise ra.InputError("no")
    for _ in printing.progress(range(5), "Runs", 5):
        break
    assert not activities()


def test_a_bar_on_a_terminal_is_not_written_over(monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert [status.status_line(8) for _ in printing.progress(range(1), "Runs", 1)] == [None]


def test_work_without_a_loop_gets_lines_until_it_ends(monkeypatch):
    lines = []
    monkeypatch.setattr(status, "INTERVAL", 0.001)
    monkeypatch.setattr(status, "tell", lines.append)
    with doing("Factorising"), status.status_lines():
        deadline = time.monotonic() + 10
        while len(lines) < 2 and time.monotonic() < deadline:
            time.sleep(0.001)
    count = len(lines)
    time.sleep(0.01)
    assert len(lines) == count >= 2 and all(line.endswith("] Factorising") for line in lines)


def test_compiling_is_named(said):
    assert njit(lambda x: x + 1)(1) == 2
    assert "Compiling" in said[0] and not activities()


def test_json_stays_whole_while_the_lines_go_to_standard_error(command, capsys, said):
    assert command("fit case.toml log.csv --json --jobs 1 --out run.nc") == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["parameters"]["q"]["estimate"] == pytest.approx(1, rel=0.02)
    assert "Building the model" in printed.err and all(line[0] == "[" for line in printed.err.splitlines())
    for work in ("Reading a log", "Training runs", "Measuring the error", "Fitting", "error budget", "Saving"):
        assert any(work in line for line in said), work


@pytest.mark.slow
def test_every_command_names_its_work(command, said):
    lines = {
        "check case.toml log.csv": "Checking the case",
        "simulate case.toml": "Simulating",
        "build case.toml --jobs 1": "Validation runs",
        "assimilate model.nc log.csv --out run.nc": "Checking the run",
        "compare model.nc --repeats 1 --methods etkf": "Twin runs",
        "report run.nc": "Writing the report",
        "export run.nc": "Exporting",
    }
    for line, work in lines.items():
        said.clear()
        assert command(line) == 0
        assert any(work in each for each in said), line


def test_a_followed_log_gets_no_lines_while_it_waits(command, monkeypatch):
    lines = []
    monkeypatch.setattr("romassim.online.live.LiveRun.follow", lambda *_: lines.append(status.status_line(8)) or ())
    command("assimilate case.toml log.csv --follow --jobs 1")
    assert lines == [None]
