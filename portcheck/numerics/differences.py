"""Finite differences that do not depend on the units of the parameters."""

from collections.abc import Callable

import numpy as np

from portcheck.errors import PortcheckError
from portcheck.numerics import Array

_ATTEMPTS = 16


def jacobian(function: Callable[[Array], Array], point: Array, units: Array, move: float) -> Array:
    """Differentiate `function` by each entry of `point`, along a new last axis.

    Each step is tuned until the function, measured in `units`, moves by about `move`. Where the
    function is not finite on one side, as past a bound, the other side alone is used.
    """
    centre = function(point)
    jacobian = np.zeros((*centre.shape, len(point)))
    for column in range(len(point)):
        jacobian[..., column] = _slope(function, point, column, centre, units, move)
    return jacobian


def _slope(
    function: Callable[[Array], Array],
    point: Array,
    column: int,
    centre: Array,
    units: Array,
    move: float,
) -> Array:
    step = move * (abs(point[column]) or 1.0)
    slope = None
    for _ in range(_ATTEMPTS):
        sides = [(0.0, centre)]
        for shift in (step, -step):
            moved = point.copy()
            moved[column] += shift
            with np.errstate(all="ignore"):
                value = function(moved)
            if np.isfinite(value).all():
                sides.append((moved[column] - point[column], value))
        (start, first), (end, last) = sides[-2:] if len(sides) > 1 else sides * 2
        if start == end:
            if slope is not None:
                break
            step /= 100
            continue
        slope = (last - first) / (end - start)
        moved_by = step * float(np.sqrt(np.mean(np.square(slope / units))))
        if move / 30 < moved_by < move * 30:
            break
        step *= min(max(move / moved_by, 1e-3), 1e4) if moved_by else 1e4
    if slope is None:
        raise PortcheckError(
            f"The model is not finite on either side of parameter {column} ({point[column]:g}), "
            "so it cannot be differentiated. Leave that parameter out, or refit."
        )
    return slope
