"""One line of the comparison."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """Times are seconds for one unit of `work`. `accurate` is the verdict on the figures in `accuracy`."""

    work: str
    peer: str
    theirs: float
    ours: float
    accurate: bool
    accuracy: str
    remarks: str

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 0.9995 else (1e3, "ms") if seconds >= 0.9995e-3 else (1e6, "µs")
    return f"{scale * seconds:.3g} {unit}"
