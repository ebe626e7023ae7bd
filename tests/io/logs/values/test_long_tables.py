import numpy as np
import pandas as pd
import pytest

from romassim.core.errors import InputError
from romassim.io.logs import read_log

STAMPS = pd.date_range("2026-03-14 10:00", periods=6, freq="5min")
EXPECTED = {"inside": 21.25, "outside": 4.25}


def rows(form, delay=0, interleaved=True):
    """Two sensors' rows. The second is read `delay` seconds after the first."""
    cells = [
        {"row": row, "number": number, "name": name, "value": round(base + row / 10, 1)}
        | {"time": stamp + pd.Timedelta(number * delay, "s")}
        for number, (name, base) in enumerate([("inside", 21), ("outside", 4)])
        for row, stamp in enumerate(STAMPS)
    ]
    return "".join(form.format(**one) + "\n" for one in sorted(cells, key=lambda one: one["row"] * interleaved))


ISO = "{time:%Y-%m-%dT%H:%M:%S}Z"
FLUX = "#group,false,false,true,true,false,false,true,true,true\n#default,_result,,,,,,,,\n"
FLUX += ",result,table,_start,_stop,_time,_value,_field,_measurement,zone\n"
FLUX_ROW = ",,{number},2026-03-14T0{row}:00:00Z,2026-03-15T00:00:00Z," + ISO + ",{value},temp,air,{name}"
LONG = {
    "interleaved": "time,sensor,value\n" + rows("{time},{name},{value}", 1),
    "Home Assistant": "entity_id,state,last_changed\n"
    + rows("{name},{value}," + ISO, 134, False)
    + "inside,unavailable,2026-03-14T11:00:00Z\nlamp,on,2026-03-14T10:00:00Z\n",
    "InfluxDB": FLUX + rows(FLUX_ROW, 0, False),
    "InfluxDB in two tables": FLUX + rows(FLUX_ROW, 0, False).replace("\n,,1", f"\n\n{FLUX},,1", 1),
    "InfluxDB 1": "name,tags,time,mean\n" + rows("air,{name},17734824{row:02}000000000,{value}", 0, False),
    "unknown name, same stamps": "time,where,T\n" + rows("{row},{name},{value}"),
    "unknown name, in turn": "time,where,T\n" + rows("{time},{name},{value}", 1),
    "states at the same stamps": "time,phase,T\n" + rows("{row},{name},{value}"),
    "no header": rows("{time};{name};{value}", 1, False),
    "name first": "sensor,time,T\n" + rows("{name},{row},{value}"),
    "daily": "date,sensor,T\n" + rows("2026-03-1{row},{name},{value}"),
    "number and name": "time,sensor_id,name,status,T\n" + rows("{time},{number},{name},ok,{value}", 1),
    "newest first": "time,where,T\n" + "".join(rows("{time},{name},{value}", 7, False).splitlines(True)[::-1]),
}


@pytest.mark.parametrize("text", LONG.values(), ids=LONG)
def test_each_sensor_gets_a_column(read, text):
    log = read(text)
    assert log.mean().to_dict() == pytest.approx(EXPECTED)
    assert log.count().tolist() == [6, 6]


@pytest.mark.parametrize("size", [20, 10**6])
@pytest.mark.parametrize("kind", ["interleaved", "Home Assistant", "InfluxDB", "unknown name, in turn", "name first"])
def test_a_long_table_cannot_be_followed(follow, kind, size):
    with pytest.raises(InputError, match=r"a row for each sensor.*not followed"):
        follow(LONG[kind], size)


def test_numbers_as_labels_and_several_values(read):
    log = read("time,depth (m),T (K),RH\n" + rows("{time},0.{number}5,{value},50"))
    assert list(log) == [f"depth (m) {depth} {name}" for depth in (0.05, 0.15) for name in ("T (K)", "RH")]
    np.testing.assert_allclose(log.mean(), [21.25 - 273.15, 50, 4.25 - 273.15, 50])


def test_two_labels_make_one_name(read):
    log = read("time,_field,zone,_value\n" + rows("{time},T,{name},{value}") + rows("{time},RH,{name},50"))
    assert log.mean().to_dict() == pytest.approx(
        {"T inside": 21.25, "T outside": 4.25, "RH inside": 50, "RH outside": 50}
    )


def test_each_sensor_has_its_own_unit_and_markers(read):
    text = "unit,time,sensor,value\n°F,0,a,212\nW/m2,0,q,-999\n,0,b,300\n°F,1,a,-999\nW/m2,1,q,-990\n,1,b,301\n"
    log = read(text.replace("q,-999", "q,-980") + "W/m2,2,q,-999\n", units={"b": "K"})
    np.testing.assert_allclose(log, [[100, -980, 26.85], [np.nan, -990, 27.85], [np.nan, -999, np.nan]])
    assert log.attrs["units"] == {"a": "°C", "q": "W/m²", "b": "°C"}
    assert read("time,sensor,T (°F)\n" + rows("{time},{name},212")).iloc[0].tolist() == [100, 100]


def test_repeated_stamps_merge_within_a_sensor(read):
    log = read("time,sensor,T\n" + rows("{row},{name},{value}") + "0,inside,9\n", repeated_stamps="last")
    assert log.iloc[0].to_dict() == {"inside": 9, "outside": 4, "T": 9}
    assert "Column 'T' mixes all the sensors ([log] repeated_stamps)." in log.attrs["notes"]


def test_files_with_one_sensor_each(tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in EXPECTED]
    for path in paths:
        own = (row for row in rows("{name},{value},{time}").splitlines(True) if row.startswith(path.stem))
        path.write_text("entity_id,state,last_changed\n" + "".join(own))
    assert list(read_log(paths[0])) == ["state"]
    assert read_log(paths).mean().to_dict() == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("heater", ["on"] * 9 + ["off"] * 9 + ["on"] * 12),
        ("status", ["on", "off"] * 15),
        ("wind", np.random.default_rng(0).choice(["N", "NE", "E"], 30)),
        ("name", [f"picture{number}.png" for number in range(30)]),
        ("probe", [20] * 15 + [21] * 15),
        ("depth", np.random.default_rng(0).choice([1.5, 1.6], 30)),
        ("id", range(30)),
    ],
)
def test_a_wide_table_stays_wide(read, name, labels):
    text = f"time,{name},T\n" + "".join(f"{row},{label},{20 + row / 10}\n" for row, label in enumerate(labels))
    assert read(text)["T"].count() == 30
