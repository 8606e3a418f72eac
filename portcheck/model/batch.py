"""Simulate and refit many series: by linear filters where they match the library, else by it."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from portcheck.adapters.arch.batch import FastGarch
from portcheck.adapters.arch.univariate import ArchAdapter
from portcheck.adapters.statsmodels.batch import FastArima
from portcheck.adapters.statsmodels.statespace import StateSpaceAdapter
from portcheck.errors import PortcheckError, RefitError
from portcheck.model.adapter import ModelAdapter
from portcheck.numerics import Array

T = TypeVar("T")

FAST = (FastArima, FastGarch)
_TWINS: dict[type, type] = {StateSpaceAdapter: FastArima, ArchAdapter: FastGarch}
# A diffuse start of finite variance keeps statsmodels a little off the exact likelihood.
_AGREEMENT = 0.01


def accelerated(model: ModelAdapter) -> ModelAdapter:
    """Return a fast twin of `model` if one reproduces its residuals, and else `model` itself."""
    kind = _TWINS.get(type(model))
    extras = None if kind is None else kind.extras(model)  # type: ignore[attr-defined]
    if kind is None or extras is None:
        return model
    twin = model.replace(**extras)
    twin.__class__ = kind
    mean, variance = twin.tested_moments(twin.params)
    eta = (model.endog[model.rows] - mean) / np.sqrt(variance)
    return twin if np.abs(eta - model.std_residuals).max() < _AGREEMENT else model


def simulate_many(model: ModelAdapter, shocks: Sequence[Array]) -> list[Array | None]:
    """Return one series for each array of shocks; None where it failed or is not finite."""
    with np.errstate(over="ignore", invalid="ignore"):  # an explosive path counts as a failure
        if isinstance(model, FAST):
            series: list[Array | None] = list(model.simulate_batch(shocks))
        else:
            series = [_attempt(model.simulate, row) for row in shocks]
    return [y if y is not None and np.isfinite(y[model.rows]).all() else None for y in series]


def refit_many(template: ModelAdapter, series: Sequence[Array]) -> list[ModelAdapter | None]:
    """Fit the template's model to each series, starting from its parameters.

    Each series is finite and like ``template.endog``. Where a fast search does not converge the
    library takes over, and where that fails too the result is None.
    """
    model = accelerated(template)
    series = [np.asarray(y, dtype=float) for y in series]
    if any(y.shape != model.endog.shape for y in series):
        raise PortcheckError(f"Each series must have the template's shape, {model.endog.shape}.")
    fits = model.refit_batch(series) if isinstance(model, FAST) and series else [None] * len(series)
    return [fit or _attempt(model.refit, y) for fit, y in zip(fits, series, strict=True)]


def _attempt(step: Callable[[Array], T], values: Array) -> T | None:
    try:
        return step(values)
    except RefitError:
        return None
