from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from heat_cases import rod_model

import romassim as ra
from romassim.io.stored.records import pack
from romassim.io.stored.runs import mesh_of
from romassim.io.tables import write_csv
from romassim.model.data import MODEL_TAGS

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture
def saved(tmp_path):
    rod_model().save(tmp_path / "model.nc")
    return tmp_path / "model.nc"


def test_a_model_comes_back_bit_for_bit_and_is_plain_netcdf(saved):
    assert pack("model", ra.load_model(saved).data, MODEL_TAGS) == pack("model", rod_model().data, MODEL_TAGS)
    assert ra.load_model(saved).case.to_dict() == rod_model().case.to_dict()
    with xr.open_dataset(saved) as plain:
        assert plain.attrs["romassim_version"] == ra.__version__ and "kappa" in plain.attrs["case"]


def test_a_dated_run_comes_back_whole(tmp_path):
    log = ra.simulate(rod_model()).log
    log.index = pd.Timestamp("2025-03-30 01:59", tz="Europe/Oslo") + pd.to_timedelta(log.index, unit="s")
    run = ra.assimilate(rod_model(), log)
    ra.save_run(run, tmp_path / "run.nc")
    xr.testing.assert_identical(loaded := ra.load_run(tmp_path / "run.nc"), run)
    assert loaded["time"][-1] == 200
    np.testing.assert_array_equal(mesh_of(loaded).points, rod_model().points)


@pytest.mark.parametrize("name", ["plate", "matrices"])
def test_files_of_format_1_still_open_and_give_their_results(name):
    model, stored = ra.load_model(DATA / f"model-1-{name}.nc"), ra.load_run(DATA / f"run-1-{name}.nc")
    values = np.hstack([stored["sensor_observed"], stored["input_observed"]])
    readings = ra.Observations(stored["time"], values)
    for options in ({"method": "kf"}, {"method": "pbdw-kf"}, {"method": "kf", "full_order": True}):
        run = ra.assimilate(model, readings, **options)
        assert (np.abs(run["parameter_score"] - stored["parameter_score"]) < stored["parameter_score_std"])[-1].all()
        assert (np.abs(ra.field(run)["mean"] - ra.field(stored)["mean"]) <= 2 * ra.field(stored)["std"] + 1e-9).all()
    assert model.error_bound()[-1] > 0.5 * model.true_error()[-1] > 0
    assert ra.summary(stored)["cycles"] == len(values)


def test_what_is_not_a_model_is_named(saved, tmp_path):
    ra.save_run(ra.assimilate(rod_model(), ra.simulate(rod_model()).log.iloc[:2]), tmp_path / "run.nc")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc")
    (tmp_path / "text.nc").write_text("time,a\n")
    content = saved.read_bytes()
    (tmp_path / "cut.nc").write_bytes(content[: len(content) // 2])
    middle = content.index(rod_model().data.fields[2, 5:9].tobytes())
    (tmp_path / "flipped.nc").write_bytes(content[:middle] + b"\xff" * 8 + content[middle + 8 :])
    with h5netcdf.File(saved, "a") as file:
        file.attrs["format_version"] = 99
    causes = {
        "run": "it is a romassim run",
        "other": "did not write it",
        "absent": "no such file",
        "model": "newer romassim",
    }
    for name, cause in (causes | dict.fromkeys(["text", "cut", "flipped"], "damaged or cut short")).items():
        with pytest.raises(ra.InputError, match=cause):
            ra.load_model(tmp_path / f"{name}.nc")


def test_a_failed_write_leaves_the_earlier_file(saved, monkeypatch):
    def full(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(ra.InputError, match="No space left"):
        rod_model().save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    write_csv(
        pd.DataFrame({"=1+1": [-1.5], "-5cm": ["@SUM(A1)"], "-2+3": [0]}, pd.Index(["+cmd|x"], name="n")),
        tmp_path / "t.csv",
    )
    assert (tmp_path / "t.csv").read_text().splitlines() == ["n,'=1+1,-5cm,'-2+3", "'+cmd|x,-1.5,'@SUM(A1),0"]
