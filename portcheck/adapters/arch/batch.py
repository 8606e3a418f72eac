"""GARCH and GJR fits, simulated and refitted without building an arch model."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from portcheck.adapters.library import LibraryAdapter
from portcheck.model.adapter import ModelAdapter
from portcheck.model.batch import BatchRefitter
from portcheck.numerics import Array
from portcheck.numerics.arma import continue_series
from portcheck.numerics.descent import Constraints
from portcheck.numerics.garch import Order, garch_variance
from portcheck.numerics.garch_fit import Moments, Sample, fit_garch, garch_errors


class GarchBatch(BatchRefitter, LibraryAdapter):
    """The methods that give an arch adapter its GARCH or GJR likelihood by linear filters."""

    order: Order
    backcast: Any

    def __init__(self, fit: LibraryAdapter, fixed_design: Array) -> None:
        """`fixed_design` has the constant and the regressors, with zeros for the lags of y."""
        super().__init__(fit)
        # Of the constraints, normals @ params >= limits, only omega's depend on the series.
        normals, limits = fit.constraints
        finite = np.isfinite(limits)
        self.fixed_design, self.normals, self.limits = fixed_design, normals[finite], limits[finite]

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """All of arch's constraints and bounds, as rows @ params >= limits."""
        return self.normals, self.limits

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the conditional mean and variance."""
        mean, volatility, _ = split_params(self.library_model, params)
        backcast = self.backcast if y is self.endog else self._prepare(y[None])[0].backcast[0]
        moments = np.full((2, len(y)), np.nan)
        moments[0, self._rows] = self._design(y) @ mean
        resid = (y - moments[0])[self._rows]
        moments[1, self._rows] = garch_variance(volatility, resid, self.order, backcast)
        return moments[0], moments[1]

    def simulate_batch(self, shocks: Sequence[Array]) -> list[Array]:
        """Return `simulate` of each array of shocks."""
        mean, volatility, _ = split_params(self.library_model, self.params)
        lags, first = list(self.traits.ar), int(self.library_model.constant)
        polynomial = np.zeros(max(lags, default=0) + 1)
        polynomial[0], polynomial[lags] = 1.0, -mean[first : first + len(lags)]
        head, level = self.endog[: self.startup], self.fixed_design @ mean
        errors = (
            garch_errors(volatility, self.order, z[self._rows], self.backcast) for z in shocks
        )
        return [continue_series(polynomial, head, level + row) for row in errors]

    def refit_batch(self, series: Sequence[Array]) -> list[ModelAdapter | None]:
        """Maximise the likelihood of each series; None where the search did not converge."""
        sample, limits = self._prepare(np.array(series))
        found, converged, moments = fit_garch(
            np.tile(self.params, (len(series), 1)),
            sample,
            self.order,
            Constraints(self.normals, limits),
            None if self.traits.density.gaussian else self._log_density,
            np.full(len(self.params), self.estimated),
        )
        models: list[ModelAdapter | None] = [None] * len(series)
        for row in np.flatnonzero(converged).tolist():
            fitted = moments[row].resid, moments[row].variance
            interior = self._inside(found[row], limits[row], moments[row].by_scale)
            solved = partial(_sensitivities, moments[row], sample.design[row], len(self.params))
            models[row] = refit = self._solution(series[row], found[row], fitted, interior, solved)
            refit.backcast, refit.limits = sample.backcast[row], limits[row]
        return models

    def _inside(self, params: Array, limits: Array, by_scale: Array) -> bool:
        """Say whether a Gaussian fit lies more than a standard error inside every constraint."""
        if not self.traits.density.gaussian:
            return False
        errors = np.maximum(2 * np.einsum("kt,kt->k", by_scale, by_scale), 1e-300) ** -0.5
        return bool((self.normals @ params - limits > np.abs(self.normals) @ errors).all())

    def _log_density(self, eta: Array, shape: Array) -> tuple[Array, Array, Array]:
        scores = self.traits.density.score_functions(eta, shape)
        return self.traits.density.logpdf(eta, shape), scores[:, 0], scores[:, 2:]

    def _design(self, y: Array) -> Array:
        design = self.fixed_design.copy()
        for column, lag in enumerate(self.traits.ar, int(self.library_model.constant)):
            design[:, column] = y[self.startup - lag : -lag]
        return design

    def _prepare(self, series: Array) -> tuple[Sample, Array]:
        """Take the backcast and the bounds on omega from least-squares residuals, as arch does."""
        values, volatility = series[:, self._rows], self.library_model.volatility
        design = np.array([self._design(y).T for y in (series if self.traits.ar else series[:1])])
        fitted = values[:, None] @ np.linalg.pinv(design) @ design if design.size else 0.0
        resid = (values[:, None] - fitted)[:, 0]
        low, high = np.array([volatility.bounds(row)[0] for row in resid]).T[:, :, None]
        omega = self.normals[:, design.shape[1]]
        limits = np.where(omega > 0, low, np.where(omega < 0, -high, self.limits))
        design = np.broadcast_to(design, (len(series), *design.shape[1:]))
        return Sample(values, design, np.array([volatility.backcast(row) for row in resid])), limits


def _sensitivities(moments: Moments, design: Array, count: int) -> tuple[Array, Array]:
    location, scale = np.zeros((2, count, len(moments.resid)))
    location[: len(design)] = design / np.sqrt(moments.variance)
    scale[: len(moments.by_scale)] = moments.by_scale
    return location.T, scale.T


def split_params(model: Any, params: Array) -> list[Array]:
    """Return the parameters of the mean, of the volatility and of the density of an arch model."""
    return np.split(params, np.cumsum([model.num_params, model.volatility.num_params]))
