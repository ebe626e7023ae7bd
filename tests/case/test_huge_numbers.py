import pytest

from romassim.cli import main

CASE = "[mesh]\nbox = [0, 1]\ncells = {cells}\n[materials.a]\nconductivity = {k}\n[boundaries.xmin]\ntemperature = 0\n"


@pytest.mark.parametrize("key", ["cells", "k"])
@pytest.mark.parametrize("number", ["9" * 400, "9" * 5000, "0x" + "f" * 5000], ids=["400", "5000", "hex"])
def test_a_huge_whole_number_gets_a_message(key, number, tmp_path, capsys):
    (tmp_path / "case.toml").write_text(CASE.format(**{"cells": 4, "k": 1} | {key: number}))
    with pytest.raises(SystemExit, match="2"):
        main(["check", str(tmp_path / "case.toml")])
    assert "too large" in capsys.readouterr().err


def test_a_count_of_cells_beyond_any_machine_gets_a_message(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(CASE.format(cells="9" * 200, k=1))
    with pytest.raises(SystemExit, match="2"):
        main(["check", str(tmp_path / "case.toml")])
    assert "limit" in capsys.readouterr().err
