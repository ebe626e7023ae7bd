"""The manual's fragments of cases suit the schema, and its commands suit the parser."""

import re
import shlex
import tomllib
from itertools import takewhile
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated

import pytest
from commands_page import COMMANDS
from pydantic import TypeAdapter, ValidationError
from test_examples import blocks_of, for_each

from romassim.case import expansion
from romassim.case.schema import Case

for_each_page = for_each("*.md", "docs/**/*.md")


@pytest.fixture(autouse=True)
def made_up_side_files(monkeypatch):
    column = SimpleNamespace(numbers=[0.0, 1.0])
    monkeypatch.setattr(expansion, "read_points", lambda path: (column, column, None))
    monkeypatch.setattr(expansion, "read_positions", lambda path: ([], [[0.0]]))


def mistakes_in_fragment(text):
    """A fragment may lack keys that its tables need, and may use names that it does not declare."""
    mistakes = []
    for name, table in expansion.expanded(tomllib.loads(text), Path()).items():
        if (field := Case.model_fields.get(name)) is None:
            mistakes.append(f"There is no table [{name}]")
            continue
        try:
            TypeAdapter(Annotated[field.annotation, field]).validate_python(table)
        except ValidationError as failure:
            errors = (error for error in failure.errors() if not is_incomplete(error))
            mistakes += [f"[{name}] {error['loc']}: {error['msg']}" for error in errors]
    return mistakes


def is_incomplete(error):
    return error["type"] == "missing" or re.search("needs the key|give either a file", error["msg"])


def commands_in(script):
    """The words after each `romassim` that starts a command, up to any pipe or redirection."""
    for line in script.replace("\\\n", " ").splitlines():
        if found := re.search(r"(?:^|[|;&] *)(?:\w+=\S* +|timeout \S+ +)*romassim +(.*)", line.strip()):
            words = shlex.shlex(re.sub(r" \d>", " >", found[1]), posix=True, punctuation_chars=True)
            words.whitespace_split = True
            yield list(takewhile(lambda word: word.strip("|&;<>"), words))


def parse(words):
    name, *arguments = words
    if name not in ("--help", "--version") and "--help" not in arguments:
        COMMANDS[name].make_context(name, arguments)


@for_each_page
def test_toml_blocks(path):
    for block in blocks_of(path):
        if block.info.split()[:1] == ["toml"]:
            assert mistakes_in_fragment(block.text) == [], f"{path}:{block.lines_before}"


@for_each_page
def test_commands(path):
    for block in blocks_of(path):
        if block.info.split()[:1] == ["sh"]:
            for words in commands_in(block.text):
                parse(words)


@pytest.mark.parametrize(
    "text",
    [
        "[sensor.a]\nat = [0]",
        "[sensors.a]\nnoice = 1",
        "[log]\nevery = -1",
        "[changes.x]\nsensors.a.lag = 1",
        '[boundaries.a]\nflux = "1 +"',
    ],
)
def test_a_wrong_fragment_is_noticed(text):
    assert mistakes_in_fragment(text)


@pytest.mark.parametrize("line", ["romassim fit a.toml", "cat a | romassim check a.toml --jsn > b", "romassim fitt"])
def test_a_wrong_command_is_noticed(line):
    (words,) = commands_in(line)
    with pytest.raises(Exception, match=r"(?i)missing|--jsn|fitt"):
        parse(words)
