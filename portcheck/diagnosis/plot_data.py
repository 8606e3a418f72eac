"""The plain values that a report's figure needs from a model, beyond the results."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from portcheck.looks.events import time_of, written_time
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.numerics import Array
from portcheck.numerics.events.scan import KINDS, Event
from portcheck.reporting.correlogram import Correlogram
from portcheck.reporting.figure import Histogram, Mark, PlotData, Quantiles, Season
from portcheck.statistics.core.portmanteau import Portmanteau
from portcheck.statistics.core.statistic import Statistic

_TAIL_POINTS = 500
_MOST_LAGS, _MOST_PRODUCTS = 400, 2e7
_LONGEST_DOUBLED_SEASON = 52
# The histogram ends this many standard deviations out, at the latest.
_FURTHEST = 5.0


def gather_plot_data(
    model: ModelAdapter,
    tests: Mapping[str, Statistic],
    seasons: tuple[int, ...],
    events: Sequence[Event],
    alpha: float,
) -> PlotData:
    """Return the residuals with their events, their distribution and their seasonal pattern."""
    eta, fit = model.residuals / np.sqrt(model.variance), residuals_of(model)  # not whitened
    path = np.full((len(model.endog), *eta.shape[1:]), np.nan)
    path[fit.rows] = eta
    marks = [
        Mark(event.row, KINDS[event.kind], written_time(time_of(event, model)), event.isolated)
        for event in events
    ]
    patterned = seasons if fit.dimension == 1 else ()
    return PlotData(
        fit.time.index if fit.time.dates is None else fit.time.dates,
        path,
        tuple(getattr(model, "series_names", ())),
        tuple(marks),
        model.traits.density.name,
        _histogram(model, eta.ravel()),
        _quantiles(model, eta, alpha),
        seasons,
        tuple(_season(model, period) for period in patterned if period <= model.nobs // 2),
        _longer_correlogram(model, tests.get("mean"), patterned),
    )


def _histogram(model: ModelAdapter, eta: Array) -> Histogram:
    reach = np.clip(1.02 * np.abs(eta).max(), 3.5, _FURTHEST)
    width = max(2.7 / np.cbrt(len(eta)), 0.1)  # Freedman and Diaconis, for a normal sample
    edges = width * (np.arange(-(half := np.ceil(reach / width - 0.5)), half + 2) - 0.5)
    counts, points = np.histogram(eta, edges)[0], np.linspace(edges[0], edges[-1], 201)
    curve = np.exp(model.traits.density.logpdf(points, residuals_of(model).shape))
    return Histogram(edges, counts / len(eta) / width, curve, len(eta) - int(counts.sum()))


def _quantiles(model: ModelAdapter, eta: Array, alpha: float) -> Quantiles:
    """Keep every order statistic in the tails, and an even sample between them."""
    nobs, ranks = model.nobs, np.arange(model.nobs)
    depth = np.minimum(ranks, ranks[::-1])
    ranks = ranks[(depth < _TAIL_POINTS) | (ranks % max(nobs // _TAIL_POINTS, 1) == 0)]
    # The k-th of n uniform values follows a beta distribution.
    band = special.betaincinv(ranks + 1, nobs - ranks, [[alpha / 2], [1 - alpha / 2]])
    expected, lower, upper = (
        model.traits.density.ppf(each, residuals_of(model).shape)
        for each in ((ranks + 0.5) / nobs, *band)
    )
    return Quantiles(expected, np.sort(eta, axis=0)[ranks], lower, upper)


def _season(model: ModelAdapter, period: int) -> Season:
    """Average the shocks and their absolute values by season, in the calendar's order."""
    fit, eta = residuals_of(model), model.std_residuals
    phases = fit.time.positions(fit.rows, (period,)) % period
    _, members, counts = np.unique(phases, return_inverse=True, return_counts=True)
    sizes = np.abs(eta)
    values = np.array(
        [eta - eta.mean(), (sizes - sizes.mean()) / max(sizes.std(), np.finfo(float).tiny)]
    )
    means = np.array([np.bincount(members, each) for each in values]) / counts
    order, named = fit.time.phase_names(fit.rows, period)
    names = np.array([*named.values()])[order].tolist()
    return Season(period, tuple(names), means[0, order], means[1, order], counts[order])


def _longer_correlogram(
    model: ModelAdapter, test: Statistic | None, seasons: tuple[int, ...]
) -> Correlogram | None:
    """Return the correlogram of the mean out to the seasonal lags, unless `lags` was given."""
    if (
        not isinstance(test, Portmanteau)
        or test.lags is not None
        or residuals_of(model).dimension > 1
    ):
        return None
    most = min(model.nobs // 3, _MOST_LAGS, _MOST_PRODUCTS // model.nobs)
    wanted = [12, *(season + 1 for season in seasons)]
    wanted += [2 * season + 1 for season in seasons if season <= _LONGEST_DOUBLED_SEASON]
    reach = max((lags for lags in wanted if lags <= most), default=0)
    return test.with_lags(reach).correlogram(model, None) if reach > test.lags_for(model) else None
