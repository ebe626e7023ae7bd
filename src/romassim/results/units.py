"""The unit of every variable of a run or a simulation, as the CF conventions state it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from romassim.core.errors import listing
from romassim.core.statespace import StateSpace
from romassim.diagnostics.quality import REASONS, SKIPPED
from romassim.model.heat_system import HeatSystem
from romassim.sensors.quantities import QUANTITIES
from romassim.sensors.table import Sensors

Attributes = dict[str, object]

# What each variable measures. A "difference" of two temperatures is in kelvin, and takes no offset when converted.
_VARIABLES = {
    "time": "time frame watch_passes",
    "date": "date",
    "length": "node_position sensor_position sensor_position_estimate sensor_position_std map_k_centres",
    "field": "temperature lump_mean lump_lower lump_upper lump_true",
    "field difference": "misfit basis lump_basis lump_std reduction_std initial_reduction_std discretisation_std "
    "discretisation_pattern update_term",
    "state": "state_mean",
    "state difference": "state_std",
    "state variance": "state_covariance variance_removed",
    "sensor": "sensor_observed sensor_forecast sensor_mean sensor_true",
    "sensor difference": "sensor_std sensor_noise sensor_offset sensor_offset_std innovation_std free_run_misfit "
    "free_run_noise miss_before_cause miss_after_cause",
    "parameter": "parameter_estimate parameter_lower parameter_upper parameter_true "
    "parameter_alone_estimate parameter_alone_lower parameter_alone_upper parameter_updated_estimate "
    "parameter_updated_lower parameter_updated_upper",
    "input": "input_observed input_estimate input_lower input_upper",
    "output": "output_estimate output_lower output_upper",
    "watch": "watch_mean watch_lower watch_upper watch_above watch_below watch_peak",
    "watch difference": "watch_std",
    "number": "parameter_score parameter_score_std parameter_correlation innovation_mean innovation_variance "
    "innovation_autocorrelation innovation_covariance nis sensors_used sensor_gain sensor_gain_std budget "
    "reduction_scale discretisation_scale discretisation_weight map_k_weights model_trust update_size pbdw_beta "
    "pbdw_dimension pbdw_regularisation watch_probability",
    "coordinates": "nuisance_mean nuisance_std parameter_covariance map_covariance pbdw_bound pbdw_distance",
    "flag": "sensor_flag input_flag",
    "yes or no": "held_out sensor_noise_estimated input_unknown parameter_drifts update_favoured",
    "not a quantity": "sensor lump parameter input output quantity source axis advice sensor_unit mesh "
    "watch watch_kind watch_unit end",
}
_MEASURES = {name: measure for measure, names in _VARIABLES.items() for name in names.split()}
# The spellings of UDUNITS. No other is passed on: a user's "W/mK" would be read as watts per millikelvin.
_UDUNITS = {
    **{unit: unit for unit in ("1", "s", "m", "K", "W", "J")},
    "°C": "degC",
    "m/s": "m s-1",
    "m²/s": "m2 s-1",
    "J/K": "J K-1",
    "K/W": "K W-1",
    "W/K": "W K-1",
    "W/m": "W m-1",
    "W/m²": "W m-2",
    "W/m³": "W m-3",
    "J/m³": "J m-3",
    "W/m/K": "W m-1 K-1",
    "W/m²/K": "W m-2 K-1",
    "W/m³/K": "W m-3 K-1",
    "J/m²/K": "J m-2 K-1",
    "K/s": "K s-1",
    "1/K": "K-1",
    "J/m³/K": "J m-3 K-1",
    "m²K/W": "m2 K W-1",
}
_KELVIN: Attributes = {"units": "K", "units_metadata": "temperature: difference"}
_FLAGS = {SKIPPED: "skipped", 0: "good", **REASONS}
_OWN = "In the model's own units, which romassim does not know."
_COORDINATES = "In the estimator's own coordinates, whose units differ from one to the next."
UNLISTED = "A figure of the method, whose unit romassim does not know."


@dataclass(frozen=True)
class Units:
    """A model's units. Sensors, parameters and inputs go by name. An unknown unit is empty or missing."""

    time: str = ""
    temperature: str = ""
    sensor: Mapping[str, str] = field(default_factory=dict)
    named: Mapping[str, str] = field(default_factory=dict)  # parameters, inputs and outputs
    watch: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, system: StateSpace) -> Units:
        if not isinstance(system, HeatSystem):
            return cls()
        data = system.data
        temperatures = {name: "°C" for name, signal in data.inputs.items() if signal.temperature}
        units = cls.of_model(bool(data.case), data.sensors, data.units | temperatures)
        return replace(units, watch={watch.name: watch.unit for watch in data.watches})

    @classmethod
    def of_model(cls, has_case: bool, sensors: Sensors, named: Mapping[str, str]) -> Units:
        """Without a case, the field is whatever a user's matrices describe."""
        readings = {sensor.name: QUANTITIES[sensor.quantity].unit for sensor in sensors.items}
        return cls("s", "°C" if has_case else "", readings, named)


def with_units(dataset: xr.Dataset, units: Units) -> xr.Dataset:
    """Call it on a finished dataset. A variable that is not in the table above is marked as `UNLISTED`."""
    dataset = dataset.assign_attrs(Conventions="CF-1.11")
    by_measure = _attributes(dataset, units)
    for name, variable in dataset.variables.items():
        measure = _MEASURES.get(re.sub(r"^map_\d+", "map_k", str(name)), "unlisted")
        variable.attrs = {"long_name": str(name).replace("_", " "), **variable.attrs, **by_measure[measure]}
    return dataset


def _attributes(dataset: xr.Dataset, units: Units) -> dict[str, Attributes]:
    def along(dimension: str, known: Mapping[str, str]) -> Attributes:
        names = dataset[dimension].values.tolist() if dimension in dataset.coords else []
        return _shared({name: known.get(name, "") for name in names}, dimension)

    def single(unit: str) -> Attributes:
        return _stated(unit) if unit else _numbers(_OWN)

    found: dict[str, Attributes] = {
        "time": single("s" if "date" in dataset.coords else units.time),
        "date": {"standard_name": "time"},  # `save_run` adds its units, which xarray does not allow in memory
        "length": _stated("m"),
        "field": single(units.temperature),
        "state": _numbers(_COORDINATES) if "basis" in dataset else single(units.temperature),
        "sensor": along("sensor", units.sensor),
        "parameter": along("parameter", units.named),
        "input": along("input", units.named),
        "output": along("output", units.named),
        "watch": along("watch", units.watch),
        "number": _stated("1"),
        "coordinates": _numbers(_COORDINATES),
        "flag": _flags(_FLAGS),
        "yes or no": _flags({0: "no", 1: "yes"}),
        "not a quantity": _stated("1"),
        "unlisted": _numbers(UNLISTED),
    }
    if "start" in dataset.attrs and pd.Timestamp(dataset.attrs["start"]).tz is None:
        found["date"]["comment"] = "The log names no time zone, so this is its clock's time, which need not be UTC."
    for measure in ("field", "state", "sensor", "watch"):
        found[f"{measure} difference"] = _KELVIN if found[measure]["units"] == "degC" else found[measure]
    found["state variance"] = _KELVIN | {"units": "K2"} if found["state"]["units"] == "degC" else found["state"]
    return found


def _shared(by_name: Mapping[str, str], dimension: str) -> Attributes:
    """CF allows a variable one unit. Where there are several, its values are plain numbers and a comment explains."""
    names: dict[str, list[str]] = {}
    for name, unit in by_name.items():
        names.setdefault(unit, []).append(name)
    if len(names) == 1 and names.keys() <= _UDUNITS.keys():
        return _stated(*names)
    if not any(names):
        return _numbers(_OWN)
    parts = [f"{unit or 'not stated'} for {listing(some)}" for unit, some in names.items()]
    return _numbers(f"Each number is in the unit of its {dimension}: {'; '.join(parts)}.")


def _stated(unit: str) -> Attributes:
    if unit == "°C":
        return {"units": "degC", "units_metadata": "temperature: on_scale"}
    if "K" in unit:  # a user's plain K may count from absolute zero
        return {"units": _UDUNITS[unit], "units_metadata": f"temperature: {'unknown' if unit == 'K' else 'difference'}"}
    return {"units": _UDUNITS[unit]}


def _numbers(comment: str) -> Attributes:
    return {"units": "1", "comment": comment}


def _flags(meanings: Mapping[int, str]) -> Attributes:
    values = np.array(list(meanings), np.int8)
    return {"units": "1", "flag_values": values, "flag_meanings": " ".join(meanings.values())}
