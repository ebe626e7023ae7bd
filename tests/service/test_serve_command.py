"""The command, on files and on standard input."""

import sys

import pytest
import rods
from service import plant

import romassim as ra
from romassim.cli import main
from romassim.service.web import listener


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(arguments))
    assert stop.value.code == 2
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv"], "There is no log"),
        (["-", "--host", "0.0.0.0"], "needs a token"),
        (["mqtt://user:hunter2@127.0.0.1/a"], "ROMASSIM_MQTT_PASSWORD"),
        (["-", "--publish", "mqtt://user:hunter2/x@127.0.0.1/a"], "ROMASSIM_MQTT_PASSWORD"),
        (["mqtt://127.0.0.1:1883"], "looks like mqtt://"),
        (["http://127.0.0.1/a"], "looks like mqtt://"),
        (["mqtt://127.0.0.1:99999/a"], "from 1 to 65535"),
        (["mqtt://127.0.0.1/a/#/b"], "one whole level"),
        (["-", "--publish", "mqtt://127.0.0.1/a/+"], "no wildcard"),
        (["mqtt://127.0.0.1/a/#", "--publish", "mqtt://127.0.0.1:1883/a/b"], "come back as readings"),
    ],
)
def test_a_mistake_is_refused_before_any_socket_is_opened(arguments, cause, capsys, monkeypatch):
    monkeypatch.delenv("ROMASSIM_TOKEN", raising=False)
    monkeypatch.setattr(listener.socket, "create_server", lambda *_, **__: pytest.fail("It came to listen."))
    message = refusal(capsys, "serve", "model.nc", *arguments)
    assert cause in message
    assert "hunter2" not in message


@pytest.mark.parametrize("arguments", [["serve", "model.nc", "-"], ["demo", "--live"]])
def test_without_the_extra(arguments, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert 'pip install "romassim[serve]"' in refusal(capsys, *arguments)


@pytest.mark.slow
def test_a_growing_file_then_standard_input(tmp_path):
    rods.model().save(tmp_path / "model.nc")
    lines = rods.twin(60).log.to_csv().splitlines(keepends=True)
    (path := tmp_path / "log.csv").write_text("".join(lines[:21]))
    options = ("--checkpoint", "saved", "--out", "run.nc")
    with plant.local.Service(tmp_path, "serve", "model.nc", path, *options) as service:
        service.await_health(cycles=20)
        with path.open("a") as file:
            file.writelines([*lines[21:41], lines[40], lines[5]])
        service.await_health(cycles=40, repeated=1, late=1)
        last = service.get("estimate")
        service.stop()
    with plant.local.Service(tmp_path, "serve", "model.nc", "-", *options) as service:
        assert service.get("estimate") == last
        service.process.stdin.writelines([lines[0], *lines[31:]])
        service.process.stdin.close()
        service.await_health(cycles=60, faults=["The source has ended."])
        service.stop()
    path.write_text("".join(lines))
    tracker = ra.Tracker(rods.model(), history=True)
    for time, row in ra.read_log(path).iterrows():
        tracker.update(time, row)
    assert ra.load_run(tmp_path / "run.nc")["state_mean"].equals(tracker.run()["state_mean"])


@pytest.mark.slow
def test_the_live_demo_finds_its_truth(tmp_path):
    from romassim.service.simulated_logger import TRUTH

    with plant.local.Service(tmp_path, "demo", "--live") as service:
        plant.local.eventually(lambda: service.get("health")["cycles"] > 16)
        line = service.get("estimate")
        assert line["parameters"]["k_grease"]["estimate"] == pytest.approx(TRUTH["k_grease"], rel=0.1)
        assert line["watch"]["hottest point"]["estimate"] > line["sensors"]["base"]["mean"]
        service.stop()
