import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rods
from problems import Linear, method
from rods import assert_same_run

import romassim as ra
from romassim.methods import history
from romassim.online import live, recorder
from romassim.online.checkpoint import folder as checkpoints
from romassim.online.checkpoint import store as checkpoint


class Crash(BaseException):
    pass


def crash_after(rows):
    def progress(items, label, total):
        for count, item in enumerate(items):
            if count == rows:
                raise Crash
            yield item

    return progress


def counting(counts):
    return lambda items, label, total: counts.append(total) or items


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    """Save at every cycle, in small segments and pages, so that a short run meets all that a long one does."""
    monkeypatch.setattr(live, "SAVE_INTERVAL", 0)
    monkeypatch.setattr("romassim.online.loop.Loop.stretch_rows", 1)  # so that there is a save after every row
    monkeypatch.setattr(checkpoint, "_SEGMENT_BYTES", 3000)
    monkeypatch.setattr(checkpoints, "_BACKUP_SPACING", 0.5)
    monkeypatch.setattr(history, "_PAGE", 4)
    monkeypatch.setattr(recorder, "FRAME_NUMBERS", 1)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture(scope="module")
def log():
    log = rods.twin(60).log
    log.loc[20:26, "T_end"] = np.nan
    log.loc[[27, 40], "T_end"] = 900, 60
    log.loc[33, "b"] += 5
    return log


def run(log, folder=None, *arguments, **options):
    return ra.assimilate(rods.model(), log, *arguments, checkpoint=folder, **{"jobs": 1} | options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["enkf", "rts", "4dvar", "ienks", "eki"])
def test_a_run_that_crashes_ends_as_an_unbroken_one(name, log, tmp_path):
    log = log.assign(T_end=rods.wave(log.index)) if name == "eki" else log  # it takes no uncertain input
    for rows in (1, 22, 4, 14):
        with pytest.raises(Crash):
            run(log, tmp_path, name, progress=crash_after(rows))
    left = []
    assert_same_run(run(log, tmp_path, name, progress=counting(left)), run(log, None, name))
    assert left == [60 - 41]


def test_a_grown_a_rotated_and_an_unchanged_log_go_on(log, tmp_path):
    dated = log.set_axis(pd.date_range("2024-01-01", periods=len(log), freq="s"))
    left = []
    for rows in (slice(10), slice(35), slice(30, 45), slice(45, None), slice(None), slice(5, 9)):
        result = run(dated.iloc[rows], tmp_path, progress=counting(left))
    assert left == [10, 25, 10, 15, 0, 0]
    assert_same_run(result, run(dated))
    with pytest.raises(ra.InputError, match="only one has dates"):
        run(log, tmp_path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "enkf"}, "the method was etkf and is now enkf"),
        ({"method": ra.ETKF(members=30)}, "members was 24 and is now 30"),
        ({"seed": 1}, "the seed was 0 and is now 1"),
        ({"seed": np.random.default_rng(0)}, "the seed was 0"),
        ({"full_order": True}, "the fidelity was reduced and is now full-order"),
        ({"model_noise": 0.1}, "model_noise was 0.0 and is now 0.1"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_touched(options, cause, log, tmp_path):
    run(log.iloc[:10], tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ra.InputError, match=cause):
        run(log, tmp_path, **options)
    assert contents(tmp_path) == before
    assert run(log.iloc[:12], tmp_path, jobs=None).sizes["time"] == 12


def test_a_log_whose_old_rows_differ_is_refused(log, tmp_path):
    run(log.iloc[:45], tmp_path)
    other, filled = log.copy(), log.copy()
    other.loc[37, "c"], filled.loc[21, "T_end"] = 25, 20
    changed = {
        r"'c' at 37 s was \S+ and is now 25": other,
        "'end' at 21 s was nan and is now 20": filled,
        "lacks the row at 12 s": log.drop(12),
        "lacks the row at 44 s": log.drop(44),
        r"row at 11\.5 s is new": log.rename({12: 11.5}),
    }
    for cause, wrong in changed.items():
        with pytest.raises(ra.InputError, match=cause):
            run(wrong, tmp_path)
    assert_same_run(run(log, tmp_path), run(log))


def test_a_folder_serves_one_run_at_a_time(log, tmp_path):
    def second_run(items, label, total):
        with pytest.raises(ra.InputError, match="in use"):
            run(log, tmp_path)
        return items

    assert run(log.iloc[:3], tmp_path, progress=second_run).sizes["time"] == 3
    with pytest.raises(ra.InputError, match="not a folder"):
        run(log, tmp_path / "state.ckpt")


@pytest.mark.parametrize(
    ("names", "kept", "most_lost"),
    [
        (["state"], 0.5, 1),
        (["state"], 0, 1),
        (["state", "previous"], 0.9, 25),
        (["history"], 0.9, 25),
        (["history"], 0.6, 40),
        (["history"], 0, 50),
    ],
)
@pytest.mark.slow
def test_truncation_loses_only_what_was_cut(names, kept, most_lost, log, tmp_path):
    run(log.iloc[:50], tmp_path)
    for path in (tmp_path / f"{name}.ckpt" for name in names):
        os.truncate(path, int(kept * path.stat().st_size))
    left = []
    with pytest.warns(UserWarning, match="cut short"):
        assert_same_run(run(log, tmp_path, progress=counting(left)), run(log))
    assert 10 < left[0] <= 10 + most_lost
    assert_same_run(run(log, tmp_path), run(log))


def test_the_history_after_an_altered_byte_is_kept_aside(log, tmp_path):
    run(log, tmp_path)
    data = bytearray((tmp_path / "history.ckpt").read_bytes())
    data[len(data) // 2] ^= 1
    (tmp_path / "history.ckpt").write_bytes(data)
    with pytest.warns(UserWarning, match="damaged"):
        assert_same_run(run(log, tmp_path), run(log))
    assert (tmp_path / "history.damaged").read_bytes().endswith(data[len(data) // 2 :])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("step", ["write", "rename"])
def test_a_failure_at_any_step_of_a_save_loses_nothing_saved_before(step, log, tmp_path, monkeypatch):
    write, rename, budget = checkpoints.write_all, Path.replace, 0

    def failing(target, data):
        nonlocal budget
        if (budget := budget - 1) >= 0:
            return (write if step == "write" else rename)(target, data)
        if step == "write":
            write(target, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    left = []
    with monkeypatch.context() as patch:
        patch.setattr(*((checkpoints, "write_all") if step == "write" else (Path, "replace")), failing)
        for budget in range(12):  # noqa: B007
            with pytest.raises(ra.InputError, match=r"Cannot write the checkpoint .* No space"):
                run(log, tmp_path, progress=counting(left))
    assert_same_run(run(log, tmp_path, progress=counting(left)), run(log))
    assert left == sorted(left, reverse=True)
    assert left[-1] < 50


@pytest.mark.parametrize("rows_at_once", [1, 5])
def test_a_save_costs_no_more_late_in_a_smoothers_run(rows_at_once, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_MOST_BLOCK_ROWS", rows_at_once)
    problem, written, write = Linear.random(0, cycles=240), [], checkpoints.write_all
    monkeypatch.setattr(checkpoints, "write_all", lambda file, data: written.append(len(data)) or write(file, data))
    observations = ra.Observations(1 + np.arange(240), problem.values)
    ra.assimilate(problem.system(), observations, method("rts"), checkpoint=tmp_path)
    early, _, late = np.array_split(written, 3)
    assert late.sum() < 1.1 * early.sum()
    assert set(contents(tmp_path)) == {"state.ckpt", "previous.ckpt", "history.ckpt"}


@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_of_each_format_goes_on(version, tmp_path):
    folder, left = Path(__file__).parents[2] / f"data/checkpoint-{version}", []
    shutil.copytree(folder / "checkpoint", tmp_path, dirs_exist_ok=True)
    log, model = ra.read_log(folder / "log.csv"), ra.load_model(folder / "model.nc")
    result = ra.assimilate(model, log, checkpoint=tmp_path, progress=counting(left))
    assert left == [10]
    np.testing.assert_array_equal(result["sensor_observed"], log[rods.SENSORS])
    assert result["parameter_estimate"][-1].item() == pytest.approx(110, rel=0.03)


@pytest.mark.parametrize("name", ["history", "state", "previous", "next"])
@pytest.mark.parametrize("is_tracker", [False, True])
def test_a_foreign_file_is_refused_and_left_alone(name, is_tracker, log, tmp_path):
    path = tmp_path / f"{name}.ckpt"
    ra.Tracker(rods.model()).save(path) if is_tracker else path.write_text("a network's weights")
    before = contents(tmp_path)
    with pytest.raises(ra.InputError, match=f"{name}.ckpt is not part of a romassim checkpoint"):
        run(log, tmp_path)
    assert contents(tmp_path) == before


def test_foreign_bytes_in_a_checkpoint_s_history_are_kept_aside(log, tmp_path):
    run(log.iloc[:2], tmp_path)
    with (tmp_path / "history.ckpt").open("ab") as history:
        history.write(b"a network's weights")
    assert run(log.iloc[:3], tmp_path).sizes["time"] == 3
    assert (tmp_path / "history.damaged").read_bytes() == b"a network's weights"
