"""Monte Carlo p-values under correct models, with the observed statistic from the library's fit.

With 19 draws a p-value is one of 20 equally likely values.
"""

from functools import partial

import numpy as np
from arch import arch_model
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import CHUNK, Cell, Study, Timing
from portcheck.model.adapter import moved
from portcheck.model.batch import accelerated, refit_many, simulate_many
from portcheck.nulls.draws import root_seed

DRAWS = 19


def arma(rng, n):
    return ARIMA(1 + processes.arma(rng, n, [0.6], [0.3]), order=(1, 0, 1)).fit()


def airline_series(rng, n):
    ma = np.convolve([1, -0.4], [1, *[0] * 11, -0.6])[1:]
    changes = processes.arma(rng, 12 * n, ma=ma)[: 12 * (n // 12 + 1)]
    return changes.reshape(-1, 12).cumsum(axis=0).cumsum()[:n]


def airline(rng, n):
    return ARIMA(airline_series(rng, n), order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).fit()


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
UNIFORMITY = Uniformity(
    "uniformity",
    [
        Cell({"model": name, "n": n}, partial(run, fit, n))
        for name, fit in MODELS.items()
        for n in (100, 500)
    ],
)


def airline_sources(quick):
    """Tell the luck of the table's airline series from any fault in the draws.

    Both are set against the true null distribution, from fresh series of the same model.
    """
    for cell in (cell for cell in UNIFORMITY.cells if cell.labels["model"] == "airline"):
        n, count, tabled = cell.labels["n"], 5 if quick else cell.replications, []
        for start in range(0, count, CHUNK):
            rng = np.random.default_rng([UNIFORMITY._seed(cell), start])
            for _ in range(min(CHUNK, count)):
                tabled.append(airline_series(rng, n))
                root_seed(rng)  # as Monte Carlo does between two series
        rng, truth = np.random.default_rng(5), np.array([-0.4, -0.6, 1.0])
        model = accelerated(pc.adapt(airline(np.random.default_rng(0), n)))
        model = moved(model, params=truth)
        null = statistics(model, [airline_series(rng, n) for _ in range(4 * count)])
        draws = simulate_many(model, list(rng.standard_normal((2 * count, n))))
        for source, series in {"the table's series": tabled, "Monte Carlo draws": draws}.items():
            pairs = zip(statistics(model, series).T, null.T, strict=True)
            for name, (values, true) in zip(("levels", "squares"), pairs, strict=True):
                rates = {
                    f"{a:.0%}": f"{100 * np.mean(values > np.quantile(true, 1 - a)):.1f}"
                    for a in (0.05, 0.1, 0.5)
                }
                yield {"n": n, "source": source, "Ljung-Box on": name, "runs": len(values), **rates}


def statistics(model, series):
    fits = filter(None, refit_many(model, series))
    return np.array([[pc.LjungBox().compute(fit), pc.McLeodLi().compute(fit)] for fit in fits])


STUDIES = [UNIFORMITY, Timing("uniformity_airline", airline_sources)]
