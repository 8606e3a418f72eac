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
HEADINGS += ["verdict"]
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
    degrees = [1, 1, report["dynamic_quantile"].details["rank"], 1, 1, 3]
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


def estimated(fitted, days, level, rng, count):
    for _ in range(count):
        model = arch_model(garch_returns(rng, fitted + days, "normal")[0], rescale=False)
        yield pvalues(pc.backtest(model.fit(last_obs=fitted, disp="off"), level))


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
ESTIMATION = [
    cell(estimated, "fitted to", *design, 500) for design in [(500, 250, 0.05), (1000, 1000, 0.01)]
]
STUDIES = [
    BothNulls("backtest_level", LEVEL),
    BothNulls("backtest_estimation", ESTIMATION),
    BothNulls("backtest_power", POWER),
]
