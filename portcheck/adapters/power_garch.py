"""A symmetric power GARCH model, as the ARMA model that it implies for a power of the series."""

import math
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from arch.univariate.base import ARCHModelFixedResult

from portcheck.adapters.backend import Backend, Remedy
from portcheck.data.dates import check_order
from portcheck.data.inputs import as_series, in_time_order, labels_of
from portcheck.errors import PortcheckError, RefitError
from portcheck.model.adapter import FEWEST_OBSERVATIONS, ModelAdapter
from portcheck.model.arma_form import ArmaForm, HasArmaForm
from portcheck.model.changes import Change
from portcheck.model.residuals import Origin
from portcheck.model.traits import Traits
from portcheck.numerics import Array
from portcheck.numerics.arma import (
    ArmaLags,
    conditional_derivatives,
    conditional_residuals,
    least_squares,
)
from portcheck.numerics.garch import garch_variance
from portcheck.numerics.garch_fit import garch_errors
from portcheck.options import whole_number

# The sum of the alphas and the sum of the betas at which each search starts.
_STARTS = ((0.1, 0.8), (0.03, 0.96), (0.2, 0.4), (0.1, 0.0))
_MOST_PERSISTENCE = 0.999


class PowerGarchBackend(Backend):
    """The mean of this model is the size of the series, so correlation calls for a higher order."""

    def remedy(self, change: Change) -> Remedy | None:
        """Raise the order."""
        if change.kind in ("ar", "seasonal"):
            return Remedy(f"a higher order, order={self.spec.arch + 1, self.spec.garch}", {}, True)
        return super().remedy(change) if change.kind == "other" else None


class PowerGARCHAdapter(ModelAdapter, HasArmaForm):
    r"""The weak ARMA form of a symmetric power GARCH model, fitted by least squares (Zhu, 2016).

    Parameters
    ----------
    series : array_like or arch result
        Returns with a mean of zero and no gaps; or a symmetric GARCH or APARCH fit, whose
        residuals are used.
    order : (int, int), optional
        The counts r of alphas and s of betas. By default (1, 1), or those of the fit.
    power : float, optional
        The power :math:`\delta`. By default 2, or that of the fit.

    Notes
    -----
    If :math:`\sigma_t^\delta = \omega + \sum \alpha_i |y_{t-i}|^\delta + \sum \beta_i
    \sigma_{t-i}^\delta`, then :math:`|y_t|^\delta` is ARMA(max(r, s), s) with errors that are a
    martingale difference, not independent. So tests default to
    ``WeightedChiSquare("martingale")``, and `RandomWeighting` is Zhu's own test. They need a
    finite moment of order :math:`4 \delta`, which makes a small power safer.

    `params` holds the mean, the AR and MA coefficients, and the variance of the errors.

    References
    ----------
    Zhu (2016). Bootstrapping the portmanteau tests in weak auto-regressive moving average models.
    *Journal of the Royal Statistical Society B*, 78.

    Examples
    --------
    >>> import portcheck as pc
    >>> from arch.data import sp500
    >>> returns = sp500.load()["Adj Close"].pct_change().dropna()
    >>> model = pc.PowerGARCHAdapter(returns, order=(1, 1), power=1.0)
    >>> pc.WeightedLjungBox(12).test(model).null
    'weighted chi-square (martingale errors)'
    """

    _origin = Origin(classical=True, backend=PowerGarchBackend)

    def __init__(
        self, series: Any, order: tuple[int, int] | None = None, power: float | None = None
    ) -> None:
        own_order, own_power = (1, 1), 2.0
        if isinstance(series, ARCHModelFixedResult):
            series, own_order, own_power = _read_fit(series)
            check_order(labels_of(series), "The fitted series")
        series = in_time_order(series, "The series")
        self.order = _checked_order(own_order if order is None else order)
        self.power = _checked_power(own_power if power is None else power)
        sizes, kept = _sizes(series, self.power)
        arch, garch = self.order
        self.lags = ArmaLags(tuple(range(1, max(self.order) + 1)), tuple(range(1, garch + 1)))
        if len(sizes) < FEWEST_OBSERVATIONS + 2 * self.lags.count:
            raise PortcheckError(f"{len(sizes)} values are too few for order={self.order}.")
        self.regressors = np.ones((1, len(sizes)))
        self.traits = Traits(
            "power GARCH",
            self.lags.ar,
            self.lags.ma,
            arch=arch,
            garch=garch,
            power=self.power,
            errors="martingale",
        )
        params, converged = self._fit(sizes)
        name = f"Power GARCH({arch},{garch}), as ARMA of |y|^{self.power:g}"
        super().__init__(sizes, params, fitdf=self.lags.count, name=name)
        self.param_names = [
            "mean",
            *(f"ar.L{lag}" for lag in self.lags.ar),
            *(f"ma.L{lag}" for lag in self.lags.ma),
            "sigma2",
        ]
        if (labels := labels_of(series)) is not None:
            self.traits = replace(self.traits, labels=labels[kept])
        if not converged:
            self._record(
                warnings=("The least-squares search did not converge. Try a lower order.",)
            )

    @cached_property
    def _exogenous(self) -> Array:
        """Flag the mean."""
        return np.arange(len(self.params)) == 0

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the ARMA forecast of the power of the series, and a constant variance."""
        resid = conditional_residuals(self.lags, params[None, :-1], y, self.regressors)
        return y - resid[0], params[-1]

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the derivatives of the mean and of the variance."""
        by_resid = conditional_derivatives(
            self.lags, params[None, :-1], self.endog, self.regressors
        )
        jacobian = np.zeros((2, self.nobs, len(params)))
        jacobian[0, :, :-1], jacobian[1, :, -1] = -by_resid[1][0].T, 1.0
        return jacobian[0], jacobian[1]

    def arma_form(self) -> ArmaForm:
        """Return the model as a regression on a constant with ARMA errors."""
        params = self.params[:-1]
        return ArmaForm(self.lags, params, np.ones(len(params), bool), self.regressors, np.ones(1))

    def simulate(self, shocks: Array) -> Array:
        """Simulate the power GARCH model itself, since its ARMA errors are not independent.

        The model's own multiplicative residuals drive it, put in the order of `shocks`. Negative
        alphas and betas, which least squares allows, are taken as zero.
        """
        depth, mean = len(self.lags.ar), self.endog.mean()
        beta = -self.params[1 + depth : -1]
        alpha = self.params[1 : 1 + depth] - np.pad(beta, (0, depth - len(beta)))
        terms = np.maximum(np.concatenate([alpha, beta]), 0)
        terms *= _MOST_PERSISTENCE / max(terms.sum(), _MOST_PERSISTENCE)
        params, order = np.append(mean * (1 - terms.sum()), terms), (depth, 0, len(beta))
        ratios = self.endog / garch_variance(params, np.sqrt(self.endog), order, mean)
        ordered = np.empty(self.nobs)
        ordered[np.argsort(shocks)] = np.sort(ratios) / ratios.mean()
        return garch_errors(params, order, np.sqrt(ordered), mean) ** 2

    def refit(self, y: Array) -> ModelAdapter:
        """Fit the ARMA form to `y`, which is a power of a series already."""
        params, converged = self._fit(y)
        if not converged:
            raise RefitError("The least-squares search did not converge.")
        return self._refitted(y, params)

    def _fit(self, sizes: Array) -> tuple[Array, bool]:
        """Search from several starts, as the AR and MA roots nearly cancel; keep the best."""
        depth, garch = len(self.lags.ar), len(self.lags.ma)
        starts = np.zeros((len(_STARTS) if garch else 1, 1 + depth + garch))
        starts[:, 0] = sizes.mean()
        if garch:
            starts[:, 1], starts[:, 1 + depth] = np.sum(_STARTS, axis=1), -np.array(_STARTS)[:, 1]
        weights = np.ones((len(starts), len(sizes)))
        found, converged = least_squares(self.lags, starts, sizes, self.regressors, weights)
        resid = conditional_residuals(self.lags, found, sizes, self.regressors)
        variances = np.mean(resid**2, axis=1)
        best = np.lexsort((variances, ~converged))[0]
        return np.append(found[best], variances[best]), bool(converged[best])


def _read_fit(fit: Any) -> tuple[Any, tuple[int, int], float]:
    """Return the residuals, the order and the power of a symmetric arch fit."""
    volatility = fit.model.volatility
    if type(volatility).__name__ not in ("ARCH", "GARCH", "APARCH") or volatility.o:
        raise PortcheckError(
            f"{volatility.name} has no weak ARMA form: only symmetric ARCH, GARCH and APARCH "
            "models do. Test the fit itself, with diagnose() or LiMak."
        )
    power = getattr(volatility, "power", None) or fit.params.get("delta") or volatility.delta
    return fit.resid, (volatility.p, volatility.q), float(power)


def _checked_order(order: Any) -> tuple[int, int]:
    if not (isinstance(order, tuple | list) and len(order) == 2):
        raise PortcheckError(
            f"order must be a pair (alphas, betas), such as (1, 1), not {order!r}."
        )
    return whole_number("order[0]", order[0], 1), whole_number("order[1]", order[1], 0)


def _checked_power(power: Any) -> float:
    if isinstance(power, bool) or not isinstance(power, Real) or not 0 < float(power) < math.inf:
        raise PortcheckError(f"power must be a positive number, such as 1 or 2, not {power!r}.")
    return float(power)


def _sizes(series: Any, power: float) -> tuple[Array, Array]:
    """Return |y|^power without missing values at either end, and the rows that were kept."""
    values = as_series(series, "The series")
    kept = np.flatnonzero(~np.isnan(values))
    if (np.diff(kept) > 1).any():
        raise PortcheckError(
            "The series has gaps, which the power GARCH recursion cannot cross. Use its longest "
            "unbroken stretch."
        )
    with np.errstate(over="ignore", invalid="ignore"):  # refused just below
        sizes = np.abs(values[kept]) ** power
        spread = sizes.var() if len(sizes) > 1 else 1.0
    if not 0 < spread < np.inf or (len(sizes) > 1 and sizes.min() == sizes.max()):
        raise PortcheckError(
            f"|y|^{power:g} is constant or out of floating-point range, so it cannot be fitted. "
            "Check the series, rescale it, or use a smaller power."
        )
    return sizes, kept
