"""Simulate and refit many series: by linear filters where they match the library, else by it."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from portcheck.errors import PortcheckError, RefitError
from portcheck.model.adapter import ModelAdapter
from portcheck.numerics import Array

T = TypeVar("T")

# A diffuse start of finite variance keeps statsmodels a little off the exact likelihood.
_AGREEMENT = 0.01


@runtime_checkable
class BatchRefitter(Protocol):
    """An adapter that simulates and refits many series at once."""

    def simulate_batch(self, shocks: Sequence[Array]) -> list[Array]:
        """Return `simulate` of each array of shocks."""

    def refit_batch(self, series: Sequence[Array]) -> list[ModelAdapter | None]:
        """Maximise the likelihood of each series; None where the search did not converge."""


@runtime_checkable
class HasBatchRefitter(Protocol):
    """An adapter that can stand a `BatchRefitter` in for itself."""

    def batch_refitter(self) -> ModelAdapter | None:
        """Return a copy that is a `BatchRefitter`, if there is one for this model."""


def accelerated(model: ModelAdapter) -> ModelAdapter:
    """Return the model's batch refitter if it reproduces the residuals, and else `model`."""
    if isinstance(model, BatchRefitter) or not isinstance(model, HasBatchRefitter):
        return model
    if (batch := model.batch_refitter()) is None:
        return model
    mean, variance = batch._tested_moments(batch.params)
    eta = (model.endog[model._rows] - mean) / np.sqrt(variance)
    return batch if np.abs(eta - model.std_residuals).max() < _AGREEMENT else model


def simulate_many(model: ModelAdapter, shocks: Sequence[Array]) -> list[Array | None]:
    """Return one series for each array of shocks; None where it failed or is not finite."""
    with np.errstate(over="ignore", invalid="ignore"):  # an explosive path counts as a failure
        if isinstance(model, BatchRefitter):
            series: list[Array | None] = list(model.simulate_batch(shocks))
        else:
            series = [_attempt(model.simulate, row) for row in shocks]
    return [y if y is not None and np.isfinite(y[model._rows]).all() else None for y in series]


def refit_many(template: ModelAdapter, series: Sequence[Array]) -> list[ModelAdapter | None]:
    """Fit the template's model to each series, starting from its parameters.

    Each series is finite and like ``template.endog``. Where a fast search does not converge the
    library takes over, and where that fails too the result is None.
    """
    model = accelerated(template)
    series = [np.asarray(y, dtype=float) for y in series]
    if any(y.shape != model.endog.shape for y in series):
        raise PortcheckError(f"Each series must have the template's shape, {model.endog.shape}.")
    fits = (
        model.refit_batch(series)
        if isinstance(model, BatchRefitter) and series
        else [None] * len(series)
    )
    return [fit or _attempt(model.refit, y) for fit, y in zip(fits, series, strict=True)]


def _attempt(step: Callable[[Array], T], values: Array) -> T | None:
    try:
        return step(values)
    except RefitError:
        return None
