"""Random logs in the layouts that are not one plain table come back as they were, and survive damage."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from romassim.core.errors import InputError


def random_table(rng, milliseconds=1000):
    rows, width = rng.integers(6, 25), rng.integers(2, 5)
    delays = pd.to_timedelta(rng.integers(0, 80_000) * 1000 + np.arange(rows) * milliseconds, "ms")
    values = rng.normal(20, 15, (rows, width)).round(2)
    return pd.DataFrame(values, pd.Timestamp("2026-03-14") + delays, [f"probe {letter}" for letter in "abcd"[:width]])


def written(rng, lines):
    separator = rng.choice([",", ";", "\t"])
    return "".join(separator.join(map(str, line)) + "\n" for line in lines)


def long_table(rng):
    table = random_table(rng, 60_000)
    table.iloc[1:] = table.iloc[1:].mask(rng.random(table.iloc[1:].shape) < 0.2)
    rows = [(stamp, name, value) for name in table for stamp, value in table[name].dropna().items()]
    rows = sorted(rows) if rng.random() < 0.5 else rows
    header, order = ("time", rng.choice(["sensor", "entity_id", "_field", "zone"]), "value"), rng.permutation(3)
    return written(rng, [[row[place] for place in order] for row in [header, *rows]]), table.dropna(how="all")


def probe_table(rng):
    table = random_table(rng)
    hours = np.arange(len(table)) * 0.5
    points = [rng.choice([f"{number * 37}", f"(0.{number}, 0)"]) for number in range(table.shape[1])]
    table = table.set_axis(hours * 3600).set_axis([f"Temperature (K), Point: {point}" for point in points], axis=1)
    lines = [["% Version:", "COMSOL 6.1"], ["% Time (h)", *table], *np.c_[hours, table + 273.15].round(2)]
    return "".join("".join(str(cell).ljust(25) for cell in line) + "\n" for line in lines), table


def wrapped_counter(rng):
    table = random_table(rng)
    (name, per_second), period = [("millis", 1e3), ("micros", 1e6)][rng.integers(2)], 2 ** rng.choice([16, 24, 32])
    steps = (rng.uniform(0.95, 1.05, len(table)) * period / rng.choice([8, 50, 5000])).astype(int)
    ticks = period - steps[: rng.integers(2, 5)].sum() - 1 + np.cumsum(steps)
    rows = ([tick % period, *row] for tick, row in zip(ticks, table.to_numpy(), strict=True))
    return written(rng, [[name, *table], *rows]), table.set_axis(ticks / per_second)


def millisecond_column(rng):
    table = random_table(rng, rng.choice([20, 125, 700]))
    rows = ([f"{at:%Y/%m/%d %H:%M:%S}", at.microsecond // 1000, *row] for at, *row in table.itertuples())
    units = [["Time", "ms", *["degC"] * table.shape[1]]] * rng.integers(2)
    return written(rng, [["Date&Time", "ms", *table], *units, *rows]), table


def settings_without_header(rng):
    table = random_table(rng)
    keys = [["Series", 0, "Temp(C)", "red"], ["Offset =0.5", "m"], ["Rate", 2], ["Site:", "north", "wall"], ["[Data]"]]
    above = [keys[key] for key in rng.integers(0, len(keys), rng.integers(1, 6))]
    names = [f"column {number + 2}" for number in range(table.shape[1])]
    return written(rng, [*above, *table.itertuples()]), table.set_axis(names, axis=1)


def events_and_labels(rng):
    table = random_table(rng)
    width, code = table.shape[1], rng.integers(2)
    labels = [[f"Label {row}", *[rng.choice(["123456", "AB-100"])] * width] for row in range(rng.integers(0, 12))]
    events = [["Time", *["Code"] * code, "Event"], *([at, *[7] * code, "Lid open"] for at in table.index[::2])]
    parts = [events, [["Time", *table], *labels, *table.itertuples()]][:: rng.choice([1, -1])]
    return written(rng, [*parts[0], *[[]] * rng.integers(2), *parts[1]]), table


def without_times(rng):
    table = random_table(rng).iloc[:, : rng.integers(1, 4)]
    table = table.set_axis(np.arange(len(table)) * 0.5).mask(rng.random(table.shape) < 0.2)
    return written(rng, [list(table), *table.to_numpy()]), table.dropna(how="all")


LAYOUTS = [long_table, probe_table, wrapped_counter, millisecond_column]
LAYOUTS += [settings_without_header, events_and_labels, without_times]
SEEDS = range(10)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_reads_back(read, follow, layout):
    settings = {"step": 0.5} if layout is without_times else {}
    for seed in SEEDS:
        text, expected = layout(rng := np.random.default_rng(seed))
        logs = [read(text, **settings)]
        if layout is not long_table and seed % 3 == 0:
            logs.append(follow(text, rng.integers(30, 200), **settings))
        for log in logs:
            assert (log.index.tolist(), list(log)) == (expected.index.tolist(), list(expected)), text
            np.testing.assert_allclose(log, expected, atol=1e-9)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_cut_is_noted_and_damage_gives_a_sound_frame_or_a_message(read, follow, layout):
    settings = {"step": 0.5} if layout is without_times else {}
    for seed in SEEDS:
        text, _ = layout(rng := np.random.default_rng(seed))
        with suppress(InputError):
            cut = read(text[: rng.integers(len(text) // 2, len(text))].rstrip("\n"), **settings)
            assert any("last line" in note for note in cut.attrs["notes"]), text
        content = bytearray(text.encode())
        for place in rng.integers(0, len(content), 4):
            content[place : place + rng.integers(0, 6)] = bytes(rng.choice(list(b'0919,;.:-/"( \n\te\xb0'), 2).tolist())
        with suppress(InputError):
            log = follow(bytes(content), 150, **settings) if seed % 3 == 0 else read(bytes(content), **settings)
            assert log.index.is_monotonic_increasing and log.index.is_unique
            assert (log.dtypes == "float64").all() and not np.isinf(log).any(axis=None)
