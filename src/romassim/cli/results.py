"""`new`, `report` and `export`."""


def new() -> None:
    """Write a commented starter case."""


def report() -> None:
    """Write the HTML report of a run or a model."""


def export() -> None:
    """Write a run's fields for ParaView, and its sensors and parameters as CSV."""
