"""A cause as a row of a table, for a terminal and for a report."""

from collections.abc import Mapping
from typing import Any

CAUSE_HEADER = ("kind", "cause", "explains", "would move")
_MOST_MOVES = 2
_VISIBLE = 0.002  # of a parameter's value


def cause_row(cause: Mapping[str, Any]) -> list[str]:
    """A share that no refit has confirmed is marked by ~, and one that comes on top of earlier causes by +."""
    share = f"{'+' if cause['step'] > 1 else ''}{'' if cause['confirmed'] else '~'}{cause['explains']:.0%}"
    text = cause["text"] if cause["plausible"] else f"{cause['text']} (not plausible)"
    return [cause["kind"], text, share, _moves(cause["moves"])]


def _moves(moves: Mapping[str, Mapping[str, float]]) -> str:
    """The largest ones, for their size."""
    shares = {
        name: abs(move["after"] - move["before"]) / (max(map(abs, move.values())) or 1) for name, move in moves.items()
    }
    largest = sorted((name for name in moves if shares[name] > _VISIBLE), key=lambda name: -shares[name])[:_MOST_MOVES]
    texts = [f"{name} {move['before']:.4g} → {move['after']:.4g}" for name, move in moves.items() if name in largest]
    return ", ".join(texts) or "nothing"
