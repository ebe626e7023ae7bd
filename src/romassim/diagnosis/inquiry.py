"""From one cause to the next: screen all suspects, refit the leaders, and go on from the best while that pays."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

from romassim.core.progress import Progress, doing, silent, stage
from romassim.diagnosis.causes import Cause, Diagnosis
from romassim.diagnosis.confirmation import confirmed, with_noise
from romassim.diagnosis.evidence import Evidence
from romassim.diagnosis.lead_causes import cause_of_lead, cause_of_noise
from romassim.diagnosis.linear_screening import Lead, Screening, with_linear_unknowns
from romassim.diagnosis.noise_faults import NoiseFault, noise_fault
from romassim.diagnosis.remarks import remarks, screening_remarks
from romassim.diagnosis.suspects import suspects_of
from romassim.diagnosis.trials import Trial
from romassim.diagnosis.yardstick import Yardstick

_REFITS = 4  # that the steps share, the first first. Each has at least one
_LISTED = (5, 3, 3)  # causes at most, in each step
_CLEAR = 20.0  # a smaller fall of χ² may be chance, among so many suspects
_LEAST_SHARE = 0.05  # of the misfit that is left, for a cause to be listed
_RIVAL = 0.7  # a lead with this share of the leader's fall may yet overtake it in a refit
# A further cause pays if it explains most of what is left; or some of that, and some of the whole too.
_MOST_OF_REST, _SOME_OF_REST, _SOME_OF_WHOLE = 0.6, 0.2, 0.04
_HOPE = 1.2  # times its screened share, a further cause must pay to be worth a refit
_BEYOND_NOISE = 0.6  # no noise gives a suspect this share by chance
_SAME_SQUARES, _SAME_SHARE = 9.0, 0.01  # leads whose χ² differ by less than either cannot be told apart


@dataclass(frozen=True)
class _Step:
    causes: list[Cause]
    screening: Screening
    leader: Lead | None  # None if there is none, or if it is the noise


@doing("Screening the causes of the misfit")
def screened(evidence: Evidence) -> Diagnosis:
    """The first step, without any refit."""
    trial = with_linear_unknowns(Trial.as_fitted(evidence))
    step = _Inquiry(trial, silent).step(trial, 1, refits=0)
    before = [each.values for each in trial.misses]
    after = step.screening.misses_after(step.leader) if step.leader else []
    return Diagnosis(step.causes, screening_remarks(step.causes, evidence), before, after)


def investigated(evidence: Evidence, progress: Progress) -> Diagnosis:
    trial = with_linear_unknowns(Trial.as_fitted(evidence)).refitted()
    inquiry, steps, is_solved = _Inquiry(trial, progress), list[list[Cause]](), False
    for number in range(1, len(_LISTED) + 1):
        step = inquiry.step(trial, number, max(_REFITS - inquiry.refits_made, 1))
        steps.append(step.causes)
        if step.leader is None or step.leader.refit is None:
            is_solved = bool(step.causes) and step.causes[0].kind == "noise" and step.causes[0].confirmed
            break
        trial = step.leader.refit
        if is_solved := trial.tests_pass:
            break
    causes = _in_order([causes for causes in steps if causes])
    return Diagnosis(causes, remarks(causes, evidence, is_solved))


def _in_order(steps: list[list[Cause]]) -> list[Cause]:
    """The likeliest story comes first: each step's leader with its rivals. What explains far less follows."""
    leading, rest = [], []
    for number, (leader, *others) in enumerate(steps):
        told_later = {(cause.kind, cause.where) for causes in steps[number + 1 :] for cause in causes if cause.alike}
        told_later |= {(causes[0].kind, causes[0].where) for causes in steps[number + 1 :]}
        leading.append(leader)
        for cause in (cause for cause in others if cause.alike or (cause.kind, cause.where) not in told_later):
            if cause.alike or cause.explains >= _RIVAL * leader.explains:
                leading.append(cause)
            elif number == 0:
                rest.append(cause)
    return leading + rest


class _Inquiry:
    def __init__(self, first: Trial, progress: Progress) -> None:
        self._yardstick, self._progress = Yardstick.of(first), progress
        self._whole = self._yardstick.misfit(first.squares)
        self.refits_made = 0

    def step(self, trial: Trial, number: int, refits: int) -> _Step:
        with stage(self._progress, "Screening the causes"):
            screening = Screening(trial, suspects_of(trial), self._yardstick)
            leads = [lead for lead in screening.leads() if self._counts(lead, screening.squares)]
        if (noise := noise_fault(trial)) is not None and not self._any_beyond(noise, leads, screening):
            refit = with_noise(noise, trial) if refits else None
            first = cause_of_noise(noise, trial, refit, self._share_left(trial), number)
            others = self._causes(_kinds_in_turn(leads, [])[: _LISTED[number - 1] - 1], trial, screening, number)
            return _Step([first, *(replace(cause, alike=False) for cause in others)], screening, None)
        if number > 1:
            leads = [lead for lead in leads if self._pays(_HOPE * self._share(lead, trial, screening), trial)]
        leads = self._with_refits(leads, trial, screening, refits)[: _LISTED[number - 1]]
        if not leads or (number > 1 and not self._pays(self._share(leads[0], trial, screening), trial)):
            return _Step([], screening, None)
        return _Step(self._causes(leads, trial, screening, number), screening, leads[0])

    def _any_beyond(self, noise: NoiseFault, leads: list[Lead], screening: Screening) -> bool:
        """Whether some lead explains more than it would of such a noise by chance."""
        by_chance = min(_CLEAR * noise.inflation, _BEYOND_NOISE * self._yardstick.misfit(screening.squares))
        return any(screening.squares - lead.squares > by_chance for lead in leads)

    def _causes(self, leads: list[Lead], trial: Trial, screening: Screening, number: int) -> list[Cause]:
        shares = [self._share(lead, trial, screening) for lead in leads]
        margin = max(_SAME_SHARE, _SAME_SQUARES / max(self._yardstick.misfit(trial.squares), _CLEAR))
        alike = [share > shares[0] - margin for share in shares]
        return [
            replace(cause_of_lead(lead, trial, share * self._share_left(trial), number), alike=own and sum(alike) > 1)
            for lead, share, own in zip(leads, shares, alike, strict=True)
        ]

    def _counts(self, lead: Lead, before: float) -> bool:
        return before - lead.squares > max(_CLEAR, _LEAST_SHARE * self._yardstick.misfit(before))

    def _with_refits(self, leads: list[Lead], trial: Trial, screening: Screening, refits: int) -> list[Lead]:
        """The confirmed ones come first. One that a refit does not bear out is dropped."""
        tried, done, waiting = list[Lead](), list[Lead](), list(leads)
        least = _RIVAL * (screening.squares - leads[0].squares) if leads else 0.0
        for _ in self._progress(range(refits), "Refitting the leaders", refits):
            if not (rivals := [lead for lead in waiting if not done or screening.squares - lead.squares >= least]):
                break
            tried.append(_kinds_in_turn(rivals, tried)[0])
            waiting.remove(tried[-1])
            lead = confirmed(tried[-1], trial, self._yardstick)
            if lead is not None and self._counts(lead, trial.squares):
                done.append(lead)
                least = min(least, _RIVAL * max(trial.squares - each.squares for each in done))
        self.refits_made += len(tried)
        return sorted(done, key=lambda lead: lead.score) + _kinds_in_turn(waiting, done)

    def _share(self, lead: Lead, trial: Trial, screening: Screening) -> float:
        """Of the trial's own misfit."""
        before = trial.squares if lead.refit else screening.squares
        fall = before - lead.squares
        return fall / max(self._yardstick.misfit(before), fall)

    def _share_left(self, trial: Trial) -> float:
        return min(self._yardstick.misfit(trial.squares) / self._whole, 1.0) if self._whole else 1.0

    def _pays(self, share: float, trial: Trial) -> bool:
        return share >= _MOST_OF_REST or (share >= _SOME_OF_REST and share * self._share_left(trial) >= _SOME_OF_WHOLE)


def _kinds_in_turn(leads: list[Lead], taken: list[Lead]) -> list[Lead]:
    """The best of each kind first, then the second of each. Those of one kind tend to be wrong together."""
    counts, turns = Counter(lead.suspect.kind for lead in taken), {}
    for lead in leads:
        turns[lead] = counts[lead.suspect.kind]
        counts[lead.suspect.kind] += 1
    return sorted(leads, key=turns.__getitem__)
