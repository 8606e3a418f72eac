"""The portmanteau test that picks its own lag."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.classical import ChiSquare
from portcheck.numerics.transforms import LEVELS, Pair
from portcheck.statistics.core.correlational import CorrelationStatistic

_SWITCH = 2.4
_SHORT = 1000


@dataclass(frozen=True)
class EscancianoLobato(CorrelationStatistic):
    r"""The automatic portmanteau test of Escanciano and Lobato (2009).

    Parameters
    ----------
    lags : int, optional
        The largest lag that it may pick, with the default of `Portmanteau`. The lag picked is
        ``result.details["chosen_lag"]``.
    null : NullDistribution, optional
        By default `ChiSquare`, with one degree of freedom.

    Notes
    -----
    :math:`Q_p = n \sum_{k=1}^p \gamma_k^2 / \tau_k`, where :math:`\gamma_k` is the autocovariance
    and :math:`\tau_k` the mean of its squared products, so volatility may cluster. The lag p
    maximises :math:`Q_p - p \log n` while no term exceeds :math:`2.4 \log n`, and else
    :math:`Q_p - 2 p`. Without autocorrelation p tends to 1. The null is for a series or for the
    residuals of a constant mean: fitted ARMA terms absorb lag 1, and results then carry a note.

    References
    ----------
    Escanciano and Lobato (2009). An automatic portmanteau test for serial correlation. *Journal of
    Econometrics*, 151.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> result = pc.EscancianoLobato(10).test(nile.load().data["volume"].diff())
    >>> round(result.statistic, 3), result.details["chosen_lag"], result.null
    (13.175, 1, 'chi-square(1)')
    """

    @property
    def _pairs(self) -> tuple[Pair, ...]:
        """The levels."""
        return (LEVELS,)

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic at the lag that it picks."""
        return self._choose(model)[1]

    def details(self, model: ModelAdapter) -> Mapping[str, Any]:
        """Return the lag that it picked."""
        return {"chosen_lag": self._choose(model)[0]}

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the paper's null."""
        return ChiSquare()

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the mean and variance of a chi-square with one degree of freedom."""
        return 1.0, 2.0

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Say which way the limit errs."""
        if model.fitdf or (model.estimated and not residuals_of(model).origin.classical):
            return (
                "This null ignores the fitted terms of the mean, which absorb lag 1, so the "
                "p-value errs on the large side. Use null=MonteCarlo().",
            )
        if model.nobs < _SHORT:
            return (
                f"Below {_SHORT} observations the choice of lag makes this p-value somewhat too "
                "small. Use null=MonteCarlo().",
            )
        return ()

    def _choose(self, model: ModelAdapter) -> tuple[int, float]:
        nobs, lags = model.nobs, np.arange(1, self.lags_for(model) + 1)
        squares = np.square(residuals_of(model).shocks.transformed("level")[0])
        # Across gaps r(k) is scaled once, so the mean of its squared products is scaled twice.
        products = residuals_of(model).grid.lag_means(squares, squares, len(lags))
        spreads = products * residuals_of(model).grid.lag_scale(len(lags)) * nobs / (nobs - lags)
        terms = nobs * np.square(self.correlations(model)[0])
        terms = np.divide(terms, spreads, out=np.zeros(len(lags)), where=spreads > 1e-12)
        penalty = math.log(nobs) if terms.max() <= _SWITCH * math.log(nobs) else 2.0
        totals = np.cumsum(terms)
        best = int(np.argmax(totals - penalty * lags))
        return best + 1, float(totals[best])
