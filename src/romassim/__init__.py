"""Data assimilation on reduced-order models. Names are imported on first use, so that commands start at once."""

import importlib
from typing import Any

from romassim.core.version import __version__

_EXPORTS = {
    "core.errors": ["ForecastError", "InputError", "RomassimError"],
    "core.gaussian": ["Gaussian"],
    "core.observations": ["Observations"],
    "core.parameters": ["LogNormal", "Normal", "Uniform"],
    "core.system": ["System"],
    "results.summary": ["summary"],
    "case.schema": ["Case"],
    "case.loading": ["load_case"],
    "io.logs": ["read_log"],
    "io.stored.runs": ["load_run", "save_run"],
    "methods.variational.background": ["desroziers", "nmc_covariance", "spatial_covariance"],
    "methods.kalman.blue": ["blue"],
    "methods.ensemble.eki": ["EKI"],
    "methods.ensemble.enkf": ["EnKF"],
    "methods.variational.envar": ["EnVar"],
    "methods.ensemble.etkf": ["ETKF", "EnKFN"],
    "methods.variational.fourdvar": ["FourDVar"],
    "methods.ensemble.ienks": ["IEnKS"],
    "methods.kalman.filter": ["EKF", "KalmanFilter"],
    "methods.ensemble.letkf": ["LETKF"],
    "methods.ensemble.mlef": ["MLEF"],
    "methods.ensemble.particle": ["ParticleFilter"],
    "methods.ensemble.serial": ["EAKF", "EnSRF"],
    "methods.kalman.smoothing": ["RTS"],
    "methods.variational.threedvar": ["ThreeDVar"],
    "methods.kalman.unscented": ["UKF"],
    "toys": ["toy"],
    "methods.pbdw.geim": ["GEIM"],
    "methods.pbdw.hybrids": ["PBDWEnKF", "PBDWKalman"],
    "methods.ensemble.multifidelity": ["MFEnKF"],
    "methods.pbdw.filter": ["PBDW", "PBDWBLUE", "PBDWROM"],
    "results.fields": ["field", "hottest", "virtual_sensors"],
    "results.export": ["export"],
    "online.estimate": ["Estimate"],
    "model.model": ["Model", "load_model"],
    "offline.build": ["build"],
    "offline.external": ["build_from_matrices", "build_from_snapshots"],
    "experiments.simulation": ["Simulation", "simulate"],
    "parallel.cluster": ["cluster"],
    "experiments.comparison": ["Comparison", "compare"],
    "experiments.truths": ["Truth"],
    "online.tracker": ["Tracker", "assimilate"],
    "report": ["write_report"],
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
