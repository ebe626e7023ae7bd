"""Data assimilation on reduced-order models. Names are imported on first use, so that commands start at once."""

import importlib
from typing import Any

from romassim.core.version import __version__

_EXPORTS = {
    "case.loading": ["load_case"],
    "case.schema": ["Case"],
    "core.errors": ["ForecastError", "InputError", "RomassimError"],
    "core.gaussian": ["Gaussian"],
    "core.observations": ["Observations"],
    "core.parameters": ["LogNormal", "Normal", "Uniform"],
    "core.own_model.system": ["System"],
    "experiments.comparison": ["Comparison", "compare"],
    "experiments.simulation": ["Simulation", "simulate"],
    "experiments.truths": ["Truth"],
    "exporting.export_model": ["export_model"],
    "exporting.linear": ["LinearSystem", "linear_system"],
    "fitting.diagnosing": ["diagnose"],
    "fitting.fit": ["fit"],
    "fitting.result": ["Fit"],
    "forecasting.forecast": ["forecast"],
    "forecasting.largest": ["largest_input"],
    "io.logs": ["read_log"],
    "io.stored.runs": ["load_run", "save_run"],
    "methods.ensemble.eki": ["EKI"],
    "methods.ensemble.enkf": ["EnKF"],
    "methods.ensemble.etkf": ["ETKF", "EnKFN"],
    "methods.ensemble.ienks": ["IEnKS"],
    "methods.ensemble.letkf": ["LETKF"],
    "methods.ensemble.mlef": ["MLEF"],
    "methods.ensemble.multifidelity": ["MFEnKF"],
    "methods.ensemble.particle": ["ParticleFilter"],
    "methods.ensemble.serial": ["EAKF", "EnSRF"],
    "methods.kalman.blue": ["blue"],
    "methods.kalman.filter": ["EKF", "KalmanFilter"],
    "methods.kalman.smoothing": ["RTS"],
    "methods.kalman.unscented": ["UKF"],
    "methods.pbdw.pbdw": ["PBDW", "PBDWBLUE", "PBDWROM"],
    "methods.pbdw.geim_filter": ["GEIM"],
    "methods.pbdw.hybrids": ["PBDWEnKF", "PBDWKalman"],
    "methods.variational.background": ["desroziers", "nmc_covariance", "spatial_covariance"],
    "methods.variational.envar": ["EnVar"],
    "methods.variational.fourdvar": ["FourDVar"],
    "methods.variational.threedvar": ["ThreeDVar"],
    "model.model": ["Model", "load_model"],
    "offline.build": ["build"],
    "offline.external": ["build_from_matrices"],
    "offline.snapshots.from_arrays": ["build_from_snapshots"],
    "online.assimilation": ["assimilate"],
    "online.estimate": ["Estimate"],
    "online.tracker": ["Tracker"],
    "parallel.cluster": ["cluster"],
    "report": ["write_report"],
    "results.export": ["export"],
    "results.fields": ["field", "hottest", "virtual_sensors"],
    "results.flows": ["heat_flows"],
    "results.summary": ["summary"],
    "toys": ["toy"],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = ["__version__", *sorted(_MODULES)]


def __getattr__(name: str) -> Any:
    if name == "report":
        return importlib.import_module("romassim.report")
    if name not in _MODULES:
        raise AttributeError(f"module 'romassim' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"romassim.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
