"""`fit`: the parameters, initial state and sensor errors that best explain whole records."""

import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from romassim.budget.reduction_check import ReductionCheck
from romassim.case.schema import Case
from romassim.core.errors import InputError
from romassim.core.progress import Progress, silent
from romassim.core.statespace import Interval, StateSpace
from romassim.fitting.fitted_runs import fitted_runs
from romassim.fitting.logs import FittedLog
from romassim.fitting.result import Fit
from romassim.fitting.solutions import each_alone, fitted_together
from romassim.fitting.solving import guess_noise
from romassim.model.log_sets import experiments_of, with_profile_sensors, with_zero_noted
from romassim.model.model import Model, system_of
from romassim.offline.deferred import DeferredModel
from romassim.offline.for_logs import Log, build_for_logs
from romassim.parallel.workers import one_thread, spread_tasks


def fit(
    model: Model | Case | StateSpace,
    logs: Log | Sequence[Log] | Mapping[str, Log],
    *,
    merge: bool = False,
    seed: int | None = 0,
    jobs: int | None = None,
    progress: Progress = silent,
    **settings: Any,
) -> Fit:
    """Fit a model to whole logs by least squares, with its priors. Returns a `Fit`.

    model: a `Model`, a `System`, or a `Case`, which is first built for the logs' own times and inputs.
    logs: a DataFrame from `read_log`, or `Observations`; or several, in a list or by name. Each is an experiment on
        the same part: they share the parameters, and each has its own initial state and sensor offsets.
    merge: the logs are one experiment, as from several loggers. Logs that share no column in use always are.
    seed: has no effect, since nothing in a fit is random. It is there so that `fit` can be called as `assimilate` is.
    jobs: the number of workers, which build a case and then share out the logs, or the starts of a single one. By
        default they start when that pays. The result does not depend on it.
    progress: wraps the long loops, as `progress(items, label, total)`.
    settings: a heat model's `[assimilation]` keys, such as `skip`, in place of the case's.

    It minimises ‖R^(-1/2) (y − H u(z))‖² + ‖z‖² over the priors' standard normal draws z, by Levenberg-Marquardt steps
    from the priors' medians and from up to four other starts. A rival minimum is named, and the interval covers it.
    Noise in the model, such as an uncertain input, is whitened by a Kalman filter, which takes several times as long.

    For a case, `end` becomes the longest log's span, and each input's range is widened to hold the logs' values.
    Placed sensors stay where the unchanged case puts them.
    """
    if not isinstance(model, Model | Case | StateSpace):
        raise InputError(f"fit needs a model, a case or a System, not {type(model).__name__}.")
    named = {name: with_zero_noted(model, log) for name, log in experiments_of(model, _named(logs), merge).items()}
    model = with_profile_sensors(model, named.values())
    if not isinstance(model, Case):
        return _fit(model, ReductionCheck(model), named, settings, jobs, progress)
    for built, check in build_for_logs(model, list(named.values()), jobs, progress, for_fit=True):
        result = _fit(built, check, named, settings, jobs, progress)
    return result


def _fit(
    model: Model | StateSpace,
    reduction_check: ReductionCheck,
    named: dict[str, Log],
    settings: dict[str, Any],
    jobs: int | None,
    progress: Progress,
) -> Fit:
    system = _system(model.for_fit if isinstance(model, DeferredModel) else model, settings)
    began = time.perf_counter()
    with one_thread():
        prepared = [FittedLog(system, log, name) for name, log in named.items()]
        guess_noise(prepared)
        own = each_alone(prepared, partial(spread_tasks, jobs=jobs), progress)
        joint = own[0] if len(own) == 1 else fitted_together(prepared, own)
        runs = fitted_runs(prepared, own, joint, reduction_check)
    return Fit([run.assign_attrs(seconds=time.perf_counter() - began) for run in runs], model)


def _named(logs: Any) -> dict[str, Log]:
    if isinstance(logs, list | tuple):
        logs = {f"log {number}": log for number, log in enumerate(logs, 1)}
    named = {str(name): log for name, log in logs.items()} if isinstance(logs, Mapping) else {"the log": logs}
    if not named:
        raise InputError("fit needs at least one log.")
    return named


def _system(model: Model | StateSpace, settings: dict[str, Any]) -> StateSpace:
    system = system_of(model, **settings)
    if system.offers.has_users_code and not system.input_names:
        root = system.prior(Interval(0.0, 0.0)).root()
        if not np.allclose(root[:, system.parameter_slice], np.eye(len(root), len(system.parameters))):
            raise InputError("fit needs a prior whose first draws are the parameters' z-scores, in their order.")
    return system
