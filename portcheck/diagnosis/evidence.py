"""The plain values that advice and plots need from a model, beyond the results."""

import copy
from collections.abc import Mapping

import numpy as np

from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.classical import ChiSquare, Gamma
from portcheck.nulls.weighted import WeightedChiSquare
from portcheck.reporting.plots import PlotData
from portcheck.statistics.core.lagged import LagStatistic
from portcheck.statistics.core.portmanteau import Portmanteau
from portcheck.statistics.core.statistic import Statistic

_ANALYTIC = (ChiSquare, Gamma, WeightedChiSquare)
_MOST_PLOTTED_LAGS = 24
_TAIL_POINTS = 500


def gather_plot_data(
    model: ModelAdapter,
    tests: Mapping[str, Statistic],
    null: NullDistribution | None,
    questions: bool,
) -> PlotData:
    """Return the residuals, their quantiles, and the p-values by lag that need no resampling."""
    pvalues, replaced = {}, False
    for key, test in tests.items():
        if isinstance(test, Portmanteau) or (questions and isinstance(test, LagStatistic)):
            chosen, test = test.null or null, copy.copy(test)
            analytic = chosen is None or isinstance(chosen, _ANALYTIC)
            replaced |= not analytic
            object.__setattr__(test, "null", chosen if analytic else None)
            largest = test.lags_for(model)
            lags = np.linspace(1, largest, min(largest, _MOST_PLOTTED_LAGS)).round()
            pvalues[key] = test.by_lag(model, lags)["pvalue"]
    eta, ranks = model.std_residuals, _plotted_ranks(model.nobs)
    expected = model.traits.density.ppf((ranks + 0.5) / model.nobs, model._shape)
    observed = np.sort(eta, axis=0)[ranks]
    return PlotData(
        model.index, eta, expected, observed, model.traits.density.name, pvalues, replaced
    )


def _plotted_ranks(nobs: int) -> np.ndarray:
    """Keep every order statistic in the tails, and an even sample between them."""
    ranks = np.arange(nobs)
    depth = np.minimum(ranks, ranks[::-1])
    return ranks[(depth < _TAIL_POINTS) | (ranks % max(nobs // _TAIL_POINTS, 1) == 0)]
