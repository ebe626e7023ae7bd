"""A linear system as an `.npz` file for NumPy, or as a `.mat` file for MATLAB."""

from io import BytesIO
from typing import Any

import numpy as np

from romassim.exporting.data_sheet import data_sheet, input_ports, output_ports
from romassim.exporting.linear import Realisation


def npz_file(export: Realisation) -> bytes:
    np.savez(stream := BytesIO(), **_variables(export, str))
    return stream.getvalue()


def mat_file(export: Realisation) -> bytes:
    from scipy.io import savemat

    savemat(stream := BytesIO(), _variables(export, object), oned_as="column")  # texts become cell arrays
    return stream.getvalue()


def _variables(export: Realisation, text: type) -> dict[str, Any]:
    system, numbers = export.system, export.point.numbers
    texts = {
        "inputs": system.inputs,
        "outputs": system.outputs,
        "input_units": [*(port.unit for port in input_ports(export)), "1"],
        "output_units": [port.unit for port in output_ports(export)],
        "parameters": list(numbers),
        "description": data_sheet(export),
    }
    arrays = system._asdict() | {"parameter_values": np.array(list(numbers.values()))}
    return arrays | {name: np.array(values, text) for name, values in texts.items()}
