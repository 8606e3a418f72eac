"""Turn what users pass as a series into a float array."""

from typing import Any

import numpy as np

from portcheck.errors import PortcheckError
from portcheck.numerics import Array


def as_series(values: Any, what: str) -> Array:
    """Return a new one-dimensional float array, in which NaN marks a missing value."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise PortcheckError(f"{what} must hold numbers only: {error}.") from error
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise PortcheckError(f"{what} must be one series, not an array of shape {array.shape}.")
    if np.isinf(array).any():
        raise PortcheckError(
            f"{what} has an infinite value at position {np.isinf(array).argmax()}. Correct it, "
            "or replace it with NaN to mark a gap."
        )
    return array
