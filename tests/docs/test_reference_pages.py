"""The generated pages are up to date, and leave nothing out."""

from typing import Literal, get_args, get_origin

import case_page
import commands_page
import gallery
import pytest
import reference

from romassim.case.expressions import FUNCTIONS
from romassim.case.physics import Physics
from romassim.case.schema import Case
from romassim.core.findings import catalogue
from romassim.examples.starters import STARTERS
from romassim.methods.registry import METHODS

KEYS = [(name, key) for name in case_page.TABLES for key in getattr(case_page.schema_of(name), "model_fields", ())]
NETWORK = Physics.model_validate({"lumps": {"body": {"loss": 1, "ambient": 0}}})


def stored(name):
    return (reference.DOCS / name).read_text(encoding="utf-8")


def choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for part in get_args(annotation) for choice in choices(part)]


@pytest.mark.parametrize("name", reference.PAGES)
def test_a_generated_page_is_up_to_date(name):
    assert stored(name) == reference.text_of(name), "Run make reference"


def test_every_table_of_a_case_is_listed():
    assert sorted(case_page.TABLES) == sorted(Case.model_fields)


def test_every_key_is_explained_with_its_choices_and_its_unit():
    for name, key in KEYS:
        schema = case_page.schema_of(name)
        text = case_page.explanation(schema, key)
        assert text, f"{schema.__name__}.{key} needs a docstring below it"
        for choice in choices(schema.model_fields[key].annotation):
            assert (f'"{choice}"' if isinstance(choice, str) else str(choice)) in text, (name, key, choice)
        if name in ("materials", "boundaries", "contacts", "lumps", "initial"):
            assert NETWORK.unit_of(f"{name}.NAME", key) in text, (name, key)


@pytest.mark.parametrize("name", commands_page.COMMANDS)
def test_every_command_has_an_example_and_explains_its_options(name):
    command = commands_page.COMMANDS[name]
    assert f"Example: romassim {name}" in command.help
    assert [parameter.name for parameter in command.params if not parameter.help] == []


def test_every_warning_and_every_method_is_listed():
    assert [code for code in catalogue() if f"| `{code}` |" not in stored("reference/warnings.md")] == []
    assert [name for name in METHODS if f"### `{name}`" not in stored("reference/methods.md")] == []


def test_the_page_on_expressions_lists_their_functions():
    row = next(line for line in stored("reference/expressions.md").splitlines() if line.startswith("| Functions"))
    assert set(row.split("`")[1].split()) == FUNCTIONS.keys()


def test_every_starter_has_a_question_and_a_small_picture():
    for name in STARTERS:
        assert "?" in gallery.question(name), name
        assert (gallery.IMAGES / f"{name}.png").stat().st_size < 50_000, name
