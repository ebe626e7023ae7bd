"""One log's misses in a trial, with their slopes by the unknowns, and the weights that make its noise white."""

from collections.abc import Iterable, Iterator

import numpy as np

from romassim.core.arrays import Array
from romassim.methods.least_squares.experiment import Experiment

_STEP = 1e-4  # in prior standard deviations, as in a fit
_VALUES_AT_ONCE = 5_000_000


class Slopes:
    """Arrays run over (..., rows, sensors). They are what is new in each reading, and 0 where there is none."""

    def __init__(self, experiment: Experiment, z: Array, draws: Array) -> None:
        """`draws` are the indices of those unknowns."""
        self._experiment, self._z, self._is_read = experiment, z, ~np.isnan(experiment.record.values)
        members = z + _STEP * np.vstack([np.zeros(len(z)), np.eye(len(z))[draws]])
        blocks = ((block.innovations, block.covariances[0]) for block in experiment.march(members))
        misses, covariances = map(np.concatenate, zip(*blocks, strict=True))
        self.misses = misses[:, 0].copy()
        self.by_draws = (self.misses - misses[:, 1:].swapaxes(0, 1)) / _STEP  # of the predicted readings
        variances = covariances if covariances.ndim == 2 else np.einsum("kii->ki", covariances)
        is_diagonal = np.count_nonzero(covariances) == np.count_nonzero(variances)
        self._weights = 1 / np.sqrt(variances) if is_diagonal else np.linalg.inv(np.linalg.cholesky(covariances))

    def whitened(self, values: Array) -> Array:
        """(count, readings), from (count, rows, sensors)."""
        if self._weights.ndim == 2:
            return (values * self._weights).reshape(len(values), self._is_read.size)
        return (values.swapaxes(0, 1) @ self._weights.mT).swapaxes(0, 1).reshape(len(values), self._is_read.size)

    def fresh(self, effects: Iterable[Array]) -> Iterator[Array]:
        """Of each array of changes to the readings, the part that the readings before would not have foretold."""
        experiment = self._experiment
        if experiment.is_disturbed or experiment.system.offers.has_histories:
            for batch in _batches(effects):
                filtered = self._filtered(np.concatenate(batch))
                yield from np.split(filtered, np.cumsum([len(each) for each in batch])[:-1])
            return
        for each in effects:
            each = np.where(self._is_read, each, 0)
            if (decorrelation := experiment.decorrelation) is not None:
                each = decorrelation.of_block(range(each.shape[1]), each.swapaxes(0, 1), None)[0].swapaxes(0, 1)
            yield each

    def _filtered(self, effects: Array) -> Array:
        """Where the model has noise or an unknown input, a filter takes up part of any change."""
        blocks = self._experiment.march(np.tile(self._z, (len(effects), 1)), np.where(self._is_read, effects, 0))
        return np.concatenate([block.innovations for block in blocks]).swapaxes(0, 1) - self.misses


def _batches(arrays: Iterable[Array]) -> Iterator[list[Array]]:
    batch: list[Array] = []
    for array in arrays:
        batch.append(array)
        if sum(each.size for each in batch) > _VALUES_AT_ONCE:
            yield batch
            batch = []
    if batch:
        yield batch
