"""The page on the case file, from the docstrings of the tables and keys in src/romassim/case."""

import ast
import inspect
import json
import re
import sys
from functools import cache
from itertools import pairwise
from typing import Any, get_args, get_origin

from markdown_text import joined, table
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from romassim.case import expansion
from romassim.case.schema import Case
from romassim.core import limits

# Every table of a case, in the order of the page.
TABLES = (
    *("mesh", "time", "parameters", "inputs", "materials", "boundaries", "contacts", "lumps", "initial", "tables"),
    *("sensors", "placement", "outputs", "watch", "log", "snapshots", "reduction", "assimilation"),
)
# Their entries are usually written on one line each, and not as [table.NAME].
_INLINE = ("parameters", "inputs", "outputs", "tables")
_FIRST_EXAMPLE = re.compile(r"(?s)(.*?```toml.*?```)(.*)")

INTRODUCTION = r"""
# The case file

A case describes your experiment: the body, its materials and loads, the sensors, and what is unknown. It is a TOML file
in SI units, with temperatures in °C and paths relative to the file. Start from one of the commented cases in the
[gallery](../gallery.md), and see with `romassim check` how yours was understood. An unknown key is an error that names
the nearest valid one.

The keys are the terms of the heat equation for the temperature $T$,

$$
\rho c \left(\frac{\partial T}{\partial t} + v \cdot \nabla T\right) - \nabla \cdot (k \nabla T) + \ell (T - T_a) = s.
$$

Here $\rho c$ is the `heat_capacity`, $v$ the `velocity`, $k$ the `conductivity`, $\ell$ the `loss`, $T_a$ the `ambient`
and $s$ the `source`. Each physical value may be a number or an [expression](expressions.md). A key without a default
may be left out, unless it is marked as required.
"""


@cache
def _attribute_docstrings(module: str, class_name: str | None = None) -> dict[str, str]:
    """The strings that follow the assignments of a module, or of one of its classes. Python itself drops them."""
    body = ast.parse(inspect.getsource(sys.modules[module])).body
    if class_name:
        body = next(node.body for node in body if isinstance(node, ast.ClassDef) and node.name == class_name)
    found = {}
    for node, following in pairwise(body):
        match node, following:
            case (
                ast.AnnAssign(target=ast.Name(id=name)) | ast.Assign(targets=[ast.Name(id=name)]),
                ast.Expr(value=ast.Constant(value=str(text))),
            ):
                found[name] = inspect.cleandoc(text)
    return found


def explanation(schema: type[BaseModel], key: str) -> str:
    owner = next(kind for kind in schema.__mro__ if key in inspect.get_annotations(kind))
    return _attribute_docstrings(owner.__module__, owner.__name__).get(key, "")


def schema_of(name: str) -> type[BaseModel] | None:
    """The class that has the keys of the case's table of that name."""
    return _schema_in(Case.model_fields[name].annotation)


def _schema_in(annotation: Any) -> type[BaseModel] | None:
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_schema_in, get_args(annotation))), None)


def has_named_entries(name: str) -> bool:
    return get_origin(Case.model_fields[name].annotation) is dict


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default_factory or field.default in (None, "", [], (), {}):
        return ""
    return f"`{field.default:g}`" if isinstance(field.default, float) else f"`{json.dumps(field.default)}`"


def _section(name: str) -> str:
    heading = f"## `[{name}.NAME]`" if has_named_entries(name) and name not in _INLINE else f"## `[{name}]`"
    if (schema := schema_of(name)) is None:
        return joined(heading, explanation(Case, name))
    parts = _FIRST_EXAMPLE.match(inspect.cleandoc(schema.__doc__ or ""))
    assert parts, f"The docstring of {schema.__name__} needs an example in TOML"
    rows = [[f"`{key}`", _default(field), explanation(schema, key)] for key, field in schema.model_fields.items()]
    return joined(heading, parts[1], table(["Key", "Default", "Meaning"], rows), parts[2])


def _limits() -> str:
    extremes = limits.SHORTEST, limits.LONGEST, 1 / limits.VALUE, limits.VALUE
    shortest, longest, smallest, largest = (f"{number:g}".replace("+", "") for number in extremes)
    rows = {
        "A case file": f"{limits.CASE_BYTES / 2**20:g} MB",
        "An expression": f"{limits.EXPRESSION_LENGTH:,} characters, nested {limits.EXPRESSION_DEPTH} deep, and "
        f"{limits.EXPRESSION_PARTS:,} parts when written out",
        "The jumps of an expression up to `end`, as in `t % 0.1`": f"{limits.JUMPS:,}",
        "A mesh": f"{limits.MESH_BYTES / 2**30:g} GB, and {limits.MESH_NODES:,} nodes after `refine` and `order`",
        "Sensors": f"{limits.SENSORS:,}, and {limits.PLACED_SENSORS:,} placed ones",
        "Parameters and inputs": f"{limits.PARAMETERS:,}",
        "A log": f"{limits.LOG_BYTES / 2**30:g} GB, and {limits.LOG_COLUMNS:,} columns",
        "Time steps, in training or between two readings": f"{limits.STEPS:,}",
        "Members of an ensemble": f"{limits.MEMBERS:,}",
        "Modes": f"{limits.MODES:,}",
        "`training`, `validation`, the repeats of `compare`, and the `steps` of `eki`": f"{limits.RUNS:,}",
        "The body's size in metres; `step` and `end` in seconds": f"{shortest} to {longest}",
        "A correlation `length`, and the mesh's `scale`": f"{shortest} to {largest}",
        "A physical value, over the trained range of its priors; any standard deviation": largest,
        "A conductivity, a capacity or a resistance, where it is largest": f"at least {smallest}",
    }
    return joined(
        "## Limits",
        "Input that goes past these limits is refused at once.",
        table(["What", "Limit"], rows.items()),
        "A parameter itself may be larger, as an Arrhenius factor is, if the values that use it are not.",
    )


def page() -> str:
    changes = joined("## `[changes.NAME]`", _attribute_docstrings(expansion.__name__)["CHANGES"])
    text = joined(INTRODUCTION, *map(_section, TABLES), changes, _limits())
    return text.replace("](docs/reference/", "](").replace("](docs/", "](../")
