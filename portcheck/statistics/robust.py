"""The portmanteau test and the correlogram that allow the variance to change in any way."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import special

from portcheck.errors import NotApplicableError, OptionError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.classical import ChiSquare
from portcheck.numerics import Array
from portcheck.numerics.transforms import LEVELS, Pair
from portcheck.reporting.correlogram import Correlogram
from portcheck.statistics.core.correlational import CorrelationStatistic
from portcheck.statistics.core.lagged import require_lags

_SINGULAR, _NEARLY_SINGULAR = 1e-10, 0.05
_MOST_LAGS, _MOST_PRODUCTS = 2000, 50_000_000


@dataclass(frozen=True)
class DallaGiraitisPhillips(CorrelationStatistic):
    r"""The robust test of zero autocorrelation of Dalla, Giraitis and Phillips (2022).

    Parameters
    ----------
    lags : int, optional
        The largest lag, m, with the default of `Portmanteau`.
    threshold : float, optional
        The correlation between two lags is kept only if its t-statistic exceeds this.
    null : NullDistribution, optional
        By default `ChiSquare`, with m degrees of freedom.

    Notes
    -----
    With x centred and :math:`e_{tk} = x_t x_{t-k}`, each lag has
    :math:`t_k = \sum_t e_{tk} / (\sum_t e_{tk}^2)^{1/2}`, and :math:`Q = t' R^{-1} t`, where R
    holds the correlations between the products that pass the threshold. The variance may cluster,
    drift or break. ``result.correlations`` has the robust bands, and ``result.details["lag"]``
    each :math:`t_k`. The null is for a series, and subtracts nothing for a fit.

    The threshold can leave R indefinite, and Q meaningless. Every correlation is then kept, and a
    note says so; R's testcorr gives that Q, or NA if it is negative.

    References
    ----------
    Dalla, Giraitis and Phillips (2022). Robust tests for white noise and cross-correlation.
    *Econometric Theory*, 38.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> result = pc.DallaGiraitisPhillips(2).test(nile.load().data["volume"])
    >>> round(result.statistic, 2), result.null
    (20.17, 'chi-square(2)')
    >>> result.correlations["upper"].round(3).tolist()
    [0.234, 0.214]
    """

    threshold: float = 2.576

    def __post_init__(self) -> None:
        super().__post_init__()
        value = self.threshold
        if isinstance(value, bool) or not (isinstance(value, Real) and value >= 0):
            raise OptionError(f"threshold must be a number of at least 0, not {value!r}.")

    @property
    def _pairs(self) -> tuple[Pair, ...]:
        """The levels."""
        return (LEVELS,)

    def bind(self, model: ModelAdapter) -> Self:
        """Check that the test applies, and that its products fit in memory."""
        bound, most = super().bind(model), min(_MOST_LAGS, _MOST_PRODUCTS // model.nobs)
        require_lags(bound.lags_for(model), most, "all their products are held at once", "LjungBox")
        return bound

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        products = self._products(model)
        scores = _scores(products)
        return float(scores @ np.linalg.solve(self._matrix(products)[0], scores))

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the paper's null."""
        return ChiSquare()

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the mean and variance of a chi-square with m degrees of freedom."""
        return self.lags_for(model), 2 * self.lags_for(model)

    def details(self, model: ModelAdapter) -> Mapping[str, Any]:
        """Return the t-statistic of each lag, and its p-value."""
        scores = enumerate(_scores(self._products(model)).tolist(), 1)
        return {"lag": {k: {"t": t, "pvalue": float(2 * special.ndtr(-abs(t)))} for k, t in scores}}

    def correlogram(self, model: ModelAdapter, covariance: Array | None) -> Correlogram:
        """Return the autocorrelations with the paper's standard errors."""
        scale = residuals_of(model).grid.lag_scale(self.lags_for(model))
        variances = np.sum(np.square(self._products(model) * scale), axis=0) / model.nobs
        return super().correlogram(model, np.diag(variances))

    def notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Say when the matrix was replaced, or is barely invertible."""
        return (*super().notes(model), *self._matrix(self._products(model))[1])

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Say that the limit ignores a fitted mean."""
        if not (model.fitdf or (model.estimated and not residuals_of(model).origin.classical)):
            return ()
        return (
            "This null ignores the fitted terms of the mean, so the p-value errs on the large "
            "side. Use LjungBox(null=WeightedChiSquare('martingale')).",
        )

    def _products(self, model: ModelAdapter) -> Array:
        """Return x(t) x(t - k), a column a lag, with zero where either is missing."""
        x = residuals_of(model).grid.spread(residuals_of(model).shocks.transformed("level")[0])
        products = np.zeros((len(x), self.lags_for(model)))
        for lag in range(1, products.shape[1] + 1):
            products[lag:, lag - 1] = x[lag:] * x[:-lag]
        if not products.any(axis=0).all():
            raise NotApplicableError("Some lag has no pair of values to correlate. Use fewer lags.")
        return products

    def _matrix(self, products: Array) -> tuple[Array, tuple[str, ...]]:
        """Return the first estimate of R that is positive definite, and what to say of it."""
        lags, squares = products.shape[1], np.square(products)
        cross = products.T @ products
        # Entry (k, j) sums the squares of lag j over the rows that lag k has too.
        shared = np.diag(cross) - np.cumsum(squares[:lags], axis=0)
        sizes = np.sqrt(np.maximum(shared * shared.T, 0))
        full = np.divide(cross, sizes, out=np.zeros_like(cross), where=sizes > 0)
        kept = np.abs(cross) > self.threshold * np.sqrt(squares.T @ squares)
        # The last one sums over all rows, which keeps it from being indefinite.
        whole = cross / np.sqrt(np.outer(np.diag(cross), np.diag(cross)))
        for matrix in (np.where(kept | np.eye(lags, dtype=bool), full, 0), full, whole):
            if (least := np.linalg.eigvalsh(matrix)[0]) > _SINGULAR:
                break
        else:
            raise NotApplicableError("The products at these lags are collinear. Use fewer lags.")
        notes = []
        if matrix is full or matrix is whole:
            how = "as with threshold=0" if matrix is full else "each from sums over all rows"
            notes.append(
                "The matrix of correlations between lags was indefinite (not positive definite), "
                f"so all of them were kept, {how}."
            )
        if least < _NEARLY_SINGULAR:
            notes.append(
                "The matrix of correlations between lags is nearly singular, so the statistic may "
                "be far too large. Use fewer lags, or threshold=0."
            )
        return matrix, tuple(notes)


def _scores(products: Array) -> Array:
    return products.sum(axis=0) / np.linalg.norm(products, axis=0)
