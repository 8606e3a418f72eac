"""The level of the default report on AR(1) fits, and its power against everyday faults."""

from functools import partial

import numpy as np
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.api import ARIMA, AutoReg

import portcheck as pc
from benchmarks import designs
from benchmarks.harness import Cell, Study
from benchmarks.processes import arma
from benchmarks.reports import default_reports
from portcheck.model.batch import refit_many

WEEKS = 2 * np.pi * np.outer(np.arange(208), np.arange(1, 14)) / 52
FOURIER = np.column_stack([np.ones(208), np.cos(WEEKS), np.sin(WEEKS)])


def run(draw, rng, count):
    series = [draw(rng) for _ in range(count)]
    template = ARIMA(arma(rng, len(series[0]), [0.5]), order=(1, 0, 0)).fit(cov_type="none")
    rows = default_reports(refit_many(pc.adapt(template), series), period=12, lags=10)
    return [{name: p for name, p in row.items() if name != "LB squares"} for row in rows]


def unseen(draw, rng, count):
    """Set the verdict beside Ljung-Box at 10 lags, and at two seasons or a fifth of the rows."""
    series = [draw(rng) for _ in range(count)]
    template = ARIMA(arma(rng, len(series[0]), [0.5]), order=(1, 0, 0)).fit(cov_type="none")
    fits = refit_many(pc.adapt(template), series)
    short, long = (default_reports(fits, 12, lags) for lags in (10, min(24, len(series[0]) // 5)))
    return [
        {"verdict": a["verdict"], "LB, 10 lags": a["LB"], "LB, two seasons": b["LB"]}
        for a, b in zip(short, long, strict=True)
    ]


def cells(named, replications):
    return [
        Cell({"design": name}, partial(run, draw), replications) for name, draw in named.items()
    ]


def weekly_dummies(rng):
    y = np.tile(rng.standard_normal(52), 4) + arma(rng, 208, [0.5])
    return AutoReg(y, 1, seasonal=True, period=52).fit()


def fourier(rng):
    return OLS(rng.standard_normal(208), FOURIER).fit()


def rare_events(chance, n):
    return lambda rng: 1.0 * (rng.random(n) < chance)


def new_data(rng):
    y = 5 + arma(rng, 300, [0.5])
    return ARIMA(y[:100], order=(1, 0, 0)).fit().extend(y[100:])


def given_variance(rng):
    return pc.ResidualAdapter(arma(rng, 200, kind="t(6)"), variance=np.ones(200))


def run_fits(make, rng, count):
    reports = (pc.diagnose(make(rng)) for _ in range(count))
    return [
        {key: row.pvalue for key, row in report.results.items()} | {"verdict": report.pvalue}
        for report in reports
    ]


HARD = {
    "AutoReg(1), weekly dummies, 4 years": (weekly_dummies, 2000),
    "OLS, 13 Fourier pairs, 4 years": (fourier, 2000),
    "independent 1% events, n = 1,000": (rare_events(0.01, 1000), 2000),
    "independent 10% events, n = 200": (rare_events(0.1, 200), 2000),
    "errors of a given variance, t(6), n = 200": (given_variance, 2000),
    "AR(1) fitted to 100, extended by 200": (new_data, 1000),
}
STUDIES = [
    Study("everyday_level", cells(designs.RIGHT | designs.CLUSTERED, 2000), levels=(0.05, 0.01)),
    Study("everyday_power", cells(designs.MEAN_FAULTS, 1000), mean_row=True),
    Study(
        "unseen_power",
        [
            Cell({"design": name}, partial(unseen, draw))
            for name, draw in designs.UNSEEN_FAULTS.items()
        ],
        mean_row=True,
    ),
    Study("everyday_other", cells(designs.OTHER_FAULTS, 1000), mean_row=True),
    Study(
        "everyday_hard",
        [Cell({"model": name}, partial(run_fits, make), n) for name, (make, n) in HARD.items()],
    ),
]
