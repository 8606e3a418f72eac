"""Nyblom's test that the parameters are constant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.base import NullDistribution, volatility_clusters
from portcheck.nulls.bridge import Bridge, bridge_sf
from portcheck.numerics import Array
from portcheck.numerics.equations import constrained_inverse
from portcheck.statistics.core.lagged import require_univariate
from portcheck.statistics.core.statistic import Statistic

# The gap between the shares of information and of time: 0.38 for a linear trend.
_UNEVEN = 0.3
_SHORT = 1000


@dataclass(frozen=True)
class Nyblom(Statistic):
    r"""The test of Nyblom (1989) and Hansen (1992) that the parameters do not drift or break.

    Parameters
    ----------
    null : NullDistribution, optional
        By default the null below, for any number of parameters.

    Notes
    -----
    With the centred score :math:`s_t`, its running sum :math:`S_t` and
    :math:`V = \sum_t s_t s_t'`,

    .. math:: L = n^{-1} \sum_t S_t' V^{-1} S_t \to \sum_{j \ge 1} \chi^2_k / (\pi j)^2

    for k free parameters. The null needs a stationary score that cannot be predicted: results
    carry a note after a trend, a step dummy, volatility that the model leaves out, or a short
    GARCH fit. ``result.details["parameters"]`` has the statistic of each parameter alone, with
    its p-value from the same limit.

    References
    ----------
    Nyblom (1989). Testing for the constancy of parameters over time. *Journal of the American
    Statistical Association*, 84.

    Hansen (1992). Testing for parameter instability in linear models. *Journal of Policy Modeling*,
    14.

    Examples
    --------
    The flow of the Nile fell for good in 1899:

    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> from statsmodels.tsa.arima.model import ARIMA
    >>> result = pc.Nyblom().test(ARIMA(nile.load().data["volume"] / 100).fit())
    >>> result.null, result.details["parameters"]["const"]["pvalue"] < 1e-4
    ('Cramer-von Mises(2)', True)
    """

    def bind(self, model: ModelAdapter) -> Self:
        """Check that the model has one series, and parameters."""
        require_univariate(self.name, model)
        if not len(model.params):
            raise NotApplicableError(
                "Nyblom tests a model's parameters, and there are none here. Pass a fit that "
                "estimates some."
            )
        return self

    def compute(self, model: ModelAdapter) -> float:
        """Return the joint statistic."""
        wander, spread = _moments(model)
        return float(np.sum(constrained_inverse(spread) * wander))

    def details(self, model: ModelAdapter) -> Mapping[str, Any]:
        """Return the test of each parameter that has a score."""
        wanders, spreads = (np.diag(matrix).tolist() for matrix in _moments(model))
        parameters = {
            name: {"statistic": wander / spread, "pvalue": bridge_sf(wander / spread, 1)}
            for name, wander, spread in zip(model.param_names, wanders, spreads, strict=True)
            if spread > 0
        }
        return {"parameters": parameters}

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the limit for as many parameters as the data identify."""
        spread = _moments(model)[1]
        rank = round(np.sum(constrained_inverse(spread) * spread))
        if not rank:
            raise NotApplicableError("The score does not vary, so no parameter can be tested.")
        return Bridge(rank, _null_notes(model))


def _moments(model: ModelAdapter) -> tuple[Array, Array]:
    """Return the mean of S(t) S(t)', and V.

    Centring keeps the null valid when the score does not sum to zero: on a bound, or out of sample.
    """
    score = model.score - model.score.mean(axis=0)
    running = np.cumsum(score, axis=0)
    return running.T @ running / model.nobs, score.T @ score


def _uneven(columns: Array) -> Array:
    """Flag each column whose sum of squares builds up unevenly over the sample."""
    running = np.cumsum(np.square(columns), axis=0)
    even = np.arange(1, len(columns) + 1)[:, None] / len(columns) * running[-1]
    return np.abs(running - even).max(axis=0) > _UNEVEN * running[-1]


def _null_notes(model: ModelAdapter) -> tuple[str, ...]:
    notes = []
    if residuals_of(model).heteroskedastic and model.nobs < _SHORT:
        notes.append(
            f"After a variance model and with under {_SHORT} observations, this p-value errs on "
            "the large side. Use null=MonteCarlo()."
        )
    if model.traits.errors != "iid" or volatility_clusters(model):
        notes.append(
            "Volatility clusters, which this test reads as changing parameters, so the p-value "
            "is probably too small. Model the variance first."
        )
    # Volatility makes a regressor uneven with its weights or without them; a trend does both.
    if (_uneven(model._sensitivities[0]) & _uneven(model.mean_derivatives)).any():
        notes.append(
            "A regressor trends or acts in part of the sample only, so this null does not hold. "
            "Use null=MonteCarlo()."
        )
    return tuple(notes)
