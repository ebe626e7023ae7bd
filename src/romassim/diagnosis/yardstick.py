"""How much misfit a trial leaves, and how well an explanation does, all things counted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from romassim.core.arrays import Array
from romassim.diagnosis.trials import Trial
from romassim.diagnostics.scatter import white_noise

# A systematic misfit counts as about so many readings. To halve it is then worth a size of 4.5 standard deviations.
_WORTH = 30.0


@dataclass(frozen=True)
class Yardstick:
    floor: float  # the χ² that the sensors' noise accounts for
    doubt: float  # by how much that may be off

    @classmethod
    def of(cls, trial: Trial) -> Yardstick:
        """A sensor that is clearly quieter than its stated noise counts with its own scatter."""
        floor, noise = 0.0, trial.system.offers.unstated_noise
        for misses in trial.misses:
            counts = np.isfinite(misses.values).sum(axis=0)
            scatters = np.array([white_noise(column) for column in misses.standardised.T])
            is_quieter = scatters * (1 + 3 / np.sqrt(np.maximum(counts, 1))) < 1
            if noise is not None:
                is_quieter &= ~noise.is_unstated
            floor += float(counts @ np.where(is_quieter, scatters**2, 1))
        return cls(floor, 2 * np.sqrt(2 * floor))

    def misfit(self, squares: float) -> float:
        return max(squares - self.floor, 0.0)

    def variance_factor(self, squares: float) -> float:
        """On the noise, so that what is left does not overrule the priors."""
        return 1 + max(squares - self.floor - self.doubt, 0) / _WORTH

    def score(self, squares: float, draws: Array, surprise: float, information: Array) -> float:
        """−2 log of an explanation's probability, up to a constant.

        `draws` are those of the case's own unknowns. `surprise` is the size over a plausible one, which counts less
        than a normal prior would have it. `information` is what the readings tell of each new unknown: the price of
        having fitted it.
        """
        factor = self.variance_factor(squares)
        of_readings = min(squares, self.floor + self.doubt) + _WORTH * np.log(factor)
        return float(of_readings + draws @ draws + 3 * np.log1p(surprise**2 / 2) + np.log1p(information / factor).sum())
