"""The generated pages are up to date, and leave nothing out."""

import pytest
import reference

from romassim.core.findings import catalogue


def stored(name):
    return (reference.FOLDER / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", reference.PAGES)
def test_a_generated_page_is_up_to_date(name):
    assert stored(name) == reference.text_of(name), "Run make reference"


def test_every_warning_is_listed():
    assert [code for code in catalogue() if f"| `{code}` |" not in stored("warnings.md")] == []
