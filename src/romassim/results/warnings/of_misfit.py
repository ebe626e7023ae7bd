"""Warnings that the model, or the filter, does not follow the readings."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from romassim.core.errors import listing
from romassim.core.findings import Finding
from romassim.core.statespace import StateSpace
from romassim.diagnostics.free_run import FreeRun
from romassim.diagnostics.innovations import SIGNIFICANT, InnovationTests
from romassim.diagnostics.scatter import white_noise
from romassim.model.heat_system import HeatSystem
from romassim.results.run_contents import distrusts_model, ends_of, innovations, two_estimates
from romassim.sensors.quantities import TEMPERATURE

_COLLAPSED = 0.1  # an analysis that corrects less than this share of a large miss has collapsed
_RECENT_CYCLES = 50  # over which a collapse is judged
_FAR_START = 3.0  # kelvin, and times the noise
_NEAR_KELVIN = 40.0  # how far a gap may lie from 273 K, and still suggest that unit


def lost(system: StateSpace, check: FreeRun) -> Finding:
    assert check.best is not None and check.best_z_scores is not None
    cause = "Use fit, or etkf with its default settings, which restarts itself from a fit."
    if _has_model_noise(system):
        cause = "model_noise has let the state take over from the parameters. Set it to 0, or use fit."
    return Finding(
        "filter_lost",
        f"The filter is lost, and its parameters are no estimate: run freely with them, the model "
        f"{_worst_miss(system, check)}, but with {system.parameters.describe(check.best_z_scores)} only by "
        f"{check.best.misfit[check.worst]:.2g}. {cause}",
    )


def not_the_best(system: StateSpace, check: FreeRun) -> Iterator[Finding]:
    if check.best is not None and check.best_z_scores is not None:
        yield Finding(
            "not_the_best",
            f"The estimate is not the best one: run freely with it, the model {_worst_miss(system, check)}, but "
            f"follows the data with {system.parameters.describe(check.best_z_scores)}. Use fit.",
        )


def poor_free_run(run: xr.Dataset, system: StateSpace, check: FreeRun) -> Iterator[Finding]:
    yield Finding(
        "cannot_follow",
        f"The model cannot follow the data: run freely at the estimate, it {_worst_miss(system, check)}, where the "
        f"noise is {check.noise[check.worst]:.2g}.{_wrong_start(run, system, check)}",
    )
    if _has_model_noise(system) and check.best_z_scores is not None:
        best = system.parameters.values(check.best_z_scores)
        _, lower, upper = ends_of(run)[:, -1]
        if ((best < lower) | (best > upper)).any():
            values = system.parameters.describe(check.best_z_scores)
            text = f"model_noise may have biased the parameters: without it, the best fit has {values}."
            yield Finding("model_noise_bias", text)


def _wrong_start(run: xr.Dataset, system: StateSpace, check: FreeRun) -> str:
    """A sentence on two common slips, if all thermometers are off by much the same from their first reading on."""
    if not isinstance(system, HeatSystem) or not system.data.case or system.steady:
        return ""
    is_thermometer = np.array([not sensor.gauge for sensor in system.data.sensors.items])
    gaps = (run["sensor_observed"].values[0] - run["sensor_forecast"].values[0])[is_thermometer]
    if not len(gaps := gaps[np.isfinite(gaps)]):
        return ""
    gap = float(np.median(gaps))
    if abs(gap) < _FAR_START * max(check.noise[check.worst], 1) or np.ptp(gaps) > abs(gap) / 2:
        return ""
    text = f" The first readings lie {abs(gap):.3g} K {'above' if gap > 0 else 'below'} the model's"
    if abs(gap + TEMPERATURE.lowest) < _NEAR_KELVIN:
        return f"{text}: if the log is in kelvin, say so in [log] units."
    return f"{text}: check [initial] mean, whose default is 0 °C, and the log's units."


def _worst_miss(system: StateSpace, check: FreeRun) -> str:
    return f"misses {system.sensor_names[check.worst]!r} by {check.misfit[check.worst]:.2g} RMS"


def _has_model_noise(system: StateSpace) -> bool:
    return isinstance(system, HeatSystem) and bool(system.settings.model_noise)


def failed_tests(run: xr.Dataset, tests: InnovationTests) -> Iterator[Finding]:
    widened = " The intervals were widened for it." if run.sizes["parameter"] else ""
    biased, correlated = tests.bias[0] > 0, tests.correlated[0] > 0
    if biased.any():
        largest = np.abs(np.ma.masked_invalid(innovations(run)).mean(axis=0).filled(0))[biased].max()
        yield Finding(
            "innovations_biased",
            f"The innovations are biased at {listing(run['sensor'].values[biased], 8)}, by up to {largest:.2g}: "
            f"the sensors have offsets (see offset_std), or the model lacks some physics.{widened}",
        )
    if correlated:
        largest = np.nanmax(run["innovation_autocorrelation"].values)
        yield Finding(
            "innovations_correlated",
            f"The innovations are not white: they are correlated in time (lag-one autocorrelation up to {largest:.2f}),"
            f" so the model has a systematic error.{widened}",
        )
    if tests.excess[0] > 1 and _stated_noise_is_low(run, is_systematic=biased.any() or correlated):
        yield Finding(
            "innovations_too_large",
            f"The innovations are too large, {np.sqrt(tests.excess[0]):.2g} times their predicted size: "
            f"the noise of the sensors or of the model is understated.{widened}",
        )


def _stated_noise_is_low(run: xr.Dataset, is_systematic: bool) -> bool:
    """Whether large innovations point to a noise that was stated, and not to a learnt one or a smooth misfit."""
    is_learnt = run["sensor_noise_estimated"].values if "sensor_noise_estimated" in run else np.zeros(1, bool)
    if not is_systematic and not is_learnt.any():
        return True
    standardised, variance = innovations(run, standardised=True), run["innovation_variance"].values
    if is_systematic:
        variance = np.array([white_noise(column) for column in standardised.T]) ** 2
    counts = np.maximum(np.isfinite(standardised).sum(axis=0), 1)
    is_large = variance > 1 + SIGNIFICANT * np.sqrt(2 / counts)
    return bool((is_large & ~is_learnt).any())


def model_mismatch(run: xr.Dataset) -> Iterator[Finding]:
    if not distrusts_model(run):
        return
    text = "The model alone does not explain the readings, so the field includes an update term"
    text += f" of up to {np.abs(run['update_term'].values).max():.2g}." if "update_term" in run else "."
    if both := two_estimates(run):
        is_updated = both["favoured"] == "updated"
        other = both["alone" if is_updated else "updated"]
        values = ", ".join(f"{name} = {each['estimate']:.4g}" for name, each in other.items())
        if is_updated:
            text += f" The readings favour the parameters that allow for it. The model alone would give {values}."
        else:
            text += f" The parameters are those of the model alone. With that term they would be {values}."
    yield Finding("model_mismatch", text)


def collapse(run: xr.Dataset) -> Iterator[Finding]:
    """An estimator has collapsed when it misses by far more than the noise, yet its spread is too small to react."""
    recent = run.isel(time=slice(-min(_RECENT_CYCLES, max(run.sizes["time"] // 2, 1)), None))
    standardised = innovations(recent, standardised=True)
    if (used := ~np.isnan(standardised)).sum() < 10:
        return
    miss = np.sqrt(np.median(standardised[used] ** 2))
    correction = np.abs(recent["sensor_mean"].values - recent["sensor_forecast"].values)[used]
    if miss < 5 or np.median(correction / recent["innovation_std"].values[used]) > _COLLAPSED * miss:
        return
    is_ensemble = "members" in json.loads(run.attrs["settings"])
    estimator, remedy = ("ensemble", "Add members or inflation.") if is_ensemble else ("filter", "Use fit.")
    yield Finding(
        "collapsed",
        f"The {estimator} has collapsed: it misses the readings by {miss:.0f} standard deviations, but its spread is "
        f"too small to follow them. {remedy}",
    )
