"""The default report on dated series: its level, false calendar causes, and its loss of power."""

from functools import partial

import numpy as np
import pandas as pd
from statsmodels.tsa.api import ARIMA, AutoReg

import portcheck as pc
from benchmarks import designs
from benchmarks.harness import Cell, Study
from benchmarks.processes import arma
from benchmarks.reports import default_reports
from portcheck.model.batch import refit_many

CALENDAR = {"holiday", "trading_days", "easter", "leap_year", "day_of_month"}
SHOCKS = ("normal", "t(3)", "lognormal", "garch")


def dated(values, frequency, rng):
    """Start on a random day, so that no one calendar decides the result."""
    start = pd.Timestamp("1990") + pd.Timedelta(days=int(rng.integers(10_000)))
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=frequency))


def autoregression(length, frequency, rng, kind):
    return AutoReg(dated(arma(rng, length, [0.5], kind=kind), frequency, rng), 1).fit()


def seasonal(length, frequency, period, rng, kind):
    """The airline model of months, or its like for days, by the library's own estimates."""
    moving = np.convolve([1, -0.4], np.r_[1, np.zeros(period - 1), -0.6])[1:]
    y = arma(rng, length, ma=moving, kind=kind).cumsum().reshape(-1, period).cumsum(axis=0)
    model = ARIMA(dated(y.ravel(), frequency, rng), None, (0, 1, 1), (0, 1, 1, period))
    return model.fit([-0.4, -0.6, 1.0], cov_type="none", low_memory=True)


MODELS = {
    "AR(1), 180 months": partial(autoregression, 180, "MS"),
    "airline, 144 months": partial(seasonal, 144, "MS", 12),
    "AR(1), 1,461 days": partial(autoregression, 1461, "D"),
    "airline, 1,120 days": partial(seasonal, 1120, "D", 7),
}


def is_calendar(suggestion):
    yearly = suggestion.kind == "harmonics" and suggestion.arguments.get("period") == 365.25
    return yearly or suggestion.kind in CALENDAR


def run_level(make, kind, rng, count):
    rows = []
    for _ in range(count):
        report = pc.diagnose(make(rng, kind))
        named = report.rejected and any(map(is_calendar, report.suggestions))
        rows.append({"mean": report["mean"].pvalue, "calendar cause": float(not named)})
    return rows


def run_power(draw, rng, count):
    """The same fits without dates, as months and as days, each with a season of 12."""
    series, rows = [draw(rng) for _ in range(count)], [{} for _ in range(count)]
    values = arma(rng, len(series[0]), [0.5])
    for name, frequency in (("no dates", None), ("months", "MS"), ("days", "D")):
        y = values if frequency is None else dated(values, frequency, rng)
        template = pc.adapt(ARIMA(y, order=(1, 0, 0)).fit(cov_type="none"))
        reports = default_reports(refit_many(template, series), period=12, lags=10)
        for row, report in zip(rows, reports, strict=False):
            row[name] = report["verdict"]
    return rows


STUDIES = [
    Study(
        "dated_level",
        [
            Cell({"model": name, "shocks": kind}, partial(run_level, make, kind))
            for name, make in MODELS.items()
            for kind in SHOCKS
        ],
    ),
    Study(
        "dated_power",
        [Cell({"design": name}, partial(run_power, f)) for name, f in designs.MEAN_FAULTS.items()],
        mean_row=True,
    ),
]
