"""A linear system in its modes, which is the cheapest form to run, and for one source a Foster network."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import cdf2rdf

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.exporting.linear import LinearSystem

_WORST_ROUNDING = 1e-4  # of an output, as a share of its response


@dataclass(frozen=True)
class ModalForm:
    """zᵢ′ = ratesᵢ zᵢ + turnsᵢ z[partnersᵢ] + (B u)ᵢ from z = 0, and y = C z + D u. The start lies in the input `one`.

    Only a flow gives modes that turn. They come in pairs; any other is its own partner.
    """

    rates: Array
    turns: Array
    partners: Array
    B: Array
    C: Array
    D: Array
    from_state: Array  # takes a change of the system's x to one of z

    @classmethod
    def of(cls, system: LinearSystem, precision: type = np.float64) -> ModalForm:
        A, B, C, D, x0, _, _ = system
        values, shapes = np.linalg.eig(A)
        blocks, shapes = cdf2rdf(values, shapes) if np.iscomplexobj(values) else (np.diag(values), shapes)
        if np.finfo(precision).eps * np.linalg.cond(shapes / np.linalg.norm(shapes, axis=1)[:, None]) > _WORST_ROUNDING:
            raise InputError(
                f"The model's modes are too nearly alike for {np.finfo(precision).bits}-bit numbers, as with a strong "
                "flow, or a lag that equals one of its own time constants. Export it in double precision, or as "
                "matrices."
            )
        turning = blocks - np.diag(rates := blocks.diagonal())
        partners = np.where(turning.any(axis=1), np.abs(turning).argmax(axis=1), np.arange(len(A)))
        # Each mode is scaled to act on the outputs by about its own size, as a circuit simulator's tolerances expect.
        sizes = np.abs(C @ shapes).max(axis=0, initial=0)
        sizes = np.maximum(np.maximum(sizes, sizes[partners]), 1e-6 * sizes.max(initial=0)) if sizes.any() else 1.0
        shapes, one = shapes / sizes, np.eye(B.shape[1])[-1]
        from_state = np.linalg.inv(shapes)
        B, D = B + np.outer(A @ x0, one), D + np.outer(C @ x0, one)
        return cls(rates, turning.sum(axis=1), partners, from_state @ B, C @ shapes, D, from_state)

    @property
    def A(self) -> Array:
        A = np.diag(self.rates)
        A[np.arange(len(A)), self.partners] += self.turns
        return A

    def foster(self, source: int, output: int) -> pd.DataFrame:
        """After a unit step of the source, the output rises by Σ R (1 − exp(−t / tau)). The modes must not turn.

        A body that loses no heat has one stage with an infinite R and tau, which is its capacity C alone.
        """
        gains = self.C[output] * self.B[:, source]
        is_lossless = self.rates > -1e-12 * np.abs(self.rates).max()
        with np.errstate(all="ignore"):
            tau = np.where(is_lossless, np.inf, -1 / self.rates)
            table = pd.DataFrame({"R": gains * tau, "tau": tau, "C": 1 / gains})[gains != 0]
        return table.sort_values("tau", ascending=False, ignore_index=True)
