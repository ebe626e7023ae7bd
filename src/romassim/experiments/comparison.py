"""`compare`: twin experiments that give several methods the same readings and score them against the truth."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from romassim.case.schema import Case
from romassim.core import limits
from romassim.core.arrays import Array
from romassim.core.errors import ForecastError, InputError
from romassim.core.parameters import Parameters
from romassim.core.progress import Progress, silent
from romassim.core.statespace import StateSpace
from romassim.diagnostics.scores import RANK_BINS, state_scores
from romassim.experiments.left_out import LeftOutRuns
from romassim.experiments.simulation import Simulation
from romassim.experiments.truths import Truth, TruthSampler
from romassim.fitting.fit import fit
from romassim.methods.base import Method
from romassim.methods.registry import make_method, settings_of
from romassim.model.model import Model
from romassim.offline.build import build
from romassim.online.assimilation import assimilate
from romassim.online.tracker import Tracker
from romassim.parallel.workers import one_thread, spread_tasks
from romassim.results.fields import lift
from romassim.results.run_contents import ends_of, in_blocks, node_count
from romassim.toys import Toy, toy

MethodList = Sequence[Any] | Mapping[str, Any]
Estimators = dict[str, tuple[Method | None, dict[str, Any]]]  # by label, with their options. None stands for `fit`
_SCORES = ("field_error", "rmse", "spread", "crps", "field_coverage", "nis", "autocorrelation", "variance_removed")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`.

    table: a DataFrame with one row a method, summarised over the repeats.
    scores: a dataset with every figure by `estimator` and `repeat`.
    runs: the first repeat's runs by label, without those that broke down.
    truth: the first repeat's truth: a `Simulation`, or a toy model's states (times, state).

    Each column of `table` is a median over the repeats, unless it is a share or a count:

    field_error: the field's relative error, in the L² norm over the body and the times after the start. For a toy
        model, the times after its burn-in count.
    rmse, spread, crps: the root mean square error over the nodes, the estimate's own standard deviation, and the
        continuous ranked probability score, which judges both together. Each is a mean over time.
    field_coverage, parameter_coverage: the shares of the truth within the 95% band, and within the final interval.
    parameter_error, parameter_width: the final error and the interval's half-width, relative to the true value.
    nis: the normalised innovation squared, for each reading. It is 1 if the forecasts miss by as much as they expect.
    autocorrelation: that of the innovations from one cycle to the next.
    variance_removed: the sum of the state's variances before an analysis, less that after it.
    cycle_seconds: the time that one cycle takes.
    warned, failed: the share of runs with a warning, and the number that broke down. Those count as infinitely wrong.

    `scores` also has `parameter_true`; `parameter_z`, the final error divided by the filter's own spread; and
    `rank_histogram`, the ranks of the truth in a normal distribution with the estimate's mean and variance.
    """

    scores: xr.Dataset
    runs: dict[str, xr.Dataset]
    truth: Simulation | Array

    @property
    def table(self) -> pd.DataFrame:
        """One row a method: medians over the repeats, and the coverage over all of them."""
        scores = self.scores
        table = scores[[*_SCORES, "cycle_seconds"]].median("repeat").to_dataframe().rename_axis("method")
        table["field_coverage"] = scores["field_coverage"].mean("repeat").values
        if scores.sizes["parameter"]:
            over = ("repeat", "parameter")
            table.insert(1, "parameter_error", scores["parameter_error"].median(over).values)
            table.insert(2, "parameter_coverage", scores["parameter_covered"].mean(over).values)
            table.insert(3, "parameter_width", scores["parameter_width"].median(over).values)
        return table.assign(warned=scores["warned"].mean("repeat").values, failed=scores["failed"].sum("repeat").values)

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.3g}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.3g}".format)


def compare(
    source: Case | Model | Toy | str,
    methods: MethodList = ("etkf", "pbdw", "pbdw-kf"),
    *,
    repeats: int = 10,
    truth: Truth | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress = silent,
    **settings: Any,
) -> Comparison:
    """Run twin experiments, in which several methods get the same simulated readings. Returns a `Comparison`.

    source: a case (which is built first), a model, or a toy model or its name. For a model from another solver's
        snapshots, the truths are its runs, and each is estimated by a model that was built without it.
    methods: a list of methods or their names, or a mapping from labels to them. An entry may be a pair of a method and
        its options for `assimilate`, such as `("etkf", {"full_order": True})`. The name "fit" stands for `fit`.
    repeats: the number of truths that are drawn.
    truth: a `Truth`, for physics or sensor faults that a heat model lacks. Unless it is `converged`, the error bars
        leave out the error of the mesh and the step.
    seed: a number, for the truths and the methods' random draws.
    jobs: the number of workers for the build and the repeats. By default they start only for long work.
    progress: wraps long loops, as `progress(items, label, total)`.
    settings: such as `members`. Each goes to every method that is given by name and has that setting.
    """
    if not 1 <= repeats <= limits.RUNS:
        raise InputError(f"repeats must be at least 1 and at most {limits.RUNS:,}, not {repeats}.")
    if isinstance(source, str | Toy):
        if truth not in (None, Truth()):
            raise InputError("Only a heat model's truth can be given other physics or faulty sensors.")
        subject: TruthSampler | Toy = toy(source) if isinstance(source, str) else source
    else:
        truth = truth or Truth()
        if isinstance(source, Case) and not truth.converged:
            source = source.updated(assimilation={"discretisation_error": False})
        model = source if isinstance(source, Model) else build(source, jobs=jobs, progress=progress)
        subject = (TruthSampler if model.data.archive is None else LeftOutRuns)(model, truth)
    estimators = _estimators(subject, methods, settings)
    with one_thread():
        trials = spread_tasks((subject, estimators, seed), _run_repeat, range(repeats), jobs)
        results, examples = zip(*progress(trials, "Twin runs", repeats), strict=True)
    names = np.array(_parameters(subject).names, dtype=str)
    dimensions = {"rank_histogram": ("rank",)} | {key: ("parameter",) for key in results[0][0] if "parameter" in key}
    variables = {}
    for key in results[0][0]:
        values = np.array([[row[key] for row in rows] for rows in results]).swapaxes(0, 1)
        variables[key] = (("estimator", "repeat", *dimensions.get(key, ())), values)
    scores = xr.Dataset(variables, {"estimator": list(estimators), "parameter": names})
    if isinstance(subject, TruthSampler):
        scores.attrs["note"] = subject.note
    return Comparison(scores, *examples[0])


def _model(subject: TruthSampler | Toy) -> Model | StateSpace:
    return subject.system if isinstance(subject, Toy) else subject.model


def _parameters(subject: TruthSampler | Toy) -> Parameters:
    return subject.system.parameters if isinstance(subject, Toy) else subject.model.data.parameters


def _estimators(subject: TruthSampler | Toy, methods: MethodList, settings: dict[str, Any]) -> Estimators:
    entries = methods.split(",") if isinstance(methods, str) else methods
    estimators, used = {}, set[str]()
    for label, entry in entries.items() if isinstance(entries, Mapping) else [(None, entry) for entry in entries]:
        method, options = entry if isinstance(entry, tuple) else (entry, {})
        if isinstance(method, str) and method.strip() == "fit":
            method = None
        elif isinstance(method, str):
            name = method.strip()
            own = {key: value for key, value in settings.items() if key in settings_of(name)}
            used |= own.keys()
            if isinstance(subject, Toy):
                method = make_method(name, **subject.tuned(name) | own)
            else:
                method = subject.model.default_method(name, **own)
        if isinstance(subject, TruthSampler) and not subject.truth.converged:
            options = {"discretisation_error": False} | options
        if method is not None:
            Tracker(_model(subject), method, **options)  # raises now if the method does not suit the model
        if (label := label or (method.name if method else "fit")) in estimators:
            remedy = "To compare its settings, give a mapping with a label for each."
            raise InputError(f"{label!r} is listed twice. {remedy}")
        estimators[label] = (method, options)
    if not estimators:
        raise InputError("Name a method to compare.")
    if unused := settings.keys() - used:
        raise InputError(f"None of the methods has the setting {min(unused)!r}.")
    return estimators


def _run_repeat(shared: tuple[TruthSampler | Toy, Estimators, int], repeat: int) -> tuple[list[dict[str, Any]], Any]:
    subject, estimators, seed = shared
    truth_seed, method_seed = np.random.SeedSequence([seed, repeat]).spawn(2)
    truth: Any
    model = _model(subject)
    if isinstance(subject, TruthSampler):
        model, truth = subject.trial(repeat, np.random.default_rng(truth_seed))
        log, parameters = truth.log, truth.parameters
    else:
        log, truth, parameters = subject.simulate(int(truth_seed.generate_state(1)[0]))
    true = np.array([parameters[name] for name in _parameters(subject).names], float)
    z_scores = _parameters(subject).z_scores(parameters, 1)[0]
    rows, runs = [], {}
    for label, (method, options) in estimators.items():
        rng = np.random.default_rng(method_seed)
        try:
            if method is None:
                run = fit(model, log, **options).runs[0]
            else:
                run = assimilate(model, log, method, seed=rng, jobs=1, **options)
        except ForecastError:
            rows.append(_failure(true))
        else:
            runs[label] = run
            rows.append(_field_scores(run, truth, subject) | _run_scores(run, true, z_scores))
    return rows, (runs, truth) if repeat == 0 else None


def _field_scores(run: xr.Dataset, truth: Any, subject: TruthSampler | Toy) -> dict[str, Any]:
    """A heat model's field error is relative, in L² over the body and the times after the start."""
    times = run["time"].values
    first = int(len(times) > 1)
    scored = np.flatnonzero(times > subject.burn_in) if isinstance(subject, Toy) else np.arange(first, len(times))
    parts, error, size = [], 0.0, 0.0
    width = node_count(run)
    for cycles in in_blocks(scored, width):
        if isinstance(subject, Toy):
            mean, std, true = run["state_mean"].values[cycles], run["state_std"].values[cycles], truth[cycles]
            weights = np.ones(width)
        else:
            (mean, std), true = lift(run, cycles), truth.trajectory[cycles].states()[:, :width]
            weights = subject.node_weights[:width]
        parts.append(state_scores(mean, std, true))
        error, size = error + np.sum((mean - true) ** 2 @ weights), size + np.sum(true**2 @ weights)
    joined = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    judged = joined["judged"].sum() or np.nan
    return {
        "field_error": np.sqrt(error / (size or np.nan)),
        **{key: joined[key].mean() for key in ("rmse", "spread", "crps")},
        "field_coverage": joined["covered"].sum() / judged,
        "rank_histogram": joined["ranks"].sum(axis=0) / judged,
    }


def _run_scores(run: xr.Dataset, true: Array, z_scores: Array) -> dict[str, Any]:
    estimate, lower, upper = ends_of(run)[:, -1]
    scale = np.where(true == 0, 1, np.abs(true))
    return {
        "parameter_true": true,
        "parameter_error": np.abs(estimate - true) / scale,
        "parameter_z": (run["parameter_score"].values[-1] - z_scores) / run["parameter_score_std"].values[-1],
        "parameter_covered": 1.0 * ((lower <= true) & (true <= upper)),
        "parameter_width": (upper - lower) / 2 / scale,
        "nis": np.nansum(run["nis"].values) / max(run["sensors_used"].values.sum(), 1),
        "autocorrelation": float(run["innovation_autocorrelation"].mean()),
        "variance_removed": float(run["variance_removed"].mean()),
        "cycle_seconds": run.attrs["seconds"] / run.sizes["time"],
        "warned": float(bool(json.loads(run.attrs["warnings"]))),
        "failed": 0,
    }


def _failure(true: Array) -> dict[str, Any]:
    """A run that broke down counts as infinitely wrong, so that it cannot improve a median."""
    return {
        **dict.fromkeys((*_SCORES, "cycle_seconds"), np.nan),
        **dict.fromkeys(("field_error", "rmse", "crps"), np.inf),
        "field_coverage": 0.0,
        "rank_histogram": np.full(RANK_BINS, np.nan),
        "parameter_true": true,
        "parameter_error": np.full_like(true, np.inf),
        "parameter_z": np.full_like(true, np.inf),
        "parameter_covered": np.zeros_like(true),
        "parameter_width": np.full_like(true, np.nan),
        "warned": 1.0,
        "failed": 1,
    }
