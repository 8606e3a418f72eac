"""Simulate and refit many series: by linear filters where they match the library, else by it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from portcheck.errors import NotApplicableError, PortcheckError
from portcheck.model.adapter import ModelAdapter, moved, residuals_of
from portcheck.model.arma_form import HasArmaForm
from portcheck.numerics import Array
from portcheck.numerics.equations import Equations, constrained_inverse
from portcheck.numerics.shocks import Estimation

T = TypeVar("T")

# A diffuse start of finite variance keeps statsmodels a little off the exact likelihood.
_AGREEMENT = 0.01
_REGULAR = 1e-8


class HasBatchRefitter(ABC):
    """An adapter that can stand a `BatchRefitter` in for itself."""

    @abstractmethod
    def batch_refitter(self) -> "BatchRefitter | None":
        """Return one, if there is any for this model."""


class Stalls(ABC):
    """An adapter of a library whose search may stop short of the maximum likelihood."""

    @abstractmethod
    def at_maximum(self) -> "ModelAdapter | None":
        """Return the same model at its maximum, if the library's estimate is clearly not there."""


class Constrained(ABC):
    """An adapter whose parameters have bounds."""

    @cached_property
    @abstractmethod
    def constraints(self) -> tuple[Array, Array]:
        """The constraints of the fit, as rows @ params >= limits."""


class Refits(list[ModelAdapter]):
    """Refits of one model. The statistics that run on them keep what they share in `known`."""

    def __init__(self, models: Iterable[ModelAdapter]) -> None:
        super().__init__(models)
        self.known: dict[str, Any] = {}


class BatchRefitter(ModelAdapter):
    """A fit that simulates and refits many series at once. Its refits keep their derivatives."""

    def __init__(self, fit: ModelAdapter) -> None:
        vars(self).update(vars(moved(fit)))

    @abstractmethod
    def simulate_batch(self, shocks: Sequence[Array]) -> list[Array]:
        """Return `simulate` of each array of shocks."""

    @abstractmethod
    def refit_batch(self, series: Sequence[Array]) -> list[ModelAdapter | None]:
        """Maximise the likelihood of each series; None where the search did not converge."""

    def simulate(self, shocks: Array) -> Array:
        """Return the series with these shocks, from the observed start-up rows."""
        return self.simulate_batch([shocks])[0]

    @cached_property
    def _solved(self) -> Callable[[], tuple[Array, Array]] | None:
        """What gives `_sensitivities` of a refit. Being cached, it does not pass to copies."""
        return None

    @cached_property
    def _sensitivities(self) -> tuple[Array, Array]:
        return self._solved() if self._solved else super()._sensitivities

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        if not self._solved:
            return super()._derivatives
        (location, scale), variance = self._sensitivities, self.variance[:, None]
        return location * np.sqrt(variance), 2 * variance * scale

    @cached_property
    def _template(self) -> Self:
        """The state that every refit starts from."""
        template = self._refitted(self.endog, self.params)
        template._rows, template.nobs, template._grid = (self._rows, self.nobs, self._grid)
        return template

    def _solution(
        self, y: Array, params: Array, fitted: tuple[Array, Array], interior: bool, solved: Any
    ) -> Self:
        """Return a refit, given its residuals and variances, and what gives its derivatives.

        `interior` says that it is so far from every bound that none need be looked for.
        """
        refit = copy.copy(self._template)
        refit.endog, refit.params, refit._fitted, refit._solved = y, params, fitted, solved
        fitted[0].flags.writeable = fitted[1].flags.writeable = False
        if interior:
            vars(refit)["_at_bounds"] = np.empty((0, len(params)))
        return refit


def accelerated(model: ModelAdapter) -> ModelAdapter:
    """Return the model's batch refitter if it reproduces the residuals, and else `model`."""
    if isinstance(model, BatchRefitter) or not isinstance(model, HasBatchRefitter):
        return model
    if (batch := model.batch_refitter()) is None:
        return model
    try:
        return (
            batch if np.abs(batch.std_residuals - model.std_residuals).max() < _AGREEMENT else model
        )
    except PortcheckError:  # rounding next to a unit root; the library's own filter decides
        return model


def quick_copy(model: ModelAdapter) -> ModelAdapter:
    """Return an ARIMA fit with its own residuals, and derivatives that take no Kalman pass.

    They are those of the exact likelihood, at any MA root and length of series, and differ from
    statsmodels' by no more than its diffuse start of finite variance does. Any other model is
    returned as it is.
    """
    if not isinstance(model, HasArmaForm) or (batch := accelerated(model)) is model:
        return model
    quick = moved(model)
    quick._fitted, quick._derivatives = model._fitted, batch._derivatives
    return quick


def simulate_many(model: ModelAdapter, shocks: Sequence[Array]) -> list[Array | None]:
    """Return one series for each array of shocks; None where it failed or is not finite."""
    with np.errstate(over="ignore", invalid="ignore"):  # an explosive path counts as a failure
        if isinstance(model, BatchRefitter):
            series: list[Array | None] = list(model.simulate_batch(shocks))
        else:
            series = [_attempt(model.simulate, row) for row in shocks]
    rows = residuals_of(model).rows
    return [y if y is not None and np.isfinite(y[rows]).all() else None for y in series]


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


def stacked_estimation(models: Sequence[ModelAdapter]) -> Estimation | None:
    """Return `_estimation` of refits of one model of one series, on a leading axis."""
    first = models[0]
    if not (first.estimated and len(first.params)):
        return None
    location, scale = map(_stack, zip(*(model._sensitivities for model in models), strict=True))
    if not (isinstance(first, BatchRefitter) and first.traits.density.gaussian):
        parts = [model._equations for model in models]
        equations = Equations(
            _stack([part.functions for part in parts]),
            tuple(map(_stack, zip(*(part.vectors for part in parts), strict=True))),
            np.array([part.information for part in parts]),
        )
    else:
        eta = np.array([model.std_residuals for model in models])
        functions = np.stack([eta, eta * eta - 1], axis=1).swapaxes(1, 2)
        information = location.swapaxes(1, 2) @ location + 2 * (scale.swapaxes(1, 2) @ scale)
        equations = Equations(functions, (location, scale), information / first.nobs)
    # Most are far from singular and from any bound, and those are inverted together.
    sizes = np.sqrt(np.abs(np.diagonal(equations.information, axis1=1, axis2=2)))
    units = np.maximum(sizes[:, :, None] * sizes[:, None], np.finfo(float).tiny)
    plain = np.abs(np.linalg.det(equations.information / units)) > _REGULAR
    plain &= [not len(model._at_bounds) for model in models]
    inverse = np.empty(units.shape)
    inverse[plain] = np.linalg.inv(equations.information[plain] / units[plain]) / units[plain]
    for row in np.flatnonzero(~plain).tolist():
        inverse[row] = constrained_inverse(equations.information[row], models[row]._at_bounds)
    return Estimation(location, scale, equations, inverse)


def _stack(matrices: Sequence[Array]) -> Array:
    """Stack arrays of observations by columns, so that time runs fastest in memory."""
    return np.array([matrix.T for matrix in matrices]).swapaxes(1, 2)


def _attempt(step: Callable[[Array], T], values: Array) -> T | None:
    try:
        return step(values)
    except NotApplicableError:  # this model cannot be simulated or refitted at all
        raise
    except PortcheckError:  # a failed draw, which a note counts
        return None
