"""Many small minimisations at once, by Newton steps from warm starts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from portcheck.numerics import Array

MAX_EVALUATIONS = 150
TOLERANCE = 1e-5
RIDGE = 1e-9


class Local(NamedTuple):
    """Negative log-likelihoods, one to a row, with gradients and approximate Hessians."""

    value: Array
    gradient: Array
    curvature: Array


class Constraints(NamedTuple):
    """``normals @ params >= floors``, with `floors` common to all problems or a row for each.

    One step covers at most the fraction `reach` of the distance to a constraint.
    """

    normals: Array
    floors: Array
    reach: float = 1.0


def minimise_batch(
    objective: Callable[[Array, Array], Local],
    start: Array,
    *,
    admissible: Callable[[Array], Array] | None = None,
    constraints: Constraints | None = None,
    free: Array | None = None,
    most: int | None = None,
) -> tuple[Array, Array]:
    """Minimise one problem for each row of `start`; return the minima and which were reached.

    ``objective(params, rows)`` evaluates the problems numbered `rows`. Its curvature must be
    positive semi-definite, as the Gauss-Newton matrix is; a secant update from the last step
    supplies what that leaves out. A search ends within about 0.003 standard errors of a minimum.

    Only points that `admissible` accepts are evaluated, and only the columns `free` move. Starts
    must be admissible and meet the `constraints`. The search gives up after `most` evaluations.
    """
    params = start.copy()
    count = len(params)
    columns = np.arange(params.shape[1]) if free is None else np.flatnonzero(free)
    if not len(columns):
        return params, np.ones(count, dtype=bool)
    value = np.full(count, np.inf)
    gradient, step = np.zeros((2, count, len(columns)))
    converged, active = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
    for _ in range(most or MAX_EVALUATIONS):
        rows = np.flatnonzero(active)
        if not len(rows):
            break
        trial = params[rows]
        trial[:, columns] += step[rows]
        if admissible is not None:
            inside = admissible(trial)
            step[rows[~inside]] *= 0.5
            rows, trial = rows[inside], trial[inside]
            if not len(rows):
                continue
        with np.errstate(all="ignore"):  # a step that overflows is shortened below
            local = objective(trial, rows)
            better = (local.value <= value[rows]) & np.isfinite(local.curvature).all(axis=(1, 2))
        better &= np.isfinite(local.value) & np.isfinite(local.gradient).all(axis=1)
        step[rows[~better]] *= 0.4
        active[rows[~better & np.isinf(value[rows])]] = False
        rows = rows[better]
        slope = local.gradient[better][:, columns]
        curvature = local.curvature[better][:, columns][:, :, columns]
        curvature = _secant(curvature, step[rows], slope - gradient[rows])
        params[rows], value[rows], gradient[rows] = trial[better], local.value[better], slope
        slack = None
        if constraints is not None:
            normals, floors, reach = constraints
            slack = normals[:, columns], reach * np.maximum(params @ normals.T - floors, 0)[rows]
        step[rows] = _newton_step(curvature, slope, slack)
        done = rows[-np.einsum("bk,bk->b", slope, step[rows]) < TOLERANCE]
        converged[done], active[done] = True, False
    return params, converged


def _secant(curvature: Array, step: Array, change: Array) -> Array:
    """Apply Powell's damped BFGS update, which matches the curvature seen along the last step."""
    pushed = np.einsum("bij,bj->bi", curvature, step)
    expected, seen = np.einsum("bk,bk->b", pushed, step), np.einsum("bk,bk->b", change, step)
    moved = expected > 0
    expected = np.where(moved, expected, 1.0)
    target = np.maximum(seen, 0.1 * expected)
    short = seen < target
    fraction = np.ones(len(step))
    fraction[short] = (expected - target)[short] / (expected - seen)[short]
    change = fraction[:, None] * change + (1 - fraction[:, None]) * pushed
    gained = change[:, :, None] * (change / target[:, None])[:, None, :]
    lost = pushed[:, :, None] * (pushed / expected[:, None])[:, None, :]
    return curvature + moved[:, None, None] * (gained - lost)


def _newton_step(curvature: Array, gradient: Array, slack: tuple[Array, Array] | None) -> Array:
    """Minimise each quadratic model, subject to ``a @ step >= -gaps`` if `slack` is (a, gaps)."""
    diagonal = np.einsum("bii->bi", curvature)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = curvature * scale[:, :, None] * scale[:, None, :] + RIDGE * np.eye(scale.shape[1])
    step = -scale * np.linalg.solve(scaled, (scale * gradient)[:, :, None])[:, :, 0]
    if slack is not None:
        normals, gaps = slack
        excess = -gaps - step @ normals.T
        for row in np.flatnonzero((excess > 0).any(axis=1)):
            step[row] += scale[row] * _least_move(scaled[row], normals * scale[row], excess[row])
    return step


def _least_move(metric: Array, normals: Array, excess: Array) -> Array:
    """Return the shortest x in `metric` with ``normals @ x >= excess`` (Lawson and Hanson)."""
    from scipy.optimize import nnls

    values, vectors = np.linalg.eigh(metric)
    root = vectors / np.sqrt(np.maximum(values, RIDGE))
    system = np.vstack([(normals @ root).T, excess])
    lengths = np.linalg.norm(system[:-1], axis=0)
    system /= np.where(lengths > 0, lengths, 1.0)
    unit = system[-1].max()
    system[-1] /= unit
    target = np.zeros(len(system))
    target[-1] = 1.0
    residual = system @ nnls(system, target, maxiter=50 * len(excess))[0] - target
    return -unit * root @ residual[:-1] / residual[-1]
