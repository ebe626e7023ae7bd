"""Pieces of Markdown that the generated pages share."""

import re
from collections.abc import Iterable, Sequence

_CODE = re.compile(r"(`[^`]*`)")
_PAGE = re.compile(r"(?<![(`/])\bdocs/([\w/-]+\.md)")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([one_line(cell).replace("|", r"\|") for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def one_line(text: str) -> str:
    return " ".join(text.split())


def escaped(text: str) -> str:
    """Plain text, in which only `code` is marked up. The path of a page of the manual becomes a link."""
    parts = _CODE.split(text)
    parts[::2] = [re.sub(r"[*$<]|(?<![^\W_])_|\](?=\()", r"\\\g<0>", part) for part in parts[::2]]
    return _PAGE.sub(r"[\1](../\1)", "".join(parts))


def joined(*parts: str) -> str:
    return "\n\n".join(part.strip("\n") for part in parts if part.strip()) + "\n"
