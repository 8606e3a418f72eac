"""The level and power of the tests of intervals, of losses, and of the monitor."""

from functools import cache, partial
from unittest import mock

import numpy as np
from arch import arch_model
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import portcheck as pc
from benchmarks.harness import Cell, Study
from portcheck.numerics import monitoring

BURN, CHECKS = 100, 120
SHOCKS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t(4)": lambda rng, n: rng.standard_t(4, n) / np.sqrt(2),
    "t(3)": lambda rng, n: rng.standard_t(3, n) / np.sqrt(3),
    "lognormal": lambda rng, n: (rng.lognormal(size=n) - np.exp(0.5)) / np.sqrt(np.e**2 - np.e),
    "Poisson": lambda rng, n: rng.poisson(1, n) - 1.0,
}


def overlapping(shocks, horizon, n, rng):
    """Return the errors of a random walk's best forecasts."""
    return np.convolve(SHOCKS[shocks](rng, n + horizon - 1), np.ones(horizon), "valid")


@cache
def half_width(shocks, horizon, level):
    return np.quantile(
        np.abs(overlapping(shocks, horizon, 4 * 10**6, np.random.default_rng(0))), level
    )


def forecasts(shocks, horizon, n, rng, count):
    rows = []
    for _ in range(count):
        y, first, second, third = (overlapping(shocks, horizon, n, rng) for _ in range(4))
        row, zero = {}, np.zeros(n)
        for key, level, covered in (
            ("right 95%", 0.95, 0.95),
            ("right 80%", 0.8, 0.8),
            ("95% cover 80%", 0.95, 0.8),
        ):
            half = zero + half_width(shocks, horizon, covered)
            errors = pc.ForecastErrors(y, zero, horizon, intervals={level: (-half, half)})
            report = pc.diagnose(errors, period=12)
            row[key] = report["variance"].pvalue
            row.setdefault("verdict", report.pvalue)
        for key, rivals in (
            ("equal losses", (first, second)),
            ("one twice as large", (first, 2**0.5 * third)),
        ):
            given = {at: pc.ForecastErrors(y, y + each, horizon) for at, each in enumerate(rivals)}
            table = pc.compare(given, alpha=0.05)
            row[key] = table["loss_pvalue"].min()
            row.setdefault("one left out of the set", float(table["best_set"].all()))
        rows.append(row)
    return rows


def _garch(shocks):
    y, variance = np.empty(len(shocks)), 1.0
    for at, shock in enumerate(shocks):
        y[at] = np.sqrt(variance) * shock
        variance = 0.05 + 0.1 * y[at] ** 2 + 0.85 * variance
    return y


_AIRLINE = np.convolve([1, -0.4], np.r_[1, np.zeros(11), -0.6])
_DIFFERENCES = np.convolve([1, -1], np.r_[1, np.zeros(11), -1])
# How shocks become a series, and what the monitor is given of its first rows.
MODELS = {
    "AR(2)": (partial(lfilter, [1], [1, -0.5, -0.25]), lambda y: AutoReg(y, 2).fit()),
    "AR(2), cyclic": (partial(lfilter, [1], [1, -0.9, 0.45]), lambda y: AutoReg(y, 2).fit()),
    "airline": (
        partial(lfilter, _AIRLINE, _DIFFERENCES),
        lambda y: ARIMA(y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).fit(cov_type="none"),
    ),
    "ETS(A,N,N)": (partial(lfilter, [1, -0.7], [1, -1]), lambda y: ETSModel(y).fit(disp=False)),
    "GARCH(1,1)": (
        _garch,
        lambda y: arch_model(y, rescale=False).fit(disp="off", show_warning=False),
    ),
    "errors": (np.asarray, np.asarray),
    "errors, AR(1) of 0.5": (partial(lfilter, [1], [1, -0.5]), np.asarray),
    "errors of 4 steps": (
        partial(lfilter, np.ones(4), [1]),
        lambda y: pc.ForecastErrors(y, 0 * y, 4),
    ),
}


def watched(model, shocks, n, rng, count):
    (series, fitted), rows = MODELS[model], []
    faults = {
        "false alarm": np.zeros(CHECKS),
        "bias": np.full(12, 1.5),
        "gross misses": [8, -8, 8, 0],
    }
    for _ in range(count):
        draws = SHOCKS[shocks](rng, BURN + n + CHECKS)
        fit, start, row = fitted(series(draws)[BURN : BURN + n]), BURN + n, {}
        for key, added in faults.items():
            new = series(draws[: start + len(added)] + np.r_[np.zeros(start), added])[start:]
            row[key] = pc.monitor(fit, new).pvalue
        rows.append(row)
    return rows


def shocked(shocks, n, checks, rng, count):
    """Set the alarms beside those that the level and the spread would raise alone."""
    rows = []
    for _ in range(count):
        errors = SHOCKS[shocks](rng, n + checks)
        pvalue = pc.monitor(errors[:n], errors[n:]).pvalue
        with mock.patch.object(monitoring, "shock_pvalues", return_value=np.ones(checks)):
            without = pc.monitor(errors[:n], errors[n:]).pvalue if pvalue <= 0.05 else pvalue
        row = n + rng.integers(CHECKS)
        found = pc.monitor(errors[:n], np.append(errors[n:row], rng.choice([-25, 25]))).pvalue
        rows.append({"false alarm": pvalue, "without shocks": without, "25 deviations": found})
    return rows


SHOCKED = [
    *((shocks, 48, CHECKS) for shocks in SHOCKS),
    ("lognormal", 24, 1000),
    ("t(3)", 48, 1000),
]
WATCHED = [
    *(("AR(2)", shocks, n) for n in (48, 120) for shocks in SHOCKS if shocks != "t(4)"),
    ("AR(2), cyclic", "lognormal", 48),
    ("airline", "normal", 72),
    ("ETS(A,N,N)", "t(3)", 48),
    ("GARCH(1,1)", "t(4)", 500),
    ("errors", "lognormal", 24),
    ("errors", "normal", 120),
    ("errors, AR(1) of 0.5", "normal", 48),
    ("errors of 4 steps", "normal", 120),
]
STUDIES = [
    Study(
        "intervals_and_losses",
        [
            Cell(
                {"shocks": shocks, "horizon": horizon},
                partial(forecasts, shocks, horizon, 200),
                1000,
            )
            for shocks in ("normal", "t(4)")
            for horizon in (1, 4, 12)
        ],
    ),
    Study(
        "monitor",
        [
            Cell(
                dict(zip(("model", "shocks", "fitted"), each, strict=True)),
                partial(watched, *each),
                1000 if each[0].startswith(("AR", "errors")) else 300,
            )
            for each in WATCHED
        ],
    ),
    Study(
        "monitor_shocks",
        [
            Cell(
                dict(zip(("errors", "past", "checks"), each, strict=True)),
                partial(shocked, *each),
                4000 if each[2] == CHECKS else 1000,
            )
            for each in SHOCKED
        ],
    ),
]
