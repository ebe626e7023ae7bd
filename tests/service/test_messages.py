"""Messages become the rows that the same readings give in a file, or are dropped with a reason."""

import io
import json
from collections import Counter
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import romassim as ra
from romassim.case.log import LogSettings
from romassim.core.errors import InputError
from romassim.core.interface.channels import Channel, Channels
from romassim.io.logs import follow_log
from romassim.service.mqtt.inbox import Inbox
from romassim.service.mqtt.messages import Dropped, MessageRows

CHANNELS = Channels((Channel("a", ("a",)), Channel("b", ("T b",))), (Channel("end", ("T_end",)),), 20, 1)


def taken(messages, channels=CHANNELS, **keys):
    """The log, how many were dropped of each kind, and the notes."""
    notes, dropped = [], Counter()
    rows = MessageRows(channels, LogSettings(**keys), notes.append)
    text = rows.header
    for message in messages:
        try:
            text += rows.line(message if isinstance(message, bytes) else json.dumps(message).encode())
        except Dropped as refusal:
            dropped[refusal.kind] += 1
            notes.append(str(refusal))
    frames = [frame for frame in follow_log(io.BytesIO(text), rows.settings) if len(frame)]
    return pd.concat(frames), dropped, notes


SECONDS, DATES = np.arange(24) * 1.5, pd.date_range("2024-03-31 00:59:50", periods=24, freq="s", tz="UTC")


@pytest.mark.parametrize(
    ("times", "keys"),
    [
        (SECONDS, {}),
        (SECONDS, {"zero": 6, "end": 30}),
        (SECONDS, {"every": 4, "start": 3}),
        (SECONDS, {"per_decade": 5}),
        (SECONDS, {"time_unit": "min", "units": {"a": "F", "T_end": "K"}}),
        (SECONDS, {"missing": [73], "not_missing": [-9999]}),
        (SECONDS + 1.7e9, {}),
        (1000 * SECONDS + 1.7e12, {"time_zone": "Europe/Oslo", "zero": 3}),
        (DATES.strftime("%Y-%m-%dT%H:%M:%SZ"), {"zero": "2024-03-31 01:00"}),
        ([date.isoformat() for date in DATES.tz_convert("Europe/Oslo")], {}),
        (DATES.tz_convert("Europe/Oslo").strftime("%Y-%m-%d %H:%M:%S"), {"time_zone": "Europe/Oslo"}),
        (DATES.strftime("%d.%m.%Y %H.%M.%S"), {"date_format": "%d.%m.%Y %H.%M.%S", "every": 5}),
    ],
)
def test_the_keys_of_a_log_act_as_on_a_file(times, keys, tmp_path):
    table = pd.DataFrame({"time": times, "a": 70.0 + np.arange(24), "T b": 20.25, "T_end": 300.5 - np.arange(24)})
    table.loc[9, "T b"] = -9999
    table.to_csv(tmp_path / "log.csv", index=False)
    log, dropped, _ = taken(table.to_dict("records"), **keys)
    pd.testing.assert_frame_equal(log, ra.read_log(tmp_path / "log.csv", **keys))
    assert not dropped


def test_units_and_zero_give_the_numbers_that_they_should():
    log, *_ = taken([{"time": 99, "a": 32}, {"time": 102, "a": 212}], zero=100, units={"a": "F"})
    assert log["a"].to_dict() == {2.0: 100.0}


@pytest.mark.parametrize(
    ("keys", "cause"), [({"time_origin": "excel"}, "time_origin"), ({"units": {"x": "F"}}, "units")]
)
def test_a_key_that_cannot_act_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        MessageRows(CHANNELS, LogSettings(**keys), print)


def test_late_and_repeated_messages_are_told_apart():
    log, dropped, _ = taken([{"time": t, "a": a} for t, a in [(0, 1), (2, 2), (2, 2), (1, 9), (0, 1), (2, 9), (3, 3)]])
    assert log["a"].to_dict() == {0: 1, 2: 2, 3: 3}
    assert dropped == {"repeated": 2, "late": 2}


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"", "not JSON"),
        (b"\xff\xfe\xfd", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b" " * 300_000, "over 262,144 bytes"),
        (b"[1, 2]", "no JSON object"),
        (b'{"time": 1, "a": 1, "a": 2}', "a key twice"),
        (b'{"time": 1, "a": 1e999}', "no finite number"),
        ({"a": 1}, 'no "time"'),
        ({"time": True, "a": 1}, "neither a number nor a date"),
        ({"time": "01/02/2024 10:00", "a": 1}, "no date such as"),
        ({"time": "2024-01-02T10:00", "a": 1}, "the earlier ones' is a number"),
        ({"time": 1e8, "a": 1}, "cannot reach"),
        ({"time": 1e300, "a": 1}, "centuries"),
        ({"time": 1, "a": "20,5"}, "no finite number"),
        ({"time": 1, "a": {"value": 1}}, "no finite number"),
        ({"time": 1, "b": 1, "T b": 2}, "two names"),
        ({"time": 1, "other": 1}, "none of the columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_message_costs_only_itself(message, cause):
    log, dropped, (note,) = taken([{"time": 0, "a": 5}, message, {"time": 1, "a": 6}])
    assert (log["a"].tolist(), dropped) == ([5, 6], {"malformed": 1})
    assert cause in note


@pytest.mark.parametrize("time", [-1, 5e6])
def test_a_first_time_out_of_reach_does_not_set_the_clock(time):
    log, dropped, _ = taken([{"time": time, "a": 5}, {"time": 1, "a": 6}])
    assert (log["a"].to_dict(), dropped) == ({1: 6}, {"malformed": 1})


def test_the_forms_of_a_reading():
    log, _, notes = taken([{"time": "0", "a": "20.5", "b": None, "end": True}, {"time": 1, "a": "NaN", "T_ned": 3}])
    np.testing.assert_array_equal(log, [[20.5, np.nan, 1], [np.nan] * 3])
    assert "Did you mean 'T_end'?" in notes[0]


@pytest.mark.parametrize("name", ['x,"y"', "7", "<script>", "T (°F)", "# a", "date", "two\nlines", "unit"])
def test_a_column_may_have_any_name(name):
    channels = Channels((Channel("a", ("a",)), Channel("s", (name,))), (), 20, 1)
    log, *_ = taken([{"time": t, "a": 1, name: 212} for t in range(3)], channels)
    assert log[name].tolist() == [100 if "°F" in name else 212] * 3


VALUES = st.none() | st.floats() | st.integers(-5, 50) | st.text(max_size=4) | st.booleans()


@given(st.lists(st.fixed_dictionaries({"time": st.integers(0, 40) | VALUES}, optional={"a": VALUES, "end": VALUES})))
def test_every_message_is_a_row_or_is_counted(messages):
    log, dropped, _ = taken([{"time": 0, "a": None}, *messages])
    assert len(log) + dropped.total() == 1 + len(messages)
    assert log.index.is_monotonic_increasing
    assert list(log) == ["a", "T b", "T_end"]


def test_an_inbox_goes_on_after_its_last_whole_line(tmp_path):
    rows = MessageRows(CHANNELS, LogSettings(), print)
    with closing(Inbox(tmp_path, rows.header)) as first:
        first.append(line := rows.line(b'{"time": 1, "a": 2}'))
    with (tmp_path / "messages.csv").open("ab") as file:
        file.write(b"2.0,3")
    with closing(Inbox(tmp_path, rows.header)) as second:
        assert (second.name, second.read(0)) == (first.name, rows.header + line)
    rows = MessageRows(CHANNELS, LogSettings(), print)
    rows.resume(second.last_lines, None, None)
    with pytest.raises(Dropped, match="repeated"):
        rows.line(b'{"time": 1, "a": 2}')
    with pytest.raises(InputError, match="does not hold this model's messages"):
        Inbox(tmp_path, b"time,other\n")


def test_messages_go_on_from_a_checkpoint_that_a_file_began():
    rows = MessageRows(CHANNELS, LogSettings(), print)
    rows.resume([], 60.0, "2024-01-01T00:00:00")
    with pytest.raises(Dropped, match="late"):
        rows.line(b'{"time": "2024-01-01 00:01", "a": 2}')
    assert rows.line(b'{"time": "2024-01-01 00:01:01", "a": 2}').startswith(b"2024-01-01T00:01:01")


def test_a_temporary_inbox_does_not_grow():
    with closing(Inbox(None, b"h\n")) as inbox:
        assert inbox.read(0) == b"h\n"
        for letter in b"abc":
            inbox.append(piece := bytes([letter]) * 2**20)
            assert inbox.read(0) == piece
        assert inbox._file.seek(0, 2) <= 2**21


def test_a_followed_file_counts_what_it_drops():
    text = "time,a,b\n" + "".join(f"{t},1,2\n" for t in [*range(30), 29, 5, 30]) + "31,1,2,3,4\n32,1,2\n"
    dropped = Counter()
    assert sum(map(len, follow_log(io.BytesIO(text.encode()), dropped=dropped))) == 32
    assert dropped == {"late": 1, "repeated": 1, "malformed": 1}
