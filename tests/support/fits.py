"""About a hundred varied fits, right and wrong, each a function under its name."""

import zlib
from functools import partial

import numpy as np
import pandas as pd
from arch import arch_model
from statsmodels import datasets
from statsmodels.api import GLSAR, OLS, WLS, add_constant
from statsmodels.tsa import api as tsa

import portcheck as pc
from benchmarks import processes
from benchmarks.power.advice import threshold
from tests.support import reference


def _rng(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


def _dated(values, freq="MS"):
    return pd.Series(values, pd.date_range("2001", periods=len(values), freq=freq), name="y")


def _ar(name, n=200, ar=(0.5,), **options):
    return processes.arma(_rng(name), n, ar, **options)


def _with(values, rows, value):
    values = np.array(values)
    values[rows] = value
    return values


TIME = np.arange(200)
SERIES = {
    "ar1": 10 + _ar("ar1"),
    "ar2": _ar("ar2", ar=(0.9, -0.45)),
    "ma": _ar("ma", ar=(), ma=(0.7,)),
    "short": _ar("short", 40),
    "t(3)": _ar("t(3)", kind="t(3)"),
    "skewed": _ar("skewed", kind="skewed"),
    "clustered": _ar("clustered", 600, kind="garch"),
    "outlier": _ar("outlier") + 9 * (TIME == 120),
    "shift": _dated(_ar("shift") + 4 * (TIME >= 130)),
    "temporary": _ar("temporary", ar=(0.1,)) + 8 * (TIME >= 60) * 0.7 ** np.abs(TIME - 60),
    "break": _ar("break") * (1 + 2 * (TIME >= 110)),
    "trend": _ar("trend") + TIME / 40,
    "cycle": _ar("cycle", ar=(0.3,)) + np.sin(2 * np.pi * TIME / 9.3),
    "months": _dated(_ar("months") + 2.5 * (TIME % 12 == 11)),
    "days": _dated(_ar("days") - 1.5 * (TIME % 7 > 4), "D"),
    "hours": _dated(_ar("hours", 400) + np.sin(np.arange(400) * np.pi / 12), "h"),
    "threshold": threshold(_rng("threshold"), (1, 300), "normal", -0.3, 0.6)[0],
    "counts": _rng("counts").poisson(0.3, 200).astype(float),
}
GAPPY = _with(SERIES["ar2"], [17, 50, 51, 140], np.nan)
WALK = _dated(50 + _ar("walk", ar=(), ma=(-0.5,)).cumsum())
SEASONAL = (WALK + np.resize([3.0, -1.0, 0.0, -2.0], 200)).set_axis(_dated(TIME, "QS").index)
X = _rng("x").standard_normal((200, 2))
DRIVEN = SERIES["ar1"] + X @ [1.0, -0.5]
NILE = datasets.nile.load().data["volume"].set_axis(pd.period_range("1871", periods=100, freq="Y"))
SUNSPOTS = datasets.sunspots.load().data["SUNACTIVITY"].to_numpy()
CARBON = datasets.co2.load().data["co2"].resample("MS").mean()["1985":]
RETURNS, MACRO = reference.series("sp500").iloc[1000:2200], reference.series("macro")
ERRORS = _ar("errors", 204, ar=(1.0,))


def _arima(y, order, seasonal=(0, 0, 0, 0), **options):
    return tsa.ARIMA(y, order=order, seasonal_order=seasonal, **options).fit()


def _autoreg(y, lags=1, **options):
    return tsa.AutoReg(y, lags, **options).fit()


def _arch(y=RETURNS, **options):
    return arch_model(y, **options).fit(disp="off")


def _two_steps():
    first = _autoreg(RETURNS.to_numpy())
    return pc.TwoStepAdapter(first, _arch(first.resid, mean="Zero"))


class Threshold(pc.ModelAdapter):
    def moments(self, params, y):
        last = np.append(0.0, y[:-1])
        return np.where(last < 0, params[0], params[1]) * last, params[2]


def _own_model(y):
    return Threshold(y, [0.0, 0.5, 1.0], startup=1).refit(y)


FITS = {
    **{f"bare {name}": partial(pc.adapt, y) for name, y in SERIES.items()},
    **{f"AutoReg {name}": partial(_autoreg, y) for name, y in SERIES.items()},
    **{f"ARIMA {name}": partial(_arima, y, (1, 0, 0)) for name, y in SERIES.items()},
    "bare gaps": lambda: GAPPY,
    "bare start-up": lambda: _with(SERIES["ma"], 0, 300),
    "bare pair": lambda: MACRO[:, :2],
    "residuals": lambda: pc.ResidualAdapter(reference.series("gdp"), fitdf=2),
    "residuals with variance": lambda: pc.ResidualAdapter(1.4 * X[:, 0], variance=np.ones(200)),
    "ARIMA gaps": partial(_arima, GAPPY, (1, 0, 0)),
    "ARIMA regressors": partial(_arima, DRIVEN, (1, 0, 0), exog=X),
    "ARIMA no mean": partial(_arima, SERIES["ma"] + 0.8, (0, 0, 1), trend="n"),
    "random walk": partial(_arima, WALK, (0, 1, 0)),
    "smoothing": partial(_arima, WALK, (0, 1, 1)),
    "drift": partial(_arima, WALK + TIME / 3, (1, 1, 0), trend="t"),
    "Nile": partial(_arima, NILE / 100, (0, 1, 1)),
    "carbon": partial(_arima, CARBON, (0, 1, 1)),
    "airline": partial(_arima, CARBON, (0, 1, 1), (0, 1, 1, 12)),
    "seasonal AR": partial(_arima, SERIES["days"], (1, 0, 0), (1, 0, 0, 7)),
    "filtered": lambda: tsa.ARIMA(SERIES["ar1"], order=(1, 0, 0)).filter([10, 0.4, 1.1]),
    "extended": lambda: _arima(SERIES["ar1"][:150], (1, 0, 0)).extend(SERIES["ar1"][150:]),
    "SARIMAX": lambda: tsa.SARIMAX(SERIES["trend"], order=(1, 0, 0), trend="ct").fit(disp=0),
    "local level": lambda: tsa.UnobservedComponents(WALK, "local level").fit(disp=0),
    "ETS": lambda: tsa.ETSModel(WALK).fit(disp=0),
    "ETS relative": lambda: tsa.ETSModel(SEASONAL, error="mul").fit(disp=0),
    "ETS seasonal": lambda: tsa.ETSModel(SEASONAL, seasonal="add").smooth(
        [0.5, 0.01, 50, -2, 0, -1, 3]
    ),
    "Holt-Winters": lambda: tsa.SimpleExpSmoothing(WALK, "estimated").fit(),
    "sunspots 1": partial(_autoreg, SUNSPOTS),
    "sunspots 9": partial(_autoreg, SUNSPOTS, 9),
    "dummies": partial(_autoreg, SERIES["months"], seasonal=True),
    "applied": lambda: _autoreg(SERIES["ar1"][:120]).apply(SERIES["ar1"][120:]),
    "ARDL": lambda: tsa.ARDL(DRIVEN, 1, X, 1).fit(),
    "OLS": lambda: OLS(DRIVEN, add_constant(X)).fit(),
    "WLS": lambda: WLS(DRIVEN, add_constant(X), 1 + TIME / 100).fit(),
    "GLSAR": lambda: GLSAR(DRIVEN, add_constant(X), 1).iterative_fit(),
    "VAR": lambda: tsa.VAR(MACRO).fit(1),
    "VECM": lambda: tsa.VECM(MACRO.cumsum(axis=0)).fit(),
    "constant variance": partial(_arch, vol="Constant"),
    "ARCH": partial(_arch, vol="ARCH", p=2),
    "GARCH": _arch,
    "AR-GJR t": partial(_arch, mean="AR", lags=1, o=1, dist="t"),
    "EGARCH": partial(_arch, vol="EGARCH"),
    "fixed GARCH": lambda: arch_model(RETURNS).fix([0.03, 0.01, 0.05, 0.93]),
    "two steps": _two_steps,
    "power GARCH": lambda: pc.PowerGARCHAdapter(RETURNS, power=1.0),
    "own model": partial(_own_model, SERIES["threshold"]),
    "forecasts": lambda: pc.ForecastErrors(ERRORS[1:], ERRORS[:-1] + 0.3),
    "forecasts with variance": lambda: pc.ForecastErrors(ERRORS[1:], ERRORS[:-1], variance=0.4),
    "4-step forecasts": lambda: pc.ForecastErrors(ERRORS[4:], ERRORS[:-4], 4, variance=4.0),
    "seasonal errors": lambda: pc.ForecastErrors(SEASONAL, SEASONAL.shift(2), 2),
}
