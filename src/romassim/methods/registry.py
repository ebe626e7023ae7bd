"""The methods by the names that commands and case files use."""

import dataclasses
import importlib
from typing import Any

from romassim.core.errors import InputError, listing, suggestion
from romassim.methods.base import Method

# Modules of romassim.methods, imported on first use.
METHODS = {
    "kf": "kalman:KalmanFilter",
    "ekf": "kalman:EKF",
    "ukf": "unscented:UKF",
    "rts": "smoothing:RTS",
    "3dvar": "threedvar:ThreeDVar",
    "4dvar": "fourdvar:FourDVar",
    "envar": "envar:EnVar",
    "enkf": "enkf:EnKF",
    "etkf": "etkf:ETKF",
    "ensrf": "serial:EnSRF",
    "eakf": "serial:EAKF",
    "letkf": "letkf:LETKF",
    "enkf-n": "etkf:EnKFN",
    "mlef": "mlef:MLEF",
    "ienks": "ienks:IEnKS",
    "eki": "eki:EKI",
    "pf": "particle:ParticleFilter",
    "pbdw": "pbdw:PBDW",
    "pbdw-blue": "pbdw:PBDWBLUE",
    "pbdw-rom": "pbdw:PBDWROM",
    "pbdw-kf": "hybrids:PBDWKalman",
    "pbdw-enkf": "hybrids:PBDWEnKF",
    "geim": "geim:GEIM",
    "mfenkf": "multifidelity:MFEnKF",
}


def make_method(name: str, **settings: Any) -> Method:
    known = settings_of(name)
    for setting in settings:
        if setting not in known:
            raise InputError(
                f"The method {name!r} has no setting {setting!r}; it has: {listing(sorted(known))}."
                f"{suggestion(setting, known)}"
            )
    return _method_class(name)(**settings)


def settings_of(name: str) -> set[str]:
    return {field.name for field in dataclasses.fields(_method_class(name)) if field.init}


def _method_class(name: str) -> Any:
    if name not in METHODS:
        raise InputError(f"No method {name!r}; there are: {listing(METHODS, 40)}.{suggestion(name.lower(), METHODS)}")
    module, _, attribute = METHODS[name].partition(":")
    return getattr(importlib.import_module(f"romassim.methods.{module.removeprefix('romassim.methods.')}"), attribute)
