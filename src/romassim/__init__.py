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
    "diagnostics.outcome": ["summary"],
    "io.case": ["Case"],
    "io.case_file": ["load_case"],
    "io.logs": ["read_log"],
    "io.runs": ["load_run", "save_run"],
    "methods.background": ["desroziers", "nmc_covariance", "spatial_covariance"],
    "methods.blue": ["blue"],
    "methods.eki": ["EKI"],
    "methods.enkf": ["EnKF"],
    "methods.envar": ["EnVar"],
    "methods.etkf": ["ETKF", "EnKFN"],
    "methods.fourdvar": ["FourDVar"],
    "methods.ienks": ["IEnKS"],
    "methods.kalman": ["EKF", "KalmanFilter"],
    "methods.letkf": ["LETKF"],
    "methods.mlef": ["MLEF"],
    "methods.particle": ["ParticleFilter"],
    "methods.serial": ["EAKF", "EnSRF"],
    "methods.smoothing": ["RTS"],
    "methods.threedvar": ["ThreeDVar"],
    "methods.unscented": ["UKF"],
    "models.toys": ["toy"],
    "methods.geim": ["GEIM"],
    "methods.hybrids": ["PBDWEnKF", "PBDWKalman"],
    "methods.multifidelity": ["MFEnKF"],
    "methods.pbdw": ["PBDW", "PBDWBLUE", "PBDWROM"],
    "pipeline.fields": ["field", "hottest", "virtual_sensors"],
    "pipeline.export": ["export"],
    "pipeline.estimate": ["Estimate"],
    "pipeline.model": ["Model", "load_model"],
    "pipeline.offline.build": ["build"],
    "pipeline.offline.external": ["build_from_matrices", "build_from_snapshots"],
    "pipeline.simulation": ["Simulation", "simulate"],
    "pipeline.cluster": ["cluster"],
    "pipeline.comparison": ["Comparison", "compare"],
    "pipeline.truths": ["Truth"],
    "pipeline.tracker": ["Tracker", "assimilate"],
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
