"""DAPPER's own Lorenz-96 set-up (Sakov and Oke, 2008) and tunings, on the truths and readings that it is given."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from exchange import answer, fastest
from numpy.typing import NDArray

Array = NDArray[np.float64]


def lorenz96(method: str, truths: Array, readings: Array) -> dict[str, Any]:
    # Read on import: the variables by DAPPER 1.8, the file by 1.7. Without them it makes a folder in the user's home.
    os.environ.update(DAPPER_DATA_ROOT=str(Path.cwd()), DAPPER_LIVEPLOTTING="no")
    Path("dpr_config.yaml").write_text('data_root: "$cwd"\nliveplotting: no\n')
    import dapper
    import dapper.da_methods as da
    from dapper.mods.Lorenz96.sakov2008 import HMM
    from dapper.tools import progressbar

    progressbar.disable_progbar = True
    HMM.tseq.Ko = readings.shape[1] - 1
    make = {
        "etkf": partial(da.EnKF, "Sqrt", N=24, infl=1.013, rot=True),
        "enkf": partial(da.EnKF, "PertObs", N=40, infl=1.06),
        "letkf": partial(da.LETKF, N=7, infl=1.04, rot=True, loc_rad=4),
    }[method]

    def run(seed: int) -> Array:
        dapper.set_seed(seed + 1)  # it refuses 0
        experiment = make()
        experiment.assimilate(HMM, np.vstack([HMM.X0.mu, truths[seed]]), readings[seed])
        return truths[seed] + experiment.stats.err.a

    seconds, means = zip(*(fastest(partial(run, seed)) for seed in range(len(truths))), strict=True)
    dapper.rc.comps.error_only = True
    return {"seconds": min(seconds), "means": means, "lean_seconds": fastest(partial(run, 0), 2)[0]}


if __name__ == "__main__":
    answer(lorenz96)
