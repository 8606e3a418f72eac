"""Plant one fault at a time, and count how often the leading advice names it."""

import re
import warnings
import zlib

import numpy as np
import pandas as pd
from arch import arch_model
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Timing
from portcheck.model.batch import refit_many

REPLICATIONS = 500
# What the leading advice must propose first.
NAMED = {
    "AR term": "try an AR term",
    "seasonal term": r"try a seasonal term, seasonal_order=\(\d, \d, \d, (4|12)\)",
    "GARCH": "try GARCH errors",
    "leverage": r"try o=1 \(GJR\)",
    "threshold": "try a threshold model",
}


def threshold(rng, size, kind, below, above):
    """Draw an AR(1) whose coefficient depends on the sign of the last value."""
    y = processes.shocks(rng, kind, (size[0], size[1] + processes.BURN))
    for time in range(1, y.shape[1]):
        y[:, time] += np.where(y[:, time - 1] < 0, below, above) * y[:, time - 1]
    return y[:, processes.BURN :]


def ar1(y):
    return ARIMA(y, order=(1, 0, 0)).fit()


def monthly_ar1(y):
    return ar1(pd.Series(y, pd.period_range("1990-01", periods=len(y), freq="M")))


def garch11(y):
    return arch_model(y).fit(disp="off")


def autoregression(*coefficients):
    return lambda rng, size, kind: processes.arma(rng, size, ar=coefficients, kind=kind)


def clustered(rng, size, kind):
    return lfilter([1], [1, -0.5], processes.garch(rng, size, 0.05, 0.15, 0, 0.8, kind))


def leveraged(rng, size, kind):
    return processes.garch(rng, size, 0.02, 0.02, 0.15, 0.88, kind)


def switching(below, above):
    return lambda rng, size, kind: threshold(rng, size, kind, below, above)


SEASONAL = autoregression(0.5, *[0] * 10, 0.5, -0.25)
QUARTERLY = autoregression(0.5, 0, 0, 0.5, -0.25)
# The fault, the process, its name, the fit and the length.
DESIGNS = [
    ("AR term", autoregression(0.5, 0.25), "AR(2): 0.5, 0.25", ar1, 300),
    ("AR term", autoregression(0.6, -0.3), "AR(2): 0.6, -0.3", ar1, 300),
    ("seasonal term", SEASONAL, "AR(1)(1)[12], dated", monthly_ar1, 240),
    ("seasonal term", SEASONAL, "AR(1)(1)[12], no dates", ar1, 240),
    ("seasonal term", SEASONAL, "AR(1)(1)[12], lags=24", monthly_ar1, 240),
    ("seasonal term", QUARTERLY, "AR(1)(1)[4], no dates", ar1, 160),
    ("GARCH", clustered, "AR(1)-GARCH(1,1)", ar1, 500),
    ("leverage", leveraged, "GJR(1,1,1)", garch11, 2000),
    ("threshold", switching(-0.3, 0.6), "TAR: -0.3, 0.6", ar1, 300),
    ("threshold", switching(0.7, 0.1), "TAR: 0.7, 0.1", ar1, 500),
]


def leading_advice(design, kind, count):
    """Return the first advice of each report that rejects its model."""
    _, draw, name, fit, nobs = design
    series = draw(np.random.default_rng(zlib.crc32(f"{name} {kind}".encode())), (count, nobs), kind)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries' own
        models = refit_many(pc.adapt(fit(series[0])), series)
    lags = int(name.partition("lags=")[2] or 0) or None
    reports = (pc.diagnose(model, lags) for model in models if model is not None)
    return [next(iter(report.advice.values())) for report in reports if report.rejected]


def measure(quick):
    count = 5 if quick else REPLICATIONS
    for design in DESIGNS[:1] if quick else DESIGNS:
        fault, _, name, _, nobs = design
        row = {"missing": fault, "process": name, "n": nobs}
        for kind in ("normal", "t(6)"):
            texts = leading_advice(design, kind, count)
            named = sum(bool(re.search(NAMED[fault], text)) for text in texts)
            row[f"rejected, {kind}"] = f"{100 * len(texts) / count:.0f}"
            row[f"named, {kind}"] = f"{100 * named / len(texts):.0f}" if texts else "n/a"
        yield row


STUDIES = [Timing("advice", measure)]
