"""The board in Prometheus's text format."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from romassim.service.board import DROPPED, Board

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
Sample = tuple[dict[str, str], float | None]  # the labels and the value
Family = tuple[str, str, Iterable[Sample]]  # the name, what it means, and its samples
_BANDED = {
    "parameters": ("parameter", "A parameter"),
    "outputs": ("output", "An output"),
    "watch": ("watch", "A watch"),
    "lumps": ("lump_celsius", "A lump's temperature"),
    "inputs": ("input", "An unknown input"),
}


def exposition(board: Board) -> str:
    lines = []
    for name, meaning, samples in _families(board):
        if rows := [f"romassim_{name}{_labels(labels)} {_number(value)}" for labels, value in samples]:
            kind = "counter" if name.endswith("_total") else "gauge"
            lines += [f"# HELP romassim_{name} {meaning}", f"# TYPE romassim_{name} {kind}", *rows]
    return "\n".join(lines) + "\n"


def _families(board: Board) -> Iterator[Family]:
    health = board.health()
    yield "healthy", "Whether the source is open and every broker connected.", [({}, not health["faults"])]
    yield "cycles_total", "Rows assimilated, with those of the checkpoint.", [({}, health["cycles"])]
    for kind in DROPPED:
        yield f"{kind}_messages_total", f"Messages or lines dropped as {kind}.", [({}, health[kind])]
    counts = dict(board.set_aside).items()
    set_aside: list[Sample] = [({"name": name, "reason": reason}, count) for (name, reason), count in counts]
    yield "set_aside_total", "Readings that quality control set aside.", set_aside
    links = [(role, link) for role, link in (("source", board.subscriber), ("publish", board.publisher)) if link]
    yield "connections_total", "Connections made to a broker.", [({"role": k}, link.connections) for k, link in links]
    if board.subscriber:
        yield "backlog_bytes", "Messages taken and not yet read.", [({}, board.subscriber.inbox.backlog)]
    if board.publisher:
        yield "published_total", "Estimates that the broker has taken.", [({}, board.publisher.published)]
        yield "unpublished_total", "Estimates dropped while the broker was away.", [({}, board.publisher.dropped)]
    if board.latest:
        yield "estimate_age_seconds", "Time since the last estimate was made or restored.", [({}, health["age"])]
        yield from _of_estimate(board.latest.line)


def _of_estimate(line: dict[str, Any]) -> Iterator[Family]:
    yield "time_seconds", "The model's time at the last estimate.", [({}, line["time"])]
    yield "nis", "The last normalised innovation squared.", [({}, line["nis"])]
    yield "sensors_used", "Readings assimilated in the last cycle.", [({}, line["sensors_used"])]
    for key, (name, subject) in _BANDED.items():
        meaning = f"{subject}: its estimate, and the ends of its 95% interval."
        yield name, meaning, _samples(line.get(key, {}), "value", ("estimate", "lower", "upper"))
    yield "watch_limit", "A watch's limit.", _samples(line.get("watch", {}), "side", ("above", "below"))
    yield "sensor", "What a sensor measures, by the model.", _samples(line["sensors"], "value", ("mean", "std"))


def _samples(named: dict[str, dict[str, Any]], label: str, keys: tuple[str, ...]) -> list[Sample]:
    return [({"name": name, label: key}, each[key]) for name, each in named.items() for key in keys if key in each]


def _labels(labels: dict[str, str]) -> str:
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    pairs = ",".join(f'{key}="{value.translate(escapes)}"' for key, value in labels.items())
    return f"{{{pairs}}}" if pairs else ""


def _number(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "NaN"
    if math.isinf(value):
        return "+Inf" if value > 0 else "-Inf"
    return repr(float(value)).removesuffix(".0")
