"""Empirical likelihood for moment conditions, profiled over their parameters."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from portcheck.numerics import Array
from portcheck.numerics.descent import Constraints, Local, minimise_batch

_MOST_STEPS = 60
_MOST_HALVINGS = 40
_SOLVED = 1e-12
# The step of the finite differences, in standard errors.
_STEP = 3e-4


class Ratio(NamedTuple):
    """-2 log L, the multiplier lambda, and each row's 1 / (1 + lambda' Z)."""

    value: float
    multiplier: Array
    weights: Array


def likelihood_ratio(conditions: Array) -> Ratio | None:
    """Return 2 max sum log(1 + lambda' Z), or None if zero is outside the hull of the rows Z.

    Newton's method runs on Owen's pseudo-logarithm, which is a parabola below 1 / n. It has the
    same maximum, and needs no constraint on lambda.
    """
    rows, size = conditions.shape
    multiplier, loglik, levels = np.zeros(size), 0.0, np.ones(rows)
    for _ in range(_MOST_STEPS):
        inverse = 1 / np.maximum(levels, 1 / rows)
        gradient = (inverse * (2 - levels * inverse)) @ conditions
        scaled = conditions * inverse[:, None]
        step = np.linalg.lstsq(scaled.T @ scaled, gradient, rcond=None)[0]
        if gradient @ step < _SOLVED:
            # Weights that run off to zero, as on the edge of the hull, do not sum to n.
            inside = math.isclose(inverse.sum(), rows, rel_tol=1e-4)
            return Ratio(2 * loglik, multiplier, inverse) if inside else None
        for _ in range(_MOST_HALVINGS):
            trial = 1 + conditions @ (multiplier + step)
            reached = _pseudo_log(trial)
            if reached >= loglik - _SOLVED * (1 + loglik):
                break
            step /= 2
        multiplier, loglik, levels = multiplier + step, reached, trial
        if levels.min() >= 1:  # lambda separates zero from every row
            return None
    return None


def _pseudo_log(levels: Array) -> float:
    rows = len(levels)
    short = np.minimum(rows * levels - 1, 0)
    return float(np.log(np.maximum(levels, 1 / rows)).sum() + short.sum() - short @ short / 2)


def inflation(conditions: Array) -> float:
    """Return roughly the share by which -2 log L exceeds its limit, in a sample of this size.

    It is the kurtosis term of the Bartlett correction, in terms of the rows' leverages.
    """
    leverages = np.square(np.linalg.qr(conditions)[0]).sum(axis=1)
    return float(leverages @ leverages / (2 * conditions.shape[1]))


def with_pseudo_row(conditions: Array) -> Array:
    """Append the row of Chen, Variyath and Abraham (2008), which puts zero inside the hull."""
    reach = max(1.0, math.log(conditions.shape[-2]) / 2)
    return np.concatenate([conditions, -reach * conditions.mean(axis=-2, keepdims=True)], axis=-2)


def independent_columns(conditions: Array, tolerance: float, protected: int) -> Array:
    """Return the columns left once each that the others all but determine has been dropped.

    The first `protected` columns go only if they are collinear among themselves.
    """
    lengths = np.linalg.norm(conditions, axis=0)
    root = np.asarray(np.linalg.qr(conditions / np.where(lengths > 0, lengths, 1.0), mode="r"))
    kept: list[int] = []
    for group in (range(protected), range(protected, len(lengths))):
        first = len(kept)
        kept += group
        while len(kept) > first:
            _, values, directions = np.linalg.svd(root[:, kept])
            if values[-1] > tolerance:
                break
            del kept[first + int(np.argmax(np.abs(directions[-1, first:])))]
    return np.array(kept, dtype=int)


def profile(
    conditions: Callable[[Array], Array],
    start: Array,
    errors: Array,
    admissible: Callable[[Array], Array] | None = None,
    constraints: Constraints | None = None,
) -> tuple[Array, float, bool]:
    """Minimise -2 log L over the parameters; return them, the value, and whether it converged.

    ``conditions(params)`` maps rows of parameters to (batch, observations, conditions). `errors`
    are rough standard errors. The value is infinite if zero is outside the hull at the start.

    L does not change under linear maps of the conditions, so they are made orthonormal before they
    are differenced. That keeps the derivatives accurate when they are nearly collinear.
    """
    shifts = np.vstack([np.zeros(len(start)), np.diag(_STEP * errors)])
    lowest = math.inf

    def objective(params: Array, rows: Array) -> Local:
        nonlocal lowest
        size = params.shape[1]
        raw = conditions(params + shifts)
        basis, triangle = np.linalg.qr(raw) if np.isfinite(raw).all() else (None, raw)
        ratio = None
        if basis is not None:
            basis *= np.sign(np.einsum("bii->bi", triangle))[:, None, :]
            ratio = likelihood_ratio(basis[0])
        if basis is None or ratio is None:
            return Local(np.full(1, np.inf), np.zeros((1, size)), np.zeros((1, size, size)))
        lowest = min(lowest, ratio.value)
        jacobian = ratio.weights @ (basis[1:] - basis[0]) / (_STEP * errors[:, None])
        scaled = basis[0] * ratio.weights[:, None]
        curvature = jacobian @ np.linalg.lstsq(scaled.T @ scaled, jacobian.T, rcond=None)[0]
        return Local(
            np.array([ratio.value / 2]), (jacobian @ ratio.multiplier)[None], curvature[None]
        )

    if not len(start):
        objective(start[None], np.zeros(1, dtype=int))
        return start, lowest, True
    params, converged = minimise_batch(
        objective, start[None], admissible=admissible, constraints=constraints
    )
    return params[0], lowest, bool(converged[0])
