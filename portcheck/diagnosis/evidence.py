"""The plain values that advice and plots need from a model, beyond the results."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from portcheck.data.seasons import calendar_period
from portcheck.diagnosis.advice import COMMON_PERIODS, Evidence
from portcheck.diagnosis.remedies import Residuals
from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.classical import ChiSquare, Gamma
from portcheck.nulls.weighted import WeightedChiSquare
from portcheck.reporting.correlogram import Correlogram
from portcheck.reporting.plots import PlotData
from portcheck.statistics.core.lagged import LagStatistic, default_lags
from portcheck.statistics.core.portmanteau import Portmanteau
from portcheck.statistics.core.statistic import Statistic
from portcheck.statistics.sums import LjungBox

_ANALYTIC = (ChiSquare, Gamma, WeightedChiSquare)
_MOST_PLOTTED_LAGS = 24
_TAIL_POINTS = 500


def gather_evidence(model: ModelAdapter, rejected: Mapping[str, Correlogram]) -> Evidence:
    """Add what the tested lags may miss: the seasonal lags, and a trend in the spread."""
    if model._dimension > 1:
        return Evidence(model.traits, rejected)
    period = model.traits.period if model.traits.period > 1 else calendar_period(model._labels)
    seasonal, trend = None, 0.0
    if rejected:
        reach = min((2 * period or max(COMMON_PERIODS)) + 1, model.nobs // 3)
        seasonal = LjungBox(reach).correlogram(model, None)
    if "variance" in rejected:
        trend = np.corrcoef(model._shocks.transformed("abs")[0], np.arange(model.nobs))[0, 1]
    residuals = Residuals(model.startup, bool(np.isnan(model.endog).any()), model._models_variance)
    return Evidence(model.traits, rejected, period, seasonal, trend, residuals)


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


def season_notes(model: ModelAdapter, tests: Sequence[Statistic]) -> list[str]:
    """Say when the default lags of a model with no season stop short of that of its dates."""
    given = {test.lags for test in tests if isinstance(test, LagStatistic)}
    if given != {None} or model.traits.period > 1 or model._models_variance:
        return []
    period, lags = calendar_period(model._labels), default_lags(model)
    if not lags < period <= model.nobs // 3:
        return []
    return [
        f"The dates suggest a season of {period}, which {lags} lags do not reach. To test for it, "
        f"pass lags={min(2 * period, model.nobs // 3)}."
    ]
