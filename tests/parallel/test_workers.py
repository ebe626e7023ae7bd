import errno
import os
import subprocess
import sys
import tempfile
import threading
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import romassim as ra
from romassim.parallel.workers import Workers, one_thread, spread_tasks, worker_count


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_results_come_in_order_though_the_first_task_ends_last():
    def slow_start(shared, task):
        time.sleep(0.2 * (task == 0))
        return shared + task, os.getpid()

    values, processes = zip(*spread_tasks(10, slow_start, range(7), 2), strict=True)
    assert values == tuple(range(10, 17))
    assert os.getpid() not in processes


def test_a_worker_keeps_the_shared_object_between_calls_until_it_changes():
    def visit(shared, task):
        shared["visits"] += 1
        return os.getpid(), shared["visits"], shared["value"]

    shared = {"visits": 0, "value": 1}
    seen = [result for _ in range(3) for result in spread_tasks(shared, visit, range(6), 2)]
    assert len(set(seen)) == 18  # a fresh copy would count from 1 again
    shared["value"] = 2
    assert {value for _, _, value in spread_tasks(shared, visit, range(6), 2)} == {2}


def test_a_task_starts_no_workers_of_its_own():
    counts = spread_tasks(None, lambda _, jobs: worker_count(jobs, 100, 1), [None, -1, 2], 2)
    assert list(counts) == [1, 1, 1]


def test_a_task_that_fails_raises_its_own_error():
    with pytest.raises(ZeroDivisionError):
        list(spread_tasks(1, lambda shared, task: shared / task, [1, 0, 2], 2))


def test_the_parcel_goes_with_its_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    workers = Workers(np.arange(3), 2)
    assert list(workers.map(np.dot, [np.ones(3)] * 2)) == [3, 3]
    assert len(list(tmp_path.glob("romassim-*"))) == 1
    del workers
    assert not list(tmp_path.glob("romassim-*"))


def test_what_cannot_be_sent_stays_here_unless_workers_were_asked_for():
    lock = threading.Lock()
    assert list(Workers(lock, 2, asked=False).map(lambda shared, _: shared, range(2))) == [lock, lock]
    with pytest.raises(ra.InputError, match=r"cannot be sent to workers.*jobs=1"):
        list(spread_tasks(lock, max, range(2), 2))


def test_blas_keeps_to_one_thread_until_the_last_user_leaves():
    first, second = one_thread(), one_thread()
    with threadpool_limits(2):
        before = blas_threads()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = blas_threads()
        second.__exit__(None, None, None)
        assert (during, blas_threads()) == ({1}, before)


def test_a_full_temporary_folder_keeps_the_work_here_unless_workers_were_asked_for(monkeypatch):
    def full(prefix):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "mkstemp", full)
    assert list(Workers(5, 2, asked=False).map(max, [1, 9])) == [5, 9]
    with pytest.raises(ra.InputError, match=r"No space left.*TMPDIR"):
        list(Workers(5, 2).map(max, [1, 9]))


def test_a_killed_worker_is_one_message():
    with pytest.raises(ra.RomassimError, match="A worker was killed") as caught:
        list(spread_tasks(None, lambda *_: psutil.Process().kill(), range(2), 2))
    assert "\n" not in str(caught.value)


BUSY_COMMAND = """
import os, time
from romassim import cli
from romassim.parallel.workers import spread_tasks

def work(shared, task):
    os.write(1, b"started\\n")
    time.sleep(60)

cli.app = lambda *_, **__: list(spread_tasks(None, work, range(20), 2))
cli.main()
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_no_worker_and_no_file_outlives_a_command(ending, tmp_path):
    command, settings = [sys.executable, "-c", BUSY_COMMAND], os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=settings) as process:
        process.stdout.readline()
        published = list(tmp_path.glob("romassim-*"))
        getattr(process, ending)()
        _, errors = process.communicate(timeout=30)  # the pipes close once the workers, which share them, are gone
    assert len(published) == 1 and not published[0].exists()
    assert ending == "kill" or (process.returncode, errors) == (143, b"")


@pytest.mark.parametrize(("seconds", "expected"), [([1, 0.01], 0.18), ([1, 1], 18), ([3], 57)])
def test_a_first_task_that_only_loads_code_starts_no_workers(seconds, expected, monkeypatch):
    clock, asked = [0.0], []

    def work(_, task):
        clock[0] += seconds[min(task, len(seconds) - 1)]
        return task

    monkeypatch.setattr("romassim.parallel.workers.time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr("romassim.parallel.workers.worker_count", lambda _, left, __: asked.append(left) or 1)
    assert list(spread_tasks(None, work, range(20), None)) == list(range(20))
    assert asked[-1] == pytest.approx(expected)
