"""`diagnose`: fit, and then find what the case lacks."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from romassim.case.schema import Case
from romassim.core.errors import InputError
from romassim.core.progress import Progress, silent
from romassim.core.statespace import StateSpace
from romassim.diagnosis.causes import Diagnosis
from romassim.diagnosis.evidence import Evidence, has_unstated_correlation, warns_of_misfit
from romassim.diagnosis.inquiry import investigated
from romassim.diagnosis.remarks import without_misfit
from romassim.fitting.fit import fit
from romassim.fitting.result import Fit
from romassim.model.model import Model
from romassim.offline.for_logs import Log
from romassim.parallel.workers import one_thread


def diagnose(
    model_or_case: Model | Case | StateSpace,
    logs: Log | Sequence[Log] | Mapping[str, Log],
    *,
    merge: bool = False,
    jobs: int | None = None,
    progress: Progress = silent,
    **settings: Any,
) -> pd.DataFrame:
    """Find what would explain a fit's misfit. Returns a DataFrame of causes, best first; empty if there is no misfit.

    model_or_case: a `Case`, a `Model` or a `System`, as for `fit`. It is not changed.
    logs: one log or several, as for `fit`. A cause is taken to be the same in all.
    merge: the logs are one experiment, as from several loggers.
    jobs: the number of workers for the fit.
    progress: wraps the long loops, as `progress(items, label, total)`.
    settings: a heat model's `[assimilation]` keys, such as `skip`, in place of the case's.

    A cause has its `kind`, `where` it is, its `size` in its `unit`, the share of the misfit that it `explains`, and a
    `text` that says it in words. `moves` has each parameter's value `before` and `after`, and `at` is the place of a
    source or a sensor. `change` is TOML to append to the case. A cause of `step` 2 or 3 was found with the first of
    each earlier step in the case. It is `confirmed` if a refit gave its figures, `plausible` if its size is, and
    `alike` if the readings cannot tell it from others of its step. `attrs["notes"]` has sentences on the whole.

    The misfit is the sum of the squared misses over each sensor's noise, less what that noise accounts for. A size is
    not plausible if it is over four times a usual one, or takes a parameter 3.3 standard deviations from its median.
    """
    if not isinstance(model_or_case, Model | Case | StateSpace):
        raise InputError(f"diagnose needs a model, a case or a System, not {type(model_or_case).__name__}.")
    fitted = fit(model_or_case, logs, merge=merge, jobs=jobs, progress=progress, **settings)
    return diagnosis_of(fitted, progress).table()


def diagnosis_of(fitted: Fit, progress: Progress = silent) -> Diagnosis:
    if not any(warns_of_misfit(run) or has_unstated_correlation(run) for run in fitted.runs):
        return Diagnosis(notes=[without_misfit(fitted.runs)])
    with one_thread():
        return investigated(Evidence.of(fitted.runs, fitted.model), progress)
