"""Regressions of the squared residuals on the past: Engle's ARCH test and the sign-bias test."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.base import NullDistribution, QuadraticForm
from portcheck.nulls.classical import ChiSquare
from portcheck.nulls.weighted import WeightedChiSquare
from portcheck.numerics import Array
from portcheck.numerics.equations import constrained_inverse
from portcheck.numerics.ranks import ranks, signs
from portcheck.numerics.shocks import Shocks
from portcheck.statistics.core.cautions import rare_value_notes
from portcheck.statistics.core.lagged import (
    require_lags,
    require_univariate,
    require_variance_claim,
)
from portcheck.statistics.core.statistic import Statistic
from portcheck.statistics.sums import OnSquares

_CHUNK_ROWS = 4096
_MOST_LAGS = 2000
_SHORT = 1000
_HEAVY_KURTOSIS = 4.0
_TERMS = ("sign", "negative size", "positive size")


def _complete_windows(model: ModelAdapter, length: int) -> Array:
    """Return the times at which `length` rows in a row start, with no gap among them."""
    seen = np.append(0, np.cumsum(residuals_of(model).grid.spread(np.ones(model.nobs))))
    return np.flatnonzero(seen[length:] - seen[:-length] == length)


def _rough_notes(model: ModelAdapter) -> tuple[str, ...]:
    """Warn where simulation shows a test on squares missing its level after a variance model."""
    short = residuals_of(model).heteroskedastic and model.nobs < _SHORT
    if not (
        short and np.mean(residuals_of(model).shocks.transformed("level")[0] ** 4) > _HEAVY_KURTOSIS
    ):
        return ()
    return (
        f"After a variance model, with heavy tails and under {_SHORT} observations, an analytic "
        "p-value for squares is rough. Confirm with null=MonteCarlo().",
    )


class ArchLM(OnSquares):
    r"""The Lagrange multiplier test of Engle (1982), on standardised residuals.

    Parameters
    ----------
    lags, null : optional
        As in `Portmanteau`, with at most 2,000 lags. The default null is `ChiSquare`, or
        `WeightedChiSquare` after a variance model, where the chi-square distribution is wrong.

    Notes
    -----
    :math:`LM = (n - m) R^2` in the regression of :math:`\eta_t^2` on a constant and
    :math:`\eta_{t-1}^2, \dots, \eta_{t-m}^2`. It has the limit of `McLeodLi`, and assumes
    independent errors with a finite eighth moment. The residuals are not demeaned, and rows with
    a gap among their lags are left out.

    References
    ----------
    Engle (1982). Autoregressive conditional heteroscedasticity with estimates of the variance of
    United Kingdom inflation. *Econometrica*, 50.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> result = pc.ArchLM(5).test(nile.load().data["volume"].diff())
    >>> round(result.statistic, 3), round(result.pvalue, 3)
    (2.287, 0.808)
    """

    def notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Say when the series is short for the lags, or for its tails."""
        return (*super().notes(model), *_rough_notes(model))

    def compute(self, model: ModelAdapter) -> float:
        """Return the number of rows times R squared."""
        lags = self.lags_for(model)
        require_lags(lags, _MOST_LAGS, f"the regression can have {_MOST_LAGS} terms", "McLeodLi")
        starts = _complete_windows(model, lags + 1)
        if len(starts) <= lags + 1:
            raise NotApplicableError(
                f"With {lags} lags the regression has {lags + 1} coefficients and only "
                f"{len(starts)} complete rows. Use fewer lags, or McLeodLi."
            )
        shocks = residuals_of(model).shocks
        squares = shocks.grid.spread(shocks.transformed("square")[0])
        windows = sliding_window_view(squares, lags + 1)
        products, sums = np.zeros((lags + 1, lags + 1)), np.zeros(lags + 1)
        for first in range(0, len(starts), _CHUNK_ROWS):
            chunk = windows[starts[first : first + _CHUNK_ROWS]]
            products += chunk.T @ chunk
            sums += chunk.sum(axis=0)
        products -= np.outer(sums, sums) / len(starts)
        cross, total = products[-1, :-1], products[-1, -1]
        if not total > 1e-12 * len(starts):
            raise NotApplicableError(
                f"The squared residuals are constant after the first {lags}. Check the data."
            )
        return float(len(starts) * cross @ constrained_inverse(products[:-1, :-1]) @ cross / total)


@dataclass(frozen=True)
class SignBias(Statistic):
    r"""The joint sign-bias test of Engle and Ng (1993).

    Parameters
    ----------
    null : NullDistribution, optional
        By default `ChiSquare`, or `WeightedChiSquare` after a variance model, where the
        chi-square distribution is wrong.

    Notes
    -----
    With the raw residual :math:`e_t` and :math:`S_t = 1` where it is negative, the statistic is
    Wald's for :math:`b_1 = b_2 = b_3 = 0` in

    .. math:: \eta_t^2 = b_0 + b_1 S_{t-1} + b_2 S_{t-1} e_{t-1} + b_3 (1 - S_{t-1}) e_{t-1} + u_t.

    It assumes independent errors with a finite fourth moment. ``result.details["terms"]`` has
    each coefficient with its t ratio, a p-value that allows for the estimated parameters, and
    the usual one that does not.

    References
    ----------
    Engle and Ng (1993). Measuring and testing the impact of news on volatility. *Journal of
    Finance*, 48.

    Examples
    --------
    >>> import portcheck as pc
    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> result = pc.SignBias().test(arch_model(returns).fit(disp="off"))
    >>> result.pvalue < 0.001, list(result.details["terms"])
    (True, ['sign', 'negative size', 'positive size'])
    """

    def bind(self, model: ModelAdapter) -> Self:
        """Check that the model has one series, whose variance it claims to know."""
        require_univariate(self.name, model)
        require_variance_claim(self.name, model)
        return self

    def notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Say when the series is short for its tails."""
        return _rough_notes(model)

    def _asymptotic_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        return rare_value_notes(["level"], model)

    def compute(self, model: ModelAdapter) -> float:
        """Return the Wald statistic."""
        return float(np.sum(np.square(_SignRegression(model).scores)))

    def details(self, model: ModelAdapter) -> Mapping[str, Any]:
        """Return the three terms."""
        regression = _SignRegression(model)
        lengths = np.linalg.norm(regression.mixing, axis=1)
        directions = regression.mixing / lengths[:, None]
        ratios = directions @ regression.scores
        form = regression.form()
        covariance = form.weights * form.influence.covariance(model.traits.errors)
        spreads = np.sqrt(np.einsum("ij,jk,ik->i", directions, covariance, directions))
        columns = {
            "coefficient": ratios * lengths * regression.deviation,
            "t": ratios,
            "pvalue": 2 * special.ndtr(-np.abs(ratios) / spreads),
            "usual_pvalue": 2 * special.stdtr(regression.df, -np.abs(ratios)),
        }
        terms = {
            term: {name: float(column[index]) for name, column in columns.items()}
            for index, term in enumerate(_TERMS)
        }
        return {"terms": terms}

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the mean and variance of a chi-square with three degrees of freedom."""
        return len(_TERMS), 2 * len(_TERMS)

    def quadratic_form(self, model: ModelAdapter) -> QuadraticForm:
        """Return the statistic as a sum of three squared correlations."""
        return _SignRegression(model).form()

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the chi-square distribution where it holds, and else the adjusted one."""
        return (
            WeightedChiSquare(model.traits.errors) if self.classical_notes(model) else ChiSquare()
        )

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Warn when the chi-square distribution is invalid for the model."""
        if model.traits.errors == "iid" and not (
            residuals_of(model).heteroskedastic and model.estimated
        ):
            return ()
        return (
            "This null does not hold here, because it allows neither for a fitted variance nor "
            f"for dependent errors. Use null={WeightedChiSquare(model.traits.errors)!r}.",
        )


class _SignRegression:
    """The regression of `SignBias`, on orthonormal combinations of its three terms.

    `scores` holds the t ratios of the combinations, and `mixing` takes the terms to them.
    """

    def __init__(self, model: ModelAdapter) -> None:
        self.model = model
        residuals_of(model).shocks.transformed("square")  # it refuses constant squares
        rows = np.cumsum(residuals_of(model).grid.spread(np.ones(model.nobs))).astype(int) - 1
        self.before = rows[_complete_windows(model, 2)]
        past = model.residuals[self.before]
        falls, places = signs(past) < 0, ranks(past)
        if min(len(np.unique(places[side])) for side in (falls, ~falls)) < 3:
            raise NotApplicableError(
                "SignBias needs at least three different residuals of each sign. If this is a "
                "bare series, subtract its mean."
            )
        terms = np.column_stack([falls, past * falls, past * ~falls])
        self.basis, triangle = np.linalg.qr(terms - terms.mean(axis=0))
        self.mixing = np.linalg.inv(triangle)
        squares = np.square(model.std_residuals[self.before + 1])
        squares -= squares.mean()
        fitted = self.basis.T @ squares
        self.df = len(squares) - len(_TERMS) - 1
        self.deviation = np.linalg.norm(squares - self.basis @ fitted) / np.sqrt(self.df)
        if not self.deviation > 0:
            raise NotApplicableError("The squared residuals follow a fixed rule. Check the data.")
        self.scores = fitted / self.deviation

    def form(self) -> QuadraticForm:
        """Treat each combination as a transform of the past, at lag 1."""
        model = self.model
        columns = np.zeros((len(_TERMS), model.nobs))
        columns[:, self.before] = self.basis.T
        pairs = [("square", _fixed(column)) for column in columns]
        influence = Shocks(model.std_residuals, residuals_of(model).grid).influence(
            pairs, 1, residuals_of(model).estimation
        )
        notes = []
        if residuals_of(model).heteroskedastic and residuals_of(model).origin.unmodelled:
            notes.append("Without the fit of the variance, the p-value errs on the large side.")
        # Gaps scale each lag up to a full count of pairs; the columns already have that norm.
        weights = np.ones(len(_TERMS)) / residuals_of(model).grid.lag_scale(1) ** 2
        return QuadraticForm(influence, weights, notes=tuple(notes))


def _fixed(column: Array) -> Callable[[Array], Array]:
    return lambda eta: column
