import pandas as pd
import pytest

from romassim.core.errors import InputError

STAMPS = pd.date_range("2026-03-14 10:00", periods=10, freq="min")
COMSOL = "% Model:              bench.mph\n% Date:               Mar 14 2026, 10:00\n% Table:              Table 1\n"


def rows(form):
    return "".join(form.format(row + 1, stamp, round(20 + row / 10, 1)) + "\n" for row, stamp in enumerate(STAMPS))


def comsol(names, gap=""):
    lines = [["% Time (h)", *names], *([1.5 * row, *[293.15 + row] * len(names)] for row in range(6))]
    return COMSOL + "".join("".join(f"{cell}{gap}".ljust(25) for cell in line) + "\n" for line in lines)


@pytest.mark.parametrize("gap", ["", " "])
@pytest.mark.parametrize(
    "names",
    [
        ["Temperature (K), Point: 1"],
        ["Temperature (K), Point: 101", "Temperature (K), Point: 102"],
        [f"Temperature (K), Point: {number}" for number in range(101, 105)],
        ["Temperature (K), Point: (0.1, 1E-3)", "Heat flux (W/m^2), Point: (0.1, 0)", "T2 (degC), Point: (0, 0)"],
        ["Temperature (K), Domain Probe 1", "Conductivity (W/(m*K)), Probe 2", "T (K)", "Mean temperature (K)"],
        ["Temperature (K), probe at the left", "Temperature (K), probe at the right"],
    ],
)
def test_names_that_run_together_keep_their_units(read, names, gap):
    log = read(comsol(names, gap))
    assert (list(log), log.index[-1], log.iloc[:, 0].mean()) == (names, 27_000, pytest.approx(22.5))


def test_the_same_table_with_commas(read):
    names = ["Temperature (K), Point: (0.1, 0.2)", "Temperature (K), Point: (0.3, 0.2)"]
    log = read(f'% Model,a.mph\n% Date,"Mar 14 2026, 10:00"\n% Time (h),{",".join(names)}\n1,273.15,274.15\n')
    assert log.to_dict("split") == {"index": [3600], "columns": names, "data": [[0, 1]]}


def test_names_that_cannot_be_parted_are_refused(read):
    with pytest.raises(InputError, match="column_names"):
        read(comsol(["Temperature (K), the left probe", "the other temperature (K), right"]))


@pytest.mark.parametrize(
    ("above", "form"),
    [
        ("[Channel 1]\n  Name =LEVEL\n  Datum =0.00 m\n[Channel 2]\n  Name =TEMPERATURE\n[Data]\n", "{1}  1.5  {2}"),
        ("##\tSeries\t0\tTemp(C)\tred\n##\tSeries\t1\tPress(Bar)\tblue\n", "{0}\t{1}\t1.5\t{2}"),
        ("Sample rate = fast\n", "{1} 1.5 {2}"),
        ("Serial number: A7 B\n", "{1} 1.5 {2}"),
        ("Site=north,Operator=Ann\n", "{1},{2}"),
        ("Site: north,Operator: Ann\n", "{1},{2}"),
        ("Channels,1\n", "{1},{2}"),
        ("Time zone,UTC\n", "{1},{2}"),
        ("Time step,60,s\n", "{1},1.5,{2}"),
        ("Operator,Ann\n[Data]\n", "{1},{2}"),
    ],
)
def test_a_setting_is_never_the_header(read, above, form):
    log = read(above + rows(form))
    assert all(name.startswith("column ") for name in log)
    assert (log.index.tolist(), log.iloc[:, -1].mean()) == (STAMPS.tolist(), pytest.approx(20.45))


@pytest.mark.parametrize("names", ["time,x=0.1,x=0.2", "TS,101,102", "Start time,a,b", "Time,1: top,2: base"])
def test_names_that_look_like_settings(read, names):
    assert list(read(f"{names}\n" + rows("{1},1.5,{2}"))) == names.split(",")[1:]


READINGS = "Date and Time;Seconds;T\n" + rows("{1:%d.%m.%Y %H:%M:%S};{0};{2}")
EVENTS = {
    "notes": "Events\nDate and Time;Note\n14.03.2026 09:59:58;Started by hand\n14.03.2026 10:30:00;Downloaded\n\n",
    "codes": "Time;Code;Event\n" + "14.03.2026 10:02:30;7;Lid open\n" * 12,
    "numbered": "No;Time;User;Action\n" + "1;14.03.2026 10:02:30;Ann;Start\n" * 5,
    "another language": "Czas;Zdarzenie\n" + "14.03.2026 10:02:30;Start\n" * 250,
}
LABELS = "S/N,,123456,123456\nType,,AB-100,AB-100\nDescription,,Wall,Wall\nProperty,,Temperature,Humidity\n"
HIDDEN = {
    **{f"{name} before": events + READINGS for name, events in EVENTS.items()},
    **{f"{name} after": READINGS + events for name, events in EVENTS.items()},
    "notes between": READINGS.replace("14.03.2026 10:05", EVENTS["notes"] + READINGS[:24] + "14.03.2026 10:05"),
    "labels": ",Time,T,2\n" + LABELS + rows("{0},{1},{2},50"),
    "many labels": ",Time,T,2\n" + LABELS * 4 + rows("{0},{1},{2},50"),
    "one channel's labels": "Time,T\nSerial,123456\nPlace,Wall\n" + rows("{1},{2}"),
}


@pytest.mark.parametrize("text", HIDDEN.values(), ids=HIDDEN)
def test_events_and_labels_do_not_hide_the_readings(read, follow, text):
    for log in (read(text), follow(text, len(text) // 9)):
        assert (log.index.tolist(), log["T"].mean()) == (STAMPS.tolist(), pytest.approx(20.45))
        assert any(note.startswith("Skipped") for note in log.attrs["notes"])


def test_channels_named_by_numbers_above_labels(read):
    assert read(",Time,1,2\n" + LABELS + rows("{0},{1},{2},50"))["1"].mean() == pytest.approx(20.45)


@pytest.mark.parametrize("header", ["Time;RH;P", "Time;Note", "Time;RH;Status"])
def test_another_table_of_readings_is_refused(read, header):
    with pytest.raises(InputError, match="Line 12 starts another table"):
        read(f"{READINGS}{header}\n14.03.2026 11:00:00;1;2\n")
