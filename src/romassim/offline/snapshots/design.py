"""The runs that another solver should make: their parameters' values and their inputs' signals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from romassim.case.schema import Case
from romassim.core import limits
from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing
from romassim.core.parameters import Parameters, Uniform
from romassim.core.progress import doing
from romassim.fem.terms import FIRST_STEPS, MeasuredInput, Stepping
from romassim.reduction.runs.training import Sampler

_TAIL = 0.005  # of each prior, beyond the runs at either end
_DIGITS = 5
_MOST_ROWS = 100_000


@dataclass(frozen=True)
class Design:
    table: pd.DataFrame  # by `file`
    signals: dict[str, pd.DataFrame]  # by the file that the table names


@doing("Choosing the runs")
def design(case: Case, count: int, first: int = 1, seed: int = 0) -> Design:
    """So many runs, numbered from `first`. The values form a Latin hypercube that reaches the ends of every prior."""
    fewest = len(case.parameters) + 2 if first == 1 else 2
    if not fewest <= count <= limits.RUNS:
        raise InputError(
            f"It takes {fewest} to {limits.RUNS:,} runs, not {count}. About 8 for each parameter are good."
        )
    ranges = {name: table.range for name, table in case.inputs.items() if table.range}
    if lacking := sorted(case.inputs.keys() - ranges.keys()):
        raise InputError(f"[inputs] {listing(lacking)} needs range = [low, high], within which its signals are drawn.")
    rng, priors = np.random.default_rng([seed, first]), case.priors
    if case.time is None:
        priors = Parameters(priors.priors | {name: Uniform(*ends) for name, ends in ranges.items()})
    names = [f"run{number:02}" for number in range(first, first + count)]
    values = {
        name: _rounded(each) for name, each in priors.named(_z_scores(count, len(priors), rng, first == 1)).items()
    }
    table = pd.DataFrame(values, pd.Index([f"runs/{name}" for name in names], name="file"))
    if case.time is None or not ranges:
        return Design(table, {})
    stepping = Stepping(case.time.step or case.time.end / FIRST_STEPS, case.time.end)
    if len(times := stepping.times()) > _MOST_ROWS:
        raise InputError(f"[time] end / step would give each run over {_MOST_ROWS:,} snapshots. About 100 are enough.")
    unit_inputs = {name: MeasuredInput(name, 0.0, 1.0) for name in ranges}
    waves = Sampler(Parameters(), unit_inputs, stepping, 0).scenario({}, count, rng).conditions.inputs
    signals = {}
    for k, name in enumerate(names):
        shares = {each: _switched(waves[each][:, k], rng) for each in ranges}
        columns = {each: _rounded(low + (high - low) * shares[each]) for each, (low, high) in ranges.items()}
        signals[f"runs/{name}-inputs.csv"] = pd.DataFrame(columns, pd.Index(_rounded(times, 12), name="time"))
    return Design(table.assign(inputs=list(signals)), signals)


def _z_scores(count: int, dimension: int, rng: np.random.Generator, is_first: bool) -> Array:
    """Further runs lie at random within their strata, so that they do not repeat the first ones' values."""
    from scipy.stats import qmc

    if not dimension:
        return np.zeros((count, 0))
    evening = "random-cd" if dimension > 1 and 2 < count <= 200 else None
    shares = qmc.LatinHypercube(dimension, scramble=not is_first, optimization=evening, rng=rng).random(count)
    if is_first:
        shares = (shares - shares.min()) / np.ptp(shares)
    return ndtri(_TAIL + (1 - 2 * _TAIL) * shares)


def _switched(wave: Array, rng: np.random.Generator) -> Array:
    """A signal between 0 and 1 that by turns follows the wave and rests at an end, as a switched heater does."""
    signal, start, kind = wave.copy(), 0, rng.integers(3)
    while start < len(signal):
        length = round(np.exp(rng.uniform(np.log(0.04), np.log(0.4))) * len(signal)) + 2
        kind = (kind + rng.integers(1, 3)) % 3  # never the same twice
        signal[start : start + length] = (0.0, 1.0, signal[start : start + length])[kind]
        start += length
    # A jump from one snapshot to the next would leave open what happened between them.
    return np.convolve(np.pad(signal, 2, mode="edge"), [1, 3, 4, 3, 1], "valid") / 12


def _rounded(values: Array, digits: int = _DIGITS) -> Array:
    """Short enough to type into a solver, and still fine against their own spread."""
    if not (spread := np.ptp(values)):
        return values
    smallest = min(spread, np.abs(values).min()) if values.min() > 0 else spread
    return np.round(values, digits - 1 - int(np.floor(np.log10(smallest))))
