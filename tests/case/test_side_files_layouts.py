import pytest

import romassim as ra

ROD = {"mesh": {"box": [0, 1], "cells": 4}, "materials": {"a": {"conductivity": 1}}}


def test_a_table_with_the_temperature_last_is_refused(tmp_path):
    (tmp_path / "k.csv").write_text("k (W/m/K),T (°C)\n15,20\n20,400\n", encoding="utf-8")
    tables = ROD | {"tables": {"k": {"file": "k.csv"}}, "materials": {"a": {"conductivity": "k(T)"}}}
    with pytest.raises(ra.InputError, match="must be the file's first column"):
        ra.Case.from_dict(tables, tmp_path)


def test_positions_may_have_remarks(tmp_path):
    (tmp_path / "at.csv").write_text("column,x (mm),Remarks\nTC1,10,glued\nTC2,20,\n")
    case = ra.Case.from_dict(ROD | {"sensors": {"string": {"table": "at.csv"}}}, tmp_path)
    assert {name: sensor.at for name, sensor in case.sensors.items()} == {"TC1": [0.01], "TC2": [0.02]}
