"""The level of the verdict on other libraries' correct models, at a level of 10,000."""

import logging
from functools import partial
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from statsmodels import api as sm
from statsmodels.tsa import api as tsa

import portcheck as pc
from benchmarks.harness import Cell, Study

LIBRARIES = ("statsforecast", "sktime", "darts", "skforecast", "prophet")
NOT_FORM = ("estimate", "event")
N, BURN, LEVEL = 120, 50, 10_000
DATES = pd.date_range("2001", periods=N, freq="MS")
SEASON = 8 * np.sin(np.arange(N) * np.pi / 6)


def arima(rng, ar=(), ma=(), *, diff=0, plus=0.0):
    shocks = rng.standard_normal(N + BURN)
    values = lfilter([1, *ma], [1, *(-np.array(ar))], shocks)[BURN:]
    return pd.Series(LEVEL + plus + (values.cumsum() if diff else values), DATES, name="y")


def seasonal_walk(rng, ma=0.0):
    steps = rng.standard_normal((N // 12, 12))
    return pd.Series(LEVEL + SEASON + lfilter([1, ma], [1, -1], steps, axis=0).ravel(), DATES)


def airline(rng):
    steps = (seasonal_walk(rng, -0.6) - LEVEL - SEASON).to_numpy()
    return pd.Series(LEVEL + SEASON + lfilter([1, -0.4], [1, -1], steps), DATES)


def ets(rng, alpha=0.4, beta=0.0, gamma=0.0, *, trend=0.0, relative=False):
    level, seasons, values = LEVEL, list(1 + SEASON[:12] / 100 if relative else SEASON[:12]), []
    for shock in rng.standard_normal(N):
        level, season = level + trend, seasons.pop(0)
        if relative:
            values.append(level * season * (1 + 0.02 * shock))
            seasons.append(season * (1 + 0.02 * gamma * shock))
            shock *= 0.02 * level
        else:
            values.append(level + season + shock)
            seasons.append(season + gamma * shock)
        level, trend = level + alpha * shock, trend + beta * shock
    return pd.Series(values, DATES)


def pair(rng, ma=0.0, *, tied=False):
    shocks = rng.standard_normal((N + BURN, 2)) @ [[1, 0.5], [0, 1]]
    values = lfilter([1, ma], [1, 0 if ma else -0.5], shocks, axis=0)[BURN:]
    if tied:  # the first series is a random walk, and the second keeps near it
        values = shocks[BURN:, :1].cumsum(axis=0) + values * [0, 1]
    return pd.DataFrame(LEVEL + values, DATES)


noise = arima
ar2 = partial(arima, ar=[0.9, -0.5])
walk = partial(arima, diff=1)
smooth = partial(arima, ma=[-0.6], diff=1)
drifting = partial(arima, diff=1, plus=0.5 * np.arange(N))
curve = partial(arima, plus=SEASON + 0.2 * np.arange(N))


def build(module, name, *arguments, **options):
    return getattr(import_module(module), name)(*arguments, **options)


def statsforecast(name, *arguments, **options):
    def fit(y):
        model = build("statsforecast.models", name, *arguments, **options)
        return pc.adapt(model.fit(y.to_numpy()), y=y)

    return fit


def sktime(module, name, *arguments, **options):
    return lambda y: build(f"sktime.forecasting.{module}", name, *arguments, **options).fit(
        y.to_period()
    )


def pipeline(y):
    naive = build("sktime.forecasting.naive", "NaiveForecaster")
    return (build("sktime.transformations.boxcox", "LogTransformer") * naive).fit(y.to_period())


def reduction(y):
    estimator = build("sklearn.linear_model", "LinearRegression")
    return sktime("compose", "make_reduction", estimator, window_length=2)(y)


def darts(name, *arguments):
    def fit(y):
        series = import_module("darts").TimeSeries.from_series(y)
        return build("darts.models", name, *arguments).fit(series)

    return fit


def skforecast(module, name, **options):
    def fit(y):
        forecaster = build(
            "skforecast.recursive", "ForecasterRecursive", build(module, name, **options), 2
        )
        forecaster.fit(y)
        return pc.adapt(forecaster, y=y)

    return fit


def prophet(y):
    logging.getLogger("cmdstanpy").disabled = True
    model = build("prophet", "Prophet", yearly_seasonality=3)
    return model.fit(pd.DataFrame({"ds": y.index, "y": y.to_numpy()}))


def weighted(y):
    weights = np.linspace(0.2, 5, N)
    return sm.WLS(LEVEL + (y - LEVEL) / np.sqrt(weights), np.vander(weights, 2), weights).fit()


def varmax(y):
    start = [LEVEL, LEVEL, 0.5, 0, 0, 0.5, 1, 0.5, 1]  # the truth, which saves most of the search
    return tsa.VARMAX(y, order=(0, 1)).fit(start, disp=False, cov_type="none")


def holt_winters(**options):
    return lambda y: tsa.ExponentialSmoothing(y, **options).fit()


# Each model, with a process for which it is right.
MODELS = {
    "statsmodels": {
        "simple smoothing": (smooth, holt_winters()),
        "Holt-Winters": (partial(ets, gamma=0.2), holt_winters(seasonal="add")),
        "WLS": (noise, weighted),
        "GLSAR(2)": (ar2, lambda y: sm.GLSAR(y, np.vander(np.arange(N), 2), 2).iterative_fit()),
        "VARMAX(0,1)": (partial(pair, ma=0.5), varmax),
        "VECM(1)": (partial(pair, tied=True), lambda y: tsa.VECM(y, deterministic="ci").fit()),
    },
    "statsforecast": {
        "ARIMA(0,1,1)": (smooth, statsforecast("ARIMA", (0, 1, 1))),
        "airline": (airline, statsforecast("ARIMA", (0, 1, 1), 12, (0, 1, 1))),
        "ETS(A,N,N)": (smooth, statsforecast("AutoETS", model="ANN")),
        "ETS(A,A,A)": (
            partial(ets, beta=0.01, gamma=0.2, trend=0.5),
            statsforecast("AutoETS", 12, "AAA", False),
        ),
        "ETS(M,N,M)": (partial(ets, gamma=0.2, relative=True), statsforecast("AutoETS", 12, "MNM")),
        "AutoETS(12)": (partial(ets, gamma=0.2), statsforecast("AutoETS", 12)),
        "Naive": (walk, statsforecast("Naive")),
        "SeasonalNaive": (seasonal_walk, statsforecast("SeasonalNaive", 12)),
        "optimised smoothing": (smooth, statsforecast("SimpleExponentialSmoothingOptimized")),
        "Theta": (ets, statsforecast("Theta", 12)),
        "AutoCES": (smooth, statsforecast("AutoCES")),
        "GARCH(1,1)": (partial(arima, plus=-LEVEL), statsforecast("GARCH", 1, 1)),
        "MSTL": (ets, statsforecast("MSTL", 12)),
    },
    "sktime": {
        "AutoETS": (smooth, sktime("ets", "AutoETS")),
        "seasonal naive": (seasonal_walk, sktime("naive", "NaiveForecaster", sp=12)),
        "logs, then naive": (walk, pipeline),
        "linear reduction": (ar2, reduction),
    },
    "darts": {
        "ARIMA": (smooth, darts("ARIMA", 0, 1, 1)),
        "LinearRegressionModel": (ar2, darts("LinearRegressionModel", 2)),
        "NaiveDrift": (drifting, darts("NaiveDrift")),
    },
    "skforecast": {
        "Ridge": (ar2, skforecast("sklearn.linear_model", "Ridge")),
    },
    "prophet": {"Prophet": (curve, prophet)},
}


def run(draw, fit, rng, count):
    reports = (pc.diagnose(fit(draw(rng))) for _ in range(count))
    return [
        {
            "verdict": report.pvalue,
            "mean": report["mean"].pvalue,
            "advice on the form": float(all(each.kind in NOT_FORM for each in report.suggestions)),
        }
        for report in reports
    ]


CELLS = [
    Cell({"library": library, "model": name}, partial(run, *design), 300)
    for library, designs in MODELS.items()
    for name, design in designs.items()
]


class Optional(Study):
    def execute(self, quick=False, fresh=False, jobs=1):
        if absent := [name for name in LIBRARIES if find_spec(name) is None]:
            print(f'\n{self.name}: skipped without {", ".join(absent)}; install ".[forecasters]"')
        else:
            super().execute(quick, fresh, jobs)


STUDIES = [Optional("libraries", CELLS)]
