"""Rank all suspects at once, as if each acted on the readings in proportion to its size.

Let r be the whitened misses, and g a suspect's effect at a plausible size, less what the fitted unknowns can imitate
of it. Freeing it would lower the cost by (g·r)² / (g·g + 1).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.diagnosis.slopes import Slopes
from romassim.diagnosis.suspects.suspect import Guess, Probed, Shape, Suspect
from romassim.diagnosis.trials import Trial
from romassim.diagnosis.yardstick import Yardstick

_PLAUSIBLE_EFFECT = 0.3  # of the readings' spread, for a suspect that has no plausible size of its own
_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Lead:
    """A suspect at its best size, with what the trial would be like then."""

    suspect: Suspect
    guess: Guess
    plausible: float  # amount
    information: Array  # as in `Yardstick.score`
    squares: float
    z: Array  # of the unknowns that the trial had before
    score: float
    refit: Trial | None = None
    shape: Shape | None = None
    amounts: Array | None = None


class _Products(NamedTuple):
    """Of some whitened effects G: with each other, with the slopes J, and with the misses r."""

    own: Array
    with_slopes: Array
    with_misses: Array


class Screening:
    """`squares` is the trial's own χ², once its unknowns have had the freedom that they get with a suspect."""

    def __init__(self, trial: Trial, suspects: Sequence[Suspect], yardstick: Yardstick) -> None:
        self._trial, self._suspects, self._yardstick = trial, suspects, yardstick
        self._probed = [suspect for suspect in suspects if isinstance(suspect, Probed)]
        self._logs = [Slopes(each, z, np.arange(len(z))) for each, z in trial.objective.parts(trial.z)]
        self._probes = list(_probe_effects(trial, self._probed))
        self._J = [log.whitened(log.by_draws) for log in self._logs]
        self._r = [log.whitened(log.misses[None])[0] for log in self._logs]
        size = trial.objective.size
        self._JJ, self._Jr = np.zeros((size, size)), np.zeros(size)
        for J, r, place in zip(self._J, self._r, trial.objective.places, strict=True):
            self._JJ[np.ix_(place, place)] += J @ J.T
            self._Jr[place] += J @ r
        self._rr, self._spread = float(sum(r @ r for r in self._r)), _spread(trial)
        nothing = _Products(np.zeros((0, 0)), np.zeros((size, 0)), np.zeros(0))
        self.squares, self.z, *_ = self._solved(nothing)
        self.score = yardstick.score(self.squares, self.z, 0.0, np.zeros(0))

    def leads(self) -> list[Lead]:
        """The best first."""
        found = map(self._lead, self._suspects, self._products(self._suspects))
        return sorted((lead for lead in found if lead is not None), key=lambda lead: lead.score)

    def misses_after(self, lead: Lead) -> list[Array]:
        """For each log, (rows, sensors)."""
        assert lead.shape is not None and lead.amounts is not None
        found, objective, step = [], self._trial.objective, lead.z - self._trial.z
        for number, (log, place) in enumerate(zip(self._logs, objective.places, strict=True)):
            (effects,) = self._effects(number, [lead.suspect])
            explained = np.tensordot(lead.amounts @ lead.shape.mixes, effects, 1)
            explained += np.tensordot(step[place], log.by_draws, 1)
            found.append(np.where(np.isnan(self._trial.logs[number].record.values), np.nan, log.misses - explained))
        return found

    def _effects(self, number: int, suspects: Sequence[Suspect]) -> Iterator[Array]:
        course, probes = self._trial.courses[number], dict(zip(self._probed, self._probes[number], strict=True))
        fresh = self._logs[number].fresh(each.effects(course) for each in suspects if each not in probes)
        return (probes[each][None] if isinstance(each, Probed) else next(fresh) for each in suspects)

    def _products(self, suspects: Sequence[Suspect]) -> Iterator[_Products]:
        objective = self._trial.objective
        for effects in zip(*(self._effects(number, suspects) for number in range(len(self._logs))), strict=True):
            count = len(effects[0])
            own, with_slopes, with_misses = np.zeros((count, count)), np.zeros((objective.size, count)), np.zeros(count)
            for log, J, r, place, each in zip(self._logs, self._J, self._r, objective.places, effects, strict=True):
                G = log.whitened(each)
                own += G @ G.T
                with_slopes[place] += J @ G.T
                with_misses += G @ r
            yield _Products(own, with_slopes, with_misses)

    def _lead(self, suspect: Suspect, products: _Products) -> Lead | None:
        if not np.isfinite(products.own).all() or not products.own.any():
            return None
        judge = partial(self._judged, suspect, products.own, *self._unimitated(products, 1.0))
        if (shape := suspect.best_shape(judge, len(products.own))) is None:
            return None
        plausible = float(self._plausible(suspect, products.own, shape.mixes[None])[0])
        mixes = plausible * shape.mixes
        own, with_slopes, with_misses = products
        squares, z, amounts, information = self._solved(
            _Products(mixes @ own @ mixes.T, with_slopes @ mixes.T, mixes @ with_misses)
        )
        if suspect.is_positive and amounts[0] <= 0:
            return None
        amounts = plausible * amounts
        guess = suspect.guess(shape, amounts)
        score = self._yardstick.score(squares, z, suspect.amount(guess) / plausible, information) + suspect.handicap
        return Lead(suspect, guess, plausible, information, squares, z, score, None, shape, amounts)

    def _plausible(self, suspect: Suspect, own: Array, mixes: Array) -> Array:
        """The plausible amount for each shape."""
        if suspect.plausible is not None:
            return np.full(len(mixes), suspect.plausible)
        squares = np.einsum("ske,ske->s", mixes @ own, mixes)
        return _PLAUSIBLE_EFFECT * self._spread / np.sqrt(np.where(squares > 0, squares, np.inf))

    def _judged(self, suspect: Suspect, own: Array, gg: Array, gr: Array, mixes: Array) -> tuple[Array, Array]:
        plausible = self._plausible(suspect, own, mixes)[:, None]
        mixes = plausible[..., None] * mixes
        gradients = mixes @ gr
        amounts = np.linalg.solve(mixes @ gg @ mixes.mT + np.eye(mixes.shape[1]), gradients[..., None])[..., 0]
        return np.vecdot(amounts, gradients), plausible * amounts

    def _unimitated(self, products: _Products, factor: float) -> tuple[Array, Array]:
        """g·g and g·r, without what the fitted unknowns can imitate, if the noise's variance has that `factor`."""
        imitation = np.linalg.solve(self._JJ + factor * np.eye(len(self._JJ)), products.with_slopes)
        gradient = self._Jr - factor * self._trial.z
        return products.own - products.with_slopes.T @ imitation, products.with_misses - gradient @ imitation

    def _solved(self, products: _Products) -> tuple[float, Array, Array, Array]:
        """χ², the draws, the amounts and the information on them. The priors hold as far as a misfit is left."""
        own, with_slopes, with_misses = products
        normal, gradient = np.block([[self._JJ, with_slopes], [with_slopes.T, own]]), np.r_[self._Jr, with_misses]
        z, factor = np.r_[self._trial.z, np.zeros(len(own))], 1.0
        for _ in range(_ROUNDS):
            step = np.linalg.solve(normal + factor * np.eye(len(z)), gradient - factor * z)
            squares = float(self._rr - 2 * step @ gradient + step @ normal @ step)
            factor = self._yardstick.variance_factor(squares)
        information = np.linalg.eigvalsh(self._unimitated(products, factor)[0]).clip(0)
        draws, amounts = np.split(z + step, [len(self._JJ)])
        return squares, draws, amounts, information


def with_linear_unknowns(trial: Trial) -> Trial:
    """With the start and the sensors' errors that fit best at its parameters. They act linearly: one step will do."""
    objective, z = trial.objective, trial.z.copy()
    for experiment, place in zip(objective.experiments, objective.places, strict=True):
        own = np.arange(objective.shared, len(place))
        if len(own) and not trial.system.offers.has_histories:
            log = Slopes(experiment, z[place], own)
            J, r = log.whitened(log.by_draws), log.whitened(log.misses[None])[0]
            z[place[own]] += np.linalg.solve(J @ J.T + np.eye(len(own)), J @ r - z[place[own]])
    return trial.at(z)


def _probe_effects(trial: Trial, probed: Sequence[Probed]) -> Iterator[Array]:
    """For each log, the effects of these suspects: the slopes of a model that has a parameter for each."""
    if not probed:
        yield from (np.zeros(0) for _ in trial.logs)
        return
    assert trial.case is not None
    tables = trial.case.to_dict()
    for number, suspect in enumerate(probed):
        suspect.probe(tables, name := f"{suspect.name}_probe_{number}")
        tables.setdefault("parameters", {})[name] = {"mean": 0.0, "std": suspect.step}
    probing = with_linear_unknowns(trial.of_case(Case.from_dict(tables)))
    draws, steps = len(trial.z_scores) + np.arange(len(probed)), np.array([suspect.step for suspect in probed])
    for experiment, z in probing.objective.parts(probing.z):
        yield Slopes(experiment, z, draws).by_draws / steps[:, None, None]


def _spread(trial: Trial) -> float:
    """The whitened norm of the readings about the mean of all that have their unit."""
    readings = trial.evidence.readings
    variances = np.concatenate([each.variances for each in trial.misses])
    units = np.array([sensor.quantity.unit for sensor in trial.system.offers.channels.sensors])
    squares = 1.0
    for unit in np.unique(units[np.isfinite(readings).any(axis=0)]):
        like = readings[:, units == unit]
        squares += np.nansum((like - np.nanmean(like)) ** 2 / variances[:, units == unit])
    return float(np.sqrt(squares))
