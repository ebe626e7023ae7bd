"""What a heat model offers beyond its step and its sensors."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.correlated_noise import NoiseCorrelation
from romassim.core.interface.channels import Channel, Channels
from romassim.core.interface.offers import Offers, SensorNoise
from romassim.core.interface.replaying import Replay
from romassim.core.interface.vector import Blocks
from romassim.core.intervals import Record
from romassim.core.statespace import StateSpace
from romassim.fem.stepping.modes import load_modal_kernel
from romassim.io.stored.fingerprint import given_fields
from romassim.model.ahead.compiled_cycles import CompiledCycles
from romassim.model.ahead.compiled_step import CompiledStep
from romassim.model.log_columns import channels_of
from romassim.reduction.models.modal_replay import ModalReplay


class HeatOffers(Offers):
    """Of a `HeatSystem`."""

    has_field = True
    may_be_chaotic = False
    has_users_code = False

    def __init__(self, system: Any) -> None:
        super().__init__(system)
        self.is_reduced = system.is_reduced
        self.knows_numerical_errors = system.discretisation is not None
        # A steady reading is tempered instead, and a fit with unknown inputs is not quick.
        self.can_restart = self.is_reduced and system.settings.restarts and not (system.steady or self.has_histories)

    @property
    def blocks(self) -> Blocks:
        return self.system.blocks

    @property
    def channels(self) -> Channels:
        data, settings, stepping = self.system.data, self.system.settings, self.system.model.stepping
        sensors, measured = channels_of(data)
        inputs = {name: Channel(name, (), stand_in=(each.low + each.high) / 2) for name, each in data.inputs.items()}
        inputs |= {channel.name: channel for channel in measured}
        is_exact = not any(sensor.noise or sensor.noise_unknown for sensor in data.sensors.items)
        return Channels(
            sensors,
            tuple(inputs.values()),
            duration=stepping.end or 1.0,
            screened=settings.quality_control and not is_exact,  # exact sensors are trusted
            step=stepping.step or math.inf,
            skip=settings.skip,
            steady=stepping.steady,
            exclude=tuple(settings.exclude),
        )

    @property
    def has_histories(self) -> bool:
        return bool(len(self.system.histories))

    @property
    def unstated_noise(self) -> SensorNoise | None:
        is_unstated = self.system.data.sensors.each("noise_unknown")
        return SensorNoise(self.system.noise_std, is_unstated, self.system.noise_margin) if is_unstated.any() else None

    def with_noise(self, std: Array, margin: Array | float = 1.0) -> StateSpace:
        return self.system.with_noise(std, margin)

    @property
    def noise_correlation(self) -> NoiseCorrelation:
        system = self.system
        is_unstated = np.array([sensor.noise_time is None for sensor in system.data.sensors.items])
        return NoiseCorrelation(system.noise_times, system.noise_variance, is_unstated, system.time_margin)

    def with_noise_times(self, times: Array, margin: Array) -> StateSpace:
        return self.system.with_noise_times(times, margin)

    @property
    def settings(self) -> dict[str, Any]:
        return self.system.settings.model_dump()

    def definition(self) -> dict[str, Any]:
        return given_fields(self.system.data)

    def replay(self, record: Record) -> Replay:
        return (self.is_reduced and ModalReplay.of(self.system, record)) or super().replay(record)

    def with_compiled_step(self) -> StateSpace:
        other = copy.copy(self.system)
        other.compiled_step = CompiledStep.of(other)
        if self.can_restart and not other.model.nonlinear:
            load_modal_kernel()
        return other

    def with_finer_steps(self) -> StateSpace:
        system = self.system
        if "finer steps" not in system.memo:
            system.memo["finer steps"] = finer = copy.copy(system)
            finer.model, finer.memo = replace(system.model, stepping=system.model.stepping.finer(2)), {}
            vars(finer).pop("step", None)  # workers would step the model that they were given
            finer.compiled_step = CompiledStep.of(finer)
        return system.memo["finer steps"]

    def compiled_cycles(self, method: Any) -> CompiledCycles | None:
        return CompiledCycles.of(self.system, method)

    def free_run_forms(self) -> tuple[StateSpace, ...]:
        """In reduced coordinates, which is quick."""
        system, own = self.system, self.system.settings
        changes = {} if self.is_reduced else {"reduction_error": True}
        levels = dict.fromkeys([0.0, own.model_noise])
        forms = (system.reduced_form(own.model_copy(update=changes | {"model_noise": level})) for level in levels)
        return tuple(form.with_noise(system.noise_std, system.noise_margin) for form in forms)
