"""Masked arrays. NumPy's conversions drop a mask, and so bring back the values that it hid."""

from typing import Any

import numpy as np

_MAY_HOLD_MASKS = (np.ma.MaskedArray, list, tuple)


def masked_as_nan(value: Any) -> Any:
    """The value with NaN for every masked entry, in lists of masked arrays too. Anything else is left as it is."""
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biufO":
        return np.where(np.ma.getmaskarray(value), np.nan, value.data)
    if isinstance(value, list | tuple) and any(issubclass(kind, _MAY_HOLD_MASKS) for kind in set(map(type, value))):
        return [masked_as_nan(item) for item in value]
    return value
