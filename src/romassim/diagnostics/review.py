"""What the checks over a whole record have found. A run's warnings are worded from it."""

from dataclasses import dataclass

from romassim.core.arrays import Array
from romassim.core.findings import Finding
from romassim.diagnostics.free_run import FreeRun
from romassim.diagnostics.innovations import InnovationTests


@dataclass(frozen=True)
class Review:
    free_run: FreeRun | None = None
    # Whether the model leaves only white noise, once its measured numerical errors are taken out. If a filter's
    # innovations still fail their tests, that is the doing of its first updates, and not of the model or the noise.
    follows: bool = False
    causes: tuple[Finding, ...] = ()  # warnings that name what the misfit comes from, in place of the general ones
    warnings: tuple[Finding, ...] = ()  # on anything else
    notes: tuple[str, ...] = ()
    # Of a filter's z-scores about the truth, if it took a noise for white that has proved to be correlated.
    z_covariance: Array | None = None
    # If it is instead from the posterior that counts a misfit: how far that reaches below and above the estimate.
    margin: Array | None = None
    # Where the run's posterior counts a misfit: the tests that show it, and the z-scores' covariance without it.
    before_misfit: tuple[InnovationTests, Array] | None = None
