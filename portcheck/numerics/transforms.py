"""The functions of standardised residuals whose correlations are tested."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from portcheck.errors import NotApplicableError, OptionError
from portcheck.numerics import Array
from portcheck.numerics.ranks import ranks, rounding_error, signs

Transform: TypeAlias = str | Callable[[Array], Array]
Pair: TypeAlias = tuple[Transform, Transform]
"""The transform of the present residual, then that of the past one."""

LEVELS: Pair = ("level", "level")


def _log_square(eta: Array) -> Array:
    zeros = np.count_nonzero(signs(eta) == 0)
    if zeros:
        raise NotApplicableError(
            f"transform='log_square' is undefined at zero, and {zeros} of the residuals are "
            "exactly zero. Use transform='abs' or 'square'."
        )
    return 2 * np.log(np.abs(eta))


def _rank_derivatives(eta: Array) -> tuple[float, float]:
    """Ranks stand for the distribution function, whose slope is the density: count neighbours.

    The window follows the quartiles, since heavy tails squeeze the bulk of standardised values.
    """
    ordered, count = np.sort(eta), len(eta)
    quartile_range = np.ptp(np.quantile(eta, [0.25, 0.75]))
    spread = quartile_range if quartile_range > rounding_error(eta) else eta.std()
    width = spread * count ** (-1 / 3)
    near = np.searchsorted(ordered, eta + width) - np.searchsorted(ordered, eta - width)
    density = (near - 1) / (2 * width * (count - 1))
    return density.mean(), density @ eta / count


# Each function f, then the means of f'(eta) and eta f'(eta). The first mean does not exist for
# log squares; its principal value is zero when the errors are symmetric.
_NAMED: dict[str, tuple[Callable[[Array], Array], Callable[[Array], tuple[Any, Any]]]] = {
    "level": (np.asarray, lambda eta: (1.0, eta.mean(axis=-1))),
    "square": (np.square, lambda eta: (2 * eta.mean(axis=-1), 2 * np.square(eta).mean(axis=-1))),
    "abs": (np.abs, lambda eta: (signs(eta).mean(axis=-1), np.abs(eta).mean(axis=-1))),
    "log_square": (_log_square, lambda eta: (0.0, np.full(eta.shape[:-1], 2.0))),
    "rank": (ranks, _rank_derivatives),
}


def check_transform(transform: object) -> None:
    """Refuse anything but the name of a transform or a function."""
    if not (callable(transform) or (isinstance(transform, str) and transform in _NAMED)):
        names = ", ".join(repr(name) for name in _NAMED)
        raise OptionError(f"transform must be one of {names} or a function, not {transform!r}.")
    names_of = inspect.signature(transform).parameters if inspect.isfunction(transform) else ()
    if next(iter(names_of), None) == "self":
        raise OptionError("transform must be a function of one array. Leave self out.")


def transform_name(transform: Transform) -> str:
    """Return the name under which a transform appears in results."""
    return transform if isinstance(transform, str) else getattr(transform, "__name__", "custom")


def apply_transform(transform: Transform, eta: Array) -> Array:
    """Return f(eta), checking what a user's function gives back."""
    if isinstance(transform, str):
        return _NAMED[transform][0](eta)
    values = np.asarray(transform(eta.copy()), dtype=float)
    if values.shape != eta.shape or not np.isfinite(values).all():
        raise NotApplicableError(
            f"The transform {transform_name(transform)!r} must return one finite number for each "
            "standardised residual."
        )
    return values


def transform_kind(transform: Transform, eta: Array) -> str:
    """Say if a transform is "elementwise", gives the "rank" on some scale, or is "other"."""
    if isinstance(transform, str):
        return "rank" if transform == "rank" else "elementwise"
    eta = eta.reshape(len(eta), -1)[:, 0]
    values, parts = apply_transform(transform, eta), np.array_split(np.argsort(eta), 3)
    with suppress(ValueError, IndexError), np.errstate(all="ignore"):  # it needs the whole series
        if all(np.allclose(transform(eta[part]), values[part], atol=0) for part in parts):
            return "elementwise"
    rising = np.ptp(values) > 0 and np.corrcoef(values, ranks(eta))[0, 1] > 1 - 1e-9
    return "rank" if rising else "other"


def transform_derivatives(transform: Transform, eta: Array) -> Array:
    """Return the means of f'(eta) and of eta f'(eta), over the last axis for a named transform."""
    if isinstance(transform, str):
        return np.array(np.broadcast_arrays(*_NAMED[transform][1](eta)))
    if transform_kind(transform, eta) == "rank":
        scale = apply_transform(transform, eta).std() / ranks(eta).std()
        return scale * transform_derivatives("rank", eta)
    return smoothed_derivatives(lambda values: apply_transform(transform, values), eta)


def smoothed_derivatives(function: Callable[[Array], Array], eta: Array) -> Array:
    """Estimate how the mean of `function` moves when eta is shifted, and when it is stretched.

    The step is as wide as a kernel's bandwidth, so that a jump, such as the sign's, is counted
    with the density at the jump. The last axis of the result holds the two derivatives.
    """
    step = len(eta) ** (-1 / 3)
    shifted = function(eta + step) - function(eta - step)
    stretched = function(eta * (1 + step)) - function(eta * (1 - step))
    return np.stack([shifted.mean(axis=0), stretched.mean(axis=0)], axis=-1) / (2 * step)
