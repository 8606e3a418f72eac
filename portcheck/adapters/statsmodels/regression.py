"""statsmodels' least-squares fits: AutoReg, ARDL and OLS."""

from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.ardl import ARDL

from portcheck.adapters.library import (
    LibraryAdapter,
    kept_rows,
    require_data,
    require_noise,
    require_reproduced,
    row_labels,
)
from portcheck.adapters.statsmodels.regression_backend import (
    ArdlBackend,
    AutoRegBackend,
    OlsBackend,
)
from portcheck.data.time_index import TimeIndex
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.model.arma_form import LeastSquaresFit
from portcheck.model.traits import Traits, written_lags
from portcheck.numerics import Array
from portcheck.numerics.arma import with_changed_errors
from portcheck.numerics.correlations import least_squares

# Beyond this ratio of level to spread, a lag and the constant are collinear to rounding error.
_HIGHEST_LEVEL = 1e5


class RegressionAdapter(LibraryAdapter, LeastSquaresFit):
    """A linear regression, whose parameters are its coefficients and then its error variance.

    Attributes
    ----------
    design : ndarray
        The regressors, one row for each row of `endog`.
    lag_columns : dict
        The lag of each column that is a lag of the series. The others are held fixed.
    terms : int
        How many of the first columns are the library's own deterministic terms.
    """

    terms = 0

    def __init__(self, fit: Any) -> None:
        model = fit.model
        require_data(model.endog)
        plain = isinstance(model, OLS)
        y, self.design, labels = _ols_sample(model) if plain else _autoreg_sample(model)
        # fit_regularized(refit=True) is least squares on the regressors that the penalty kept.
        selected = getattr(fit, "regularized", False)
        kept = (np.asarray(fit.params) != 0) | (not selected)
        self.design = self.design[:, kept] if selected else self.design
        startup = 0 if plain else len(y) - len(model._x)
        self.lag_columns = _find_lags(y, self.design, startup)
        self.terms = 0 if plain else model._deterministics.in_sample().shape[1]
        self.estimated = not getattr(fit, "_summary_text", "")  # apply() leaves its remark there
        # AutoReg's own `resid` raises on a RangeIndex that does not start at 0.
        residuals = (
            np.asarray(fit.resid) if plain else y[startup:] - model._x @ np.array(fit.params)
        )
        require_noise(residuals, model.endog)
        self.values = np.append(np.asarray(fit.params)[kept], np.mean(np.square(residuals)))
        self.free = np.ones(len(self.values), dtype=bool)
        self.traits, name = _describe(model, tuple(sorted(self.lag_columns.values())))
        fitdf = self.estimated * len(self.lag_columns)
        super().__init__(y, self.values, fitdf=fitdf, startup=startup, name=name)
        self.param_names = [*map(str, compress(model.exog_names or (), kept)), "sigma2"]
        warnings = level_warnings(y) if self.lag_columns else ()
        warnings += () if plain else closed_gap_warnings(model)
        if selected:
            warnings += ("The p-values do not allow for the choice of regressors.",)
        self.describe(fit, labels, *warnings)
        self._index = TimeIndex(len(y), labels, inserted=np.isnan(y))
        if not self.estimated:
            self.keep_covariance(fit.cov_params())
        backend = (
            OlsBackend if plain else ArdlBackend if isinstance(model, ARDL) else AutoRegBackend
        )
        self._record(
            classical=self._is_autoregression(model), backend=backend, counts_variance=not plain
        )
        require_reproduced(self.reproduces(residuals) and self._is_least_squares())

    @cached_property
    def _exogenous(self) -> Array:
        """Flag the coefficients of all but the lags of the series."""
        columns = np.arange(len(self.params))
        return ~np.isin(columns, [*self.lag_columns, columns[-1]])

    def _is_least_squares(self) -> bool:
        """Say whether estimates still fit the data, of which statsmodels keeps only a view."""
        if not self.estimated:
            return True
        design, values = self.design[self._rows], self.endog[self._rows]
        best = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
        return bool(self.nobs * (self.params[-1] / np.mean(np.square(best)) - 1) < 0.01)

    def _is_autoregression(self, model: Any) -> bool:
        """Say whether every regressor is a lag of the series or is known to be deterministic.

        Other regressors spoil the chi-square distribution if they respond to the series, or if they
        help to estimate its lags.
        """
        if isinstance(model, OLS):
            others = np.delete(self.design[self._rows], list(self.lag_columns), axis=1)
            return not np.diff(others, 2, axis=0).any()  # constants and straight lines
        return bool(self.terms + len(self.lag_columns) == self.design.shape[1])

    def design_for(self, y: Array) -> Array:
        """Return the regressors of each row of `y`."""
        design = self.design.copy()
        for column, lag in self.lag_columns.items():
            np.copyto(design[lag:, column], y[:-lag], where=~np.isnan(y[:-lag]))
        return design

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the fitted values and the error variance."""
        return self.design_for(y) @ params[:-1], params[-1]

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the regressors, and a one for the variance."""
        jacobian = np.zeros((2, len(self.endog), len(params)))
        jacobian[0, :, :-1], jacobian[1, :, -1] = self.design_for(self.endog), 1.0
        return jacobian[0], jacobian[1]

    def simulate(self, shocks: Array) -> Array:
        """Feed the change in the errors through the lags, from the observed start."""
        if np.isnan(self.endog).any():
            return super().simulate(shocks)
        polynomial = np.zeros(max(self.lag_columns.values(), default=0) + 1)
        polynomial[0] = 1.0
        for column, lag in self.lag_columns.items():
            polynomial[lag] -= self.params[column]
        change = shocks[self._rows] * np.sqrt(self.variance) - self.residuals
        return with_changed_errors(self.endog, polynomial, change)

    def refit(self, y: Array) -> ModelAdapter:
        """Fit by least squares."""
        design, values = self.design_for(y)[self._rows], y[self._rows]
        coefficients = least_squares(design, values) if self.estimated else self.params[:-1]
        variance = np.mean(np.square(values - design @ coefficients))
        return self.refitted(y, np.append(coefficients, variance))


def level_warnings(y: Array) -> tuple[str, ...]:
    """Warn when the lags of a series cannot be told from a constant."""
    if abs(np.nanmean(y)) < _HIGHEST_LEVEL * np.nanstd(y):
        return ()
    return (
        "The series is nearly constant beside its level, so the allowance for estimation may be "
        "lost to rounding. Subtract the level and refit.",
    )


def closed_gap_warnings(model: Any) -> tuple[str, ...]:
    """Warn when statsmodels dropped rows from inside a series before it took lags."""
    if kept_rows(model).all():
        return ()
    return (
        'missing="drop" closed the gaps in the series, so lags reach across them. For one series, '
        "ARIMA without that option keeps the time grid.",
    )


def _ols_sample(model: Any) -> tuple[Array, Array, Any]:
    """Return the series, the regressors and the labels, with dropped rows put back as gaps."""
    if model.endog.size != len(model.endog):
        raise PortcheckError("This OLS fit has several dependent series. Fit one at a time.")
    if np.isnan(model.endog).any():
        raise PortcheckError('The series has missing values. Fit it with missing="drop".')
    kept = kept_rows(model)
    source = np.cumsum(kept) - 1
    y = np.where(kept, np.ravel(model.endog)[source], np.nan)
    labels = model.data.row_labels
    return y, np.array(model.exog, float)[source], None if labels is None else labels[source]


def _autoreg_sample(model: Any) -> tuple[Array, Array, Any]:
    """Return the series, the regressors and the labels, with the rows held back for lags."""
    y = np.array(model.endog, dtype=float).ravel()
    design = np.zeros((len(y), model._x.shape[1]))
    design[len(y) - len(model._x) :] = model._x
    return y, design, row_labels(model)


def _find_lags(y: Array, design: Array, startup: int) -> dict[int, int]:
    """Find the columns that are lags of the series, as users of OLS make them by hand."""
    found = {}
    observed = np.flatnonzero(~np.isnan(y))
    observed = observed[observed >= startup]
    for column, values in enumerate(design.T):
        lags = np.arange(1, max(len(y) // 2, startup) + 1)
        for time in observed[::-1]:
            if len(lags) <= 1 or time < lags[-1]:
                break
            lags = lags[(y[time - lags] == values[time]) | np.isnan(y[time - lags])]
        for lag in lags:
            times = observed[observed >= lag]
            times = times[~np.isnan(y[times - lag])]
            if len(times) > 1 and np.array_equal(values[times], y[times - lag]):
                found[column] = int(lag)
                break
    return found


def _describe(model: Any, lags: tuple[int, ...]) -> tuple[Traits, str]:
    """Return the model's terms and its name."""
    if isinstance(model, OLS):
        return Traits("OLS", lags), "OLS"
    period = int(model.period or 0) if model.seasonal else 0
    if isinstance(model, ARDL):
        order = ",".join(str(lag) for lag in model.ardl_order)
        return Traits("ARDL", lags, period=period), f"ARDL({order})"
    return Traits("AutoReg", lags, period=period), f"AutoReg({written_lags(lags)})"
