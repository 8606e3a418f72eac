"""The level and the power of the backtests, beside those of their chi-square limits."""

from functools import partial

import numpy as np
from arch import arch_model
from scipy import stats

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Cell, Study
from portcheck.numerics.garch_fit import garch_errors
from portcheck.reporting.report import holm

OMEGA, ALPHA, BETA = 0.02, 0.1, 0.88
VARIANCE = OMEGA / (1 - ALPHA - BETA)
NULLS = ["default", "chi-square"]
SHOCKS = {"normal": stats.norm(), "t(4)": stats.t(4, scale=np.sqrt(0.5))}
HEADINGS = ["coverage", "indep.", "dynamic quantile", "shortfall", "shortfall indep.", "density"]
HEADINGS += ["tail", "verdict"]
KEYS = ["coverage", "dynamic_quantile", "density", "tail", "shortfall_size"]
# The shocks of the returns, those of the forecasts, and the forecast volatility from the true one.
FORECASTS = {
    "correct": ("normal", "normal", lambda sigma: sigma),
    "correct, t(4)": ("t(4)", "t(4)", lambda sigma: sigma),
    "volatility 30% too low": ("normal", "normal", lambda sigma: 0.7 * sigma),
    "t(4) taken as normal": ("t(4)", "normal", lambda sigma: sigma),
    "constant variance": ("normal", "normal", lambda sigma: np.full(len(sigma), VARIANCE**0.5)),
}


def garch_returns(rng, days, kind):
    """Return GARCH(1,1) returns and their true volatility."""
    shocks = processes.shocks(rng, kind, days + processes.BURN)
    y = garch_errors(np.array([OMEGA, ALPHA, BETA]), (1, 0, 1), shocks, VARIANCE)
    return y[-days:], (y / shocks)[-days:]


def pvalues(report):
    """Return each p-value, and that of its chi-square limit. A test that cannot run passes."""
    degrees = [1, 1, report["dynamic_quantile"].details["rank"], 1, 1, 3, 2]
    limits = stats.chi2.sf([result.statistic for result in report], degrees)
    default = [*(result.pvalue for result in report), report.pvalue]
    limits = [*limits, holm(limits[~np.isnan(limits)]).min()]
    names = [f"{null}: {heading}" for null in NULLS for heading in HEADINGS]
    return dict(zip(names, np.nan_to_num([*default, *limits], nan=1.0), strict=True))


class BothNulls(Study):
    """A study whose every cell has a row for each null."""

    def _rows(self, cells, runs, level):
        return [
            {**cell.labels, "null": null} | {name: row[f"{null}: {name}"] for name in HEADINGS}
            for cell, row in zip(cells, super()._rows(cells, runs, level), strict=True)
            for null in NULLS
        ]


def given(forecasts, days, level, rng, count):
    kind, assumed, volatility = FORECASTS[forecasts]
    quantile = SHOCKS[assumed].ppf(level)
    for _ in range(count):
        y, sigma = garch_returns(rng, days, kind)
        sigma = volatility(sigma)
        pit = SHOCKS[assumed].cdf(y / sigma)
        yield pvalues(pc.backtest(y, level, var=quantile * sigma, pit=pit))


def verdict(report):
    return {key: report[key].pvalue for key in KEYS if key in report} | {"verdict": report.pvalue}


def fitted(kind, dist, rng, count, **options):
    for _ in range(count):
        model = arch_model(garch_returns(rng, 2000, kind)[0], dist=dist, rescale=False)
        yield verdict(pc.backtest(model.fit(last_obs=1000, disp="off"), **options))


def historical(window, rng, count):
    rank = round(0.01 * (window + 1))
    for _ in range(count):
        y = rng.standard_t(4, window + 1000)
        past, y = np.sort(np.lib.stride_tricks.sliding_window_view(y[:-1], window)), y[window:]
        pit, es = (past <= y[:, None]).mean(axis=1), past[:, :rank].mean(axis=1)
        yield verdict(pc.backtest(y, var=past[:, rank - 1], pit=pit, es=es))


def shortfall(freedom, fraction, rng, count):
    shocks = stats.t(freedom)
    var = shocks.ppf(0.025)
    es = -shocks.pdf(var) / 0.025 * (freedom + var**2) / (freedom - 1)
    for _ in range(count):
        yield verdict(pc.backtest(shocks.rvs(1000, rng), 0.025, var=var, es=fraction * es))


def overlapping(factor, rng, count):
    for _ in range(count):
        y, sigma = np.convolve(rng.standard_normal(1009), np.ones(10), "valid"), factor * 10**0.5
        var, pit = sigma * stats.norm.ppf(0.01), stats.norm.cdf(y / sigma)
        yield verdict(pc.backtest(y, var=var, pit=pit, es=-2.665 * sigma, horizon=10))


def cell(run, heading, first, days, level, replications):
    labels = {heading: first, "days": days, "level": f"{level:.0%}"}
    return Cell(labels, partial(run, first, days, level), replications)


LEVEL = [
    cell(given, "forecasts", "correct", days, level, 2000)
    for days in (250, 1000)
    for level in (0.01, 0.05)
] + [cell(given, "forecasts", "correct, t(4)", 250, 0.05, 1000)]
POWER = [
    cell(given, "forecasts", forecasts, days, 0.01, 100)
    for forecasts in list(FORECASTS)[2:]
    for days in (250, 1000)
]
MODELS = {
    "GARCH, fitted": partial(fitted, "normal", "normal"),
    "GARCH with t errors, fitted": partial(fitted, "t(4)", "t"),
    "GARCH, refitted": partial(fitted, "normal", "normal", refit_every=250),
    "GARCH with t errors, rolling": partial(fitted, "t(4)", "t", refit_every=250, window=1000),
    "historical simulation, 250 days": partial(historical, 250),
    "historical simulation, 500 days": partial(historical, 500),
    "shortfall of t(4) returns": partial(shortfall, 4, 1.0),
    "shortfall of t(2.5) returns": partial(shortfall, 2.5, 1.0),
    "ten-day sums": partial(overlapping, 1.0),
    "wrong: normal GARCH on t(4) shocks": partial(fitted, "t(4)", "normal"),
    "wrong: shortfall 22% too shallow": partial(shortfall, 4, 0.78),
    "wrong: ten-day volatility 30% too low": partial(overlapping, 0.7),
}
STUDIES = [
    BothNulls("backtest_level", LEVEL),
    Study("backtest_models", [Cell({"model": name}, run, 500) for name, run in MODELS.items()]),
    BothNulls("backtest_power", POWER),
]
