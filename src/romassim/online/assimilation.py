"""`assimilate`: a method over a whole log."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from romassim.case.schema import Case
from romassim.core.errors import ForecastError
from romassim.core.observations import Observations
from romassim.core.progress import Progress, silent
from romassim.core.statespace import StateSpace
from romassim.io.files import PathLike
from romassim.methods.base import Method
from romassim.model.model import Model
from romassim.offline.for_logs import build_for_logs
from romassim.online.live import LiveRun
from romassim.online.tracker import Tracker


def assimilate(
    model: Model | Case | StateSpace,
    log: pd.DataFrame | Observations,
    method: Method | str | None = None,
    *,
    seed: int | np.random.Generator | None = 0,
    jobs: int | None = None,
    full_order: bool = False,
    checkpoint: PathLike | None = None,
    progress: Progress = silent,
    **settings: Any,
) -> xr.Dataset:
    """Run a method over a whole log. Returns the run: a dataset with the estimates after every reading.

    model: a `Model` from `build` or `load_model`, a `System`, or a `Case`, which is first built for the log's span
        and its inputs' ranges.
    log: a DataFrame from `read_log`, or `Observations`.
    method: an estimator such as `ETKF()`, or its name. By default it is the case's, or else the ETKF.
    seed: a number or a NumPy generator, for every random draw.
    jobs: the number of workers for member forecasts. By default they start only once forecasts prove slow.
    full_order: run a heat model on its mesh, not in reduced coordinates.
    checkpoint: a folder in which the run is saved twice a second. The same call goes on from there.
    progress: wraps the loop over the rows, as `progress(items, label, total)`.
    settings: a heat model's `[assimilation]` keys, such as `model_noise`, in place of the case's.

    If the model fails on the way, the `ForecastError` carries the results up to there as `run`.
    """
    if isinstance(model, Case):
        model = build_for_logs(model, [log], jobs, progress)
    tracker = Tracker(model, method, seed=seed, jobs=jobs, full_order=full_order, history=True, **settings)
    with LiveRun(tracker, checkpoint) as live:
        try:
            live.feed(log, progress)
        except ForecastError as error:
            error.run = None if tracker.time is None else live.run()
            raise
        return live.run()
