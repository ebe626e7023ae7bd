"""A warning with a stable code, by which `findings.toml` gives its remedy."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Self


@cache
def catalogue() -> dict[str, dict[str, str]]:
    """Every code's entry, in the order of the manual's table."""
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


class Finding(str):
    """A warning's text, with its code. It is printed, compared and fingerprinted as that text."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        finding = super().__new__(cls, text)
        finding.code = code
        return finding

    def __reduce__(self) -> tuple[Any, ...]:
        return Finding, (self.code, str(self))

    def record(self, is_heat: bool = True) -> dict[str, str]:
        """Its `code`, `text` and `remedy`, in plain text. A `System` has no case, so its remedy may differ."""
        entry = catalogue()[self.code]
        remedy = entry["remedy"] if is_heat else entry.get("system_remedy", entry["remedy"])
        return {"code": self.code, "text": str(self), "remedy": remedy.replace("`", "")}


def reported(findings: Iterable[Finding], is_heat: bool = True) -> dict[str, list[Any]]:
    """The `warnings` and the `findings` of a result, ready for JSON."""
    records = [finding.record(is_heat) for finding in findings]
    return {"warnings": [record["text"] for record in records], "findings": records}


def restored(stored: Mapping[str, str]) -> Finding:
    """From the `code` and the `text` that a result keeps."""
    return Finding(stored["code"], stored["text"])


def recognised(sentence: str, otherwise: str = "other") -> Finding:
    """The finding for a sentence that was stored without its code. Nothing else tells warnings by their words."""
    if isinstance(sentence, Finding):
        return sentence
    for code, entry in catalogue().items():
        if "stored_as" in entry and re.match(entry["stored_as"], sentence):
            return Finding(code, sentence)
    return Finding(otherwise, sentence)
