"""Against a real scheduler and two workers of two threads each, all on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr
from heat_cases import CASES, block

import romassim as ra
from romassim.cli import main
from romassim.parallel import cluster
from romassim.parallel.workers import spread_tasks, worker_count

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

pytestmark = pytest.mark.slow


class Farm:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        self.start("dask_scheduler", "--port", "0", "--scheduler-file", str(file))
        for _ in range(600):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]
        self.client = distributed.Client(self.address, set_as_default=False)

    def start(self, program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *arguments, *LOOPBACK]
        environment = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
        self.processes.append(subprocess.Popen(command, cwd=self.folder, env=environment, stderr=subprocess.DEVNULL))

    def staff(self, count):
        for _ in range(count - len(self.client.nthreads())):
            self.start("dask_worker", self.address, "--nthreads", "2", "--no-nanny", "--local-directory", ".")
        self.client.wait_for_workers(count, timeout=60)

    def tasks_done(self):
        return self.client.run(lambda dask_worker: dask_worker.state.executed_count)

    def close(self):
        self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def shared_farm(tmp_path_factory):
    farm = Farm(tmp_path_factory.mktemp("farm"))
    yield farm
    farm.close()


@pytest.fixture
def farm(shared_farm):
    shared_farm.staff(2)
    return shared_farm


@pytest.fixture(scope="module")
def case():
    return block(cells=8, steps=5, reduction={"modes": 6, "training": 8, "validation": 4}, placement={"count": 6})


@pytest.fixture(scope="module")
def model(case):
    return ra.build(case, jobs=1)


@contextmanager
def sending(farm):
    """On the cluster, and checked to have used it."""
    before = farm.tasks_done()
    with ra.cluster(farm.address):
        yield
    assert farm.tasks_done() != before


def refusal(address, **options):
    with pytest.raises(ra.InputError) as caught, ra.cluster(address, **options):
        pass
    return str(caught.value)


def test_a_model_a_run_and_a_comparison_equal_the_local_ones(farm, case, model):
    with sending(farm):
        data = ra.build(case)
    np.testing.assert_array_equal(data.basis, model.basis)
    assert data.report | {"seconds": 0} == model.report | {"seconds": 0}

    log = ra.simulate(model).log
    with sending(farm):
        run = ra.assimilate(model, log, ra.ETKF(members=8), full_order=True)
    xr.testing.assert_equal(run, ra.assimilate(model, log, ra.ETKF(members=8), full_order=True, jobs=1))

    methods, before = {"reduced": "etkf", "full": ("etkf", {"full_order": True})}, sum(farm.tasks_done().values())
    with ra.cluster(farm.address):
        remote = ra.compare(model, methods, repeats=4, members=8)
    assert sum(farm.tasks_done().values()) == before + 4  # a repeat's own forecasts stayed on its worker
    local = ra.compare(model, methods, repeats=4, members=8, jobs=1)
    xr.testing.assert_equal(*(result.scores.drop_vars("cycle_seconds") for result in (remote, local)))


def test_every_thread_is_used_and_each_worker_downloads_the_operators_once(farm, model):
    def visit(_, task):
        time.sleep(0.1)
        return os.getpid(), threading.get_ident(), worker_count(None, 100, 1)

    def downloads():
        return farm.client.run(lambda: cluster._download.cache_info().misses)

    before = downloads()
    with ra.cluster(farm.address):
        seen = {place for _ in range(3) for place in spread_tasks(model.full_model, visit, range(8), None)}
    assert len(seen) == 4
    assert {nested for _, _, nested in seen} == {1}
    assert downloads() == {worker: count + 1 for worker, count in before.items()}


def test_a_build_posts_its_operators_once_and_leaves_nothing_on_the_scheduler(farm, case):
    def posted():
        return farm.client.run_on_scheduler(
            lambda dask_scheduler: len(dask_scheduler.extensions["variables"].variables)
        )

    with ra.cluster(farm.address):
        ra.build(case)
        assert posted() == 1
    assert posted() == 0


def test_reduced_forecasts_and_one_job_stay_here_and_a_tracker_outlives_its_cluster(farm, model):
    log, before = ra.simulate(model).log, farm.tasks_done()
    with ra.cluster(farm.address):
        ra.assimilate(model, log)
        local = ra.assimilate(model, log, ra.ETKF(members=8), full_order=True, jobs=1, quality_control=False)
    assert farm.tasks_done() == before
    with sending(farm):
        # Quality control looks two rows ahead, which it cannot do at the end of the first part.
        tracker = ra.Tracker(model, ra.ETKF(members=8), full_order=True, history=True, quality_control=False)
        tracker.feed(log.iloc[:3])
    tracker.feed(log.iloc[3:])
    np.testing.assert_array_equal(tracker.run()["state_mean"], local["state_mean"])


def test_the_command_line_reaches_the_cluster(farm, model, tmp_path, capsys):
    model.save(tmp_path / "model.nc")
    before = sum(farm.tasks_done().values())
    with pytest.raises(SystemExit) as stop:
        main(["compare", str(tmp_path / "model.nc"), "--methods=etkf", "--repeats=3", "--scheduler", farm.address])
    assert (stop.value.code, sum(farm.tasks_done().values())) == (0, before + 3)
    assert "etkf" in capsys.readouterr().out


def test_a_worker_without_romassim_or_with_another_version_is_named(farm):
    worker = min(farm.client.nthreads())

    def pretend(version):
        package = sys.modules.pop("romassim") or sys.modules["hidden"]
        package.__version__ = version
        sys.modules.update(hidden=package, romassim=package if version else None)

    farm.client.run(lambda: ra.__version__)
    try:
        farm.client.run(pretend, "0.0.0", workers=[worker])
        assert f"The worker at {worker} has romassim 0.0.0" in refusal(farm.address)
        farm.client.run(pretend, None, workers=[worker])
        assert f"The worker at {worker} cannot import romassim" in refusal(farm.address)
    finally:
        farm.client.run(pretend, ra.__version__, workers=[worker])


def test_a_worker_killed_in_the_middle_of_a_forecast_changes_nothing(farm, tmp_path):
    victim, mark = min(farm.client.run(os.getpid).values()), tmp_path / "killed"

    def step(x, t0, t1):
        if os.getpid() == victim and t1 >= 2:
            mark.touch()
            os.kill(victim, signal.SIGKILL)
        time.sleep(0.01)
        return np.sin(x) + 0.1 * x

    system = ra.System(step=step, H=np.eye(3), R=np.eye(3), prior=ra.Gaussian(np.ones(3), np.eye(3)), chunk_size=2)
    readings = ra.Observations(np.arange(1.0, 7), np.ones((6, 3)))
    with ra.cluster(farm.address):
        run = ra.assimilate(system, readings, ra.EnKF(members=16))
    assert mark.exists()
    xr.testing.assert_equal(run, ra.assimilate(system, readings, ra.EnKF(members=16), jobs=1))


def test_losing_the_workers_and_then_the_scheduler_ends_a_run(shared_farm, monkeypatch):
    farm = shared_farm
    farm.staff(1)
    monkeypatch.setattr(cluster, "_NO_WORKER_TIMEOUT", 0.5)
    with ra.cluster(farm.address):
        with pytest.raises(ra.RomassimError, match=r"killed several workers|has had no worker"):
            list(spread_tasks(None, lambda *_: os._exit(1), range(2), None))
        assert "has no workers" in refusal(farm.address, timeout=0.5)
        killer = threading.Timer(0.2, farm.processes[0].kill)
        killer.start()
        with pytest.raises(ra.RomassimError, match="was lost"):
            list(spread_tasks(None, max, range(2), None))


def test_an_unreachable_scheduler_is_refused():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
    assert f"No scheduler answered at {address}" in refusal(address, timeout=0.3)


@pytest.mark.parametrize("address", ["", "127.0.0.1", 8786])
def test_an_address_needs_a_port(address):
    assert "tcp://HOST:PORT" in refusal(address)


@pytest.mark.parametrize("command", ["simulate CASE", "build CASE", "compare CASE", "assimilate model.nc log.csv"])
def test_each_command_names_the_missing_extra(command, monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.chdir(tmp_path)
    words = [str(CASES / "hot-bar.toml") if word == "CASE" else word for word in command.split()]
    with pytest.raises(SystemExit) as stop:
        main([*words, "--scheduler", ""])
    assert stop.value.code == 2
    assert "romassim[cluster]" in capsys.readouterr().err
