"""Tables 3.1 to 3.4 of Liu, Fan, Zhang and Liu at n = 400, and more on empirical likelihood."""

import warnings
from functools import partial

import numpy as np
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Cell, Study, Timing, cpu_seconds
from benchmarks.papers import liu_published as printed
from benchmarks.papers.replication import arma_fits, beside, pvalues
from portcheck.model.adapter import moved

VARIANCES = {"finite": (0.2, 0.1, 0.15), "infinite": (0.2, 0.33, 0.66)}


def design(rng, count, n, variance, intercept=0.0, c=0):
    """Draw ARMA(1,1) series with GARCH errors, whose shocks are an MA(1) of c / sqrt(n)."""
    slope = c / np.sqrt(n)
    white = rng.standard_normal((count, n + processes.BURN))
    shocks = lfilter([1, slope], [np.hypot(1, slope)], white)
    omega, alpha, beta = VARIANCES[variance]
    errors = processes.clustered(shocks, omega, alpha, beta=beta)
    return intercept / 0.7 + lfilter([1, 0.4], [1, -0.3], errors)[:, -n:]


def both(lags, suffix="", **options):
    return {
        f"EL{suffix}": pc.EmpiricalLikelihood(lags, **options),
        f"WeL{suffix}": pc.EmpiricalLikelihood(lags, weighted=True, **options),
    }


def table(variance, lags, intercept, c, rng, count):
    fits = arma_fits(design(rng, count, 400, variance, intercept, c), 1, 1)
    robust = pc.LjungBox(lags, null=pc.WeightedChiSquare("martingale"))
    return pvalues(fits, {"Q": robust, **both(lags)})


def size(variance, n, lags, rng, count):
    fits = arma_fits(design(rng, count, n, variance), 1, 1)
    return pvalues(fits, both(lags) | both(lags, " adjusted", adjusted=True))


def speed(quick):
    """Time one test, adapter included, against the fit that it tests."""
    y = design(np.random.default_rng(0), 1, 200 if quick else 2000, "finite")[0]
    repeats = 1 if quick else 9
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = ARIMA(y, order=(1, 0, 1)).fit()
        peer = cpu_seconds(lambda: ARIMA(y, order=(1, 0, 1)).fit(), repeats)
    for name, test in both(6).items():
        ours = cpu_seconds(lambda test=test: test.test(moved(pc.adapt(fit))), repeats)
        yield {
            "test": name,
            "test, ms": f"{1000 * ours:.0f}",
            "fit, ms": f"{1000 * peer:.0f}",
            "ratio": f"{ours / peer:.2f}",
        }


TABLES = [
    (printed.TABLE_3_1, "finite", 2),
    (printed.TABLE_3_2, "finite", 6),
    (printed.TABLE_3_3, "infinite", 2),
    (printed.TABLE_3_4, "infinite", 6),
]
SIZES = [
    Cell({"variance": variance, "n": n, "m": lags}, partial(size, variance, n, lags), runs)
    for variance in VARIANCES
    for n, lags, runs in [(400, 2, 1500), (400, 10, 250)]
]
STUDIES = [
    *(
        beside(
            f"liu_3_{place}",
            rates,
            {"mu": float, "c": int},
            partial(table, variance, lags),
            published_replications=2000,
        )
        for place, (rates, variance, lags) in enumerate(TABLES, 1)
    ),
    Study("liu_size", SIZES),
    Timing("liu_speed", speed),
]
