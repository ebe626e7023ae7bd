"""`compare`: twin experiments that give several methods the same readings and score them against the truth."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.core.errors import ForecastError, InputError
from romassim.core.parameters import Parameters
from romassim.core.progress import Progress, silent
from romassim.core.statespace import StateSpace
from romassim.diagnostics.scores import RANK_BINS, state_scores
from romassim.experiments.simulation import Simulation
from romassim.experiments.truths import Truth, TruthSampler
from romassim.methods.base import Method
from romassim.methods.registry import make_method, settings_of
from romassim.model.model import Model
from romassim.offline.build import build
from romassim.online.assimilation import assimilate
from romassim.online.tracker import Tracker
from romassim.parallel.workers import one_thread, spread_tasks
from romassim.results.fields import lift
from romassim.toys import Toy, toy

Contenders = Sequence[Any] | Mapping[str, Any]
_NUMBERS = 2_000_000
_SCORES = ("field_error", "rmse", "spread", "crps", "field_coverage", "nis", "autocorrelation", "variance_removed")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`scores` has every figure by `estimator` and `repeat`. `runs` and `truth` are those of the first repeat."""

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
    methods: Contenders = ("etkf", "pbdw", "pbdw-kf"),
    *,
    repeats: int = 10,
    truth: Truth | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress = silent,
    **settings: Any,
) -> Comparison:
    """Run twin experiments on a case, a model, or a toy model or its name.

    `methods` lists methods or their names, or maps labels to them. An entry may be a pair of a method and the options
    of `assimilate` for it, such as `("etkf", {"full_order": True})`. Further keywords, such as `members`, go to every
    named method that has them.
    """
    if repeats < 1:
        raise InputError(f"repeats must be at least 1, not {repeats}.")
    if isinstance(source, str | Toy):
        if truth not in (None, Truth()):
            raise InputError("Only a heat model's truth can be given other physics or faulty sensors.")
        subject: TruthSampler | Toy = toy(source) if isinstance(source, str) else source
    else:
        model = source if isinstance(source, Model) else build(source, jobs=jobs, progress=progress)
        subject = TruthSampler(model, truth or Truth())
    experiment = _Experiment(subject, _contenders(subject, methods, settings), seed)
    with one_thread():
        trials = spread_tasks(experiment, _trial, range(repeats), jobs)
        results, examples = zip(*progress(trials, "Twin runs", repeats), strict=True)
    labels, names = list(experiment.contenders), list(experiment.parameters.names)
    dimensions = {"rank_histogram": ("rank",)} | {key: ("parameter",) for key in results[0][0] if "parameter" in key}
    scores = xr.Dataset(
        {
            key: (
                ("estimator", "repeat", *dimensions.get(key, ())),
                np.array([[row[key] for row in rows] for rows in results]).swapaxes(0, 1),
            )
            for key in results[0][0]
        },
        {"estimator": labels, "parameter": np.array(names, dtype=str)},
    )
    return Comparison(scores, *examples[0])


@dataclass(frozen=True)
class _Experiment:
    subject: TruthSampler | Toy
    contenders: dict[str, tuple[Method, dict[str, Any]]]
    seed: int

    @property
    def parameters(self) -> Parameters:
        subject = self.subject
        return (subject.model.data if isinstance(subject, TruthSampler) else subject.system).parameters


def _contenders(
    subject: TruthSampler | Toy, methods: Contenders, settings: dict[str, Any]
) -> dict[str, tuple[Method, dict[str, Any]]]:
    entries = methods.split(",") if isinstance(methods, str) else methods
    contenders, used = {}, set[str]()
    for label, entry in entries.items() if isinstance(entries, Mapping) else [(None, entry) for entry in entries]:
        method, options = entry if isinstance(entry, tuple) else (entry, {})
        if isinstance(method, str):
            name = method.strip()
            own = {key: value for key, value in settings.items() if key in settings_of(name)}
            used |= own.keys()
            method = (
                subject.model.default_method(name, **own)
                if isinstance(subject, TruthSampler)
                else make_method(name, **subject.tuned(name) | own)
            )
        Tracker(
            subject.model if isinstance(subject, TruthSampler) else subject.system, method, **options
        )  # refuses early
        if (label := label or method.name) in contenders:
            raise InputError(
                f"{label!r} is listed twice. To compare its settings, give a mapping with a label for each."
            )
        contenders[label] = (method, options)
    if not contenders or settings.keys() - used:
        raise InputError(
            f"None of the methods has the setting {min(settings.keys() - used)!r}."
            if contenders
            else "Name a method to compare."
        )
    return contenders


def _trial(experiment: _Experiment, repeat: int) -> tuple[list[dict[str, Any]], Any]:
    subject, (nature, filtering) = experiment.subject, np.random.SeedSequence([experiment.seed, repeat]).spawn(2)
    truth: Any
    model: Model | StateSpace
    if isinstance(subject, TruthSampler):
        truth = subject.draw(np.random.default_rng(nature))
        model, log, parameters = subject.model, truth.log, truth.parameters
    else:
        log, truth, parameters = subject.simulate(int(nature.generate_state(1)[0]))
        model = subject.system
    true = np.array([parameters[name] for name in experiment.parameters.names], float)
    z_scores = experiment.parameters.z_scores(parameters, 1)[0]
    rows, runs = [], {}
    for label, (method, options) in experiment.contenders.items():
        try:
            run = runs[label] = assimilate(model, log, method, seed=np.random.default_rng(filtering), jobs=1, **options)
        except ForecastError:
            rows.append(_failure(true))
        else:
            rows.append(_field_scores(run, truth, subject) | _run_scores(run, true, z_scores))
    return rows, (runs, truth) if repeat == 0 else None


def _field_scores(run: xr.Dataset, truth: Any, subject: TruthSampler | Toy) -> dict[str, Any]:
    """A heat model's field error is relative, in L² over the body and the times after the start."""
    times = run["time"].values
    scored = (
        np.flatnonzero(times > subject.burn_in) if isinstance(subject, Toy) else np.arange(len(times) > 1, len(times))
    )
    parts, error, size = [], 0.0, 0.0
    width = run.sizes.get("node", run.sizes["state"])
    for cycles in np.array_split(scored, min(len(scored) * width // _NUMBERS + 1, len(scored))):
        if isinstance(subject, Toy):
            mean, std, true = run["state_mean"].values[cycles], run["state_std"].values[cycles], truth[cycles]
            weights = np.ones(width)
        else:
            (mean, std), true = lift(run, cycles), truth.trajectory[cycles].states()
            weights = subject.node_weights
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
    estimate, lower, upper = (run[f"parameter_{end}"].values[-1] for end in ("estimate", "lower", "upper"))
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
