from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import romassim as ra
from romassim.io.stored.runs import check_complete

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture(scope="module")
def run():
    return ra.load_run(DATA / "run-1-plate.nc")


@pytest.fixture(scope="module")
def content(run, tmp_path_factory):
    ra.save_run(run, path := tmp_path_factory.mktemp("run") / "run.nc")
    return path.read_bytes()


def test_zeroed_bytes_anywhere_are_found(content, tmp_path):
    size, path = len(content), tmp_path / "run.nc"
    starts = [*np.random.default_rng(0).integers(0, size, 100), *range(0, 64, 8), *range(size - 72, size, 8)]
    for start, end in [*((start, min(start + 16, size)) for start in starts), (size - 4096, size)]:
        if any(content[start:end]):
            path.write_bytes(content[:start] + bytes(end - start) + content[end:])
            with pytest.raises(ra.InputError, match="damaged"):
                ra.load_run(path)


@pytest.mark.parametrize("kept", [0, 7, 5000, -5000, -49, -1])
def test_a_file_that_is_cut_short_is_refused(kept, content, tmp_path):
    (path := tmp_path / "run.nc").write_bytes(content[:kept])
    with pytest.raises(ra.InputError, match="cut short"):
        ra.load_run(path)


def test_xarray_opens_a_run_and_finds_damaged_numbers_too(run, content, tmp_path):
    (path := tmp_path / "run.nc").write_bytes(content)
    xr.testing.assert_identical(xr.load_dataset(path, decode_timedelta=False), run)
    start = content.index(run["parameter_estimate"].values[-1].tobytes())
    path.write_bytes(content[:start] + bytes(16) + content[start + 16 :])
    with pytest.raises((OSError, RuntimeError)), xr.open_dataset(path, decode_timedelta=False) as plain:
        plain["parameter_estimate"].load()


def test_an_edit_by_another_program_is_no_damage(content, tmp_path):
    (path := tmp_path / "run.nc").write_bytes(content)
    with h5py.File(path, "a") as file:
        file.attrs["operator"] = "Ada"
    assert ra.load_run(path).attrs["operator"] == "Ada"


def test_a_part_of_a_run_is_named(run):
    check_complete(run, "run.nc")
    parts = {
        "'state_mean'": run.drop_vars("state_mean"),
        "'basis'": run.drop_vars("basis"),
        "'node_position'": run.drop_vars("node_position"),
        "a series of times": run.isel(time=-1),
    }
    for lacking, part in parts.items():
        with pytest.raises(ra.InputError, match=f"only part of a run: it lacks {lacking}"):
            check_complete(part, "run.nc")
