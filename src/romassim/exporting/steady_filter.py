"""The gains with which the exported C code corrects its state from real sensors.

The first update has a larger gain than the later ones, for the uncertainty of the initial state.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing
from romassim.exporting.linear import Realisation
from romassim.exporting.modal_form import ModalForm

_SHARE_OF_NOISE = 0.03  # without a model_noise, each step moves the sensors' forecasts by this share of their noise
_LONGEST_MEMORY = 1 - 1e-9  # a body that loses no heat, and that no sensor sees, would have no steady covariance


@dataclass(frozen=True)
class SteadyFilter:
    sensors: Array  # those of the outputs that it takes
    first_gain: Array  # (modes, sensors), for the initial state's uncertainty
    gain: Array
    model_noise: float

    @classmethod
    def of(cls, export: Realisation, form: ModalForm, step: float, model_noise: float | None) -> SteadyFilter:
        """The Kalman filter's, once it has settled, for an update after every `step` seconds."""
        data, case = export.model.data, export.model.case
        sensors, free = data.sensors.assimilated, data.reduced.free
        noise = (data.sensors.each("noise") if export.point.noise is None else export.point.noise)[sensors]
        if export.point.noise is None and (is_unstated := data.sensors.each("noise_unknown")[sensors]).any():
            names = listing(np.array(data.sensors.names)[sensors][is_unstated])
            raise InputError(
                f"The filter needs the noise of {names}. State it in the case, or export at a run's estimate."
            )
        if not len(sensors):
            no_gain = np.zeros((len(form.rates), 0))
            return cls(sensors, no_gain, no_gain, 0.0)

        H, R = form.C[sensors], np.diag(np.maximum(noise, 1e-6) ** 2)
        shapes = np.sqrt(step) * data.noise_shapes[:, :free] @ form.from_state[:, :free].T
        if model_noise is None:
            model_noise = export.point.settings.get("model_noise") or (case.assimilation.model_noise if case else 0.0)
        if not model_noise:
            model_noise = float(f"{_SHARE_OF_NOISE / np.sqrt(np.sum((shapes @ H.T) ** 2 / R.diagonal())):.2g}")
        F, Q = _LONGEST_MEMORY * expm(form.A * step), model_noise**2 * shapes.T @ shapes
        settled = solve_discrete_are(F.T, H.T, (Q + Q.T) / 2, R)
        root = np.linalg.solve(data.reduced.gram, data.reduced.initial_root.T).T @ form.from_state[:, :free].T
        first, later = (np.linalg.solve(H @ P @ H.T + R, H @ P).T for P in (settled + root.T @ root, settled))
        return cls(sensors, first, later, model_noise)
