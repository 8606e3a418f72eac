"""Hessian, simulation and refitting for a model of which only the mean and variance are known."""

from typing import TYPE_CHECKING

import numpy as np

from portcheck.errors import RefitError
from portcheck.numerics import Array
from portcheck.numerics.differences import jacobian
from portcheck.numerics.equations import constrained_inverse

if TYPE_CHECKING:
    from portcheck.model.adapter import ModelAdapter

_MOST_STEPS = 200
_MOST_HALVINGS = 30


def log_likelihood(model: "ModelAdapter") -> float:
    """Return the log-likelihood of the tested rows, or minus infinity outside the model."""
    with np.errstate(all="ignore"):
        mean, variance = model.tested_moments(model.params)
        eta = (model.endog[model.rows] - mean) / np.sqrt(variance)
        if not np.isfinite(eta).all():
            return -np.inf
        total = float(np.sum(model.density.logpdf(eta, model.shape) - 0.5 * np.log(variance)))
    return total if np.isfinite(total) else -np.inf


def hessian(model: "ModelAdapter") -> Array:
    """Differentiate the summed score."""

    def summed_score(params: Array) -> Array:
        moved = model.replace(params=params)
        if log_likelihood(moved) == -np.inf:
            return np.full(len(params), np.nan)
        return moved.score.sum(axis=0)

    spread = np.sqrt(np.mean(np.square(model.score), axis=0))
    units = model.nobs * np.where(spread > 0, spread, np.inf)
    slopes = jacobian(summed_score, model.params, units, move=2e-5)
    return (slopes + slopes.T) / 2


def simulate(model: "ModelAdapter", shocks: Array) -> Array:
    """Solve y = mean(y) + sigma(y) shocks on the tested rows, keeping the others as observed.

    Each row depends on earlier ones alone, so every pass settles at least one more of them.
    """
    y, driving = model.endog.copy(), shocks[model.rows]
    for _ in range(model.nobs + 1):
        with np.errstate(all="ignore"):
            mean, variance = model.replace(endog=y).tested_moments(model.params)
            path = mean + np.sqrt(variance) * driving
            if (np.abs(path - y[model.rows]) <= 1e-9 * np.sqrt(variance)).all():
                return y
        y[model.rows] = np.where(np.isfinite(path), path, model.endog[model.rows])
    raise RefitError(
        "The simulated series did not settle. Check that moments() uses only earlier rows of y, "
        "or write simulate()."
    )


def refit(model: "ModelAdapter", y: Array) -> "ModelAdapter":
    """Maximise the likelihood by Fisher scoring, starting from the fitted parameters."""
    current = model.replace(endog=y, doubts=(), criteria=None)
    height = log_likelihood(current)
    if height == -np.inf:
        raise RefitError("The likelihood of the simulated series is not finite.")
    for _ in range(_MOST_STEPS):
        if current.estimation is None:
            return current
        gradient = current.score.sum(axis=0)
        step = constrained_inverse(current.equations.information) @ gradient / current.nobs
        if gradient @ step < 1e-6:
            return current
        for halving in range(_MOST_HALVINGS):
            trial = current.replace(params=current.params + step / 2**halving)
            if (reached := log_likelihood(trial)) > height:
                break
        else:
            return current  # no way up is left: the maximum lies on the edge of the model
        current, gain, height = trial, reached - height, reached
        if gain < 1e-7:
            return current
    raise RefitError(f"The likelihood was still rising after {_MOST_STEPS} steps.")
