"""Monte Carlo p-values under correct models, with the observed statistic from the library's fit.

With 19 draws a p-value is one of 20 equally likely values.
"""

from functools import cache, partial

import numpy as np
from arch import arch_model
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Cell, Study
from portcheck.model.batch import accelerated, refit_many

DRAWS = 19


def arma(rng, n):
    return ARIMA(1 + processes.arma(rng, n, [0.6], [0.3]), order=(1, 0, 1)).fit()


def airline_series(rng, n):
    ma = np.convolve([1, -0.4], [1, *[0] * 11, -0.6])[1:]
    changes = processes.arma(rng, 12 * n, ma=ma)[: 12 * (n // 12 + 1)]
    return changes.reshape(-1, 12).cumsum(axis=0).cumsum()[:n]


def airline(rng, n):
    return ARIMA(airline_series(rng, n), order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).fit()


@cache
def airline_template(n):
    return accelerated(pc.adapt(airline(np.random.default_rng(0), n)))


def airline_by_filters(rng, n):
    """Fit by the batch refitter, which reaches the library's maximum far sooner."""
    return refit_many(airline_template(n), [airline_series(rng, n)])[0]


def drift(rng, n):
    return ARIMA((0.5 + processes.arma(rng, n, [0.5])).cumsum(), order=(1, 1, 0), trend="t").fit()


def garch(rng, n):
    return arch_model(processes.garch(rng, n, 0.1, 0.1, 0.0, 0.8)).fit(disp="off")


def run(fit, n, rng, count):
    tests = {"levels": pc.LjungBox(), "squares": pc.McLeodLi()}
    for _ in range(count):
        null = pc.MonteCarlo(DRAWS, rng=rng)
        report = pc.diagnose(fit(rng, n), tests=list(tests.values()), null=null)
        yield {name: result.pvalue for name, result in zip(tests, report, strict=True)}


class Uniformity(Study):
    """A row for each statistic, with its rates at three levels and a test of all 20 values."""

    def _rows(self, cells, runs, level):
        rows = []
        for cell, run in zip(cells, runs, strict=True):
            for name in run[0]:
                pvalues = np.array([replication[name] for replication in run])
                pvalues = pvalues[~np.isnan(pvalues)]
                rates = {f"{a:.0%}": f"{100 * np.mean(pvalues <= a):.1f}" for a in (0.05, 0.1, 0.5)}
                ranks = np.ceil(np.round(pvalues * (DRAWS + 1), 6)).astype(int)
                fit = stats.chisquare(np.bincount(ranks, minlength=DRAWS + 2)[1:]).pvalue
                labels = {**cell.labels, "Ljung-Box on": name, "runs": len(pvalues)}
                rows.append({**labels, **rates, "uniform, p": f"{fit:.2f}"})
        return rows


MODELS = {"ARMA(1,1)": arma, "airline": airline, "ARIMA(1,1,0), drift": drift, "GARCH(1,1)": garch}
STUDIES = [
    Uniformity(
        "uniformity",
        [
            Cell({"model": name, "n": n}, partial(run, fit, n))
            for name, fit in MODELS.items()
            for n in (100, 500)
        ],
    ),
    Uniformity(
        "uniformity_airline",
        [
            Cell({"model": "airline", "n": n}, partial(run, airline_by_filters, n), 2000)
            for n in (100, 500)
        ],
    ),
]
