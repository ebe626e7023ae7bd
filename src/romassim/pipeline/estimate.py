"""What a tracker knows at one time."""

from collections.abc import Callable

from romassim.core.arrays import Array
from romassim.core.statespace import StateSpace
from romassim.pipeline.recorder import Batch


class Estimate:
    """One row of a run. Its figures are worked out when first asked for, so an update that is not read is cheap."""

    time: float
    state_mean: Array
    state_std: Array
    parameter_estimate: Array
    parameter_lower: Array
    parameter_upper: Array
    sensor_mean: Array
    sensor_std: Array

    def __init__(self, system: StateSpace, batch: Batch, index: int, flush: Callable[[], None]) -> None:
        self._system = system
        self._batch = batch
        self._index = index
        self._flush = flush

    def __getattr__(self, name: str) -> Array:
        if not name.startswith("_"):
            if self._batch.columns is None:
                self._flush()
            if self._batch.columns and name in self._batch.columns:
                return self._batch.columns[name][self._index]
        raise AttributeError(f"An estimate has no {name!r}.")

    @property
    def parameters(self) -> dict[str, dict[str, float]]:
        """Each parameter's `estimate`, and the `lower` and `upper` ends of its 95% interval."""
        rows = zip(self.parameter_estimate, self.parameter_lower, self.parameter_upper, strict=True)
        return {
            name: dict(zip(("estimate", "lower", "upper"), map(float, row), strict=True))
            for name, row in zip(self._system.parameters.names, rows, strict=True)
        }

    @property
    def sensors(self) -> dict[str, dict[str, float]]:
        """Each sensor's `mean` and `std`, without its noise."""
        rows = zip(self._system.sensor_names, self.sensor_mean, self.sensor_std, strict=True)
        return {name: {"mean": float(mean), "std": float(std)} for name, mean, std in rows}

    def __repr__(self) -> str:
        figures = "".join(
            f", {name} = {value['estimate']:.5g} [{value['lower']:.5g}, {value['upper']:.5g}]"
            for name, value in self.parameters.items()
        )
        return f"Estimate(time = {self.time:g}{figures})"
