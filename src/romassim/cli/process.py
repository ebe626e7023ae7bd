"""Set up a process that runs one command and nothing else, so that it starts and ends quickly."""

import atexit
import gc
import sys
import threading

_SECONDS_OF_IMPORTS = 3.0  # they make a great many objects, and no garbage


def prepare_process(arguments: list[str]) -> None:
    gc.disable()
    timer = threading.Timer(_SECONDS_OF_IMPORTS, gc.enable)
    timer.daemon = True
    timer.start()
    atexit.register(gc.freeze)  # the last collections would go over every module
    if not any(argument.startswith("--scheduler") for argument in arguments):
        # Where dask is installed, xarray imports it to make its first array, and dask imports most of SciPy.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
