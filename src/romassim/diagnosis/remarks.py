"""What a table of causes does not say by itself."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import xarray as xr

from romassim.core.text.formatting import series
from romassim.diagnosis.causes import Cause
from romassim.diagnosis.evidence import Evidence
from romassim.io.stored.runs import findings_of
from romassim.model.heat_system import HeatSystem

_MISREADINGS = {"late_start", "held_input"}
_NOUNS = {"nonlinear": "k(T)", "ambient": "drift", "value": "known value"}
_MOST = 0.5  # of the misfit


def without_misfit(runs: Sequence[xr.Dataset]) -> str:
    """Why nothing was looked for."""
    if any(finding["code"] in _MISREADINGS for run in runs for finding in findings_of(run)):
        return "The fit has found that the log may mean something else than the case says. Settle its warning first."
    return "The fit warns of no misfit, so there is nothing to explain."


def remarks(causes: Sequence[Cause], evidence: Evidence, is_solved: bool) -> list[str]:
    """`is_solved` says that no misfit is left once the leader of each step is pasted."""
    steps = [list(own) for _, own in groupby(sorted(causes, key=lambda cause: cause.step), lambda cause: cause.step)]
    leaders = [own[0] for own in steps]
    return [*_on_the_whole(leaders, is_solved), *_on_doubts(steps), *_on_limits(evidence)]


def screening_remarks(causes: Sequence[Cause], evidence: Evidence) -> list[str]:
    """For the first step alone."""
    is_little = not causes or causes[0].explains < _MOST
    alone = ["No cause on the list explains most of the misfit on its own."] if is_little else []
    return [*alone, *_on_doubts([causes] if causes else []), *_on_limits(evidence)]


def _on_the_whole(leaders: Sequence[Cause], is_solved: bool) -> Iterator[str]:
    if leaders and leaders[0].kind == "noise":
        return
    faults = [cause for cause in leaders if cause.kind != "noise"]  # to declare a noise takes no miss away
    share = min(sum(cause.explains for cause in faults), 1.0)
    is_solved = is_solved and len(faults) == len(leaders)
    if share < _MOST and not is_solved:
        best = f" The best that was found takes away {share:.0%} of it." if faults else ""
        yield (
            f"Nothing on the list explains the misfit.{best} Look at the residuals for an event that the case does not "
            "know of, and check the geometry, the units and the log's zero of time."
        )
    elif len(faults) > 1:
        yield (
            f"Together, {series(map(_name, faults))} take away {share:.0%} of the misfit. Each was found with those "
            "before it in the case, so paste them in that order."
        )
    if is_solved:
        yield f"With {'those' if len(faults) > 1 else _name(faults[0])} in the case, what is left looks like noise."
    elif len(faults) < len(leaders):
        yield "What is left could be a noise that the case does not declare."


def _on_doubts(steps: Sequence[Sequence[Cause]]) -> Iterator[str]:
    for causes in steps:
        if len(alike := [cause for cause in causes if cause.alike]) > 1:
            yield (
                f"These readings cannot tell {series(map(_name, alike))} apart. Choose by what you know of the rig, or "
                "add a sensor or another kind of run."
            )
        if causes[0].kind == "noise" and causes[0].unit == "s":
            yield (
                "A slow error of the model can pass for correlated noise, and the intervals would then be too narrow. "
                "Declare that noise only if you know its source, such as a filter in the logger or a draught."
            )
        if not causes[0].plausible:
            yield (
                f"It is not plausible that {causes[0].text}: that is far beyond a usual error, or takes a parameter "
                "beyond its prior. It may only stand in for something else."
            )


def _on_limits(evidence: Evidence) -> Iterator[str]:
    if evidence.models is not None:
        return
    system, case = evidence.system, evidence.case
    has_mesh = isinstance(system, HeatSystem) and system.data.mesh is not None
    tried = f"Only the sensors{'' if has_mesh else ', but for their positions,'} and the inputs were tried"
    if case is None:
        yield f"{tried}, and there are no lines to paste, since this model was not built from a case."
    elif case.snapshots is not None:
        yield f"{tried}, since the physics lies in another solver's runs."
    elif len(case.map_priors) or system.offers.has_histories:
        yield f"{tried}, since a map or an unknown input can imitate nearly any missing physics."
    else:
        yield f"{tried} so far, since the mesh is large. `diagnose` tries the physics too."


def _name(cause: Cause) -> str:
    noun = _NOUNS.get(cause.kind, cause.kind)
    return f"the {noun} ({cause.where})" if cause.where else f"the {noun}"
