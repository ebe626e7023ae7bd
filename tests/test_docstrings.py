"""Every public function, class and method explains each of its arguments, and what it returns."""

import dataclasses
import inspect
import re

import pytest
from api_pages import MADE_BY_THE_PACKAGE, PUBLIC_METHODS

import romassim as ra


def public():
    for module in (ra, ra.report):
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                yield name, thing
                yield from ((f"{name}.{method}", getattr(thing, method)) for method in PUBLIC_METHODS.get(name, ()))


PUBLIC = dict(public())


def arguments(name, thing):
    if name in MADE_BY_THE_PACKAGE:
        return []
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing) if field.init]
    if isinstance(thing, type) and not inspect.isfunction(thing.__init__):
        return []
    return [argument for argument in inspect.signature(thing).parameters if argument != "self"]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_and_the_result_are_explained(name):
    thing = PUBLIC[name]
    text = inspect.cleandoc(thing.__doc__ or "")
    entries = ", ".join(re.findall(r"(?m)^(\w+(?:, \w+)*): \S", text)).split(", ")
    assert text
    assert [argument for argument in arguments(name, thing) if argument not in entries] == []
    if not isinstance(thing, type) and inspect.signature(thing).return_annotation not in (None, "None"):
        assert re.search(r"\b[Rr]eturns\b", text)
