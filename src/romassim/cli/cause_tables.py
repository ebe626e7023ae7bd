"""Print the causes of a misfit."""

from collections.abc import Mapping, Sequence
from typing import Any

from romassim.cli.printing import print_remarks, print_table, say


def print_causes(causes: Sequence[Mapping[str, Any]]) -> None:
    from romassim.diagnosis.cause_wording import CAUSE_HEADER, cause_row

    print_table(CAUSE_HEADER, map(cause_row, causes))


def print_leading_causes(outcome: Mapping[str, Any]) -> None:
    """Those in the summary of a fit."""
    if causes := outcome["causes"]:
        say("", "What might explain the misfit, by a linear screening:")
        print_causes(causes)
        rows = [[name, each["before"], each["after"]] for name, each in outcome["residuals"].items()]
        print_table(["sensor", "the screening's RMS miss", "with the first cause"], rows)
    print_remarks([], outcome["cause_notes"])
    if causes:
        say(
            "",
            "romassim diagnose refits these, looks for further causes, and gives the lines for the case.",
        )
