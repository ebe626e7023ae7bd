"""Set up a process that runs one command and nothing else, so that it starts and ends quickly."""

import atexit
import gc
import sys

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # the imports make a great many that are no garbage. Python's default is 700


def prepare_process(arguments: list[str]) -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # the last collections would go over every module
    if not any(argument.startswith("--scheduler") for argument in arguments):
        # Where dask is installed, xarray imports it to make its first array, and dask imports most of SciPy.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
